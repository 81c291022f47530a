"""Studies from labelled rows, a row a capture. Frames and every file reader end here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, measurements, values
from crmodels.captures.design import Design, strata_table
from crmodels.captures.records import Records, settle
from crmodels.captures.study import Parts
from crmodels.captures.values import Bools, Ints, Problems, Texts
from crmodels.errors import DataError


@dataclass
class CaptureRows:
    """Parallel columns, a row a capture. `where` names a row's file and line.

    `occasion` is 0-based, or -1 throughout for totals. `problems` holds the faults that a
    reader has met so far, to be reported along with those found here. A column of `covariates`
    that changes within an animal becomes a measurement, as those in `measured` always do, unless
    `per_animal` says which value to keep. Those in `remarks` are kept only beside measurements.
    `state` is each row's place in `states`.
    """

    individual: Texts
    occasion: Ints
    where: Callable[[int], str]
    detector: Texts | None = None
    stratum: Any = None
    count: Ints | None = None
    lost: Bools | None = None
    covariates: pd.DataFrame | None = None
    problems: Problems = field(default_factory=Problems)
    measured: Sequence[str] = ()
    remarks: Sequence[str] = ()
    per_animal: Mapping[str, str] = field(default_factory=dict)
    states: Any = None
    state: Ints | None = None


def assemble(
    rows: CaptureRows,
    *,
    individuals: Any = None,
    strata: Any = None,
    is_partial: bool = False,
    **survey: Any,
) -> Parts:
    """Check `rows` against each other and the design, and report every fault in one error.

    With `is_partial`, `individuals` may list animals that the rows lack.
    """
    size, problems = len(rows.individual), rows.problems
    if not size:
        problems.raise_any()
        raise DataError(arrays.NO_ANIMALS)
    if (rows.detector is None) != (survey.get("detectors") is None):
        raise DataError(
            "The captures name no detector, so `detectors` cannot be used."
            if rows.detector is None
            else "The captures name detectors, so `detectors` must give their coordinates."
        )
    table = strata_table(strata, rows.stratum, survey.get("detectors"), survey.get("occasions"))
    survey.setdefault("least_occasions", rows.occasion.max() + 1 if rows.occasion[0] >= 0 else None)
    design = Design(table, **survey)

    def who(i: int) -> str:
        return f"{rows.where(i)}: animal {rows.individual[i]!r}"

    stratum = _strata_of(rows, design, who)
    detector = _detectors_of(rows, design, stratum, who)
    names = pd.factorize(rows.individual)[0]
    animal = pd.factorize(names * (len(table) + 1) + stratum + 1)[0].astype(np.int64)
    first = np.unique(animal, return_index=True)[1]
    count = np.ones(size, dtype=np.int64) if rows.count is None else rows.count
    problems.add_each(
        (np.bincount(animal, count)[animal] == 0) & (first[animal] == np.arange(size)),
        lambda i: f"{who(i)} has no capture. Remove it: the model adds the unseen.",
    )
    lost = _losses(rows, animal, count, who)

    usable = np.flatnonzero(
        (stratum >= 0) & (count > 0) & ((detector >= 0) | (not design.detectors))
    )
    found = Records(animal, rows.occasion, detector, count)
    records = settle(
        found.take(usable), stratum[first], design, lambda i: who(int(usable[i])), problems
    )
    state = _states(rows, found, records, who)
    problems.raise_any()

    ids = rows.individual[first]
    covariates, measured = _covariates(rows, found, len(first))
    if individuals is not None:
        labels = design.labels[stratum[first]]
        covariates = join_individuals(covariates, individuals, ids, labels, is_partial)
    dated = bool(rows.occasion[0] >= 0)
    parts = Parts(
        design, records, stratum[first], lost, dated, arrays.unless_serial(ids), covariates
    )
    arrays.warn_if_traps_shared(parts)
    taken = measurements.by_record(measured, found, records) if len(measured.columns) else None
    return arrays.with_extras(parts, records, measurements=taken, states=rows.states, state=state)


def _states(
    rows: CaptureRows, found: Records, records: Records, who: Callable[[int], str]
) -> Any | None:
    """Each record's state. Rows of one animal and occasion must agree, even if they are merged."""
    if (state := rows.state) is None:
        return None
    stated = pd.Series(state).where(state >= 0)
    first = stated.groupby([found.animal, found.occasion]).transform("first").to_numpy()
    rows.problems.add_each(
        (state >= 0) & (state != first),
        lambda i: (
            f"{who(i)} is in the state {rows.states[state[i]]!r}, and in "
            f"{rows.states[int(first[i])]!r} on the same occasion. Keep one, or use shorter "
            "occasions."
        ),
    )
    return measurements.by_record(stated.to_frame("state"), found, records)["state"].to_numpy()


def _strata_of(rows: CaptureRows, design: Design, who: Callable[[int], str]) -> Ints:
    if rows.stratum is None:
        return design.index_of(None, len(rows.individual))
    labels = values.texts(rows.stratum, "stratum")
    index = pd.Index(design.labels).get_indexer(labels)
    rows.problems.add_each(
        index < 0,
        lambda i: (
            f"{who(i)} is in stratum {labels[i]!r}, which is not among the strata "
            f"({values.listed(design.labels)}). Add it to `strata` or mend the label."
        ),
    )
    return index.astype(np.int64)


def _detectors_of(
    rows: CaptureRows, design: Design, stratum: Ints, who: Callable[[int], str]
) -> Ints:
    index = np.full(len(stratum), -1)
    labels = rows.detector
    if labels is None or design.detectors is None:
        return index
    for s, members in pd.Series(stratum).groupby(stratum).indices.items():
        if s >= 0:
            index[members] = pd.Index(design.detectors[s].ids).get_indexer(labels[members])
    rows.problems.add_each(
        (index < 0) & (stratum >= 0),
        lambda i: (
            f"{who(i)} is caught at the unknown detector {labels[i]!r}. Add it to the detectors "
            "or mend the id (ids are text, so '07' is not '7')."
        ),
    )
    return index


def _losses(rows: CaptureRows, animal: Ints, count: Ints, who: Callable[[int], str]) -> Bools:
    never = np.iinfo(np.int64).max
    removed = np.full(animal.max() + 1, never)
    if rows.lost is not None and rows.lost.any():
        if rows.occasion[0] < 0:
            raise DataError("Losses on capture need the occasion of each capture.")
        np.minimum.at(removed, animal[rows.lost], rows.occasion[rows.lost])
        rows.problems.add_each(
            rows.lost & (count == 0),
            lambda i: f"{who(i)} is lost on an occasion when it was not caught. Mend the row.",
        )
        rows.problems.add_each(
            (rows.occasion > removed[animal]) & (count > 0),
            lambda i: (
                f"{who(i)} is caught on occasion {rows.occasion[i] + 1}, after its death or "
                f"removal on occasion {removed[animal[i]] + 1}. Only a last capture can be a loss."
            ),
        )
    return removed < never


def _covariates(rows: CaptureRows, found: Records, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What describes the animals, a row each; and what describes the captures."""
    table = values.covariate_table(rows.covariates, len(found.animal), "covariates", "rows")
    apart = [*rows.measured, *rows.remarks, *rows.per_animal]
    chosen = measurements.by_animal(table, rows.per_animal, found.animal, found.occasion)
    constant, varying = measurements.split(table.drop(columns=apart), found.animal, n)
    if measured := {*varying, *rows.measured}:
        measured = (measured | set(rows.remarks)) - set(rows.per_animal)
    return pd.concat([constant, chosen], axis=1), table[[x for x in table if x in measured]]


def join_individuals(
    known: pd.DataFrame, individuals: Any, ids: Texts, strata: Texts, is_partial: bool = False
) -> pd.DataFrame:
    """Add a table keyed by `individual` (a column or the index), and by `stratum` if it has one."""
    table = pd.DataFrame(individuals)
    if "individual" not in table:
        table = table.rename_axis("individual").reset_index()
    keys = {
        name: pd.Series(ids if name == "individual" else strata)
        for name in ("individual", "stratum")
        if name in table
    }
    given = pd.MultiIndex.from_arrays([values.texts(table[name], name) for name in keys])
    wanted = pd.MultiIndex.from_arrays(list(keys.values()))
    named = given.get_level_values(0)
    if given.has_duplicates:
        raise DataError(
            f"`individuals` repeats {values.listed(named[given.duplicated()])}; keep one row each."
        )
    position = given.get_indexer(wanted)
    if (position < 0).any():
        raise DataError(
            f"`individuals` has no row for animal {values.listed(ids[position < 0])}. Give one an "
            "animal, with its id in the column 'individual'; covariates may be left blank."
        )
    if not is_partial and (uncaught := ~given.isin(wanted)).any():
        raise DataError(
            f"`individuals` lists {values.listed(named[uncaught])}, with no capture. "
            "Add the captures or remove the rows."
        )
    extra = table.drop(columns=list(keys)).iloc[position].reset_index(drop=True)
    return values.covariate_table(pd.concat([known, extra], axis=1), len(ids), "individuals", "")
