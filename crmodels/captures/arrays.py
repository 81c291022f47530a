"""Studies from arrays: index records, history matrices, counts and frequencies."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import clocks, extras, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.records import Records, settle
from crmodels.captures.study import Parts
from crmodels.captures.values import Ints, Problems, Texts
from crmodels.errors import DataError, warn

RESERVED = ("stratum", "individual", "occasion", "detector", "count", "lost")
NO_ANIMALS = "The data hold no animals; at least one capture is needed to estimate anything."


def index_records(animal: Any, occasion: Any, detector: Any, count: Any) -> Records:
    """Records from 0-based arrays, where None means unknown (or a count of one)."""
    animal = values.whole_numbers(animal, "animal")
    if animal.ndim != 1:
        raise DataError(f"`animal` must be a flat array, but has shape {animal.shape}.")
    columns = [animal]
    for name, given in (("occasion", occasion), ("detector", detector), ("count", count)):
        default, lowest = (1, 0) if name == "count" else (-1, -1)
        column = values.whole_numbers(default if given is None else given, name, lowest)
        if column.ndim:
            values.one_each(column, len(animal), name, "records")
        columns.append(column if column.ndim else np.full(len(animal), column))
    return Records(*columns)


def populate(
    design: Design,
    rows: Records,
    stratum_index: Ints,
    *,
    ids: Any = None,
    individuals: Any = None,
    lost: Any = None,
) -> Parts:
    """Put animals into a design, checking every record against it."""
    n = len(stratum_index)
    rows = rows if rows.count.all() else rows.take(rows.count > 0)
    _check_indices(design, rows, stratum_index)
    dated = bool((rows.occasion >= 0).all())
    if lost is None:
        lost = np.zeros(n, dtype=bool)
    else:
        lost = values.flags(lost, "lost")
        values.one_each(lost, n, "lost", "animals")
        if lost.any() and not dated:
            raise DataError("`lost` needs the occasion of each capture; give histories.")
    if ids is not None:
        values.one_each(ids, n, "ids", "animals")
        ids = values.texts(ids, "ids")

    def name(i: int) -> str:
        return f"Animal {ids[i]!r}" if ids is not None else f"Animal {i + 1} (index {i})"

    problems = Problems()
    if ids is not None:
        problems.add_each(
            pd.DataFrame({"stratum": stratum_index, "id": ids}).duplicated().to_numpy(),
            lambda i: f"{name(i)} is repeated in `ids`; give each animal of a stratum its own.",
        )
    problems.add_each(
        np.bincount(rows.animal, minlength=n) == 0,
        lambda i: f"{name(i)} has no capture. Drop all-zero rows: the model adds the unseen.",
    )
    records = settle(rows, stratum_index, design, lambda i: name(rows.animal[i]), problems)
    problems.raise_any()
    table = animal_table(individuals, n, ids)
    return Parts(design, records, stratum_index, lost, dated, unless_serial(ids), table)


def with_extras(
    parts: Parts,
    rows: Records,
    *,
    periods: Any = None,
    times: Any = None,
    states: Any = None,
    state: Any = None,
    measurements: Any = None,
) -> Parts:
    """`parts` with those extras replaced that are given. `rows` has the order of their records."""
    taken = [*RESERVED, *(() if parts.individuals is None else parts.individuals)]
    taken += ["state"] * (states is not None or parts.extras.states is not None)
    changes = extras.of_records(rows, parts.records, states, state, measurements, taken)
    if periods is not None or times is not None:
        if not parts.has_occasions:
            raise DataError(
                "`periods` and `times` need the occasion of each capture; give histories."
            )
        old = parts.extras
        if times is not None:
            settled = (extras.EVEN, extras.UNEVEN, *[extras.PERIODS_SKIPPED] * (old.times is None))
            parts = parts._replace(notes=tuple(x for x in parts.notes if x not in settled))
        elif old.times is None and extras.is_uneven(clocks.of_periods(periods)):
            parts = parts._replace(notes=(*parts.notes, extras.UNEVEN))
        periods = old.periods if periods is None else periods
        times = old.times if times is None else times
        changes |= extras.timing(parts.design.sampled.shape[1], periods, times)
    own = parts.extras._replace(**changes)
    in_use = [*(() if own.measurements is None else own.measurements)]
    in_use += ["state"] * (own.states is not None)
    if clash := [
        name for name in in_use if parts.individuals is not None and name in parts.individuals
    ]:
        raise DataError(f"`individuals` has {clash[0]!r}, which the records have too. Rename it.")
    return parts._replace(extras=own)


def unless_serial(ids: Texts | None) -> Texts | None:
    """None for the default ids, so that typing them out makes no difference."""
    if ids is None or all(label == str(i) for i, label in enumerate(ids, 1)):
        return None
    return ids


def animal_table(individuals: Any, n: int, ids: Texts | None) -> pd.DataFrame | None:
    """Covariates in animal order: by position, unless the table is indexed by the ids."""
    if individuals is None:
        return None
    table = values.covariate_table(individuals, n, "individuals", "animals")
    index = getattr(individuals, "index", None)
    if not isinstance(index, pd.Index) or (index.name is None and index.dtype.kind in "iu"):
        return table
    labels = pd.Index([values.text_of(label) for label in index])
    wanted = values.serial_ids(n) if ids is None else ids
    if labels.is_unique and set(labels) == set(wanted):
        return table.iloc[labels.get_indexer(wanted)].reset_index(drop=True)
    return table


def _check_indices(design: Design, rows: Records, stratum_index: Ints) -> None:
    if len(rows.animal) and rows.animal.max() >= len(stratum_index):
        raise DataError(
            f"`animal` reaches {rows.animal.max()}, but there are {len(stratum_index)} animals; "
            "indices start at 0."
        )
    if (rows.occasion < 0).any() and (rows.occasion >= 0).any():
        raise DataError("`occasion` must be known for every record, or be -1 for every record.")
    if design.detectors is None:
        if (rows.detector >= 0).any():
            raise DataError("`detector` is given, so `detectors` must give their coordinates.")
        return
    sizes = design.stacked[1][stratum_index[rows.animal]]
    if (bad := (rows.detector < 0) | (rows.detector >= sizes)).any():
        i = bad.argmax()
        raise DataError(
            f"Animal {rows.animal[i] + 1} is caught at detector index {rows.detector[i]}, but "
            f"`detectors` has {sizes[i]} for its stratum, and indices start at 0."
        )


def from_rows(
    rows: Records,
    n: int,
    *,
    stratum: Any = None,
    strata: Any = None,
    ids: Any = None,
    individuals: Any = None,
    lost: Any = None,
    periods: Any = None,
    times: Any = None,
    states: Any = None,
    state: Any = None,
    measurements: Any = None,
    **survey: Any,
) -> Parts:
    """A study of `n` animals, under the design that `survey` describes."""
    check_animals(n)
    stratum = stratum_labels(stratum, individuals, n, ids)
    keyed = (survey.get("detectors"), survey.get("occasions"))
    design = Design(strata_table(strata, stratum, *keyed), **survey)
    index = design.index_of(stratum, n)
    parts = populate(design, rows, index, ids=ids, individuals=individuals, lost=lost)
    warn_if_traps_shared(parts)
    return with_extras(
        parts,
        rows,
        periods=periods,
        times=times,
        states=states,
        state=state,
        measurements=measurements,
    )


def stratum_labels(stratum: Any, individuals: Any, n: int, ids: Any) -> Any:
    """`stratum`, or the column of `individuals` that it names."""
    if not isinstance(stratum, str):
        return stratum
    table = animal_table(individuals, n, None if ids is None else values.texts(ids, "ids"))
    if table is None or stratum not in table:
        raise DataError(
            f"stratum={stratum!r} is not a column of `individuals`; name one, "
            "or give a label an animal."
        )
    return table[stratum]


def check_animals(n: int) -> None:
    """Refuse a study with no animals, or with more than memory should be asked to hold."""
    if n == 0:
        raise DataError(NO_ANIMALS)
    if n > values.MAX_ANIMALS:
        raise DataError(
            f"{n:,} animals is past the limit of {values.MAX_ANIMALS:,}; check the frequencies."
        )


def warn_if_traps_shared(parts: Parts) -> None:
    """Warn when a single-catch trap holds two animals at once."""
    if parts.design.detector_type != "single" or not parts.has_occasions:
        return
    animal, occasion, detector, _ = parts.records
    slots = np.column_stack([parts.stratum_index[animal], occasion, detector])
    if extra := len(slots) - len(np.unique(slots, axis=0)):
        warn(
            f"{extra} captures share a single-catch trap with another animal on the same "
            "occasion. Check them, or use detector_type='multi'."
        )


def history_rows(matrix: Any) -> tuple[Records, tuple[int, ...]]:
    """The records in an animal x occasion matrix, and its shape."""
    cells = np.asarray(matrix, dtype=object) if isinstance(matrix, list | tuple) else matrix
    if np.ndim(cells) == 1 and len(cells) and all(isinstance(row, str) for row in cells):
        matrix = [list(row) for row in cells]
    y = values.whole_numbers(matrix, "histories")
    check_animals(len(y) if y.ndim else 1)
    if y.ndim != 2:
        raise DataError(
            f"`histories` must be animal x occasion, but has shape {y.shape}. Use `from_counts` "
            "for totals and `from_spatial` for detectors."
        )
    animal, occasion = np.nonzero(y)
    return Records(animal, occasion, np.full(len(animal), -1), y[animal, occasion]), y.shape


def spatial_rows(y: Ints) -> Records:
    """The records in an animal x detector or animal x occasion x detector array."""
    check_animals(len(y) if y.ndim else 1)
    if y.ndim not in (2, 3):
        raise DataError(
            f"`y` must be animal x detector or animal x occasion x detector, not shape {y.shape}."
        )
    at = np.nonzero(y)
    return Records(at[0], at[1] if y.ndim == 3 else np.full(len(at[0]), -1), at[-1], y[at])


def flat_counts(given: Any, name: str) -> Ints:
    """A flat array of counts."""
    counts = values.whole_numbers(given, name)
    if counts.ndim != 1:
        raise DataError(f"`{name}` must be a flat sequence, but has shape {counts.shape}.")
    return counts


def total_rows(counts: Ints) -> Records:
    """Records for animals of which only the number of captures is known."""
    unknown = np.full(len(counts), -1)
    return Records(np.arange(len(counts)), unknown, unknown, counts)
