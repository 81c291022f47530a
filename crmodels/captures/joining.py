"""Sessions that were held as strata, joined into the periods of one population."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import arrays, measurements, values
from crmodels.captures.design import WHOLE_STUDY, by_stratum, strata_table
from crmodels.captures.detectors import Detectors
from crmodels.captures.extras import EVEN, IDENTITY, KINDS, YEAR
from crmodels.captures.periods import is_numbered_afresh
from crmodels.captures.records import Records
from crmodels.captures.regroup import refuse_extras
from crmodels.captures.study import Parts, Study
from crmodels.captures.values import Floats, Ints, Problems, Texts, listed
from crmodels.errors import DataError, warn

_ENOUGH_TO_TELL = 5


def strata_as_periods(data: Study, times: Any, name: str = "session") -> Parts:
    """One population, in which an id means the same animal in every stratum.

    The strata's labels become the covariate `name` of the periods.
    """
    _check_joinable(data)
    design = data._parts.design
    times, notes = times_of(design.labels, times)
    order = np.argsort(times)
    lengths = data.occasions - data.sampled[:, ::-1].argmax(axis=1)
    session = np.repeat(order, lengths[order])
    within = np.concatenate([np.arange(lengths[s]) for s in order])
    starts = (np.cumsum(lengths[order]) - lengths[order])[np.argsort(order)]

    ids = np.array(sorted(set(data.ids), key=values.natural_key), dtype=object)
    animal = pd.Index(ids).get_indexer(data.ids).astype(np.int64)
    old, stratum = data.records, data.stratum_index[data.records.animal]
    array, detector = _one_array(data, session, within)
    rows = Records(animal[old.animal], starts[stratum] + old.occasion, detector, old.count)

    table = data.strata.reset_index(drop=True).iloc[session].reset_index(drop=True)
    if name not in ("time", "Time", "period", *table):
        table.insert(0, name, as_covariate(design.labels)[session])
    daily = data.occasion_table.iloc[within].reset_index(drop=True)
    joined = design.changed(
        strata_table(None, None),
        sampled=data.sampled[session, within],
        occasion_table=pd.concat([table, daily], axis=1),
        detectors=array,
    )
    constant, measured = _covariates(data, animal, len(ids))
    parts = arrays.populate(
        joined,
        rows,
        np.zeros(len(ids), dtype=np.int64),
        ids=ids,
        individuals=constant,
        lost=_losses(data, animal, times[data.stratum_index], len(ids)),
    )
    parts = arrays.with_extras(
        parts,
        rows,
        periods=session,
        times=times[order],
        states=data.states,
        state=data.state,
        measurements=measured if len(measured.columns) else None,
    )
    return parts._replace(notes=(*data.notes, *notes))


def as_covariate(labels: Texts) -> np.ndarray:
    """Labels as whole numbers, if they all are."""
    return labels.astype(int) if all(re.fullmatch(r"[1-9]\d{0,8}", x) for x in labels) else labels


def _check_joinable(data: Study) -> None:
    if not data.has_occasions:
        raise DataError("These data hold totals, and periods need the occasion of each capture.")
    if not data.is_stratified:
        own = data._parts.design.labels[0]
        raise DataError(
            f"The study has one session only{f' ({own!r})' * (own != WHOLE_STUDY)}, and survival "
            "is measured between periods. Give the captures of two or more."
        )
    refuse_extras(data, "joined into periods", "periods", *IDENTITY, *KINDS)
    if data._parts.ids is None:
        raise DataError("The animals have no ids, so none can be followed between sessions.")
    if is_numbered_afresh(data) and np.sort(data.n_by_stratum)[-2] >= _ENOUGH_TO_TELL:
        raise DataError(
            "The animals are numbered 1, 2, ... afresh in each session, so an id does not mean the "
            "same animal in the next. Give them the ids of their marks."
        )


def times_of(labels: Texts, given: Any) -> tuple[Floats, list[str]]:
    """Each session's time. A label is one only if it is a year, or one of a run of numbers."""
    if given is None:
        plain = np.array([re.sub(r"[.,]0$", "", x) for x in labels], dtype=object)
        if all(map(YEAR.fullmatch, plain)) and len(set(plain)) == len(plain):
            return plain.astype(float), []
        is_whole = all(re.fullmatch(r"\d{1,4}", label) for label in plain)
        if is_whole and (np.diff(np.sort(plain.astype(int))) == 1).all():
            return plain.astype(float) - plain.astype(float).min(), [EVEN]
        example = {label: i for i, label in enumerate(labels[:12])}
        raise DataError(
            f"The labels {listed(labels)} do not say when the periods were. Give the time of each, "
            f"as in times={example}."
        )
    times = values.numbers(by_stratum(given, labels, "times"), "times")
    if not np.isfinite(times).all() or len(set(times)) < len(times):
        raise DataError(
            f"`times` must give each of the periods {listed(labels)} a time of its own."
        )
    if not isinstance(given, Mapping) and (np.diff(times) < 0).any():
        raise DataError(
            f"`times` must rise, in the order {listed(labels)}. For another, give it by label."
        )
    return times, []


def _one_array(data: Study, session: Ints, within: Ints) -> tuple[Detectors | None, Ints]:
    """Every session's detectors, off in the sessions that lack them; and each record's."""
    if data.detectors is None:
        return None, data.records.detector
    ids = np.concatenate([x.ids for x in data.detectors])
    xy = np.concatenate([x.xy for x in data.detectors])
    table = pd.concat([x.covariates for x in data.detectors], ignore_index=True)
    sizes = [len(x) for x in data.detectors]
    owner = np.repeat(np.arange(len(sizes)), sizes)
    keys = [ids, *xy.T, *(table[name] for name in table)]
    place = pd.Series(owner).groupby(keys, sort=False, dropna=False, observed=True).ngroup()
    place = pd.factorize(place)[0]
    first = np.unique(place, return_index=True)[1]
    usage = np.zeros((len(first), len(session)))
    for s, array in enumerate(data.detectors):
        usage[np.ix_(place[owner == s], session == s)] = array.usage[:, within[session == s]]
    # A detector that was moved or changed between sessions becomes one for each.
    is_moved = pd.Index(ids[first]).duplicated(keep=False)
    names = np.where(is_moved, (data._parts.design.labels[owner] + ":" + ids)[first], ids[first])
    row = np.cumsum([0, *sizes])[data.stratum_index[data.records.animal]] + data.records.detector
    array = Detectors(xy[first], ids=names, usage=usage, covariates=table.iloc[first])
    return array, place[row].astype(np.int64)


def _covariates(data: Study, animal: Ints, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What stays the same in each animal; and, a row a record, what does not."""
    constant, varying = measurements.split(data.individuals, animal, n)
    for name in varying:
        if name.casefold() == "sex":
            changed = data.individuals[name].groupby(data.ids).nunique() > 1
            warn(
                f"{name!r} changes between sessions for animal {listed(changed.index[changed])}, "
                "so it is kept as a measurement. Check the ids, or choose with `per_animal`."
            )
    changing = data.individuals[varying].iloc[data.records.animal].reset_index(drop=True)
    return constant, pd.concat([data.measurements, changing], axis=1)


def _losses(data: Study, animal: Ints, when: Floats, n: int) -> np.ndarray:
    removed = np.full(n, np.inf)
    np.minimum.at(removed, animal[data.lost], when[data.lost])
    problems, labels = Problems(), data._parts.design.labels[data.stratum_index]
    problems.add_each(
        when > removed[animal],
        lambda i: (
            f"Animal {data.ids[i]!r} is caught in session {labels[i]!r}, after its death or "
            f"removal in session {labels[when == removed[animal[i]]][0]!r}. Only a last capture "
            "can be a loss; if the mark was used again, give the second animal another id."
        ),
    )
    problems.raise_any()
    return np.isfinite(removed)
