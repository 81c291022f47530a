"""Tables with a row a capture, and their detectors."""

import openpyxl
import pandas as pd
import pytest
import rdata

from crmodels import Captures, CRWarning, DataError, read_captures

TRAPS = "A 0 0\nB 0 50\nC 50 0\n"
CAPTURES = "s 10 2 B\ns 9 1 A\ns 10 -3 C\n"
STUDY = Captures.from_records(
    [0, 1, 1],
    [0, 1, 2],
    [0, 1, 2],
    occasions=3,
    ids=["9", "10"],
    lost=[0, 1],
    strata=["s"],
    detectors=pd.DataFrame({"detector": [*"ABC"], "x": [0, 0, 50], "y": [0, 50, 0]}),
    detector_type="multi",
)


@pytest.mark.parametrize(
    "text",
    [
        CAPTURES,
        CAPTURES.replace(" ", ","),
        CAPTURES.replace(" ", "\t", 5),
        "# exported\n# Session ID Occasion Detector\n"
        + CAPTURES.replace("A", "A # wet")
        + "#s 4 1 A",
        "Year Band Day Net\n" + CAPTURES,
        "s 10 2 0 50\ns 9 1 0.0 0\ns 10 -3 50 0\n",
        "Trap;Dead;Occ;Tag;Session;Notes\nB;;2;10;s;wet\nA;no;1;9;s;\nC;yes;3;10;s;cold\n",
        "session,id,occasion,x,y\ns,10,2,0,50\ns,9,1,0,0\ns,10,-3,50,0\n",
    ],
)
def test_layouts_of_captures(read, text):
    assert read(text, TRAPS) == STUDY


@pytest.mark.parametrize(
    "text",
    [
        "A 0 0 1111 / wood\nB 0 50 0110 / open\nC 50 0 0011 / open\n",
        "# id x y\nA 0 0 1 1 1 1 /wood\nB 0 50 0 1 1 0/open\nC 50 0 0 0 1 1 / open # new\n",
        "A,0,0,1111,/,wood\nB,0,50,0110,/,open\nC,50,0,0011,/,open\n",
        "Net x y\nA 0 0 1111 / wood\nB 0 50 0110 / open\nC 50 0 0011 / open\n",
        "name,X,Y,a,b,c,d,sep,h\nA,0,0,1,1,1,1,/,wood\nB,0,50,0,1,1,0,/,open\nC,50,0,0,0,1,1,/,open",
        "LOC_ID,Y_COORD,X_COORD,1,2,3,4,h\nA,0,0,1,1,1,1,wood\nB,50,0,0,1,1,0,open\nC,0,50,0,0,1,1,open",
        "trap;x;y;usage;h\nA;0,0;0;1111;wood\nB;0;50,0;0110;open\nC;50;0;0011;open",
    ],
)
def test_layouts_of_usage(read, text):
    (array,) = read(CAPTURES, text).detectors
    assert array.xy.tolist() == STUDY.detectors[0].xy.tolist()
    assert array.usage.tolist() == [[1, 1, 1, 1], [0, 1, 1, 0], [0, 0, 1, 1]]
    assert array.covariates.to_numpy().ravel().tolist() == ["wood", "open", "open"]


def test_a_first_row_is_not_mistaken_for_a_header(read):
    data = read("s Mark 1 2\ns Bo 2 1\ns Mark 3 2\n", "1 0 0\n2 0 50\n")
    assert data.capture_counts.tolist() == [1, 2]


def test_secr_covariates_take_the_callers_names(read):
    data = read("s a 1 A f 3\ns a 2 B NA 3\n", TRAPS, covariates=["sex", "age"])
    assert data.individuals.to_dict("list") == {"sex": ["f"], "age": [3]}


def test_sessions_have_their_own_occasions_and_may_be_empty(read):
    data = read("1 a 2 A\n2 NONE 4 0\n3 a 3 B\n", TRAPS)
    assert data.n_by_stratum.tolist() == [1, 0, 1]
    assert data.sampled.sum(axis=1).tolist() == [2, 4, 3]


def test_trap_files_go_to_sessions_by_name_or_else_by_order(saved):
    def east(sessions, *names):
        files = [saved(f"A {100 * (i + 1)} 0\n", name) for i, name in enumerate(names)]
        text = "".join(f"{session} a 1 A\n" for session in sessions)
        data = read_captures(saved(text), detectors=files, detector_type="multi")
        return [array.xy[0, 0] for array in data.detectors]

    assert east(["1", "10"], "trap10.txt", "trap1.txt") == [200, 100]
    assert east(["east", "west"], "trapsWest.txt", "trapsEast.txt") == [200, 100]
    assert east(["2005", "2006"], "old.txt", "new.txt") == [100, 200]
    with pytest.raises(DataError, match="as a dict"):
        east(["west", "east"], "old.txt", "new.txt")
    with pytest.raises(DataError, match="as a dict"):
        east(["2005", "2006"], "t2006.txt", "other.txt")
    with pytest.raises(DataError, match="3 entries for 2 strata"):
        east(["1", "2"], "a.txt", "b.txt", "c.txt")


def test_faults_are_reported_together_with_their_lines(read):
    rows = ["a,1,A,f", "a,1,B,f", "b,-1,A,m", "b,2,A,m", "c,1,Z,f", "e,0,A,f"]
    with pytest.raises(DataError) as raised:
        read("\n".join(["id,occasion,trap,sex", *rows]), TRAPS + "A 9 9\n")
    for fault in (
        "traps.txt, line 4: 'V1' is 'A', as in an earlier row",
        "study.csv, line 3: animal 'a' is caught more than once on occasion 1",
        "study.csv, line 5: animal 'b' is caught on occasion 2, after its death",
        "study.csv, line 6: animal 'c' is caught at the unknown detector 'Z'",
        "study.csv, line 7: 'occasion' is '0'",
    ):
        assert fault in str(raised.value)


@pytest.mark.parametrize(
    ("text", "cause", "options", "counts"),
    [
        (
            "id,tag,occasion\n1,a,1\n2,a,2",
            "`individual`",
            {"individual": "tag", "covariates": []},
            [2],
        ),
        ("id,occasion\na,1\na,1\na,2", "merge_repeats", {"merge_repeats": True}, [2]),
        ("id,occasion\na,1\na,22", "`occasions`", {"occasions": 22}, [2]),
        ("id,month,day\na,5,1\na,5,2", "day of the month", {"occasion": "day"}, [2]),
        ("id,occasion,y\na,1,0\na,2,1", "count='y'", {"count": "y"}, [1]),
        ("wer,wann\na,1\na,2", "`individual`", {"individual": "wer", "occasion": "wann"}, [2]),
        ("id,count\na,3\nb,1", "occasion", {"occasions": 4}, [3, 1]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, cause, options, counts):
    with pytest.raises(DataError, match=cause):
        read(text)
    assert read(text, **options).capture_counts.tolist() == counts


@pytest.mark.parametrize(
    ("traps", "message"),
    [
        ("A 0 0 111\nB 0 50 11\nC 50 0 1\n", "line 2.*leading zeros"),
        ("A 0 0 1 1 1\nB 0 50 1 1\nC 50 0 1 1 1\n", "line 2 does not have the 6 fields"),
        ("trap,x,y,1,2,3\nA,0,0,1,1,1\nB,0,50,,1,1\nC,50,0,1,1,1", "line 3.*blank='unsampled'"),
        ("trap,x,y,2,3,4\nA,0,0,1,1,1\nB,0,50,1,1,1\nC,50,0,1,1,1", "usage columns are unclear"),
        ("A 0 0 111\nB 0 50 101\nC 50 0 111\n", "(?s)when it was off.*assume_working"),
        ("trap,lon,lat\nA,1.1,2\nB,1.2,2\nC,1.3,2", "crs='EPSG:4326'"),
        ("trap;x;y\nA;526.000;0\nB;523.000;0\nC;525.050;0", "526 or 526000. Give decimal"),
        ('trap,x,y\nA,"1,500",0\nB,0,0\nC,5,5', "1500 or 1.5. Give decimal"),
    ],
)
def test_doubtful_detectors_are_refused(read, traps, message):
    with pytest.raises(DataError, match=message):
        read(CAPTURES, traps)


def test_the_detector_type_is_never_guessed(read):
    with pytest.raises(DataError, match="Give `detector_type`"):
        read(CAPTURES, TRAPS, detector_type=None)


def test_kilometres_in_the_header_set_the_unit(read):
    assert read(CAPTURES, "trap,x (km),y (km)\nA,0,0\nB,0,1\nC,1,0").units == "km"


def test_a_capture_can_switch_its_detector_on(read):
    with pytest.warns(CRWarning, match="line 1: usage was set to 1 for 1"):
        data = read(CAPTURES, "A 0 0 111\nB 0 50 001\nC 50 0 111\n", assume_working=True)
    assert data.detectors[0].usage[1].tolist() == [0, 1, 1]


def test_without_detectors_places_are_collapsed_aloud(read):
    with pytest.warns(CRWarning, match="1 captures repeat"):
        data = read(CAPTURES + "s 10 -3 A\n")
    assert data == STUDY.nonspatial()


def test_side_tables_are_matched_by_key_not_by_order(read, saved):
    data = read(
        "grid,tag,occasion\n07,a,1\n7,a,3\n7,b,2",
        stratum="grid",
        strata=saved("Grid;area;occasions\n7;1,5;3\n8;2;3\n07;3;2", "strata.csv"),
        individuals=saved("tag,grid,mass\nb,7,1\na,7,2\na,07,3", "animals.csv"),
        occasion_table=saved("occasion,rain\n3,9\n1,7\n2,8", "days.csv"),
    )
    assert data.strata["area"].to_dict() == {"7": 1.5, "8": 2, "07": 3}
    assert data.sampled.sum(axis=1).tolist() == [3, 3, 2]
    assert (data.ids.tolist(), data.individuals["mass"].tolist()) == ([*"aba"], [2, 1, 3])
    assert data.occasion_table["rain"].tolist() == [7, 8, 9]
    with pytest.raises(DataError, match="no row for animal 'c'"):
        read("tag,occasion\nc,1", individuals=saved("tag,mass\nb,1", "animals.csv"))


def test_a_workbook_supplies_its_own_detectors(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheets = {
        "traps": [["Trap", "x", "y"], ["A", 0, 0], ["B", 0, 50], ["C", 50.0, 0]],
        "2024": [["Survey"], [], ["Session", "ID", "Occasion", "Trap"], ["s", 10, 2, "B"]],
    }
    sheets["2024"] += [["s", 9.0, 1, "A"], ["s", "10", -3, "C"]]
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None, *row])
    book.save(path := tmp_path / "study.xlsx")
    assert read_captures(path, detector_type="multi") == STUDY
    book.copy_worksheet(sheet)["E6"] = "Z"
    book.save(path)
    with pytest.raises(DataError, match="Choose with `sheet`"):
        read_captures(path, detector_type="multi")
    with pytest.raises(DataError, match="sheet '2024 Copy', row 6: .*'Z'"):
        read_captures(path, detector_type="multi", sheet="2024 Copy")


def test_oscr_frames_in_an_r_file(tmp_path):
    edf = pd.DataFrame(
        {"session": [1, 1], "individual": [4, 4], "occasion": [1, 2], "trap": [1, 2]}
    )
    tdf = pd.DataFrame({"trap": [1, 2], "X": [0, 30], "Y": [0, 40], "1": [1, 0], "2": [1, 1]})
    rdata.write_rda(tmp_path / "a.RData", {"edf": edf, "tdf": tdf, "note": "hello"})
    data = read_captures(tmp_path / "a.RData")
    assert (data.detector_type, data.distances_moved().tolist()) == ("proximity", [50])
    assert data.detectors[0].usage.tolist() == [[1, 1], [0, 1]]
