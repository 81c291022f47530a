"""Files of records without identity, of counts, of telemetry and of marking."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels import Captures, CRWarning, DataError, read_captures
from crmodels.cli.reading import _value
from tests.shared import shared_path

SIGHTINGS = Path(__file__).parent / "stored" / "sightings.RData"
CAMERAS = "station,x,y\nA,0,0\nB,100,0\n"
COUNTED = "station,x,y,day1,day2,unread\nA,0,0,2,0,0\nB,100,0,1,3,1\n"
SEEN = "station,occasion,id\nA,1,f1\nB,2,f1\n"
LOG = SEEN + "A,1,Unmarked\nA,1,unmarked\nB,1,unmarked\nB,2,?\n"
WORDS = {"unmarked": "unmarked", "unidentified": "?"}
TABLE = "station,x,y,visit1,visit2\nA,0,0,2,0\nB,100,0,1,3\n"


@pytest.fixture
def cameras(saved):
    def read(text, stations=CAMERAS, files=(), **options):
        options |= {name: saved(own, f"{name}.csv") for name, own in dict(files).items()}
        if stations:
            options["detectors"] = saved(stations, "stations.csv")
        return read_captures(saved(text), **options)

    return read


def rows(counts):
    return counts.to_numpy().tolist()


RECORD = st.tuples(
    st.sampled_from("NS"), st.sampled_from("AB"), st.integers(1, 6), st.sampled_from(["a", "", "?"])
)


@settings(max_examples=12, derandomize=True, deadline=None)
@given(st.lists(RECORD, min_size=1, max_size=12))
def test_every_dated_row_is_counted_once_in_its_place(records):
    records = [*records, ("N", "A", 1, ""), ("S", "B", 6, "?")]
    lines = [f"{s},{k},2024-05-0{day},{who}" for s, k, day, who in records]
    data = read_captures(
        io.StringIO("\n".join(["session,station,date,id", *lines])),
        detectors=io.StringIO(CAMERAS),
        **{"occasion_length": 2, "start": "2024-05-01", "occasions": 3},
        **{"unmarked": "", "unidentified": "?"},
    )
    kinds = {"a": "identified", "": "unmarked", "?": "unidentified"}
    found = data.to_frame()[["stratum", "detector", "occasion", "identity", "count"]]
    found = [tuple(row[:4]) for row in found.to_numpy() for _ in range(row[4])]
    assert sorted(found) == sorted((s, k, (t + 1) // 2, kinds[x]) for s, k, t, x in records)


def test_words_for_ids(cameras):
    data = cameras(LOG, **WORDS, marked=4)
    assert (data.ids.tolist(), data.detector_type, data.marked[0]) == (["f1"], "count", 4)
    assert rows(data.unmarked) == [[0, 0, 0, 2], [0, 0, 1, 1]]
    assert rows(data.unidentified) == [[0, 1, 1, 1]]
    assert rows(cameras(LOG, **WORDS, keep_occasions=[1], pool_occasions=1).unidentified) == []
    assert cameras(LOG.replace("Unmarked", "\uff35nmarked."), **WORDS, marked=4) == data
    assert cameras(SEEN + "A,1,unknown", detector_type="count", missing_ids=[]).n == 2
    with pytest.warns(CRWarning, match="no 'id' is 'um'"):
        assert cameras(SEEN, unmarked="um").unmarked.empty


def test_one_session_of_several(cameras):
    text = "session,station,occasion,id\n1,A,1,a\n1,A,2,um\n2,B,2,a\n2,B,1,um\n"
    data = cameras(text, unmarked="um", where={"session": 2}, marked={1: 3, 2: 4})
    assert (rows(data.unmarked), data.marked.tolist()) == ([[0, 0, 1, 1]], [4])


def test_groups_species_and_cameras_that_were_off(cameras):
    text = "station,occasion,id,species,group\nA,1,f1,fox,1\nA,2,um,fox,3\nB,2,um,hare,2\n"
    options = {"unmarked": "um", "species": "fox"}
    assert rows(cameras(text, **options, count="group").unmarked) == [[0, 1, 0, 3]]
    with pytest.raises(DataError, match="line 3: 'group' may count the animals"):
        cameras(text, **options)
    with pytest.raises(DataError, match="line 2.*the id is one animal's"):
        cameras(text.replace("fox,1", "fox,2"), **options, count="group")
    with pytest.raises(DataError, match="line 3: 'species' is blank"):
        cameras(text.replace("um,fox", "um,"), **options, count="group")
    stations, options = "station,x,y,usage\nA,0,0,10\nB,100,0,01\n", options | {"count": "group"}
    with pytest.raises(DataError, match="line 3 counts records where nothing was sampled"):
        cameras(text, stations, **options)
    with pytest.warns(CRWarning, match="usage was set to 1"):
        assert cameras(text, stations, **options, assume_working=True).detectors[0].usage[0, 1] == 1


def test_counts_alone_in_every_layout(cameras):
    places = pd.DataFrame({"detector": ["A", "B"], "x": [0, 100], "y": 0})
    expected = Captures.from_unmarked([[2, 0], [1, 3]], places)
    assert cameras(TABLE, None, format="unmarked") == expected
    assert cameras(TABLE, None, unmarked_counts="visit1:visit2") == expected
    for text in (
        "station,visit2,visit1\nB,3,1\nA,0,2\n",
        "station,occasion,count\nA,1,2\nB,2,3\nB,1,1\nA,2,0\n",
        "station,date\n" + "A,2024-05-01\n" * 2 + "B,2024-05-01\n" + "B,2024-05-02\n" * 3,
    ):
        assert cameras(text, format="unmarked") == expected
    blank = "station,occasion,id\n" + "A,1,\n" * 2 + "B,1,NA\n" + "B,2,\n" * 3
    assert cameras(blank, unmarked="") == expected
    totals = cameras("station,count\nB,4\nA,2\n", format="unmarked", occasions=2)
    assert totals == Captures.from_unmarked([2, 4], places, occasions=2)
    assert not totals.has_occasions
    off = cameras(TABLE.replace("2,0\n", "2,\n"), None, format="unmarked", blank="unsampled")
    assert off.detectors[0].usage.tolist() == [[1, 0], [1, 1]]
    years = "session,station,x,y,count\n1,A,0,0,2\n1,B,100,0,0\n3,B,100,0,5\n"
    data = cameras(years, None, format="unmarked", occasions=3)
    assert rows(data.unmarked) == [[0, -1, 0, 2], [1, -1, 0, 5]]


def test_side_files(cameras):
    inside = cameras(SEEN, COUNTED, unmarked_counts="day1:day2", unidentified_counts="unread")
    assert rows(inside.unmarked) == [[0, 0, 0, 2], [0, 0, 1, 1], [0, 1, 1, 3]]
    assert inside.detectors[0].usage.tolist() == [[1, 1], [1, 1]]
    files = {
        "unmarked_counts": "trap;occasion;n\nA;1;2\nB;1;1\nB;2;3\n",
        "unidentified_counts": "trap,unidentified\nB,1\n",
    }
    assert cameras(SEEN, files=files) == inside
    files |= {
        "telemetry": "tag,easting,northing\nf1,10,20\nm2,60,-5\n",
        "marking": "id,occasion,trap\nf1,1,t\nm2,2,u\n",
        "marking_detectors": "trap,x,y\nt,5,5\nu,70,0\n",
    }
    data = cameras(SEEN, files=files, marking_detector_type="multi", marking_occasions=3)
    assert rows(data.telemetry) == [[0, "f1", 10, 20], [0, "m2", 60, -5]]
    assert (data.marked[0], data.marking.occasions, data.marking.detector_type) == (2, 3, "multi")
    with pytest.raises(DataError, match="Give `marking_detector_type`"):
        cameras(SEEN, files=files)
    longer = cameras(SEEN, files={"unmarked_counts": "trap,v1,v2,v3\nA,0,0,1\nB,0,0,0\n"})
    assert longer.occasions == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LOG, {"detector_type": "count"}, "line 4.*unmarked=.*unidentified=.*missing_ids="),
        (LOG, {"unmarked": "unmarked"}, r"line 7: the id '\?' seems not"),
        (SEEN + "A,1,\n", {"detector_type": "count"}, r"blank.*unmarked=\['NA'\]"),
        (LOG, {"unmarked": "?", "unidentified": "?"}, "both name"),
        (LOG, WORDS | {"detector_type": "proximity"}, "every record must count"),
        (LOG, WORDS | {"merge_repeats": True}, "every record must count"),
        (LOG, WORDS | {"stations": None}, "Give `detectors`"),
        (LOG, WORDS | {"unmarked_counts": 3}, "Keep one"),
        (LOG, WORDS | {"marked": 0}, "1 animals were identified"),
        (LOG + "Z,1,?", WORDS, "line 8 is at the unknown detector 'Z'"),
        (LOG + "A,3,?", WORDS | {"occasions": 2}, "line 8 is on occasion '3'"),
        (SEEN, {"unmarked": 49}, "as `unmarked_counts`"),
        (SEEN, {"unmarked_counts": "days"}, "no file, sheet or column"),
        (SEEN, {"files": {"unmarked_counts": "occasion,days\n1,7\n"}}, "unclear which"),
        (SEEN, {"files": {"unmarked_counts": "trap,count\nA,1.5\n"}}, "line 2.*1.5 at detector"),
        (SEEN, {"files": {"unmarked_counts": "trap,date,n\nA,2024-05-01,1\n"}}, "by occasion"),
        (SEEN, {"files": {"unmarked_counts": TABLE}, "occasions": 3}, "columns for 2 occasions"),
        (
            "station,occasion,id,species\nA,1,f1,fox\nA,2,,fox\nB,1,,\n",
            {"unmarked": ""},
            "Choose one with `species`",
        ),
        (
            "station,occasion,id,year\nA,1,f1,2020\nA,1,f1,2021\n",
            {"unmarked_counts": 5, "where": {"year": 2020}},
            "may count the others too",
        ),
        (TABLE, {"stations": None}, "format='unmarked'"),
        (TABLE.replace("1,3", "1,"), {"stations": None, "format": "unmarked"}, "has no count"),
        ("id,y1,y2\na,1,0\nb,1,1", {"stations": None, "unmarked": "b"}, "does not apply"),
    ],
)
def test_refusals(cameras, text, options, message):
    with pytest.raises(DataError, match=message):
        cameras(text, **options)


def test_a_capthist_is_parted_into_marking_and_sightings():
    data = read_captures(SIGHTINGS, name="both")
    assert (data.ids.tolist(), data.occasions, data.detector_type) == (["a", "b"], 3, "count")
    assert np.transpose(data.records).tolist() == [[0, 0, 0, 2], [1, 2, 1, 1]]
    assert rows(data.unmarked) == [[0, 0, 0, 3], [0, 2, 0, 1], [0, 1, 1, 2]]
    assert rows(data.unidentified) == [[0, 2, 1, 1]]
    marking = data.marking
    assert marking.histories().tolist() == [[1, 1], [0, 1], [1, 0]]
    assert (marking.detectors[0].ids.tolist(), marking.detector_type) == (
        ["t1", "t2", "t3"],
        "multi",
    )
    assert marking.individuals["sex"].tolist() == ["f", "m", "f"]
    assert rows(read_captures(SIGHTINGS, name="totals").unmarked) == [[0, -1, -1, 6]]
    two = read_captures(SIGHTINGS, name="sessions")
    assert (two.n_by_stratum.tolist(), two.marked.tolist()) == ([2, 0], [3, 3])
    assert two.unmarked.groupby("stratum")["count"].sum().tolist() == [6, 12]


def test_a_capthist_of_sightings_alone():
    assert read_captures(SIGHTINGS, name="known").marked.tolist() == [3]
    assert read_captures(SIGHTINGS, name="unknown").marked is None
    assert read_captures(SIGHTINGS, name="unknown", marked=9).marked.tolist() == [9]
    data = read_captures(SIGHTINGS, name="collared")
    assert data.without("telemetry") == read_captures(SIGHTINGS, name="unknown")
    assert rows(data.telemetry)[1:3] == [[0, "a", 35, 55], [0, "c", 90, 5]]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("unresolved", r"\(Tn\)"),
        ("late", "occasion 3, after the sightings began"),
        ("unlooked", "neither 0 nor 1"),
        ("stray", "Tu has sightings on occasion 1"),
        ("died", "'c' of `marking` was lost"),
    ],
)
def test_capthists_that_no_model_fits(name, message):
    with pytest.raises(DataError, match=message):
        read_captures(SIGHTINGS, name=name)


def test_flags():
    assert _value("marked", "a=40,b=64") == {"a": 40, "b": 64}
    assert (_value("unmarked", ""), _value("unidentified", "?,UNK")) == ([""], ["?", "UNK"])
    assert (_value("unmarked_counts", "49"), _value("unmarked_counts", "a:b")) == (49, "a:b")


def test_published_studies():
    folder = shared_path("identity")
    assert read_captures(folder / "parula.csv", format="unmarked").unmarked["count"].sum() == 113
    otters = read_captures(
        folder / "otter_identified.csv",
        detectors=folder / "otter_detectors.csv",
        usage_columns="metres_searched",
        unidentified_counts="unidentified",
    )
    assert (otters.n, otters.unidentified["count"].sum()) == (13, 47)
    raccoons = read_captures(
        folder / "raccoon_identified.csv",
        detectors=folder / "raccoon_detectors.csv",
        unmarked_counts="unmarked1:unmarked6",
        unidentified_counts=folder / "raccoon_occasions.csv",
        telemetry=folder / "raccoon_telemetry.csv",
        marked=104,
    )
    totals = [x["count"].sum() for x in (raccoons.unmarked, raccoons.unidentified)]
    assert (raccoons.n, len(raccoons.telemetry), totals) == (18, 620, [117, 49])


@pytest.mark.parametrize(
    "word", ["not marked", "unmarked adult", "collared", "U", "f1?", "f1 & m2"]
)
def test_an_id_that_may_be_no_one_animal_is_doubted(tmp_path, word):
    (path := tmp_path / "photos.csv").write_text(
        f"id,occasion,detector\nf1,1,A\nunmarked,1,B\n{word},2,A\n"
    )
    detectors = pd.DataFrame({"detector": ["A", "B"], "x": [0, 500], "y": [0, 0]})
    options = {"detectors": detectors, "unmarked": "unmarked", "occasions": 2}
    with pytest.warns(cr.CRWarning, match="may not name one animal"):
        cr.read_captures(path, **options)
    with warnings.catch_warnings(action="error"):
        assert cr.read_captures(path, missing_ids=[], **options).n == 2


BY_WEEK = "station,occasion,count,effort\nA,1,2,7\nA,2,0,1\nB,1,1,7\nB,2,3,7\n"
WITH_EFFORT = [
    BY_WEEK,
    BY_WEEK.replace("effort", "Trap nights"),
    "station,count1,count2,effort1,effort2\nA,2,0,7,1\nB,1,3,7,7\n",
    "station,count,days\nA,2,8\nB,4,14\n",
]


@pytest.mark.parametrize("counts", WITH_EFFORT)
@pytest.mark.parametrize("is_alone", [True, False])
def test_effort_beside_the_counts_is_not_dropped(cameras, counts, is_alone):
    def read(**options):
        if is_alone:
            return cameras(counts, format="unmarked", occasions=2, **options)
        return cameras(SEEN, files={"unmarked_counts": counts}, occasions=2, **options)

    with pytest.raises(DataError, match="was not read as usage"):
        read()
    with pytest.raises(DataError, match="was not read as usage"):
        read(stations="station,x,y,usage1,usage2\nA,0,0,1,0\nB,100,0,1,1\n")
    data = read(stations="station,x,y,usage1,usage2\nA,0,0,7,1\nB,100,0,7,7\n")
    assert data.detectors[0].usage.tolist() == [[7, 1], [7, 7]]
    assert data.unmarked["count"].sum() == read(usage_columns=[]).unmarked["count"].sum() == 6


def test_effort_beside_identified_captures_is_doubted(cameras):
    text = "station,occasion,id,effort\nA,1,f1,7\nB,2,f2,1\n"
    with pytest.warns(CRWarning, match="'effort' in .* was not read as usage"):
        assert cameras(text, detector_type="count").n == 2
    assert cameras(text, detector_type="count", covariates=["effort"]).n == 2


@pytest.mark.parametrize("is_alone", [True, False])
def test_a_gap_in_a_table_that_writes_its_zeros_is_doubted(cameras, is_alone):
    def read(counts, **options):
        if is_alone:
            return cameras(counts, format="unmarked", occasions=2, **options)
        return cameras(SEEN, files={"unmarked_counts": counts}, occasions=2, **options)

    counts = "station,occasion,count\nA,1,2\nA,2,0\nB,2,3\n"
    with pytest.warns(CRWarning, match=r"no row for detector 'B' \(first on occasion 1\)"):
        read(counts)
    off = "station,x,y,usage1,usage2\nA,0,0,1,1\nB,100,0,0,1\n"
    assert read(counts, stations=off).unmarked["count"].sum() == 5
    assert read(counts.replace("A,2,0\n", "")).unmarked["count"].sum() == 5


@pytest.mark.parametrize("name", ["marked", "occasions"])
def test_a_list_for_sessions_that_the_file_has_in_another_order(cameras, name):
    text = "session,station,occasion,id\nwest,A,1,f1\neast,B,2,f2\n"
    usual = {"occasions": 2, "unmarked_counts": {"west": 1, "east": 1}}
    with pytest.warns(CRWarning, match=f"`{name}` was read in .*east: 6, west: 2"):
        cameras(text, **usual | {name: [6, 2]})
    data = cameras(text, strata=["west", "east"], **usual | {name: [6, 2]})
    again = cameras(text, strata=["west", "east"], **usual | {name: {"east": 2, "west": 6}})
    assert data == again
    cameras(text, **usual | {name: [3, 3]})


def test_counts_in_the_first_column_are_not_taken_for_ids(read):
    data = read("visit1,visit2,visit3,x,y\n2,1,0,0,0\n0,3,1,50,0\n", format="unmarked")
    assert (data.occasions, data.unmarked["count"].sum()) == (3, 7)
