"""Cut dated captures into occasions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.design import by_stratum
from crmodels.captures.values import Ints, Texts
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.assembly.layout import Layout
from crmodels.io.assembly.operation import Periods, read_times, runs_of
from crmodels.io.containers import grid
from crmodels.io.options import as_list
from crmodels.io.parsing import cells, dates
from crmodels.io.parsing.dates import DAY, Times
from crmodels.io.parsing.table import Table

EACH_DATE, EACH_PERIOD = "date", "period"
ENDS_AT_LAST_CAPTURE = (
    "the number of occasions was taken from the last capture, so any later ones that caught "
    "nothing are missing"
)


def capture_times(table: Table) -> Times:
    """When each capture was made."""
    moments = _times(table, _dayfirst(table))
    if np.isnat(moments).any():
        table.reading.problems.raise_any()
    return moments


def cut(
    table: Table,
    moments: Times,
    stratum: Ints,
    labels: Texts,
    detector: Texts | None,
    layouts: list[Layout],
) -> tuple[Ints, Ints, list[Layout]]:
    """Each row's 0-based occasion, each stratum's number of occasions, and layouts with usage."""
    options, size = table.reading.options, len(table)
    periods = [Periods(x) if x.has_periods else None for x in layouts] or [None] * len(labels)
    if options.start is None and any(x.has_usage for x in layouts):
        raise DataError(
            "The captures have dates, but usage is by occasion. Give `start`, the date of "
            "occasion 1, and `occasion_length`."
        )
    if not any(periods):
        moments, stratum = _with_rows_set_aside(table, moments, stratum, labels)
    first, last, group = _extents(moments, stratum, periods)
    days = np.column_stack([first, last]).astype("M8[D]").astype(float)
    table.reading.timing.spans = {x: (a, b) for x, (a, b) in zip(labels, days, strict=True)}
    if options.occasion_length == EACH_PERIOD:
        if not table.reading.timing.is_by_session or options.start is not None or any(periods):
            raise DataError(
                "One occasion a period needs `period` or `period_gap`, and neither `start` nor "
                "dates of operation. Give `occasion_length` in days."
            )
        table.reading.note("each period is one occasion")
        return np.zeros(size, dtype=np.int64), np.ones(len(labels), dtype=np.int64), layouts
    if options.start is not None:
        first = _starts(options.start, labels, options.dayfirst)
    if options.occasion_length == EACH_DATE:
        if options.start is not None or any(periods):
            raise DataError("With `start` or dates of operation, `occasion_length` must be days.")
        occasion, lengths = _by_date(moments, stratum, group)
        table.reading.note("each date in the file is an occasion")
        if not group.any():
            table.reading.occasion_names = [list(np.unique(moments.astype("M8[D]")).astype(str))]
        return occasion[:size], lengths, layouts

    step = _step(table, moments, group[stratum], any(periods))
    occasion = (moments - first[stratum]) // step
    lengths = np.maximum(-((first - last) // step), 1)
    fault = "before the study starts. Mend it or `start`"
    cells.report(table, table.column("date") or "", occasion[:size] < 0, fault)
    if lengths.max() > values.MAX_OCCASIONS:
        raise DataError(
            f"{table.name}: {first.min()} to {last.max()} makes {lengths.max():,} occasions, past "
            f"the limit of {values.MAX_OCCASIONS:,}. Look for a mistyped year."
        )
    if options.occasions is not None and any(periods):
        lengths = stated_lengths(options.occasions, labels)
    elif options.occasions is None and not any(periods):
        _check_ends(table, moments, first, last, step, occasion)
    starts = values.listed(dict.fromkeys(str(t).removesuffix("T00:00:00") for t in first))
    table.reading.note(f"occasions of {step / DAY:g} days from {starts}")
    if len(set(first)) == 1 and step >= DAY:
        days = (first[0] + step * np.arange(lengths.max())).astype("M8[D]")
        table.reading.occasion_names = [list(days.astype(str))]
    layouts, off = list(layouts), np.zeros(size, dtype=bool)
    for s, period in enumerate(periods):
        if period is not None and detector is not None:
            limits.check_cells(len(layouts[s].array), int(lengths[s]), table.name)
            off[stratum == s] = period.was_off(detector[stratum == s], moments[stratum == s])
            usage = period.usage(first[s] + step * np.arange(lengths[s] + 1))
            array = layouts[s].array._with(usage=usage)
            layouts[s] = replace(layouts[s], array=array, usage_columns=[])
    _report_off(table, off)
    return np.maximum(occasion[:size], 0), lengths, layouts


def stated_lengths(occasions: Any, labels: Texts) -> Ints:
    """The `occasions` argument as a number for each stratum."""
    several = isinstance(occasions, Mapping) or np.ndim(occasions)
    given = by_stratum(occasions, labels, "occasions") if several else occasions
    return np.broadcast_to(values.whole_numbers(given, "occasions", 1), len(labels))


def _report_off(table: Table, off: np.ndarray) -> None:
    if not table.reading.options.assume_working:
        fault = "when its detector was not running. Mend the dates, or pass assume_working=True"
        cells.report(table, table.column("date") or "", off, fault)
    elif off.any():
        table.reading.doubt(
            f"{table.where(int(off.argmax()))}: {off.sum()} captures outside their "
            "detector's dates were kept."
        )


def _by_date(moments: Times, stratum: Ints, group: Ints) -> tuple[Ints, Ints]:
    occasion, lengths = np.zeros(len(moments), dtype=np.int64), np.ones(len(group), dtype=np.int64)
    for g in np.unique(group):
        rows = group[stratum] == g
        days, occasion[rows] = np.unique(moments[rows].astype("M8[D]"), return_inverse=True)
        lengths[group == g] = max(len(days), 1)
    return occasion, lengths


def _dayfirst(table: Table) -> bool:
    column = table.column("date") or ""
    words = [word for own in (table, table.aside) if own for word in own.distinct(column)[1]]
    return dates.settle_order(words, table.reading.options.dayfirst, table.name)


def _times(table: Table, dayfirst: bool) -> Times:
    column = table.column("date") or ""
    words, distinct = table.text(column), table.distinct(column)[1]
    clock = None if any(map(dates.has_clock, distinct)) else table.column("time")
    if clock and any(map(dates.has_clock, table.distinct(clock)[1])):
        codes, times = table.distinct(clock)
        is_known = np.array([dates.has_clock(word) for word in times])[codes]
        words = np.where(is_known, words + " " + times[codes], words)
        if _turns_in_daytime(table):
            cells.report(
                table, clock, ~is_known, "but its occasion depends on the time. Fill it in"
            )
    return read_times(table, column, words, dayfirst)


def _turns_in_daytime(table: Table) -> bool:
    """Whether an occasion can end at another time than midnight."""
    start, length = table.reading.options.start, table.reading.options.occasion_length
    starts = as_list(start.values() if isinstance(start, Mapping) else start)
    is_fraction = isinstance(length, float) and not length.is_integer()
    return is_fraction or any(dates.has_clock(grid.cell_text(x)) for x in starts if x is not None)


def _with_rows_set_aside(
    table: Table, moments: Times, stratum: Ints, labels: Texts
) -> tuple[Times, Ints]:
    """The day on which another species was caught was sampled too."""
    if not table.aside:
        return moments, stratum
    others, index = _times(table.aside, _dayfirst(table)), stratum_index(table.aside, labels)
    usable = ~np.isnat(others) & (index >= 0)
    table.aside.keep(usable)
    return np.r_[moments, others[usable]], np.r_[stratum, index[usable]]


def stratum_index(table: Table, labels: Texts) -> Ints:
    """Each row's place in `labels`; -1 for none."""
    column = next((c for c, role in table.claimed.items() if role == "stratum"), None)
    if column is None:
        return np.zeros(len(table), dtype=np.int64)
    if table.position[column] >= table.body.codes.shape[1] and column not in table.derived:
        return np.full(len(table), -1)
    return pd.Index(labels).get_indexer(table.text(column))


def _extents(moments: Times, stratum: Ints, periods: list[Any]) -> tuple[Times, Times, Ints]:
    """The first and last midnight of each stratum. Strata that overlap in time share them."""
    spans = pd.Series(moments).groupby(stratum).agg(["min", "max"]).reindex(range(len(periods)))
    first, last = (spans[end].to_numpy().astype("M8[s]") for end in ("min", "max"))
    for s, period in enumerate(periods):
        if period is not None:
            first[s], last[s] = (
                period.running[0].min(),
                period.running[1].max() - np.timedelta64(1, "s"),
            )
    first, last = first.astype("M8[D]").astype("M8[s]"), last.astype("M8[D]") + DAY
    empty = np.isnat(first)
    longest = np.where(empty, np.timedelta64(0, "s"), last - first).argmax()
    first[empty], last[empty] = first[longest], last[longest]
    group = runs_of(first, last)
    for g in range(group.max() + 1):
        first[group == g], last[group == g] = first[group == g].min(), last[group == g].max()
    return first, last, group


def _starts(given: Any, labels: Texts, dayfirst: bool | None) -> Times:
    several = isinstance(given, Mapping | list | tuple)
    words = [
        grid.cell_text(x) for x in (by_stratum(given, labels, "start") if several else [given])
    ]
    starts = dates.parse(words, dates.settle_order(words, dayfirst, "`start`"))
    if np.isnat(starts).any():
        raise DataError(f"`start` must be a date such as '2024-01-31 12:00', not {given!r}.")
    return np.broadcast_to(starts, len(labels))


def _step(table: Table, moments: Times, group: Ints, has_cameras: bool) -> np.timedelta64:
    length = table.reading.options.occasion_length
    if length is not None:
        seconds = values.positive(length, "occasion_length") * 86_400
        return np.timedelta64(int(np.clip(round(seconds), 1, 1e12)), "s")
    if has_cameras:
        raise DataError(f"{table.name} holds camera records. Give `occasion_length` in days.")
    days = pd.Series(moments.astype("M8[D]").astype(np.int64)).groupby(group)
    if (days.max() - days.min() + 1 > days.nunique()).any():
        raise DataError(
            f"{table.name}: some days between the first and last date have no capture, and may "
            "or may not have been sampled. Give occasion_length=1 if every day was (7 for weeks), "
            f"or occasion_length={EACH_DATE!r} if only the dates in the file were."
        )
    return DAY


def _check_ends(
    table: Table, moments: Times, first: Times, last: Times, step: np.timedelta64, occasion: Ints
) -> None:
    """Without a stated number of occasions, one mistyped date would add hundreds."""
    used = np.unique(occasion)
    gaps = np.diff(used)
    if len(gaps) and gaps.max() > max(10, used[-1] / 2):
        row = int((occasion == used[gaps.argmax() + 1]).argmax())
        place = table.aside.where(row - len(table)) if table.aside and row >= len(table) else None
        is_yearly = len(np.unique(moments.astype("M8[Y]"))) > 1 and not table.column("stratum")
        parting = "stratum='year'" if is_yearly else "a column in `stratum`"
        raise DataError(
            f"{place or table.where(row)}: {moments[row].astype('M8[D]')} follows "
            f"{gaps.max() - 1} occasions without a capture. Mend the date, or separate the "
            f"seasons with {parting}. If those occasions were sampled, confirm with `occasions`. "
            "To follow animals between seasons, give `period` or `period_gap`."
        )
    if ((last - first) % step).any():
        table.reading.note("the last occasion is taken to be as long as the others")
