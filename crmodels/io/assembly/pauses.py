"""Whether the periods that a file was cut into agree with the pauses in its dates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError
from crmodels.io.options import DAYS_IN, Reading
from crmodels.io.parsing import dates, vocabulary
from crmodels.io.parsing.table import Table

_CALENDAR = {
    **dict.fromkeys(("year", "yr", "yyyy"), DAYS_IN["year"]),
    "quarter": DAYS_IN["year"] / 4,
    **dict.fromkeys(("month", "mon", "yearmonth"), DAYS_IN["month"]),
    **dict.fromkeys(("week", "wk"), DAYS_IN["week"]),
}
# Dates on either side of a calendar's cut are one burst if this share of its unit spans them.
_BURST = 1 / 6


class Step(NamedTuple):
    """From one date with captures to the next, and the periods that they are in."""

    days: int
    start: np.datetime64
    periods: list[str]

    def __str__(self) -> str:
        return f"{self.start} to {self.start + self.days} ({self.days} day{'s' * (self.days != 1)})"


def check_table(table: Table) -> None:
    """Question the periods of a dated table, and strata that are years, months or the like."""
    reading, timing = table.reading, table.reading.timing
    column = table.column("period") or table.column("stratum")
    is_open = reading.options.period is not None
    if column is None or timing.is_confirmed or reading.options.period_gap is not None:
        return
    unit = _CALENDAR.get(vocabulary.key(column))
    if not (is_open or unit) or not len(table) or (dated := table.column("date")) is None:
        return
    index, words = table.distinct(dated)
    try:
        order = dates.settle_order(list(words), reading.options.dayfirst, table.name)
    except DataError:
        return  # asked again by whatever uses the dates
    days, labels = dates.parse(words, order).astype("M8[D]")[index], table.text(column)
    if is_open:
        check(days, labels, column, table.name, reading)
    elif (steps := _steps(days, labels)) and 0 < 2 * steps[1].days < steps[0].days:
        reading.doubt(
            f"{table.name}: {column!r} parts {steps[1]}, yet stratum {steps[0].periods[0]!r} is "
            f"taken as closed from {steps[0]}. If seasons run across the calendar's cuts, name a "
            "column of seasons in `stratum`."
        )


def check(days: np.ndarray, labels: Any, name: str, place: str, reading: Reading) -> None:
    """Refuse periods that split a burst of trapping, or hold a longer pause than parts them."""
    if reading.timing.is_confirmed or not (steps := _steps(days, labels)):
        return
    within, between = steps
    if between.days <= 0:
        raise DataError(
            f"{place}: the dates of the periods {listed(between.periods)} overlap. Mend the dates "
            "or the periods. If they are right, give `times` and confirm with period_gap=0."
        )
    unit = _CALENDAR.get(vocabulary.key(name))
    fault = f"the periods {listed(between.periods)} are parted only by {between}"
    if within.days > between.days:
        fault += f", yet {within.periods[0]!r} would be closed from {within}"
    elif unit and between.days <= max(within.days, _BURST * unit):
        fault += f", so {name!r} seems to cut one burst of trapping in two"
    else:
        return
    remedy = "Mend the dates or the periods."
    if reading.options.period is not None:
        gap = _parting_gap(days, between.days)
        remedy = (
            f"To cut at the pauses in trapping, pass period_gap={gap} in place of `period`."
            if gap
            else "No longer pause stands out to cut at, so check the dates and the periods."
        )
    raise DataError(f"{place}: {fault}. {remedy} To keep these periods, add period_gap=0.")


def _steps(days: np.ndarray, labels: Any) -> tuple[Step, Step] | None:
    """The longest step within a period and the shortest between two; None for one period."""
    rows = pd.DataFrame({"day": days.astype(np.int64), "period": labels})[~np.isnat(days)]
    rows = rows[rows["period"] != ""].drop_duplicates().sort_values("day", ignore_index=True)
    by_period = rows.groupby("period", sort=False)["day"]
    if by_period.ngroups < 2:
        return None
    inner: Ints = by_period.diff().fillna(0).to_numpy(dtype=np.int64)
    first, last, names = by_period.min().to_numpy(), by_period.max().to_numpy(), by_period.min()
    outer = first[1:] - last[:-1]
    i, j = int(inner.argmax()), int(outer.argmin())
    start = rows["day"].to_numpy()[i] - inner[i]
    return (
        Step(int(inner[i]), np.datetime64(int(start), "D"), [str(rows["period"][i])]),
        Step(int(outer[j]), np.datetime64(int(last[j]), "D"), [*map(str, names.index[j : j + 2])]),
    )


def _parting_gap(days: np.ndarray, least: int) -> int | None:
    """A pause that parts the long steps between dates from those of `least` days, if any does."""
    steps = np.unique(np.diff(np.unique(days[~np.isnat(days)])).astype(int))
    steps = steps[steps >= least]
    jumps = steps[1:] / steps[:-1]
    if jumps.max(initial=0) < 2:
        return None
    return int(np.sqrt(steps[jumps.argmax()] * steps[jumps.argmax() + 1]))
