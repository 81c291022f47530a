"""Tables with a row an animal, as people really save them."""

import openpyxl
import pandas as pd
import pytest

from crmodels import Captures, CRWarning, DataError, read_captures

CLEAN = "id,y1,y2,y3,mass\n07,1,0,1,12.5\n7,0,1,0,9\nNA,0,1,1,NA\nSøren,1,1,1,1911.25\n"
STUDY = Captures.from_histories(
    ["101", "010", "011", "111"],
    ids=["07", "7", "NA", "Søren"],
    individuals={"mass": [12.5, 9, None, 1911.25]},
)
RESAVED = {
    "clean": CLEAN,
    "mark of byte order": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace("1911", "1 911").replace(".", ","),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "blanks": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Voles 2024,,,,\nSite:,North\nDate:,2024-05-01\n\n" + CLEAN,
    "two header rows": "Animal,Captures,,,Size\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,,\n"),
    "synonyms": CLEAN.replace("id,y1,y2,y3", " TAG No.,Day 1,DAY 2,day_3"),
    "bare numbers": CLEAN.replace("y", ""),
    "dates": CLEAN.replace("y1,y2,y3", "30/04/2024,01/05/2024,02/05/2024"),
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in CLEAN.split()),
    "words": CLEAN.replace(",1,", ",yes,").replace(",0,", ",no,"),
    "R's row names": "".join(f'"{i or ""}",{line}\n' for i, line in enumerate(CLEAN.split())),
    "R's write.table": "\n".join(
        f"{i or ''} {x.replace(',', ' ')}" for i, x in enumerate(CLEAN.split())
    ),
    "histories": "id,ch,mass\n07,101,12.5\n7,'010,9\nNA,011,\nSøren,111,1911.25",
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_forms_read_alike(read, form):
    assert read(RESAVED[form]) == STUDY


def test_a_frame_reads_like_its_file(saved):
    frame = pd.read_csv(saved(CLEAN), dtype={"id": str}, keep_default_na=False)
    assert read_captures(frame) == read_captures(frame.set_index("id")) == STUDY


def test_other_scripts_are_guessed_aloud_or_given(read):
    text = "id,y1,y2\nБелка рыжая,1,0\nЗаяц серый,1,1\n".encode("cp1251")
    assert read(text, encoding="cp1251").ids[0] == "Белка рыжая"
    with pytest.warns(CRWarning, match="`encoding`"):
        assert read(text).n == 2


@pytest.mark.parametrize(
    ("text", "cause", "options", "histories"),
    [
        ("id,y1,y2\na,1,\nb,1,1", "line 2.*blank='zero'", {"blank": "zero"}, "10 11"),
        ("id,d1,d2\nMark,x,x\nb,,x", "blank='zero'", {"blank": "zero"}, "11 01"),
        ("id,y1,y2,pm\na,1,0,1\nb,1,1,0", "'pm'.*`covariates`", {"covariates": "pm"}, "10 11"),
        ("id,y1,y2,pm\na,1,0,1", "`occasion_columns`", {"occasion_columns": "y1:pm"}, "101"),
        (
            "id,mon,tue\na,1,0\nb,1,1",
            "`occasion_columns`",
            {"occasion_columns": ["tue", "mon"]},
            "01 11",
        ),
        ("id,y1,y3\na,1,0", "gap", {"occasion_columns": "y1:y3"}, "10"),
        ("id,ch\na,110\nb,1", "line 3.*leading zeros.*`occasions`", {"occasions": 4}, "0110 0001"),
        ("id,y1,y2\na,1,0\nb,0,1\nTotal,1,1", "line 4.*totals_row", {"totals_row": True}, "10 01"),
        ("id,y1,y2\na,1,0\nTotal,1,1", "totals_row", {"totals_row": False}, "10 11"),
        ("y1,y2\n1,0\n1,1\n2,1", "line 4.*totals_row", {"totals_row": True}, "10 11"),
        ("ch,n\n01,2\n11,1", "frequency='n'", {"frequency": "n"}, "01 01 11"),
        ("ch,freq\n01,1\n11,2", "number of captures", {"covariates": "freq"}, "01 11"),
        ("011 2\n110 1", "no header", {"frequency": "V2"}, "011 011 110"),
        ("id,y1,y2\n#1,1,0\nb,1,1", "line 2.*comment", {"format": "wide"}, "10 11"),
        ("id,1/2/2024,2/1/2024\na,1,0", "dayfirst", {"dayfirst": True}, "01"),
        ("id,species,y1,y2\na,vole,1,0\nb,shrew,1,1", "`species`", {"species": "Vole"}, "10"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, cause, options, histories):
    with pytest.raises(DataError, match=cause):
        read(text)
    assert [
        "".join(map(str, row)) for row in read(text, **options).histories()
    ] == histories.split()


def test_blanks_can_mean_not_sampled(read):
    text = "id,session,y1,y2,y3,dead\na,A,1,,1,0\nb,A,1,,,1\nc,B,0,1,0,0"
    data = read(text, blank="unsampled")
    assert data.sampled.tolist() == [[True, False, True], [True, True, True]]
    assert data.last_occasion.tolist() == [3, 1, 3]
    with pytest.raises(DataError, match="line 2: occasion 2 is marked as not sampled"):
        read(text.replace("B", "A"), blank="unsampled")


def test_frequencies_expand_and_negative_ones_are_losses(read):
    data = read("ch,freq,sex\n01.1,2,f\n10.0,-1,m\n00.0,0,m")
    expected = {"lost": [0, 0, 1], "sampled": [1, 1, 0, 1], "individuals": {"sex": [*"ffm"]}}
    assert data == Captures.from_histories(["0101", "0101", "1000"], **expected)


def test_strata_may_have_histories_of_their_own_length(read):
    assert read("session,ch\na,011\nb,01\nb,10").sampled.sum(axis=1).tolist() == [3, 2]


def test_a_bare_matrix_is_read_with_a_warning(read):
    with pytest.warns(CRWarning, match="3 columns were read as occasions"):
        assert read("1,0,1\n0,1,1\n") == Captures.from_histories(["101", "011"])
    assert read("5 1 1 1\n6 0 1 1\n", occasions=3).ids.tolist() == ["5", "6"]


def test_faults_are_reported_together_with_their_lines(read):
    with pytest.raises(DataError) as raised:
        read("id,y1,y2\n\na,1,0\na,1,1\nb,0,0\nc,2,1\n,1,1\n")
    message = str(raised.value)
    assert "4 problems" in message
    for fault in (
        "4: the id 'a' is repeated",
        "5: the history has no",
        "6: 'y1' is '2'",
        "7: 'id'",
    ):
        assert f"study.csv, line {fault}" in message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y1,y2,mass\na,1,0,12,5\n", "line 2 has more fields"),
        ('id,y1,y2,note\na,1,0,"\nb,1,1,"\nc,1,1,\n', "line 2: a quotation mark"),
        ("id,y1,y1\na,1,0\n", "two columns named 'y1'"),
        ("id,ch\na,0110\nb,011\nc,0001", "line 3.*has 3 occasions"),
        ("id,ch\na,1.01E+11\n", "rounded by a spreadsheet"),
        ("id,ch\na,110.0\nb,101.0", "saved as numbers"),
        ("id,ch,freq\na,01,3\n", "one id"),
        ("id,y1,y2\n", "no rows"),
        ("trap,x,y,1,2\nA,0,0,1,1\nB,0,50,0,1\n", "looks like detectors"),
        ("# nothing\n", "no rows"),
        (bytes(range(256)) * 9, "not text"),
        ("", "is empty"),
    ],
)
def test_damaged_tables_are_refused(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y1,y2,mass\na,1,0,5\nb,1,1,6g\nc,1,1,7", "line 3: 'mass' is '6g' among numbers"),
        ("id,y1,y2\na1,1,0\nA1,1,1", "line 3: the id 'A1' differs"),
        ("bird,ch\na,01\nb,01\nc,11\nb,10\nd,10", "line 5: 'bird' repeats 'b'"),
        ("id,y1,y2\nunknown,1,0\nb,1,1", "unidentified"),
        ("id,year,y1,y2\na,2020,1,0\nb,2021,1,1", "stratum='year'"),
    ],
)
def test_doubtful_readings_warn(read, text, message):
    with pytest.warns(CRWarning, match=message):
        read(text)


def test_a_workbook_cannot_hide_errors_or_rounded_histories(tmp_path):
    def workbook(*rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "a.xlsx")
        return tmp_path / "a.xlsx"

    with pytest.warns(CRWarning, match="#REF!"):
        read_captures(workbook(["id", 1, 2], ["a", 1, "#REF!"], ["b", 1, 1]), blank="zero")
    with pytest.raises(DataError, match="row 2: .*rounded"):
        read_captures(workbook(["ch"], [110000000000000011]))


def test_options_are_never_ignored(read):
    with pytest.raises(DataError, match="no option 'ocasions'"):
        read(CLEAN, ocasions=3)
    with pytest.raises(DataError, match="'detector_type' does not apply"):
        read(CLEAN, detector_type="multi")
    with pytest.raises(DataError, match="cover 3 occasions"):
        read(CLEAN, occasions=4)
