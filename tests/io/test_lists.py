"""Tables of people on lists."""

import pandas as pd
import pytest
import rdata

from crmodels import Captures, CRWarning, DataError, read_captures
from tests.shared import shared_path

PATTERNS = "A,B,C,count\n1,0,0,5\n0,1,0,4\n0,0,1,3\n1,1,0,2\n"
FRAME = pd.DataFrame(
    [[1, 0, 0, 5], [0, 1, 0, 4], [0, 0, 1, 3], [1, 1, 0, 2]], columns=[*"ABC", "count"]
)
STUDY = Captures.from_lists(FRAME)
PEOPLE = "id,A,B,male,age,town\np,1,0,1,30,e\nq,0,1,0,41,e\nr,1,1,1,,w\ns,0,1,1,25,w\n"
SIZES = {"uk5": 2744, "uk6": 2744, "netherlands5": 8234, "netherlands6": 8234, "kosovo": 4400}
SIZES |= {"new_orleans5": 185, "new_orleans8": 185, "artificial3": 96, "diabetes": 2069}


@pytest.mark.parametrize("name", SIZES)
def test_published_tables_need_no_option(name):
    data = read_captures(path := shared_path("lists", f"{name}.csv"))
    assert data.n == SIZES[name]
    assert data == Captures.from_lists(pd.read_csv(path))


@pytest.mark.parametrize(
    "text",
    [
        PATTERNS,
        PATTERNS.replace("count", "Freq").replace(",", ";"),
        "Cases by source\n\n" + PATTERNS.replace("count", "n").replace(",", "\t"),
        PATTERNS.replace("1,", "yes,").replace("0,", "no,"),
        *(f"{PATTERNS}0,0,0,{unknown}\n" for unknown in ("", "0", "NA", "?")),
        PATTERNS + "1,1,1,0\n",
        FRAME.to_csv(),
    ],
    ids=range(10),
)
def test_a_table_of_patterns_is_recognised(read, text):
    assert read(text) == STUDY


def test_frames_workbooks_and_r_files(tmp_path):
    notes = pd.DataFrame({"topic": ["place"], "remark": ["invented"]}, dtype=object)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        notes.to_excel(book, sheet_name="notes", index=False)
        FRAME.to_excel(book, sheet_name="cases", index=False)
    rdata.write_rda(tmp_path / "a.rda", {"notes": notes, "cases": FRAME})
    for source in (FRAME, tmp_path / "a.xlsx", tmp_path / "a.rda"):
        assert read_captures(source) == read_captures(source, lists="A:C") == STUDY


def test_a_row_a_person_with_ids_strata_and_covariates(read):
    data = read(PEOPLE, format="lists", stratum="town")
    assert (data.lists.tolist(), data.ids.tolist()) == (["A", "B"], [*"pqrs"])
    assert (list(data.individuals), data.n_by_stratum.tolist()) == (["male", "age"], [2, 2])
    assert read(PEOPLE, lists=["B", "A"]).lists.tolist() == ["B", "A"]
    assert read(PEOPLE, lists=["A", "B", "male"]).occasions == 3


def test_lists_may_have_names_that_are_roles_elsewhere(read):
    data = read(PATTERNS.replace("A,B,C", "ID,SP,death"), lists=["ID", "SP", "death"])
    assert data.histories().tolist() == STUDY.histories().tolist()
    assert read(PATTERNS.replace("A,B,C", "N,F,death")).lists.tolist() == ["N", "F", "death"]


def test_what_reads_as_histories_or_counts_is_not_taken_for_lists(read):
    numbered = PATTERNS.replace("A,B,C,count", "L1,L2,L3,freq")
    assert (read(numbered).kind, read(numbered, format="lists").kind) == ("histories", "lists")
    assert read(PATTERNS, occasion_columns="A:C", frequency="count") == STUDY.without("lists")
    times = read(PATTERNS, occasions=5, covariates=["A"])
    assert (times.kind, times.capture_counts.tolist()) == ("histories", [5, 4, 3, 2])
    with pytest.raises(DataError, match="occasion_columns"):
        read(PATTERNS.replace("A,B,C,count", "May,June,July,freq"))


def test_a_part_of_the_file(read, saved):
    assert read(PATTERNS, keep_occasions=["A", "B"]).patterns()["count"].tolist() == [4, 5, 2]
    assert read(PATTERNS, pool_occasions=[1, 1, 2]).lists.tolist() == ["A_B", "C"]
    assert read(PEOPLE, format="lists", where={"male": 1}).ids.tolist() == [*"prs"]
    towns = saved("town,size\nw,9\nz,4\ne,7\n", "towns.csv")
    data = read(PEOPLE, format="lists", stratum="town", strata=towns)
    assert (data.n_by_stratum.tolist(), data.strata["size"].tolist()) == ([2, 0, 2], [9, 4, 7])
    part = read(PEOPLE, lists="A:B", stratum="town", strata=towns, where={"town": "w"})
    assert (part.ids.tolist(), part.strata.index.tolist()) == (["r", "s"], ["w"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (PATTERNS + "1,0,1,-2", {}, "line 6: 'count' is '-2', but must be a whole number"),
        (PATTERNS + "1,0,1,2.5", {}, "line 6: 'count' is '2.5', but must be a whole number"),
        (PATTERNS + "1,0,1,", {}, "line 6: 'count' is blank"),
        (PATTERNS + "0,0,0,9", {}, "study.csv, line 6 has people who are on no list"),
        (PATTERNS + "1,0,2,9", {}, "line 6: 'C' is '2', but a list holds 1 or 0"),
        (PATTERNS + "Total,,,14", {}, "line 6 looks like a row of totals"),
        ("A,B,C,count\n1,0,0,5\n0,1,0,4", {}, "study.csv: The list 'C' holds no one"),
        ("A,B,hiv,count\n1,0,1,5\n0,1,0,4\n1,0,0,3", {}, "no one is on 'hiv' alone"),
        (PEOPLE + "p,0,1,1,30,e", {"format": "lists"}, "line 6: 'id' is 'p', as in an earlier"),
        (PATTERNS, {"lists": ["A", "D"]}, "no column 'D' for `lists`"),
        (PATTERNS, {"periods": 1}, "'periods' does not apply to a table of lists"),
        (PATTERNS, {"lists": "A:C", "effort": "count"}, "'effort' does not apply"),
    ],
    ids=range(12),
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_repeated_patterns_and_pooled_years_get_a_warning(read):
    with pytest.warns(CRWarning, match="line 6 repeats the pattern"):
        assert read(PATTERNS + "1,0,0,6", format="lists").n == 20
    with pytest.warns(CRWarning, match="'year' were pooled"):
        read("year,A,B,count\n2020,1,0,5\n2020,0,1,4\n2021,1,0,3")
