"""What only some studies have: periods, states, records with no identity, lists and so on."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from crmodels.captures import values
from crmodels.captures.records import Records
from crmodels.captures.values import Floats, Ints, Texts
from crmodels.errors import DataError

MARK_RESIGHT = ("unmarked", "marked", "telemetry", "marking")
IDENTITY = ("unidentified", *MARK_RESIGHT)
KINDS = {"lists": "lists", "removals": "effort", "batches": "is_batches"}
"""The studies that have no histories of the usual kind, each with the field that marks it."""
FIELDS = {
    "periods": ("periods", "times"),
    "states": ("states", "state"),
    "measurements": ("measurements",),
    **{name: (name,) for name in IDENTITY},
    **{name: (field,) for name, field in KINDS.items()},
}
"""The fields of `Extras` behind each name that users know."""

# Notes on the spacing of periods, which only the models of open populations act on.
EVEN = "the periods are taken to be evenly spaced"
UNEVEN = "the occasions are unevenly spaced in time"
PERIODS_SKIPPED = "occasions between others were left out"
YEAR = re.compile(r"(?:18|19|20)\d\d")
_UNEVEN_RATIO = 1.15


class Extras(NamedTuple):
    """None stands for absent, or for the default of a period an occasion at times 0, 1, 2, ..."""

    periods: Ints | None = None  # (T,)
    times: Floats | None = None  # (P,)
    states: Texts | None = None
    state: Ints | None = None  # (R,) rows of `states`
    measurements: pd.DataFrame | None = None  # R rows
    unidentified: Ints | None = None  # (U, 4): stratum, occasion, detector, count; -1 is unknown
    unmarked: Ints | None = None  # likewise
    marked: Ints | None = None  # (S,)
    telemetry: pd.DataFrame | None = None  # stratum, individual, x, y
    marking: Any = None  # a Captures
    lists: Texts | None = None  # (T,)
    effort: Floats | None = None  # (S, T) of removals
    is_batches: bool | None = None

    def content(self) -> list[Any]:
        """What a fingerprint covers. Saved fits hold fingerprints, so absent parts add nothing."""
        own = self._asdict()
        if self.marking is not None:
            own["marking"] = self.marking.fingerprint()
        apart = (*MARK_RESIGHT, *KINDS.values())
        named = [x for name in apart if own[name] is not None for x in (name, own[name])]
        others = [value for name, value in own.items() if name not in apart]
        return [*(others if any(x is not None for x in others) else ()), *named]

    def take(self, records: np.ndarray) -> "Extras":
        """The same for some of the records."""
        state, table = self.state, self.measurements
        return self._replace(
            state=None if state is None else state[records],
            measurements=None if table is None else table.iloc[records].reset_index(drop=True),
        )


def timing(occasions: int, periods: Any, times: Any) -> dict[str, Any]:
    """The fields `periods` and `times`, from a label an occasion and a time a period."""
    index = np.arange(occasions)
    if periods is not None:
        values.one_each(periods, occasions, "periods", "occasions")
        index, labels = pd.factorize(values.texts(periods, "periods"))
        if (back := np.flatnonzero(np.diff(index) < 0)).size:
            raise DataError(
                f"`periods` returns to {labels[index[back[0] + 1]]!r} on occasion {back[0] + 2}. "
                "Keep the occasions of a period together."
            )
    count = int(index[-1]) + 1
    if times is not None:
        if isinstance(times, Mapping):
            raise DataError("`times` must be a list here, with a number for each period in order.")
        if np.asarray(times).dtype.kind in "mM":
            raise DataError("`times` must be numbers, such as years since the first period.")
        times = values.numbers(times, "times")
        if times.shape != (count,):
            raise DataError(
                f"`times` has {times.size} entries; it needs one for each of {count} periods."
            )
        if (wrong := np.flatnonzero(~np.isfinite(times) | np.r_[False, np.diff(times) <= 0])).size:
            raise DataError(
                f"`times[{wrong[0]}]` is {times[wrong[0]]:g}. Each period needs a time, later than "
                "that of the one before."
            )
    return {
        "periods": None if count == occasions else index.astype(np.int64),
        "times": None if times is None or (times == np.arange(count)).all() else times,
    }


def years_in(labels: Any) -> Floats | None:
    """The distinct labels as numbers, if each is a year, perhaps after a word."""
    found = [re.sub(r"^\D*", "", x) for x in pd.unique(values.texts(labels, "periods"))]
    years = np.array(found, dtype=float) if all(map(YEAR.fullmatch, found)) else None
    return years if years is not None and (np.diff(years) > 0).all() else None


def is_uneven(times: Floats | None) -> bool:
    """Whether times rise in steps that differ by more than calendar months do."""
    steps = np.diff(times) if times is not None else np.zeros(0)
    return bool(len(steps) and steps.min() > 0 and steps.max() > _UNEVEN_RATIO * steps.min())


def of_records(
    given: Records, kept: Records, states: Any, state: Any, measurements: Any, taken: list[str]
) -> dict[str, Any]:
    """The fields about records, from values in the order `given` to that of the study's, `kept`.

    `taken` has the names that a measurement cannot have.
    """
    if states is None and state is None and measurements is None:
        return {}
    found: dict[str, Any] = {}
    size, rows = len(given.animal), np.flatnonzero(given.count > 0)
    rows = rows[np.lexsort((given.detector[rows], given.occasion[rows], given.animal[rows]))]
    if len(rows) > len(kept.animal):
        raise DataError(
            "Some records repeat an animal, occasion and detector, and cannot each keep a state or "
            "measurements. Give such records as one, with a `count`."
        )
    if (states is None) != (state is None):
        raise DataError("`states` names the states and `state` gives each record's. Give both.")
    if states is not None:
        labels = found["states"] = state_names(states)
        values.one_each(state, size, "state", "records")
        found["state"] = _checked_states(values.whole_numbers(state, "state")[rows], kept, labels)
    table = values.covariate_table(measurements, size, "measurements", "records")
    if clash := [name for name in table if name in taken]:
        raise DataError(f"The measurement {values.listed(clash)} has a name in use. Rename it.")
    if len(table.columns):
        found["measurements"] = table.iloc[rows].reset_index(drop=True)
    return found


def state_names(states: Any) -> Texts:
    """The argument `states`, checked."""
    labels = values.texts(states, "states")
    if np.ndim(states) != 1 or len(set(labels)) < max(len(labels), 2):
        raise DataError("`states` must be a list of two or more distinct names.")
    return labels


def _checked_states(state: Ints, records: Records, labels: Texts) -> Ints:
    if (records.occasion < 0).any():
        raise DataError("`states` needs the occasion of each capture; give histories.")
    if (unknown := np.flatnonzero(state >= len(labels))).size:
        i = unknown[0]
        raise DataError(
            f"Animal {records.animal[i] + 1} is in state number {state[i] + 1} on occasion "
            f"{records.occasion[i] + 1}, but `states` has only {values.listed(labels)}. Add the "
            "state, or mend the record."
        )
    return state
