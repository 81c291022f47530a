"""Captures by date, and camera traps."""

import numpy as np
import pytest

from crmodels import DataError
from crmodels.io.parsing import dates

STATIONS = """\
Station,x,y,Setup_date,Retrieval_date,Problem1_from,Problem1_to,Problem2_from,Problem2_to
A,0,0,01/03/2024,17/03/2024,,,,
B,900,0,04/03/2024,14/03/2024,09/03/2024,11/03/2024,07/03/2024,09/03/2024
"""
RECORDS = """Station,Species,Individual,DateTimeOriginal,Sex,Temperature
A,lynx,1,2024-03-07 23:59:59,f,3
A,lynx,1,2024-03-01 06:00:00,f,4
A,lynx,1,2024-03-08 00:00:00,f,5
B,lynx,2,2024-03-14 22:00:00,m,6
B,fox,,2024-03-05 10:00:00,,7
"""


@pytest.mark.parametrize(
    "word",
    [
        *("2024-03-14", "2024/3/14", "20240314", "14/03/2024", "3/14/24", "14.03.2024", "45365"),
        *("14 Mar 2024", "14-MAR-24", "March 14, 2024", "Thu 14th March 2024", "14Mar2024"),
    ],
)
@pytest.mark.parametrize(("clock", "hour"), [("", 0), (" 3:00 PM", 15), ("T15:00:00+02:00", 15)])
def test_spellings(word, clock, hour):
    (moment,) = dates.parse([word + clock], dates.settle_order([word + clock], None, ""))
    assert moment == np.datetime64(f"2024-03-14T{hour:02}:00")


def test_day_or_month_first_is_never_guessed(read):
    text = "id,date\na,01/02/2024\nb,02/02/2024"
    with pytest.raises(DataError, match="'01/02/2024' may have .* dayfirst=True"):
        read(text)
    assert read(text, dayfirst=True).histories().tolist() == [[1, 0], [0, 1]]
    with pytest.raises(DataError, match="day or the month"):
        read("id,date\na,13/02/2024\nb,02/14/2024")


def test_days_without_captures_may_or_may_not_have_been_sampled(read):
    text = "id,date\na,2024-05-01\na,2024-05-04\nb,2024-05-02"
    with pytest.raises(DataError, match="occasion_length=1"):
        read(text)
    assert read(text, occasion_length=1).histories().tolist() == [[1, 0, 0, 1], [0, 1, 0, 0]]
    assert read(text, occasion_length="date").histories().tolist() == [[1, 0, 1], [0, 1, 0]]
    wider = read(text, occasion_length=2, start="2024-04-29", occasions=4)
    assert wider.histories().tolist() == [[0, 1, 1, 0], [0, 1, 0, 0]]


def test_a_mistyped_year_does_not_add_occasions(read):
    with pytest.raises(DataError, match="line 4: 2025-05-02 follows 364 occasions"):
        read("id,date\na,2024-05-01\nb,2024-05-02\na,2025-05-02", occasion_length=1)


def test_strata_share_a_calendar_only_if_they_overlap(read):
    rows = [
        "f,a,2024-05-01",
        "f,a,2024-05-03",
        "m,b,2024-05-02",
        "x,c,2025-01-01",
        "x,c,2025-01-02",
    ]
    data = read("\n".join(["session,id,date", *rows]))
    assert data.histories().tolist() == [[1, 0, 1], [0, 1, 0], [1, 1, 0]]
    assert data.sampled.sum(axis=1).tolist() == [3, 3, 2]


def test_nights_can_run_from_noon(read):
    text = "id,date,time\na,2024-05-01,23:00\nb,2024-05-02,02:00\nb,2024-05-02,22:00"
    data = read(text, occasion_length=1, start="2024-05-01 12:00")
    assert data.histories().tolist() == [[1, 0], [1, 1]]


def test_camera_usage_is_days_worked(read):
    data = read(RECORDS, STATIONS, detector_type=None, occasion_length=7, species="lynx")
    assert data.detectors[0].usage.tolist() == [[7, 7, 3], [3, 3, 0]]
    assert data.histories().tolist() == [[1, 1, 0], [0, 1, 0]]
    assert (data.detector_type, data.recaptures, list(data.individuals)) == (
        "proximity",
        1,
        ["Sex"],
    )
    counted = read(RECORDS, STATIONS, detector_type="count", occasion_length=7, species="lynx")
    assert counted.records.count.tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (RECORDS, {"species": None}, "'lynx', 'fox'"),
        (RECORDS, {"occasion_length": None}, "Give `occasion_length`"),
        (RECORDS.replace("03-14", "03-10"), {}, "line 5: .*was not running"),
        (RECORDS.replace("03-14", "03-15"), {}, "line 5: .*was not running"),
        (RECORDS.replace("03-14", "02-30"), {}, "line 5: .*not a date"),
        (RECORDS.replace("lynx,2", "lynx,"), {}, "line 5: 'Individual' is blank"),
    ],
)
def test_doubtful_camera_records_are_refused(read, records, options, message):
    usual = {"detector_type": "proximity", "occasion_length": 7, "species": "lynx"}
    with pytest.raises(DataError, match=message):
        read(records, STATIONS, **usual | options)
