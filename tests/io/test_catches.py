"""Tables of removals and of batch marks."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
import rdata

from crmodels import Captures, CRWarning, DataError, read_captures
from tests.shared import shared_path

WIDE = "site,pass1,pass2,pass3,effort1,effort2,effort3\nup,9,4,0,2,2,1.5\ndown,5,2,,3,1,\n"
LONG = "site,pass,catch,effort\nup,2,4,2\ndown,1,5,3\nup,1,9,2\nup,3,0,1.5\ndown,2,2,1\n"
FISHED = Captures.from_removals({"down": [5, 2], "up": [9, 4, 0]}, [[3, 1], [2, 2, 1.5]])
SAMPLES = "sample,caught,recaptured,removed\n1,10,0,0\n2,8,3,2\n3,6,4,0\n"
MARKED = Captures.from_batches([10, 8, 6], [0, 3, 4], removed=[0, 2, 0])
SPECIES = "site,species,pass,catch\na,trout,1,9\na,trout,2,4\na,eel,1,3\n"


def test_published_tables_need_no_option():
    paths = {x: shared_path("other", f"{x}.csv") for x in ("trout", "bass", "sunfish")}
    trout, bass, sunfish = map(pd.read_csv, paths.values())
    passes = trout.set_index("sample").filter(like="pass")
    sites = trout.set_index("sample")[["stream", "section", "date"]]
    assert read_captures(paths["trout"]) == Captures.from_removals(passes, strata=sites)
    assert read_captures(paths["bass"]) == Captures.from_removals(bass["catch"], bass["effort"])
    gone = sunfish["caught"] - sunfish["released_marked"]
    expected = Captures.from_batches(sunfish["caught"], sunfish["recaptured"], removed=gone)
    assert read_captures(paths["sunfish"]) == expected


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        LONG,
        WIDE.replace("pass", "Run ").replace(",", ";").replace(".", ","),
        "pass3,pass1,pass2,effort2,effort1,effort3,site\n0,9,4,2,2,1.5,up\nNA,5,2,1,3,0,down",
        LONG.replace("up,", "up,Pass ").replace("down,", "down,Pass "),
        LONG.replace(",pass", ",date")
        .replace("up,", "up,2024-05-1")
        .replace("down,", "down,2024-06-2")
        .replace("site", "stratum"),
        LONG + "down,3,,\n",
    ],
    ids=range(7),
)
def test_removals_read_alike_in_either_layout(read, text):
    assert read(text) == FISHED


@pytest.mark.parametrize(("text", "study"), [(WIDE, FISHED), (LONG, FISHED), (SAMPLES, MARKED)])
def test_frames_workbooks_and_r_files(tmp_path, text, study):
    frame = pd.read_csv(StringIO(text))
    notes = pd.DataFrame({"topic": ["place"], "remark": ["invented"]})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        notes.to_excel(book, sheet_name="notes", index=False)
        frame.to_excel(book, sheet_name="fish", index=False)
    plain = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))
    rdata.write_rda(tmp_path / "a.rda", {"notes": notes.astype(object), "fish": plain})
    for source in (frame, tmp_path / "a.xlsx", tmp_path / "a.rda"):
        assert read_captures(source) == read_captures(source, format=study.kind) == study


def test_a_sheet_of_captures_is_preferred_to_a_summary_of_them(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name, text in (("summary", SAMPLES), ("log", "id,occasion\na,1\na,2")):
            pd.read_csv(StringIO(text)).to_excel(book, sheet_name=name, index=False)
    assert read_captures(tmp_path / "a.xlsx").kind == "histories"
    assert read_captures(tmp_path / "a.xlsx", format="batches") == MARKED


def test_other_columns_describe_sites_or_passes(read):
    data = read("stream,site,pass,catch,width,crew\nS,a,1,9,3,x\nS,a,2,4,,y\nT,b,1,5,4,x\n")
    assert data.strata.to_dict("index") == {
        "a": {"stream": "S", "width": 3},
        "b": {"stream": "T", "width": 4},
    }
    assert data.occasion_table["crew"].tolist() == ["x", "y"]
    rows = read("site,year,pass1,pass2,Remarks\na,2020,9,4,wet\na,2021,5,2,\n")
    assert (rows.strata.index.tolist(), rows.strata["year"].tolist()) == (["1", "2"], [2020, 2021])


def test_blank_passes_are_noted(read):
    assert read(WIDE).notes == ("1 blank catches were taken as passes that were not made",)
    assert read("pass1,pass2,pass3\n9,4,\n", blank="zero") == Captures.from_removals([9, 4, 0])


@pytest.mark.parametrize("text", [WIDE, LONG])
def test_a_part_of_the_file(read, saved, text):
    assert read(text, keep_occasions="1:2") == FISHED.select(occasions=[1, 2])
    assert read(text, pool_occasions=[1, 1, 2]).effort.tolist() == [[4, 0], [4, 1.5]]
    sites = saved("site,depth\nup,1\ndown,2\n", "sites.csv")
    assert read(text, strata=sites).n_by_stratum.tolist() == [13, 7]
    for where in ({"site": "up"}, {"depth": 1}):
        part = read(text, strata=sites, where=where)
        assert (part.n, part.strata["depth"].to_dict()) == (13, {"up": 1})


def test_a_pass_or_a_site_with_only_other_species_is_not_lost(read):
    assert read(SPECIES, species="trout").n == 13
    with pytest.raises(DataError, match="line 3: only other species have a row for this 'pass'"):
        read(SPECIES, species="eel")
    with pytest.warns(CRWarning, match="the sites 'b' have only other species"):
        read(SPECIES + "b,eel,1,2\n", species="trout")


def test_sites_typed_two_ways_get_a_warning(read):
    with pytest.warns(CRWarning, match="'Up', 'up' differ only"):
        read("site,pass,catch\nup,1,9\nup,2,4\nUp,1,3\n")


def test_passes_of_zeros_and_ones_with_ids_stay_histories(read):
    assert read("id,pass1,pass2\na,1,0\nb,1,1").kind == "histories"
    assert read("pass1,pass2\n1,2\n2,0", states=[1, 2]).kind == "histories"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SAMPLES, {}),
        ("Caught,Recaps,Released,Unmarked\n10,,10,10\n8,3,6,5\n6,4,,2", {}),
        ("date,marked,catch,recaptures,dead\n2024-06-01,13,6,4,\n2024-05-02,,10,-,0\n"
         "2024-05-09,10,8,3,2", {}),
        ("n,m,M,R\n10,0,0,10\n8,3,10,6\n6,4,13,6",
         {"count": "n", "recaptured": "m", "marked": "M", "released": "R"}),
    ],
    ids=range(4),
)  # fmt: skip
def test_batch_marks_read_alike_however_they_are_tabled(read, text, options):
    assert read(text, **options) == MARKED


def test_earlier_marks_make_an_occasion_at_each_site(read):
    data = read("pond,marked,caught,recaptured\nb,20,9,3\na,30,8,2\n", stratum="pond")
    assert data == Captures.from_batches({"a": [30, 8], "b": [20, 9]}, [[0, 2], [0, 3]])
    data = read("marked,caught,recaptured,temp\n20,9,3,11\n26,8,2,14\n", covariates=["temp"])
    assert np.array_equal(data.occasion_table["temp"], [np.nan, 11, 14], equal_nan=True)
    assert read(SAMPLES, keep_occasions="1:2").catches()["caught"].tolist() == [10, 8]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (WIDE.replace("9", "-9"), {}, "line 2: 'pass1' is '-9', but must be a whole number"),
        (LONG.replace(",9,", ",9.5,"), {}, "line 4: 'catch' is '9.5', but must be a whole"),
        (WIDE.replace("1.5", "0"), {}, "line 2: 'effort3' is '0', but a pass with a catch"),
        (WIDE + "side,,,,,,", {}, "line 4: 'pass1' is blank, and the site has no catch"),
        (WIDE + "All sites total,14,6,0,5,3,1\nside,3,1,1,1,1,1", {}, "line 4: .* add up others"),
        ("pass1,pass2,pass2b\n9,4,2", {}, "'pass2b' do not number the passes"),
        ("pass2,pass3\n9,4", {}, "do not number the passes"),
        ("pass1,pass2,pass1_secs,pass2_secs\n9,4,60,50", {"covariates": []}, "may be the effort"),
        ("pass,catch\n2,9\n3,4", {}, "line 2: 'pass' is '2', but its site has no row"),
        ("pass,catch\n1,9\n2,4\n2,3", {}, "line 4: 'pass' is '2', as in an earlier row"),
        (LONG, {"effort": "catch"}, "the effort in 'catch' does not match"),
        (LONG, {"occasion_labels": [1, 1, 2]}, "must name each occasion once"),
        ("pass,catch\n1,9", {}, "study.csv: a site needs two or more passes"),
        ("pass,catch\n1,0\n2,0", {}, "study.csv: The data hold no animals"),
        ("catch\n9\n4\n13", {"format": "removals"}, "line 4 looks like a row of totals"),
        (LONG, {"occasions": 3}, "'occasions' does not apply to a table of removals"),
        (WIDE, {"occasion": "site"}, "'occasion' does not apply to removals with a column"),
        (SAMPLES.replace("8,3", "18,11"), {}, "line 3: 11 were recaptured, but only 10 marked"),
        (SAMPLES.replace("8,3", "2,3"), {}, "line 3: 3 were recaptured among only 2"),
        (SAMPLES.replace("8,3", "8,-3"), {}, "line 3: 'recaptured' is '-3', but must be a whole"),
        ("caught,recaptured,marked\n10,0,0\n8,3,9", {}, "line 3: the column 'marked' is 9"),
        ("caught,recaptured,released\n10,0,11\n8,3,8", {}, "line 2: .* more than were caught"),
        ("caught,recaptured,unmarked\n10,0,10\n8,3,8", {}, "'unmarked' may count marks"),
        ("year,caught,recaptured\n2020,10,0\n2021,8,3", {}, "'year' may part several"),
        ("caught,recaptured\n10,0", {}, "study.csv: A study of batch marks needs two"),
        (SAMPLES, {"pool_occasions": 2}, "'pool_occasions' does not apply"),
        (SAMPLES, {"keep_occasions": "2:3"}, "only the last samples can be left out"),
    ],
    ids=range(27),
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)
