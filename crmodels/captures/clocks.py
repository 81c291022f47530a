"""What labels and columns say about time, and whether that agrees with a study's times."""

import re
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.values import Floats, listed
from crmodels.errors import warn

YEAR_NAMES = ("year", "yr")
CLOCKS = (*YEAR_NAMES, "date", "day", "days", "time", "times")
_IN_A_YEAR = (1, 12, 365.25 / 7, 365.25)
_ISO_DATE = re.compile(r"(?:18|19|20)\d\d-\d\d(?:-\d\d)?(?!\d)")


def as_years(days: Floats) -> Floats:
    """Days since 1970 as calendar years with a fraction."""
    return 1970 + (days + 0.5) / 365.25


def dates_in(labels: Any) -> Floats | None:
    """Labels such as 2021-05-31 or 2021-05 as years with a fraction, if all are such."""
    found = [_ISO_DATE.match(re.sub(r"^\D*", "", str(x))) for x in labels]
    try:
        days = np.array([x[0] if x else "NaT" for x in found], dtype="M8[D]")
    except ValueError:
        return None
    return None if np.isnat(days).any() else as_years(days.astype(float))


def numbers_in(labels: Any) -> Floats | None:
    """Labels as numbers, if all are dates, or whole numbers after the same word."""
    if (dated := dates_in(labels)) is not None:
        return dated
    found = [re.fullmatch(r"(\D*)([0-9]{1,9})", values.text_of(x)) for x in labels]
    if not all(found) or len({x[1] for x in found if x}) != 1:
        return None
    return np.array([x[2] for x in found if x], dtype=float)


def of_periods(labels: Any) -> Floats | None:
    """When each period was, by the label of each occasion's."""
    return None if labels is None else numbers_in(pd.unique(values.texts(labels, "periods")))


def are_years(times: Floats | None) -> bool:
    """Whether all could be calendar years."""
    return times is not None and bool(((times >= 1800) & (times < 2100)).all())


def of_columns(histories: Any, periods: np.ndarray) -> Floats | None:
    """When each period was, by the names of a frame's columns."""
    if not isinstance(histories, pd.DataFrame) or (own := numbers_in(histories.columns)) is None:
        return None
    if periods[-1] + 1 < len(periods) and not are_years(own):
        return None  # numbers that count occasions say nothing about longer periods
    if (back := np.flatnonzero(np.diff(own) < 0)).size:
        warn(
            f"The columns {listed(map(str, histories.columns[back[0] : back[0] + 2]))} seem out "
            "of order, but occasions are taken from left to right. Sort the columns, or pass "
            "histories.to_numpy() if their order is right."
        )
    return pd.Series(own).groupby(periods).mean().to_numpy()


def of_covariate(column: pd.Series) -> Floats | None:
    """A column of numbers or dates as numbers, with dates in years."""
    if column.dtype.kind not in "iuf":
        return numbers_in(column)
    return None if column.isna().any() else column.to_numpy(dtype=float)


def keep_step(own: Floats, times: Floats, is_year: bool) -> bool:
    """Whether a clock rises as `times` do, whatever their origin and unit."""
    if len(own) < 3 or (np.diff(own) <= 0).any():
        return True
    # Periods may fall early in one year and late in another.
    if is_year and any(np.ptp(own - times / unit) < 0.9 for unit in _IN_A_YEAR):
        return True
    ours, theirs = ((x - x[0]) / np.ptp(x) for x in (own, times))
    return bool(np.abs(ours - theirs).max() <= np.diff(ours).min() / 5)
