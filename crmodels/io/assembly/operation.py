"""When cameras ran, from the dates in a table of stations."""

import re
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.values import Bools, Floats, Ints, Texts
from crmodels.errors import DataError
from crmodels.io.assembly.layout import Layout
from crmodels.io.parsing import cells, dates, vocabulary
from crmodels.io.parsing.dates import DAY, Times
from crmodels.io.parsing.table import Table

Span = tuple[Times, Times]


class Periods:
    """When each row of a layout ran. A station works while any of its cameras does."""

    def __init__(self, layout: Layout) -> None:
        assert layout.table is not None
        self.ids, self.station = layout.array.ids, layout.station
        self.running, *self.outages = [
            (a[layout.rows], b[layout.rows]) for a, b in read_spans(layout.table)
        ]

    def usage(self, edges: Times) -> Floats:
        """Days worked between successive `edges`, by station."""
        usage = np.zeros((len(self.ids), len(edges) - 1))
        ends = np.array([end for span in (self.running, *self.outages) for end in span])
        for k, rows in pd.Series(self.station).groupby(self.station).indices.items():
            own = ends[:, rows].ravel()
            cuts = np.unique(np.r_[edges, own[(own > edges[0]) & (own < edges[-1])]])
            is_on = self._is_working(rows[:, None], cuts[:-1]).any(axis=0)
            days = np.diff(cuts) / DAY * is_on
            usage[k] = np.add.reduceat(days, np.searchsorted(cuts, edges[:-1]))
        return usage.round(9)

    def _is_working(self, rows: Ints, when: Times, is_closed: bool = False) -> Bools:
        start, stop = (end[rows] for end in self.running)
        is_on = (when >= start) & ((when <= stop) if is_closed else (when < stop))
        for begin, end in self.outages:
            is_on &= ~((when >= begin[rows]) & (when < end[rows]))
        return is_on

    def _pairs(self, detector: Texts) -> tuple[Ints, Ints]:
        """Each capture at a known station, beside each of that station's rows."""
        captures = pd.DataFrame({"k": pd.Index(self.ids).get_indexer(detector)}).reset_index()
        pairs = captures.merge(pd.DataFrame({"k": self.station}).reset_index(names="row"), on="k")
        return pairs["index"].to_numpy(), pairs["row"].to_numpy()

    def was_off(self, detector: Texts, moments: Times) -> Bools:
        """Which captures were made at a known station while it was not working."""
        capture, row = self._pairs(detector)
        off = np.zeros(len(moments), dtype=bool)
        off[capture] = True
        off[capture[self._is_working(row, moments[capture], is_closed=True)]] = False
        return off

    def days_outside(self, detector: Texts, moments: Times) -> Floats:
        """How far each capture is from its station's deployments; infinite at an unknown one."""
        capture, row = self._pairs(detector)
        start, stop = (end[row] for end in self.running)
        when, days = moments[capture], np.full(len(moments), np.inf)
        outside = np.maximum(start - when, when - stop + np.timedelta64(1, "s")) / DAY
        np.minimum.at(days, capture, outside.clip(0))
        return days


def read_spans(table: Table) -> list[Span]:
    """Each row's deployment, and then its outages. Bare dates are whole days, ends included."""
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
    if table.reading.problems.total > before:
        table.reading.problems.raise_any()
    return spans


def _span(table: Table, opening: str, closing: str, dayfirst: bool, optional: bool) -> Span:
    unused = (
        cells.is_missing(table.text(opening)) & cells.is_missing(table.text(closing)) & optional
    )
    start, stop = (
        read_times(table, column, table.text(column), dayfirst, unused)
        for column in (opening, closing)
    )
    is_timed = any(map(dates.has_clock, table.distinct(opening)[1]))
    if not (is_timed and table.position[closing] in table.body.midnights):
        stop = stop + DAY * np.array([not dates.has_clock(word) for word in table.text(closing)])
    cells.report(table, closing, stop <= start, f"before {opening!r}. Mend it, or check `dayfirst`")
    return start, stop


def read_times(
    table: Table, column: str, words: Texts, dayfirst: bool, unused: Any = False
) -> Times:
    """The moments in a column's `words`. Cells that name none are reported, unless `unused`."""
    if column in table.body.zoneless:
        raise DataError(
            f"{table.name}: {column!r} holds R times that state no zone, so their dates depend on "
            "the computer that saved them. Give its zone, which Sys.timezone() shows there, as "
            "in timezone='Europe/Paris'."
        )
    codes, distinct = pd.factorize(words)
    moments = dates.parse(distinct, dayfirst)[codes]
    fault = "which is not a date. Write it as 2024-01-31, or check `dayfirst`"
    cells.report(table, column, np.isnat(moments) & ~np.asarray(unused), fault)
    return moments


def runs_of(start: Times, stop: Times, gap: int = 0) -> Ints:
    """A number for each span, shared by those that overlap or are under `gap` days apart."""
    order = np.argsort(start)
    first, last = (x[order].astype("M8[s]").astype(np.int64) for x in (start, stop))
    apart = first[1:] - np.maximum.accumulate(last)[:-1] >= gap * 86_400
    run = np.empty(len(order), dtype=np.int64)
    run[order] = np.cumsum([0, *apart])
    return run
