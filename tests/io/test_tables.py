import pytest

from crmodels import DataError
from crmodels.io import read_mask, read_table


def test_ids_stay_text_and_numbers_become_numbers(saved):
    table = read_table(saved("Birds\n\nband,code,mass,old\n1911.52060,007,NA,TRUE\n12,8,2.5,FALSE"))
    assert table.iloc[0].tolist()[:2] == ["1911.52060", "007"]
    assert (table["mass"].sum(), table["old"].tolist()) == (2.5, [True, False])


def test_rows_of_words_are_not_mistaken_for_the_header(saved):
    table = read_table(saved("plot,aspect,pair\nG1,north,G2\nG2,east,G1\n"), index="plot")
    assert table["aspect"].to_dict() == {"G1": "north", "G2": "east"}


def test_a_repeated_key_is_refused(saved):
    with pytest.raises(DataError, match="line 3: 'plot' is 'a', as in an earlier row"):
        read_table(saved("plot,area\na,1\na,2"), index="plot")


def test_masks_take_their_area_from_the_caller_the_file_or_the_lattice(saved):
    text = "Easting,Northing,wet\n0,0,1\n20,0,2\n60,20,3\n"
    assert read_mask(saved(text)).cell_area == 400
    assert read_mask(saved(text), cell_area=390).covariates["wet"].tolist() == [1, 2, 3]
    assert read_mask(saved("x,y,area_ha\n0,0,0.05\n21,3,0.05\n")).cell_area == 500
    assert len(read_mask(saved("0 0\n0 10\n10 10\n"))) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n20,3\n47,9\n", "give `cell_area`"),
        ("x,y,area_ha\n0,0,1\n100,0,2\n", "line 3: .*must be equal"),
        ("lon,lat\n9.1,60\n9.2,60\n", "look like degrees"),
        ("a,b\n1,2\n", "needs columns of coordinates"),
    ],
)
def test_doubtful_masks_are_refused(saved, text, message):
    with pytest.raises(DataError, match=message):
        read_mask(saved(text))
