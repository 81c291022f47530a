"""A study seen period by period, as the models of open populations see it."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import clocks, measurements, values
from crmodels.captures.extras import PERIODS_SKIPPED, UNEVEN, is_uneven
from crmodels.captures.records import run_starts
from crmodels.captures.study import Study
from crmodels.captures.values import Ints, listed
from crmodels.errors import DataError, warn


def by_period(data: Study) -> Ints:
    """Animal x period: 0 if unseen, or else the number, from 1, of its last state there."""
    check_dated(data)
    animal, period = data.records.animal, data.periods[data.records.occasion]
    last = np.roll(run_starts(animal, period), -1)
    seen = np.zeros((data.n, len(data.times)), dtype=np.int64)
    seen[animal[last], period[last]] = 1 if data.state is None else data.state[last] + 1
    return seen


def check_dated(data: Study) -> None:
    """Refuse a study of totals."""
    if not data.has_occasions:
        raise DataError(
            "These data hold totals, and an open population needs the occasion of each capture. "
            "Give histories."
        )


def check_open(data: Study) -> None:
    """Refuse a study that can say nothing about survival, and doubt times that were left out."""
    check_dated(data)
    if len(np.unique(data.periods[data.sampled.any(axis=0)])) < 2:
        raise DataError(
            "The study has one period only, and survival is measured between periods. Check "
            "`periods`, or fit a closed model."
        )
    animal, period = data.records.animal, data.periods[data.records.occasion]
    visits = run_starts(animal, period)
    if visits.sum() == data.n:
        joining = (
            " Strata hold separate animals: if these are sessions whose ids carry over, read them "
            "with `period`, or take data.strata_as_periods()."
        )
        raise DataError(
            "No animal was caught in two periods, so the data say nothing about survival. Check "
            "that an animal keeps its id from one to the next." + joining * data.is_stratified
        )
    if data.states is not None and data.state is not None:
        moved = np.flatnonzero(run_starts(animal, period, data.state) & ~visits)
        if moved.size:
            i = moved[0]
            raise DataError(
                f"Animal {data.ids[animal[i]]!r} is in the states "
                f"{listed(data.states[data.state[i - 1 : i + 1]])} in period {period[i] + 1}, "
                "but a state can change only between periods. Mend the record, or check `periods`."
            )
    _doubt_sessions(data)
    if data._extras.times is None:
        _doubt_spacing(data)
    elif PERIODS_SKIPPED in data.notes and len(period_table(data).columns):
        warn(
            "Periods between others were left out. An interval that spans one has the covariates "
            "of its first part alone; if a formula uses them, give `interval_table` again."
        )


def _doubt_sessions(data: Study) -> None:
    if data.is_stratified and data._parts.ids is not None:
        ids = pd.Index(data.ids)
        if len(shared := ids[ids.duplicated()].unique()) and not is_numbered_afresh(data):
            warn(
                f"The id {listed(shared, 3)} is in several strata, and counts as another animal in "
                "each. If the strata are sessions whose ids carry over, read them with `period`, "
                "or take data.strata_as_periods()."
            )


def is_numbered_afresh(data: Study) -> bool:
    """Whether the ids of every stratum are 1, 2, ..."""
    own = pd.Series(data.ids).groupby(data.stratum_index)
    return all(set(ids) == set(values.serial_ids(len(ids))) for _, ids in own)


def _doubt_spacing(data: Study) -> None:
    advice = "but the periods count as one unit of time apart. Give their `times`."
    if UNEVEN in data.notes:
        warn(f"The occasions' dates, years or numbers are unevenly spaced, {advice}")
    if PERIODS_SKIPPED in data.notes:
        warn(f"Occasions between others were left out, {advice}")
    for name, column in period_table(data).items():
        if str(name).casefold() in clocks.CLOCKS and is_uneven(clocks.of_covariate(column)):
            warn(f"{name!r} rises in uneven steps, {advice}")


def period_table(data: Study) -> pd.DataFrame:
    """The covariates of the occasions that are the same throughout each period."""
    return measurements.split(data.occasion_table, data.periods, len(data.times))[0]


def releases(seen: Ints, lost: Any) -> tuple[Ints, Ints, Ints]:
    """For each release in `seen`: its animal, its period, and that of its next capture, or -1."""
    animal, period = np.nonzero(seen)
    is_last = np.roll(run_starts(animal), -1)
    following = np.where(is_last, -1, np.roll(period, -1))
    freed = ~(is_last & lost[animal]) & (period < seen.shape[1] - 1)
    return animal[freed], period[freed], following[freed]


def m_array(data: Study) -> pd.DataFrame:
    """Releases by period and state, and how many of them were next caught in each."""
    if data.kind != "histories":
        table = "patterns" if data.kind == "lists" else "catches"
        raise DataError(f"A study of {data.kind} has no m-array. For its counts, see {table}().")
    seen, count = by_period(data), len(data.times)
    if count < 2:
        raise DataError("The study has one period only, so it has no m-array. Check `periods`.")
    kinds = 1 if data.states is None else len(data.states)
    size = (count - 1) * kinds
    if size * size > values.MAX_CELLS:
        raise DataError(f"The m-array would have {size:,} rows. Pool the occasions into periods.")
    animal, period, following = releases(seen, data.lost)
    row = period * kinds + seen[animal, period] - 1
    column = np.where(following < 0, size, (following - 1) * kinds + seen[animal, following] - 1)
    counts = np.bincount(row * (size + 1) + column, minlength=size * (size + 1))
    counts = counts.reshape(size, size + 1)
    labels: list[Any] = list(range(1, count + 1))
    if data.states is not None:
        labels = [f"{period} {state}" for period in labels for state in data.states]
    return pd.DataFrame(
        np.column_stack([counts.sum(axis=1), counts]),
        index=pd.Index(labels[:size], name="period"),
        columns=["released", *labels[kinds:], "never"],
    )
