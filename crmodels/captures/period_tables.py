"""Tables of covariates of periods and intervals, matched to a study's periods."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import clocks, measurements, values
from crmodels.captures.clocks import CLOCKS, YEAR_NAMES
from crmodels.captures.extras import PERIODS_SKIPPED
from crmodels.captures.periods import check_dated
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Floats, listed
from crmodels.errors import DataError

_KEYS = ("period", "interval", "session", "primary", *CLOCKS)
# A season that starts within this many years of New Year may go by either year.
_TURN_OF_YEAR = 0.25


def with_tables(
    data: Study, periods: Any, intervals: Any, *, key: str = "", when: Floats | None = None
) -> Parts:
    """The study with covariates of its periods and intervals among those of its occasions.

    `key` is what a file calls its periods, and `when` what their labels or dates say of them.
    """
    table, count = data.occasion_table, len(data.times)
    given = {"period": (periods, count), "interval": (intervals, count - 1)}
    keys = (*_KEYS, key.casefold())
    added: list[str] = []
    for kind, (own, size) in given.items():
        if own is not None:
            check_dated(data)
            known = measurements.split(table, data.periods, count)[0]
            own = values.covariate_table(_with_index(own, keys), size, f"{kind}_table", f"{kind}s")
            own = _in_order(data, known, own, kind, keys)
            _check_clocks(data, own, kind, keys, _calendar(data, known, when))
            if both := [name for name in own if name in added]:
                raise DataError(f"Periods and intervals both have {listed(both)}. Rename one.")
            for name, column in own.reindex(data.periods).reset_index(drop=True).items():
                table[name] = column
            added += list(own)
    if not added:
        return data._parts
    design = data._parts.design.changed(
        data.strata, sampled=data.sampled, detectors=data.detectors, occasion_table=table
    )
    notes = tuple(x for x in data.notes if x != PERIODS_SKIPPED or "periods" not in data.extras)
    return data._parts._replace(design=design, notes=notes)


def _with_index(given: Any, keys: tuple[str, ...]) -> Any:
    """A frame's index as a column, if it names the periods."""
    if not isinstance(given, pd.DataFrame | pd.Series) or not len(given):
        return given
    frame, name = pd.DataFrame(given), given.index.name
    if name is None and clocks.are_years(clocks.numbers_in(frame.index)):
        name = "year" if clocks.dates_in(frame.index) is None else "date"
    if str(name).casefold() not in keys or name in frame:
        return frame
    return frame.rename_axis(name).reset_index()


def _in_order(
    data: Study, known: pd.DataFrame, table: pd.DataFrame, kind: str, keys: tuple[str, ...]
) -> pd.DataFrame:
    """A table's rows in the order of time: by a column that names the periods, if it has one."""
    spelled = {name.casefold(): name for name in known}
    for name in (name for name in table if name.casefold() in keys):
        own, word = pd.Index([values.text_of(x) for x in table[name]]), name.casefold()
        rivals: list[Any] = [data.times] * (data._extras.times is not None)
        rivals += [known[spelled[word]]] if word in spelled else []
        rivals += [np.arange(1, len(data.times) + 1)] * (word in ("period", kind))
        for rival in rivals:
            wanted = [values.text_of(x) for x in rival][: len(table)]
            if own.is_unique and set(own) == set(wanted):
                table = table.iloc[own.get_indexer(wanted)].reset_index(drop=True)
                is_spare = name in ("period", kind, "time", *known)
                return table.drop(columns=name) if is_spare else table
        if word in (*spelled, "period", kind):
            raise DataError(
                f"In `{kind}_table`, {name!r} holds {listed(own)}, but must hold each of "
                f"{listed(rivals[-1][: len(table)])} once.{_hint(kind)}"
            )
        clock = clocks.of_covariate(table[name])
        if clock is not None and (np.diff(clock) < 0).any():
            raise DataError(f"In `{kind}_table`, {name!r} does not rise. Put the rows in order.")
    return table


def _calendar(data: Study, known: pd.DataFrame, when: Floats | None) -> Floats | None:
    """The calendar year of each period, perhaps with a fraction, if anything shows it."""
    named = [clocks.of_covariate(known[x]) for x in known if x.casefold() in (*YEAR_NAMES, "date")]
    return next(filter(clocks.are_years, [data.times, *named, when]), None)


def _check_clocks(
    data: Study, table: pd.DataFrame, kind: str, keys: tuple[str, ...], years: Floats | None
) -> None:
    """Refuse years, dates or times that are not those of the periods which their rows go to."""
    for name in table:
        word, own = name.casefold(), clocks.of_covariate(table[name])
        if word not in keys or word == "days" or own is None or not len(own):
            continue
        times = data.times[: len(own)]
        if years is not None and clocks.are_years(own):
            times = years[: len(own)]
            agree = _same_years(own, times)
        elif data._extras.times is None or word not in CLOCKS:
            continue
        elif word in ("time", "times"):
            agree = np.abs(own - times).max() <= np.diff(data.times).min(initial=np.inf) / 5
        else:
            agree = clocks.keep_step(own, times, word in YEAR_NAMES)
        if not agree:
            raise DataError(
                f"In `{kind}_table`, {name!r} holds {listed(map(values.text_of, table[name]), 12)}"
                f", but the {kind}s {'are' if kind == 'period' else 'start'} at "
                f"{listed((f'{x:.6g}' for x in times), 12)}.{_hint(kind)} Mend the table or "
                "`times`; or rename the column, and the rows are taken in order."
            )


def _same_years(ours: Floats, theirs: Floats) -> bool:
    """Whole years stand for all of the year, and fractions for a moment."""
    whole = [bool((x % 1 == 0).all()) for x in (ours, theirs)]
    apart = np.abs(ours + whole[0] / 2 - theirs - whole[1] / 2)
    return bool(apart.max() <= 0.5 + _TURN_OF_YEAR * (whole[0] != whole[1]))


def _hint(kind: str) -> str:
    return " An interval goes by the period that starts it." * (kind == "interval")
