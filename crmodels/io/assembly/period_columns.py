"""Which period each row of a table is in: by a column, or by the pauses between its dates."""

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.joining import times_of
from crmodels.captures.selection import STRATUM_NAMES
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError
from crmodels.io.options import Reading, as_list
from crmodels.io.parsing import dates, roles, vocabulary
from crmodels.io.parsing.table import Table


def note_confirmation(reading: Reading) -> None:
    """Beside periods that are given, a gap of 0 says that no pause need part them."""
    options = reading.options
    is_given = options.period is not None or options.periods is not None
    if is_given and np.ndim(options.period_gap) == 0 and options.period_gap == 0:
        reading.timing.is_confirmed, options.period_gap = True, None


def as_sessions(reading: Reading) -> None:
    """Have the periods read as strata, and keep for later what describes the joined study."""
    options, timing = reading.options, reading.timing
    reading.refuse("sessions that become periods", "periods")
    if options.strata is not None:
        raise DataError("With `period`, leave `strata` out. Describe periods in `period_table`.")
    timing.is_by_session = True
    timing.group, options.stratum = options.stratum, None
    timing.occasion_table, options.occasion_table = options.occasion_table, None


def own_sessions(reading: Reading) -> None:
    """`period` for a file that is no table, whose sessions are the only possible periods."""
    reading.refuse("anything but a table of dated captures", "period_gap")
    reading.refuse("anything but a table with a row a capture", "state")
    if (period := reading.options.period) is not None:
        if period not in STRATUM_NAMES:
            raise DataError(f"This file has no column {period!r}. Pass period='session'.")
        as_sessions(reading)
        reading.timing.is_in_order = True


def name_column(table: Table) -> None:
    """Before roles are given: settle how `period` or `period_gap` is to be read."""
    reading, options = table.reading, table.reading.options
    if options.period_gap is not None:
        reading.refuse("captures cut by `period_gap`", "period")
        as_sessions(reading)
    elif options.period is not None:
        column = table.find(options.period)
        if column is None and vocabulary.key(options.period) not in ("year", *STRATUM_NAMES):
            table.lookup(options.period, "period")
        if column and _is_numbered_on(table, column):
            reading.refuse("a table whose rows name their period", "periods")
            table.claim("period", column)
            return
        as_sessions(reading)
        is_found_anyway = column == table.column("stratum") and options.period != "year"
        if not is_found_anyway and (column or options.period not in STRATUM_NAMES):
            options.stratum = options.period
        reading.timing.name = column or options.period
    if reading.timing.group is not None:
        if len(titles := as_list(reading.timing.group)) > 1:
            raise DataError("Beside `period`, `stratum` must be one column that groups animals.")
        group = reading.timing.group = table.lookup(titles[0], "stratum")
        table.reserved.add(group)
        if options.covariates is not None and group not in options.covariates:
            options.covariates = [*options.covariates, group]


def _is_numbered_on(table: Table, period: str) -> bool:
    """Whether occasions run through the whole study, and do not start again in each period."""
    options = table.reading.options
    occasion = table.find(options.occasion) if options.occasion else table.column("occasion")
    is_dated = options.date or (options.occasion_length and not options.occasion)
    if occasion is None or is_dated or not len(table) or dates.is_date(table.text(occasion)[0]):
        return False
    if vocabulary.key(occasion) == "day" and table.find("month") and not options.occasion:
        return False
    frame = pd.DataFrame({"period": table.text(period), "occasion": table.text(occasion)})
    frame["occasion"] = frame["occasion"].str.lstrip("-")
    return occasion != period and frame.drop_duplicates()["occasion"].is_unique


def derive_columns(table: Table) -> None:
    """Once dates are known: the period that pauses give, or the occasion where there is none."""
    options = table.reading.options
    if options.period_gap is not None:
        options.stratum = table.claim("stratum", table.derive("period", _between_pauses(table)))
        table.reading.timing.name = "start"
    elif table.reading.timing.is_by_session and table.has_header and table.column("individual"):
        is_timed = any(map(table.column, ("occasion", "date", "history", "count")))
        is_wide = any(len(run) > 1 for run in vocabulary.numbered_runs(table.free()).values())
        if not (is_timed or is_wide or options.occasion_columns):
            table.claim("occasion", table.derive("occasion", np.full(len(table), "1", object)))
            options.occasions = options.occasions or 1
            table.reading.note("each period is one occasion")


def _between_pauses(table: Table) -> np.ndarray:
    """The first day of each row's period."""
    options, column = table.reading.options, table.column("date")
    gap = values.positive(options.period_gap, "period_gap")
    if column is None:
        raise DataError(f"{table.name}: `period_gap` needs dates. Name their column with `date`.")
    index, words = table.distinct(column)
    order = dates.settle_order(list(words), options.dayfirst, table.name)
    own = dates.parse(words, order).astype("M8[D]")
    days = np.unique(own[~np.isnat(own)])
    if not len(days):
        return np.full(len(table), "unknown", object)  # the dates are reported with their lines
    pauses = np.diff(days).astype(int) - 1
    starts = days[np.r_[True, pauses >= gap]]
    if len(starts) < 2 and len(days) == len(np.unique(own)):
        raise DataError(
            f"{table.name} has one period only: its longest pause is {pauses.max(initial=0)} days "
            "without a capture. Lower `period_gap` if that parts two periods."
        )
    table.reading.note(f"periods start on {listed(starts.astype(str), 20)}")
    return starts.astype(str).astype(object)[np.searchsorted(starts, own, "right") - 1][index]


def of_occasions(table: Table, occasion: Ints) -> None:
    """Where occasions are numbered on, note the period of each that has a capture."""
    if (column := table.column("period")) is not None:
        labels = roles.stratum_labels(table, column)
        table.reading.stratum_columns.discard(vocabulary.key(column))
        table.reading.timing.name = column
        table.reading.timing.labels = {
            int(t): label for t, label in zip(occasion, labels, strict=True) if t >= 0
        }


def labels_and_times(reading: Reading, occasions: int) -> tuple[np.ndarray, np.ndarray]:
    """Each occasion's period and each period's time, from what `of_occasions` noted."""
    known = pd.Series(reading.timing.labels, dtype=object).reindex(range(occasions))
    before, after = known.ffill(), known.bfill()
    if (unsure := np.flatnonzero(before.notna() & after.notna() & (before != after))).size:
        raise DataError(
            f"Occasion {unsure[0] + 1} has no capture, and may end period {before[unsure[0]]!r} or "
            f"begin {after[unsure[0]]!r}. In place of `period`, list each occasion's in `periods`."
        )
    labels = before.where(before.notna(), after).to_numpy(dtype=object)
    times, notes = times_of(pd.unique(labels), reading.options.times)
    reading.caveats += notes
    return labels, times
