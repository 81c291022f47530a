"""Trapping logs: measurements, labelled occasions, and the choice of a part."""

import pytest

import crmodels as cr
from crmodels import CRWarning, DataError, ModelError
from crmodels.cli import main

LOG = """id,occasion,sex,weight,age,notes
a,3,f,24,adult,
a,1,,20,young,wet
a,2,f,,young,"torn ear, left"
b,2,m,31,adult,
"""
SITES = """site,date,id,taxonID,sex
north,2021-06-01,a,PEMA,f
north,2021-06-02,a,PEMA,
north,2021-06-02,b,PEMA,m
north,2021-06-03,c,MYGA,f
south,2021-07-01,a,MYGA,m
south,2021-07-02,,,
"""


def test_what_changes_between_captures_is_kept_for_each(read):
    data = read(LOG)
    assert list(data.individuals) == ["sex"]
    assert data.measurements.astype(object).fillna("").to_dict("list") == {
        "weight": [20, "", 24, 31],
        "age": ["young", "young", "adult", "adult"],
        "notes": ["wet", "torn ear, left", "", ""],
    }
    assert cr.Captures.from_frame(data.to_frame()).measurements.equals(data.measurements)


@pytest.mark.parametrize(("choice", "weight"), [("first", 20), ("last", 24), ("mean", 22)])
def test_one_value_an_animal_goes_by_time_and_not_by_row(read, choice, weight):
    data = read(LOG, per_animal={"Weight": choice})
    assert data.individuals["weight"].tolist() == [weight, 31]
    assert data == read(LOG).per_animal({"weight": choice})


def test_repeats_within_an_occasion_count_towards_one_value(read):
    text = "id,date,kg\na,2024-05-03,9\na,2024-05-01,3\nb,2024-05-02,1"
    for choice, kg in ("first", 3), ("last", 9), ("mean", 6):
        data = read(text, occasion_length=7, per_animal={"kg": choice})
        assert data.individuals["kg"].tolist() == [kg, 1]


def test_a_formula_asks_for_one_value_only_of_what_it_uses(read):
    data = read(LOG)
    assert "p_term" in cr.closed(data, p="~ sex").coords
    with pytest.raises(ModelError, match="per_animal={'weight': 'first'} .*'last' or 'mean'"):
        cr.closed(data, p="~ weight")
    model = cr.closed(data.per_animal({"weight": "mean"}), p="~ weight")
    assert model.coords["p_term"] == ("Intercept", "weight")
    with pytest.raises(DataError, match="holds text. Choose from 'first', 'last'"):
        data.per_animal({"age": "mean"})


@pytest.mark.parametrize("name", ["a.csv", "a.nc"])
def test_measurements_are_saved(read, name):
    for data in read(LOG), read(LOG, keep_occasions=[2]):
        assert cr.read_captures(cr.write_captures(data, name, overwrite=True)[0]) == data


@pytest.mark.parametrize(
    "labels",
    [
        ("2016", "2017", "2018"),
        ("visit1", "visit2", "visit3"),
        ("Sept", "Oct", "November"),
        ("Spring", "summer", "fall"),
    ],
)
def test_labels_with_an_order_of_their_own(read, labels):
    data = read("id,when\nb,{2}\na,{1}\nb,{0}\nc,{2}".format(*labels), occasion="when")
    assert data.histories().tolist() == [[0, 1, 0], [1, 0, 1], [0, 0, 1]]
    assert data.occasion_table["when"].astype(str).tolist() == list(labels)


@pytest.mark.parametrize(
    ("header", "rows", "date"),
    [
        ("year,month,day", ["2020,6,28", "2020,7,28", "2020,7,2"], None),
        ("year,month,day", ["2020.0,6.0,28.0", "2020.0,7.0,28.0", "2020.0,7.0,2.0"], None),
        ("Day,Month,Year", ["28,June,20", "28,July,20", "2,July,20"], None),
        ("t,m,j", ["28,6,2020", "28,7,2020", "2,7,2020"], ["j", "m", "t"]),
    ],
)
def test_a_date_in_three_columns(read, header, rows, date):
    text = "\n".join([f"{header},id", *map("{},{}".format, rows, "aab")])
    data = read(text, date=date, occasion_length="date")
    assert data.histories().tolist() == [[1, 0, 1], [0, 1, 0]]


def test_other_species_still_show_the_days_and_sites_that_were_sampled(read):
    data = read(SITES, species="pema", stratum="site")
    assert data.n_by_stratum.tolist() == [2, 0]
    assert data.sampled.sum(axis=1).tolist() == [3, 2]
    assert "3 rows of other species were left out" in data.notes


def test_another_site_takes_its_days_with_it(read):
    for stratum in None, "site":
        data = read(SITES, species="MYGA", where={"site": "north"}, stratum=stratum)
        assert (data.histories().tolist(), data.is_stratified) == ([[0, 0, 1]], False)


def test_a_sex_is_chosen_by_animal_and_not_by_row(read):
    data = read(SITES, species="PEMA", where={"site": "north", "sex": "f"})
    assert data.histories().tolist() == [[1, 1, 0]]


def test_a_site_takes_its_detectors_with_it(read):
    log, traps = "id,occasion,trap,site\na,1,A,n\nb,2,B,s", "trap,x,y{}\nA,0,0{}\nB,900,0{}"
    data = read(log, traps.format(",Site", ",n", ",s"), where={"site": "n"})
    assert (data.detectors[0].ids.tolist(), data.n, data.occasions) == (["A"], 1, 2)
    with pytest.raises(DataError, match="Give the table of detectors a column 'site'"):
        read(log, traps.format("", "", ""), where={"site": "n"})


@pytest.mark.parametrize("column", ["Pond", "plotID", "site_name", "Survey year", "trip"])
@pytest.mark.parametrize(
    "layout", ["id,occasion,{}\na,1,x\nb,1,y", "id,y1,y2,{}\na,1,0,p\nb,1,1,q"]
)
def test_populations_are_never_pooled_quietly(read, column, layout):
    for covariates in None, []:
        with pytest.warns(CRWarning, match=f"values of '{column}' were pooled"):
            read(layout.format(column), covariates=covariates)


def test_latin_names_under_any_heading_get_a_warning(read):
    with pytest.warns(CRWarning, match="'Art' were pooled"):
        read("id,occasion,Art\na,1,Apodemus sylvaticus\nb,1,Myodes glareolus")


def test_strata_from_several_columns(read):
    text = "site,date,id\nn,2021-06-01,a\nn,2022-06-01,a\ns,2022-06-01,a"
    assert read(text, stratum=["site", "year"]).strata.index.tolist() == [
        "n:2021",
        "n:2022",
        "s:2022",
    ]


def test_the_length_that_the_last_capture_gave_reaches_the_summary_and_report(saved, capsys):
    path = saved("id,occasion\n" + "\n".join(f"{i % 9},{i % 4 + 1}" for i in range(20)))
    assert not cr.read_captures(path, occasions=4).notes
    flags = "--model m0 --quiet --no-test-fit --seed 1 --out a.nc --report a.html"
    with pytest.raises(SystemExit):
        main(["fit", path, *flags.split()])
    with open("a.html", encoding="utf-8") as page:
        texts = capsys.readouterr().out, str(cr.summary(cr.load_fit("a.nc"))), page.read()
    assert all("taken from the last capture" in " ".join(text.split()) for text in texts)


def test_the_command_line_spells_lists_and_dicts(saved, capsys):
    def check(*flags):
        with pytest.raises(SystemExit):
            main(["check", *flags])
        return " ".join("".join(capsys.readouterr()).split())

    assert "--where site=north" in check(
        saved(SITES), "--species", "MYGA", "--occasion-length", "date"
    )
    flags = "--species PEMA --where site=north --keep-occasions 1:2 --pool-occasions 2"
    assert "animals 2 occasions 1" in check(saved(SITES), *flags.split())
    files = [saved(f"A {x} 0\n", f"trap_{s}.txt") for s, x in (("e", 0), ("w", 90))]
    log = saved("w a 1 A\ne a 1 A\n")
    assert "strata 2" in check(log, "--detectors", *files, "--detector-type", "multi")


@pytest.mark.parametrize("name", ["`tree.cover`", "tree.cover"])
def test_a_name_with_a_dot_in_any_table(read, name):
    data = read("id,occasion,trap\na,1,A\na,2,B", "trap,x,y,tree.cover\nA,0,0,1\nB,50,0,3")
    mask = cr.Mask.around(data, 100, 50).with_covariates(**{"tree.cover": lambda x, y: y})
    model = cr.scr(data, mask, g0=f"~ {name}", density=f"~ {name}")
    assert model.coords["g0_term"] == model.coords["density_term"] == ("Intercept", "tree.cover")
    with pytest.raises(ModelError, match=r"log\(`tree.cover`\)"):
        cr.scr(data, mask, g0="~ log(tree.cover)")


@pytest.mark.parametrize("months", [("Mar", "Apr", "Oct", "Nov"), ("Nov", "Dec", "Jan", "Feb")])
def test_months_follow_sorted_rows_and_are_otherwise_asked_about(read, months):
    rows = list(map("a,{}".format, months))
    data = read("\n".join(["id,month", *rows]), occasion="month", occasions=4)
    assert data.occasion_table["month"].tolist() == list(months)
    with pytest.raises(DataError, match="nothing shows their order"):
        read("\n".join(["id,month", *rows, f"b,{months[0]}"]), occasion="month", occasions=4)


def test_one_value_an_animal_comes_from_the_occasions_that_are_kept(read):
    data = read(LOG, keep_occasions="2:3", per_animal={"weight": "first"})
    assert data.individuals["weight"].tolist() == [24, 31]


def test_a_missing_time_does_not_cost_the_others(read):
    text = "id,date,time\na,2021-06-29,22:00\na,2021-06-30,03:00\nb,2021-07-01,"
    with pytest.raises(DataError, match="line 4: 'time' is blank, but its occasion depends"):
        read(text, start="2021-06-29 12:00", occasion_length=1)
    assert read(text).records.occasion.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "traps", ["site\nA,0,0,N\nC,900,0,S", "site,year\nA,0,0,N,21\nC,900,0,S,21\nC,900,0,S,22"]
)
def test_strata_from_several_columns_get_their_own_detectors(read, traps):
    log = "id,occasion,trap,site,year\na,1,A,N,21\nb,1,C,S,21\nb,1,C,S,22"
    data = read(log, f"trap,x,y,{traps}", stratum=["site", "year"])
    assert [x.ids.tolist() for x in data.detectors] == [["A"], ["C"], ["C"]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("id,occasion\n0,1\n0,2\n0,3\n5,3", {}, "the id '0' was read as one animal"),
        ("id,occasion,kg\na,1,-999\nb,1,3", {}, "-999, which was read as a number"),
        ("id,occasion,site\na,1,N\na,2,n", {"where": {"site": "N"}}, "also typed 'n'"),
        ("id,occasion,spp\nk1,1,X\nk1,2,Y", {"species": "X"}, "'k1' is 'Y' here"),
        ("id,occasion,site,year\na,1,N,21\nb,1,NA,21", {"stratum": ["site", "year"]}, "'NA:21'"),
    ],
)
def test_slips_get_a_warning(read, text, options, message):
    with pytest.warns(CRWarning, match=message):
        read(text, **options)
