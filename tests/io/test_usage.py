"""What the numbers in a table of detectors mean, and the dates on which cameras ran."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import CRWarning, DataError, read_captures

ONCE, THRICE = "s a 1 A\ns b 1 B\n", "s a 1 A\ns a 2 B\ns b 3 B\n"
HEADER = "Station,Camera,x,y,Setup_date,Retrieval_date,Problem1_from,Problem1_to\n"


@pytest.mark.parametrize(
    ("captures", "a", "b", "options", "expected"),
    [
        (ONCE, "43", "19", {}, [[43], [19]]),
        (ONCE, "43", "6", {}, [[43], [6]]),
        (ONCE, "10", "11", {"occasions": 1}, [[10], [11]]),
        (ONCE, "1110", "1011", {}, [[1, 1, 1, 0], [1, 0, 1, 1]]),
        (THRICE, "10 10 10", "10 10 10", {}, [[10] * 3] * 2),
        (THRICE, "14 14 12", "14 13 14", {}, [[14, 14, 12], [14, 13, 14]]),
        (THRICE, "111 10", "011 01", {}, [[1, 1, 1, 1, 0], [0, 1, 1, 0, 1]]),
        (THRICE, "120", "012", {"usage_as": "flags"}, [[1, 1, 0], [0, 1, 1]]),
        (THRICE, "120", "012", {"usage_as": "digits"}, [[1, 2, 0], [0, 1, 2]]),
        (THRICE, "1 2 0", "0 1 2", {"usage_as": "flags"}, [[1, 1, 0], [0, 1, 1]]),
    ],
)
def test_the_captures_decide_between_effort_and_digits(read, captures, a, b, options, expected):
    data = read(captures, f"A 0 0 {a}\nB 50 0 {b}\n", **options)
    assert data.detectors[0].usage.tolist() == expected


def test_each_session_decides_for_its_own_file(read, saved):
    files = [saved("A 0 0 10 10\n", "x.txt"), saved("A 0 0 1101\n", "y.txt")]
    data = read("x a 2 A\ny a 4 A\n", detectors=files, detector_type="multi")
    assert [x.usage.tolist() for x in data.detectors] == [[[10, 10, 0, 0]], [[1, 1, 0, 1]]]


def test_a_column_of_effort_is_usage_for_one_occasion(read):
    (array,) = read(ONCE, "Detector,X,Y,cover,Effort\nA,0,0,3,40\nB,9,0,4,37\n").detectors
    assert (array.usage.tolist(), list(array.covariates)) == ([[40], [37]], ["cover"])


@pytest.mark.parametrize("header", ["Detector,X,Y,p1,p2,p3", "name,E,N,mon,tue,wed"])
def test_oscr_operation_goes_by_position(read, header):
    data = read(
        THRICE,
        f"{header}\nA,0,0,7,7,0\nB,50,0,7,3,7\n",
        format="oscr",
        individual="V2",
        occasion="V3",
        detector="V4",
        covariates=[],
    )
    assert data.detectors[0].usage.tolist() == [[7, 7, 0], [7, 3, 7]]


@pytest.mark.parametrize(
    "header",
    ["# Detector x y / slope cover", "Detector x y Usage slope cover", "#ID X Y slope cover"],
)
def test_a_heading_names_secrs_trap_covariates(read, header):
    (array,) = read(THRICE, f"{header}\nA 0 0 111 / 3.5 open\nB 50 0 011 / 1.5 wood\n").detectors
    assert array.covariates.to_dict("list") == {"slope": [3.5, 1.5], "cover": ["open", "wood"]}
    assert array.usage.tolist() == [[1, 1, 1], [0, 1, 1]]


def test_a_pattern_gives_files_to_sessions_only_by_name(read, saved):
    for session in (1, 2, 10):
        saved(f"A {session} 0\n", f"trap{session}.txt")
    options = {"detectors": "trap*.txt", "detector_type": "multi", "units": "m"}
    data = read("10 a 1 A\n1 a 1 A\n2 a 1 A\n", **options)
    assert [array.xy[0, 0] for array in data.detectors] == [1, 2, 10]
    for detectors in "trap*.txt", ["trap1.txt", "trap10.txt", "trap2.txt"]:
        with pytest.raises(DataError, match="unclear which"):
            read("x a 1 A\ny a 1 A\nz a 1 A\n", **options | {"detectors": detectors})


SEASONS = "\n".join(
    f"S{k},{1000 * k},0,{year}-03-01,{year}-03-20,{year}" for year in (2021, 2022) for k in (1, 2)
)
RECORDS = """Station,Individual,DateTimeOriginal
S1,i1,2021-03-05 21:10:00
S2,i1,2021-03-14 02:00:00
S1,i2,2021-03-16 03:30:00
S2,i2,2022-03-07 22:00:00
"""


@pytest.mark.parametrize("column", ["session", "Season", "year"])
def test_sessions_follow_from_the_stations_dates(read, column):
    stations = f"Station,x,y,Setup_date,Retrieval_date,{column}\n{SEASONS}"
    data = read(RECORDS, stations, occasion_length=5)
    assert data.n_by_stratum.tolist() == [2, 1]
    assert data.records.occasion.tolist() == [0, 2, 3, 1]
    assert [x.usage.sum() for x in data.detectors] == [40, 40]
    assert read(RECORDS, stations, occasion_length=5, where={column: 2022}) == data.select(
        strata=2022
    )


def test_seasons_that_no_column_names_are_parted_aloud(read):
    stations = f"Station,x,y,Setup_date,Retrieval_date,code\n{SEASONS}"
    with pytest.warns(CRWarning, match="sessions '2021', '2022'"):
        assert read(RECORDS, stations, occasion_length=5).n_by_stratum.tolist() == [2, 1]


SPANS = st.lists(st.integers(0, 20), min_size=4, max_size=4)


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(st.lists(SPANS, min_size=1, max_size=3), st.integers(1, 6))
def test_a_station_works_on_each_day_that_any_camera_does(cameras, length):
    def day(number):
        return str(datetime.date(2024, 3, 1) + datetime.timedelta(number))

    worked, rows = np.zeros(21, dtype=bool), [["B", "c", 900, 0, day(0), day(20), "", ""]]
    for i, (a, b, c, d) in enumerate(cameras):
        (a, b), (c, d), days = sorted([a, b]), sorted([c, d]), np.arange(21)
        worked |= (days >= a) & (days <= b) & ~((days >= c) & (days <= d))
        rows.append(["A", f"c{i}", i, 0, day(a), day(b), day(c), day(d)])
    data = read_captures(
        pd.DataFrame({"Station": ["B"], "Individual": ["a"], "DateTimeOriginal": [day(0)]}),
        detectors=pd.DataFrame(rows, columns=HEADER.strip().split(",")),
        occasion_length=length,
    )
    expected = np.add.reduceat(worked * 1, np.arange(0, 21, length))
    assert data.detectors[0].usage[1].tolist() == expected.tolist()


def test_a_station_that_moved_is_refused(read):
    rows = ["A,l,0,0", "A,r,400,0", "S2,l,900,0", "S1,l,0,900"]
    stations = HEADER + "\n".join(f"{row},2021-03-01,2022-03-20,," for row in rows)
    with pytest.raises(DataError, match="line 3: .*far from an earlier row"):
        read(RECORDS, stations, occasion_length=100)


@pytest.mark.parametrize(
    ("end", "last_day"), [(datetime.datetime(2024, 3, 4), 0), (datetime.date(2024, 3, 4), 1)]
)
def test_a_workbook_tells_midnight_from_a_whole_day(read, tmp_path, end, last_day):
    book, start = openpyxl.Workbook(), datetime.datetime(2024, 3, 1, 6)
    book.active.append([])
    for row in (
        ["Station", "x", "y", "Setup_date", "Retrieval_date"],
        ["A", 0, 0, start, end],
        ["B", 500, 0, start, datetime.datetime(2024, 3, 4, 12)],
    ):
        book.active.append([None, *row])
    book.save(path := tmp_path / "stations.xlsx")
    data = read("Station,id,date\nA,a,2024-03-02", detectors=path, occasion_length=1)
    assert data.detectors[0].usage.tolist() == [[0.75, 1, 1, last_day], [0.75, 1, 1, 0.5]]


@pytest.mark.parametrize(("setup", "days"), [("2024-03-01", 4), ("2024-03-01 12:00", 2.5)])
def test_only_its_set_up_makes_a_column_of_midnights_times(read, tmp_path, setup, days):
    times = {"Setup_date": setup, "Retrieval_date": "2024-03-04", "entered": "2024-05-01 10:31"}
    stations = pd.DataFrame(
        {"Station": ["A"], "x": 0, "y": 0} | {k: pd.Timestamp(x) for k, x in times.items()}
    )
    stations.to_excel(path := tmp_path / "stations.xlsx", index=False)
    data = read("Station,id,date\nA,a,2024-03-02", detectors=path, occasion_length=1)
    assert data.detectors[0].usage.sum() == days


def test_years_do_not_share_one_deployments_effort(read):
    with pytest.raises(DataError, match="Each year would get the effort of all"):
        read(
            RECORDS,
            "Station,x,y,start,end\nS1,0,0,2021-03-01,2022-04-01\nS2,90,0,2021-03-01,2022-04-01",
            occasion_length=7,
            stratum="year",
        )


def test_numbered_columns_with_one_blank_or_before_the_coordinates_are_still_asked_about(read):
    blank = "Detector,X,Y,visit1,visit2,visit3,visit4\nA,0,0,7,,7,7\nB,9,0,3,,7,0\n"
    before = "visit2,visit1,Detector,X,Y\n5,7,A,0,0\n0,3,B,9,0\n"
    for table, last, options, expected in [
        (blank, 4, {"blank": "unsampled"}, [[7, 0, 7, 7], [3, 0, 7, 0]]),
        (before, 2, {}, [[7, 5], [3, 0]]),
    ]:
        with pytest.raises(DataError, match=f"visit1:visit{last}"):
            read(ONCE, table)
        data = read(ONCE, table, usage_columns=[f"visit1:visit{last}"], **options)
        assert data.detectors[0].usage.tolist() == expected
