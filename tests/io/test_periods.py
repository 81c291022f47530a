"""Periods, times and states, from each kind of file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crmodels import Captures, CRWarning, DataError, read_captures, write_captures
from crmodels.captures.periods import check_open
from crmodels.cli import main
from tests.shared import shared_path

STORED = Path(__file__).with_name("stored")
MOVERS = Captures.from_histories(["102", "102", "021"], states=["A", "B"], lost=[0, 0, 1])
ROBUST = [[1, 0, 0, 1, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 1]]
TRIPS = """id,date,sex,mass
a,2021-05-01,f,20
b,2021-05-02,m,25
c,2023-05-01,f,19
a,2023-05-02,,22
c,2023-05-03,f,19
"""


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("A0B 2;\n0BA -1;", ["A", "B"]),
        ("ch,freq\nA0B,2\n0BA,-1", ["A", "B"]),
        ("ch,freq\n102,2\n021,-1", {1: "A", 2: "B"}),
        ("ch,freq\n201,2\n012,-1", {"2": "A", "1": "B"}),
        ("y1,y2,y3,freq,lost\nA,0,B,2,0\n0,B,A,1,1", ["A", "B"]),
        ("y1,y2,y3,freq\n1.0,0.0,2.0,2\n0.0,2.0,1.0,-1", {1: "A", 2: "B"}),
        ("id,occasion,state\n3,-3,A\n1,1,A\n1,3,B\n2,3,B\n2,1,A\n3,2,B", ["A", "B"]),
    ],
)
def test_states_read_alike_in_every_layout(read, text, states):
    assert read(text, states=states) == MOVERS


def test_states_that_are_words_go_by_their_numbers(read):
    data = read("ch\n102\n021", states=["north", "south"])
    assert data.to_frame()["state"].tolist() == ["north", "south", "south", "north"]


def test_a_column_named_state_is_no_state_unless_asked(read):
    assert read("id,occasion,state\na,1,Ohio\na,2,Iowa").extras == ["measurements"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A0B 2;\n0CA 1;", {"states": ["A", "B"]}, "line 2: .*unknown state 'C'"),
        ("id,occasion,s\na,1,N\nb,1,S\na,2,", {"state": "s"}, "line 4: 's' is blank"),
        ("id,occasion,s\na,1,N\na,1,S", {"state": "s", "merge_repeats": True}, "same occasion"),
        ("id,occasion,s\na,1,N\na,2,N.\nb,1,S", {"state": "s"}, "typed in one way"),
        ("id,year,occasion\n", {"period": "year"}, "no rows"),
        ("101 1;", {"times": [0, 2, 1]}, r"times\[2\]` is 1"),
        ("101 1;", {"times": [0, 1]}, "one for each of 3 periods"),
        ("101 1;", {"periods": [1, 2, 1]}, "returns to '1'"),
        ("101 1;", {"time_unit": "day"}, "without dates"),
        ("id,year,lost\na,2016,1\na,2018,0", {"period": "year"}, "'2018', after its death"),
        ("id,year\na,2016\nb,2016", {"period": "year"}, "one session only"),
        ("id,trip\na,201605\na,201609", {"period": "trip"}, "do not say when"),
        ("id,trip\na,1\na,2", {"period": "trip", "times": [3, 1]}, "must rise"),
        (
            "id,trip,date\na,1,2020-01-01\na,1,2020-01-03\na,2,2020-01-02",
            {"period": "trip", "occasion_length": 1},
            "overlap",
        ),
        (
            "id,year\n" + "".join(f"{i},{y}\n" for i in range(1, 7) for y in (2001, 2002)),
            {"period": "year"},
            "afresh",
        ),
    ],
)
def test_bad_data_are_refused(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


@pytest.mark.parametrize("options", [{"period": "year"}, {"period_gap": 30}])
def test_a_dated_log_is_cut_into_periods(read, options):
    data = read(TRIPS, time_unit="day", **options)
    assert data.histories().tolist() == ROBUST
    assert data.periods.tolist() == [0, 0, 1, 1, 1]
    assert data.times.tolist() == [0, 730.5]
    assert data.individuals.to_dict("list") == {"sex": ["f", "m", "f"]}
    assert data.measurements["mass"].tolist() == [20, 22, 25, 19, 19]
    assert read(TRIPS, **options).times.tolist() == [0, 2]
    assert read(TRIPS, per_animal={"mass": "mean"}, **options).individuals["mass"][0] == 21
    once = read(TRIPS, occasion_length="period", **options)
    assert once.histories().tolist() == [[1, 1], [1, 0], [0, 1]]


def test_choosing_animals_keeps_their_whole_histories(read):
    data = read(TRIPS, period="year", where={"sex": "f"})
    assert data.histories().tolist() == [ROBUST[0], ROBUST[2]]
    with pytest.warns(CRWarning, match="'m' has no capture in period 2"):
        assert read(TRIPS, period="year", stratum="sex").n_by_stratum.tolist() == [2, 1]


def test_years_that_a_spreadsheet_wrote_with_a_point(read):
    assert read("id,year\na,2016.0\na,2019.0", period="year").times.tolist() == [2016, 2019]


def test_a_capthists_own_intervals_give_the_times():
    path = STORED / "intervals.RData"
    sessions = read_captures(path, name="sessions", period="session")
    joined = read_captures(path, name="joined", period="session")
    for data in sessions, joined:
        assert (data.periods.tolist(), data.times.tolist()) == ([0, 0, 1, 1], [0, 0.25])
        assert data.histories().tolist() == [[1, 0, 0, 1], [0, 1, 0, 0]]


def test_leaving_a_period_out_lengthens_the_interval(read):
    log = "id,year\na,2016\nb,2017\na,2017\na,2019"
    data = read(log, period="year", where={"year": [2016, 2019]})
    assert (data.histories().tolist(), data.times.tolist()) == ([[1, 1]], [2016, 2019])


@pytest.mark.parametrize(
    ("occasions", "options"), [("12123", {"occasions": [2, 3]}), ("12345", {"occasions": 5})]
)
def test_occasions_may_start_again_or_run_on(read, occasions, options):
    rows = zip("abcac", [2021, 2021, 2023, 2023, 2023], occasions, strict=True)
    log = "id,year,occasion\n" + "".join(f"{a},{y},{t}\n" for a, y, t in rows)
    expected = Captures.from_histories(
        ROBUST,
        ids=list("abc"),
        periods=[1, 1, 2, 2, 2],
        times=[2021, 2023],
        period_table={"year": [2021, 2023]},
    )
    assert read(log, period="year", **options) == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,date\na,2020-01-01\na,2020-02-01\na,2020-06-01", {"occasion_length": "date"}),
        ("id,2020-01-01,2020-02-01,2020-06-01\na,1,1,1", {}),
        ("id,y2001,y2002,y2005\na,1,1,1", {"occasion_columns": ["y2001:y2005"]}),
        ("id,year\na,2001\na,2002\na,2005", {"occasion": "year", "occasions": 3}),
        ("1111 1;", {"keep_occasions": [1, 2, 4]}),
    ],
)
def test_uneven_spacing_is_not_lost_in_silence(read, text, options):
    data = read(text, **options)
    with pytest.warns(CRWarning, match="Give their `times`"):
        check_open(data)
    check_open(data.replace(times=[0, 1, 5]))


def test_dates_give_times_when_a_unit_is_named(read):
    data = read("id,2020-01-01,2020-01-08,2020-01-29\na,1,1,1", time_unit="week")
    assert data.times.tolist() == [0, 1, 4]


def test_tables_are_matched_by_period_in_any_order(read, saved):
    data = read(
        "id,year\na,2016\na,2017\na,2019",
        period="year",
        period_table=saved("year,effort\n2019,9\n2016,6\n2017,7", "periods.csv"),
        interval_table=saved("year,flood\n2017,1\n2016,0", "intervals.csv"),
    )
    assert data.period_table["effort"].tolist() == [6, 7, 9]
    assert data.interval_table["flood"].tolist() == [0, 1]
    assert data.period_table["year"].tolist() == [2016, 2017, 2019]
    with pytest.raises(DataError, match="period that starts it"):
        data.replace(interval_table={"year": [2017, 2019], "flood": [0, 1]})


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), suffix=st.sampled_from([".csv", ".inp", ".nc"]))
def test_writers_keep_periods_and_states(tmp_path_factory, seed, suffix):
    rng = np.random.default_rng(seed)
    y = rng.integers(0, 3, (6, 4))
    y[:, 1] = rng.integers(1, 3, 6)
    data = Captures.from_histories(
        y,
        states=[["north pond", "0"], ["B", "A"]][seed % 2],
        periods=[1, 1, 2, 3],
        times=np.cumsum(rng.exponential(size=3)),
        lost=rng.random(6) < 0.3,
        interval_table={"flood": rng.normal(size=2)},
    )
    (path,) = write_captures(data, tmp_path_factory.mktemp("w") / f"study{suffix}")
    assert read_captures(path) == data


@pytest.mark.parametrize("name", ["version_3.csv", "version_3.inp"])
def test_text_files_of_version_3_still_open(name):
    assert read_captures(STORED / name) == MOVERS.replace(periods=[1, 1, 2], times=[0, 2.5])


def test_check_shows_the_m_array(saved, capsys):
    path = saved("A0B 2;\n0BA -1;\nB00 4;", "study.inp")
    with pytest.raises(SystemExit):
        main(["check", path, "--states", "A=up,B=down", "--times", "0,1,2.5"])
    assert capsys.readouterr().out.splitlines()[-5:] == [
        "  period  released  2 up  2 down  3 up  3 down  never",
        "    1 up         2     0       0     0       2      0",
        "  1 down         4     0       0     0       0      4",
        "    2 up         0                   0       0      0",
        "  2 down         1                   1       0      0",
    ]


def test_marks_multistate_example():
    data = read_captures(shared_path("files", "mark", "mssurv.inp"), states=["A", "B", "C"])
    first = data.m_array().loc["1 A"]
    lines = shared_path("files", "mark", "mssurv.inp").read_text().splitlines()
    counts = {x.split()[0]: int(x.split()[1].rstrip(";")) for x in lines if x.strip().endswith(";")}
    assert data.n == sum(counts.values())
    assert first["3 C"] == sum(k for history, k in counts.items() if history.startswith("A0C"))


def test_the_ovenbirds_sessions_become_periods():
    secr = shared_path("files", "secr", "ovenbird.RData")
    data = read_captures(secr, name="ovenCH", period="session")
    theirs = pd.read_csv(shared_path("open", "ovenbirds", "occasions.csv"))
    assert (data.n, len(data.detectors[0])) == (70, 44)
    assert data.times[data.periods].tolist() == theirs["time"].tolist()
    with pytest.warns(CRWarning, match="counted once"):
        text = read_captures(secr.with_name("ovenbirdcapt.txt"), period="session")
    assert text.m_array().equals(data.m_array())


def test_periods_and_times_from_the_table_of_occasions():
    folder = shared_path("open", "microtus_robust")
    data = read_captures(
        folder / "histories.csv",
        occasion_columns=["y1:y30"],
        covariates=[],
        occasion_table=folder / "occasions.csv",
        periods="primary",
        times="time",
    )
    assert (data.n, np.bincount(data.periods).tolist(), data.times[1]) == (171, [5] * 6, 35)
