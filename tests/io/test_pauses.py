"""Periods that the dates contradict are questioned."""

import re

import pytest

from crmodels import CRWarning, DataError
from crmodels.cli import main

NIGHTS = [(0, "12-10"), (0, "12-20"), (1, "01-05"), (1, "01-15")]
SUMMERS = [f"{year + later}-{day}" for year in (2015, 2016, 2017) for later, day in NIGHTS]


def log(days, **columns):
    rows = zip("ab" * len(days), days, *columns.values(), strict=False)
    return "\n".join(",".join(map(str, row)) for row in [("id", "date", *columns), *rows])


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {"occasion_length": "date"}),
        ({}, {"occasion_length": "period"}),
        ({}, {"occasion_length": "date", "times": [0, 1, 2, 3]}),
        ({"Year": [day[:4] for day in SUMMERS]}, {"occasion_length": "date"}),
        ({"occasion": [1, 2, 3, 4] * 3}, {}),
        ({"year": [day[:4] for day in SUMMERS], "occasion": range(1, 13)}, {}),
    ],
)
def test_years_that_cut_seasons_are_refused_with_a_gap_that_works(read, columns, options):
    with pytest.raises(DataError, match=r"2015-12-20 to 2016-01-05 \(16 days\)") as refusal:
        read(log(SUMMERS, **columns), period="year", **options)
    gap = int(re.search(r"period_gap=(\d+) in place", str(refusal.value))[1])
    data = read(log(SUMMERS), period_gap=gap, occasion_length="date")
    assert data.periods.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    assert data.times.round(2).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("days", "name", "labels"),
    [
        (["2014-11-01", "2015-12-20", "2016-01-10"], "year", [2014, 2015, 2016]),
        (["2020-04-10", "2020-05-31", "2020-06-01"], "month", [4, 5, 6]),
        (["2020-05-02", "2020-05-03", "2020-05-04"], "week", [18, 18, 19]),
        (["2020-05-01", "2020-08-01", "2020-08-20"], "trip", [1, 1, 2]),
    ],
)
def test_any_cut_is_questioned_until_confirmed(read, days, name, labels):
    text, options = log(days, **{name: labels}), {"period": name, "occasion_length": "date"}
    with pytest.raises(DataError, match="add period_gap=0"):
        read(text, **options)
    data = read(text, period_gap=0, **options)
    assert data.periods.tolist() == [sorted(set(labels)).index(x) for x in labels]


def test_trips_that_follow_each_other_closely_are_left_alone(read):
    text = log([f"2020-05-0{day}" for day in range(1, 5)], trip=[1, 1, 2, 2])
    assert read(text, period="trip").periods.tolist() == [0, 0, 1, 1]


def test_listed_periods_are_checked_against_dated_occasions(read):
    wide = f"id,{','.join(SUMMERS)}\na{',1' * 12}"
    table = {"occasion_table": {"date": SUMMERS}}
    for text, options in (wide, {}), (f"ch\n{'1' * 12}", table):
        with pytest.raises(DataError, match="would be closed from"):
            read(text, periods=3, **options)
        assert len(read(text, periods=4, **options).times) == 3
        assert len(read(text, periods=3, period_gap=0, **options).times) == 4


def test_years_as_strata_are_doubted_too(read):
    with pytest.warns(CRWarning, match="column of seasons"):
        read(log(SUMMERS), stratum="year", occasion_length="date")


def test_the_command_can_insist(saved):
    flags = ["--period", "year", "--occasion-length", "date", "--period-gap", "0"]
    with pytest.raises(SystemExit) as end:
        main(["check", saved(log(SUMMERS)), *flags])
    assert not end.value.code


def test_a_tables_years_are_checked_against_the_dates(read):
    options = {"period_gap": 100, "occasion_length": "date"}
    for first in 2015, 2016:
        table = {"year": range(first, first + 3), "rain": [1, 2, 3]}
        assert read(log(SUMMERS), period_table=table, **options).period_table["rain"][0] == 1
    with pytest.raises(DataError, match="'year' holds '2014'"):
        read(log(SUMMERS), period_table={"year": [2014, 2015, 2016]}, **options)


def test_a_table_is_matched_by_the_files_own_name_for_periods(read):
    table = {"trip": ["dry", "wet"], "rain": [0, 9]}
    options = {"period": "trip", "times": {"wet": 0, "dry": 1}, "period_table": table}
    data = read("id,trip\na,wet\na,dry", **options)
    assert data.period_table.to_dict("list") == {"trip": ["wet", "dry"], "rain": [9, 0]}


@pytest.mark.parametrize(("years", "options"), [((2020, 2021), {"period": "year"}), ((2020,), {})])
def test_sites_trapped_on_different_nights_are_doubted(read, years, options):
    def sites(**nights):
        rows = [
            f"{site}{i},{year}-05-0{night},{site}"
            for site, own in nights.items()
            for year in years
            for night in own
            for i in range(10)
        ]
        return read("\n".join(["id,date,site", *rows]), stratum="site", **options)

    assert sites(east=[1, 2, 3, 4], west=[1, 2, 3, 4]).sampled.all()
    with pytest.warns(CRWarning, match="'east' has no capture on occasion .?2.?, .?4"):
        data = sites(east=[1, 3], west=[2, 4])
    sampled = [[1, 0] * 2 * len(years), [0, 1] * 2 * len(years)]
    assert data.replace(sampled=sampled).sampled.tolist() == sampled
