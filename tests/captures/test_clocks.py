"""Years, dates and numbers that contradict a study's times do not pass in silence."""

import pandas as pd
import pytest

from crmodels import Captures, CRWarning, DataError
from crmodels.captures.periods import check_open

YEARS = [2001, 2002, 2004, 2005]
RUN = [2001, 2002, 2003, 2004]
RAIN = [1, 2, 3, 4]


def study(columns=None, **options):
    return Captures.from_histories(pd.DataFrame([[1, 1, 0, 1]], columns=columns), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"times": RUN, "period_table": {"year": [2000, 2001, 2002, 2003]}},
        {"times": RUN, "period_table": {"time": [2002, 2003, 2004, 2005]}},
        {"times": RUN, "period_table": {"period": RAIN, "Year": YEARS}},
        {"times": RUN, "period_table": {"date": [f"{x}-06-01" for x in YEARS]}},
        {"times": RUN, "period_table": pd.DataFrame({"rain": RAIN}, index=YEARS)},
        {"times": RUN, "interval_table": {"year": RUN[1:]}},
        {"times": YEARS, "interval_table": {"year": RUN[:3]}},
        {"times": [0, 1, 3, 4], "period_table": {"year": RUN}},
        {"times": [0, 365, 1096, 1461], "period_table": {"year": RUN}},
        {"times": [2, 3, 4, 5], "period_table": {"time": RAIN}},
        {"periods": YEARS, "period_table": {"year": RUN}},
        {"columns": YEARS, "period_table": {"year": RUN}},
    ],
)
def test_a_table_of_other_times_is_refused(options):
    with pytest.raises(DataError, match="Mend the table or `times`"):
        study(**options)


@pytest.mark.parametrize(
    ("times", "table"),
    [
        (YEARS, pd.DataFrame({"rain": RAIN[::-1]}, index=YEARS[::-1])),
        ([2001.4, 2002.9, 2004.1, 2005.5], {"year": YEARS, "rain": RAIN}),
        ([2001.3, 2001.8, 2002.3, 2002.8], {"year": [2001, 2001, 2002, 2002], "rain": RAIN}),
        ([0, 1.4, 2.9, 4.2], {"year": YEARS, "rain": RAIN}),
        ([0, 12, 36, 48], {"year": YEARS, "rain": RAIN}),
        (YEARS, {"rain_year": RUN, "rain": RAIN}),
    ],
)
def test_a_table_that_agrees_is_taken(times, table):
    assert study(times=times, period_table=table).period_table["rain"].tolist() == RAIN


@pytest.mark.parametrize(
    "labels",
    [
        YEARS,
        [f"y{x}" for x in YEARS],
        [1, 2, 5, 6],
        [f"{x}-06-01" for x in YEARS],
        pd.to_datetime([f"{x}-06-01" for x in YEARS]),
    ],
)
@pytest.mark.parametrize("given_as", ["columns", "periods"])
def test_uneven_labels_are_doubted_until_times_are_given(labels, given_as):
    data = study(**{given_as: labels})
    with pytest.warns(CRWarning, match="Give their `times`"):
        check_open(data)
    assert not data.replace(times=[0, 1, 3, 4]).notes
    assert not study(times=[0, 1, 2, 3], **{given_as: labels}).notes


def test_even_labels_pass():
    assert not study(RUN).notes
    assert not study([11, 12, 21, 22], periods=[1, 1, 2, 2]).notes


def test_columns_out_of_order_are_doubted():
    with pytest.warns(CRWarning, match="'y10', 'y2' seem out of order"):
        study(["y1", "y10", "y2", "y3"])
