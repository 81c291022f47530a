"""Cut dated captures into occasions, and work out usage from the days that cameras ran."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.design import by_stratum
from crmodels.captures.values import Floats, Ints, Texts
from crmodels.errors import DataError
from crmodels.io import limits
from crmodels.io.assembly.detectors import Layout
from crmodels.io.containers import grid
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.dates import DAY, Times
from crmodels.io.parsing.table import Table

EACH_DATE = "date"
Span = tuple[Times, Times]


def has_periods(layout: Layout) -> bool:
    """Whether detectors come with the dates on which they ran."""
    return layout.table is not None and any(map(layout.table.column, ("setup", "retrieval")))


def cut(
    table: Table, stratum: Ints, labels: Texts, detector: Texts | None, layouts: list[Layout]
) -> tuple[Ints, Ints, list[Layout]]:
    """Each row's 0-based occasion, each stratum's number of occasions, and layouts with usage."""
    options, problems = table.reading.options, table.reading.problems
    moments = _capture_times(table)
    periods = [_Periods(x) if has_periods(x) else None for x in layouts] or [None] * len(labels)
    if np.isnat(moments).any() or any(p is not None and p.is_faulty for p in periods):
        problems.raise_any()
    if options.start is None and any(x.array.usage.size for x in layouts):
        raise DataError(
            "The captures have dates, but usage is by occasion. Give `start`, the date of "
            "occasion 1, and `occasion_length`."
        )
    first, last, group = _extents(moments, stratum, periods)
    if options.start is not None:
        first = _starts(options.start, labels, options.dayfirst)
    occasion, lengths = np.zeros(len(table), dtype=np.int64), np.ones(len(labels), dtype=np.int64)
    if options.occasion_length == EACH_DATE:
        if options.start is not None or any(periods):
            raise DataError("With `start` or dates of operation, `occasion_length` must be days.")
        for g in np.unique(group):
            rows = group[stratum] == g
            days, occasion[rows] = np.unique(moments[rows].astype("M8[D]"), return_inverse=True)
            lengths[group == g] = max(len(days), 1)
        table.reading.note("each date with a capture is an occasion")
        return occasion, lengths, layouts

    step = _step(table, moments, group[stratum], any(periods))
    occasion = (moments - first[stratum]) // step
    lengths = np.maximum(-((first - last) // step), 1)
    column = table.column("date") or ""
    cells.report(table, column, occasion < 0, "before the study starts. Mend it or `start`")
    if lengths.max() > values.MAX_OCCASIONS:
        raise DataError(
            f"{table.name}: {first.min()} to {last.max()} makes {lengths.max():,} occasions, past "
            f"the limit of {values.MAX_OCCASIONS:,}. Look for a mistyped year."
        )
    if options.occasions is not None and any(periods):
        given = options.occasions
        several = isinstance(given, Mapping) or np.ndim(given)
        given = by_stratum(given, labels, "occasions") if several else given
        lengths = np.broadcast_to(values.whole_numbers(given, "occasions", 1), len(labels))
    elif options.occasions is None and not any(periods):
        _check_ends(table, moments, first, last, step, occasion)
    starts = values.listed(dict.fromkeys(str(t).removesuffix("T00:00:00") for t in first))
    table.reading.note(f"occasions of {step / DAY:g} days from {starts}")
    layouts = list(layouts)
    for s, period in enumerate(periods):
        if period is not None and detector is not None:
            limits.check_cells(len(layouts[s].array), int(lengths[s]), table.name)
            period.check(table, np.flatnonzero(stratum == s), detector, moments)
            usage = period.usage(first[s] + step * np.arange(lengths[s] + 1))
            layouts[s] = Layout(layouts[s].array._with(usage=usage))
    return np.maximum(occasion, 0), lengths, layouts


class _Periods:
    """When each detector of a layout ran. Bare dates are whole days, both ends included."""

    def __init__(self, layout: Layout) -> None:
        assert layout.table is not None
        self.ids, table = layout.array.ids, layout.table
        ends = {vocabulary.key(c): c for c, role in table.claimed.items() if role == "problems"}
        stems = dict.fromkeys(re.sub("(from|to)$", "", key) for key in ends)
        pairs = [(table.column("setup"), table.column("retrieval"))]
        pairs += [(ends.get(f"{stem}from"), ends.get(f"{stem}to")) for stem in stems]
        named = [(a, b) for a, b in pairs if a and b]
        if len(named) < len(pairs):
            raise DataError(
                f"{table.name} needs both ends of each period: Setup_date and Retrieval_date, "
                "Problem1_from and Problem1_to."
            )
        words = [word for pair in named for column in pair for word in table.distinct(column)[1]]
        dayfirst = dates.settle_order(words, table.reading.options.dayfirst, table.name)
        before = table.reading.problems.total
        spans = [_span(table, *pair, dayfirst, optional=i > 0) for i, pair in enumerate(named)]
        self.running, *self.outages = [(a[layout.rows], b[layout.rows]) for a, b in spans]
        self.is_faulty = table.reading.problems.total > before

    def usage(self, edges: Times) -> Floats:
        """Days worked between successive `edges`."""
        start, stop = self.running
        worked = _days_between(start, stop, edges)
        # Taken in order, and trimmed, so that overlapping outages count once.
        covered = start
        if self.outages:
            begins, ends = (np.array(side) for side in zip(*self.outages, strict=True))
            order = np.argsort(begins, axis=0)
            for begin, end in zip(
                *(np.take_along_axis(x, order, 0) for x in (begins, ends)), strict=True
            ):
                begin, end = (
                    np.where(np.isnat(x), covered, np.minimum(np.maximum(x, covered), stop))
                    for x in (begin, end)
                )
                worked -= _days_between(begin, end, edges)
                covered = end
        return worked.round(9)

    def check(self, table: Table, rows: Ints, detector: Texts, moments: Times) -> None:
        """Report captures made while their detector was not running."""
        k = pd.Index(self.ids).get_indexer(detector[rows])
        rows, k = rows[k >= 0], k[k >= 0]
        when = moments[rows]
        off = np.zeros(len(table), dtype=bool)
        off[rows] = (when < self.running[0][k]) | (when > self.running[1][k])
        for begin, end in self.outages:
            off[rows] |= (when >= begin[k]) & (when < end[k])
        if not table.reading.options.assume_working:
            fault = "when its detector was not running. Mend the dates, or pass assume_working=True"
            cells.report(table, table.column("date") or "", off, fault)
        elif off.any():
            table.reading.doubt(
                f"{table.where(int(off.argmax()))}: {off.sum()} captures outside their "
                "detector's dates were kept."
            )


def _days_between(start: Times, stop: Times, edges: Times) -> Floats:
    within = np.minimum(np.maximum(edges, start[:, None]), stop[:, None])
    return np.diff(within, axis=1) / DAY


def _span(table: Table, opening: str, closing: str, dayfirst: bool, optional: bool) -> Span:
    unused = (
        cells.is_missing(table.text(opening)) & cells.is_missing(table.text(closing)) & optional
    )
    start, stop = (
        _times(table, column, table.text(column), dayfirst, unused) for column in (opening, closing)
    )
    stop = stop + DAY * np.array([not dates.has_clock(word) for word in table.text(closing)])
    cells.report(table, closing, stop <= start, f"before {opening!r}. Mend it, or check `dayfirst`")
    return start, stop


def _times(table: Table, column: str, words: Texts, dayfirst: bool, unused: Any = False) -> Times:
    codes, distinct = pd.factorize(words)
    moments = dates.parse(distinct, dayfirst)[codes]
    fault = "which is not a date. Write it as 2024-01-31, or check `dayfirst`"
    cells.report(table, column, np.isnat(moments) & ~np.asarray(unused), fault)
    return moments


def _capture_times(table: Table) -> Times:
    column = table.column("date") or ""
    words, distinct = table.text(column), table.distinct(column)[1]
    dayfirst = dates.settle_order(list(distinct), table.reading.options.dayfirst, table.name)
    clock = None if any(map(dates.has_clock, distinct)) else table.column("time")
    if clock and all(map(dates.has_clock, table.distinct(clock)[1])):
        words = words + " " + table.text(clock)
    return _times(table, column, words, dayfirst)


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
    order = np.argsort(first)
    apart = first[order][1:] >= np.maximum.accumulate(last[order])[:-1]
    group = np.empty(len(order), dtype=np.int64)
    group[order] = np.cumsum([0, *apart])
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
        raise DataError(
            f"{table.where(row)}: {moments[row].astype('M8[D]')} follows {gaps.max() - 1} "
            "occasions "
            "without a capture. Mend the date, separate the seasons with `stratum`, or confirm "
            "the study's length with `occasions`."
        )
    if ((last - first) % step).any():
        table.reading.note("the last occasion is taken to be as long as the others")
