"""Studies that were not done: a design, with animals that only keep a model's terms in place."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.container import Captures
from crmodels.captures.design import Design, strata_table
from crmodels.captures.detectors import Detectors
from crmodels.captures.unmarked import no_animals


def empty(occasions: Any, strata: Any = None, **survey: Any) -> Captures:
    """The design with no animals, which the public constructors would refuse."""
    table = strata_table(strata, None, survey.get("detectors"), occasions)
    return Captures._of(no_animals(Design(table, occasions=occasions, **survey)))


def with_parts(data: Captures, **parts: Any) -> Captures:
    """`replace` for counts, marks and fixes that are in the form that a study keeps.

    It makes none of the checks for slips in users' data, which simulated ones can fail by chance.
    """
    return Captures._of(data._parts._replace(extras=data._parts.extras._replace(**parts)))


def stand_in(design: Captures, individuals: Any) -> Captures:
    """Made-up animals, only so that a builder has every term of a formula to look at."""
    examples = None if individuals is None else pd.DataFrame(individuals)
    records: list[tuple[int, int, int]] = []
    strata: list[int] = []
    for s, sampled in enumerate(design.sampled):
        times = np.flatnonzero(sampled)
        histories = [times, times[:1], times[::2]]
        for i in range(max(3, 0 if examples is None else len(examples)) if times.size else 0):
            records += [(len(strata), t, central_detector(design, s, t)) for t in histories[i % 3]]
            strata.append(s)
    if examples is not None:
        examples = examples.iloc[np.arange(len(strata)) % len(examples)].reset_index(drop=True)
    return design.with_records(*np.transpose(records), stratum_index=strata, individuals=examples)


def central_detector(design: Captures, stratum: int, occasion: int) -> int:
    """The most central detector that was on, which any sensible mask surrounds."""
    if design.detectors is None:
        return -1
    array = design.detectors[stratum]
    distance = np.linalg.norm(array.xy - array.xy.mean(axis=0), axis=1)
    return int(np.where(array.usage[:, occasion] > 0, distance, np.inf).argmin())


def with_occasions(data: Captures, occasions: int) -> Captures:
    """A stand-in for this study on so many occasions, each with the detectors' mean effort."""
    space: dict[str, Any] = {}
    if data.is_spatial:
        arrays = _scaled(data, lambda usage: np.tile(usage.sum(axis=1, keepdims=True), occasions))
        space = {"detectors": arrays, "detector_type": data.detector_type, "units": data.units}
    examples = data.individuals if len(data.individuals.columns) else None
    return stand_in(empty(occasions, data.strata, **space), examples)


def _scaled(data: Captures, change: Callable[[np.ndarray], np.ndarray]) -> list[Detectors]:
    """Each stratum's detectors, with `change` made to their usage over its number of occasions."""
    return [
        Detectors(x.xy, ids=x.ids, usage=change(x.usage) / done, covariates=x.covariates)
        for x, done in zip(data.detectors or (), data.sampled.sum(axis=1), strict=True)
    ]


def with_effort(data: Captures, occasions: int) -> Captures:
    """The same captures, with each detector's total usage that of so many average occasions."""
    if not data.n:
        arrays = _scaled(data, lambda usage: usage * occasions)
        survey = {"detector_type": data.detector_type, "units": data.units, "detectors": arrays}
        return empty(data.occasions, data.strata, occasion_table=data.occasion_table, **survey)
    return Captures.from_records(
        *data.records,
        occasions=data.occasions,
        detectors=_scaled(data, lambda usage: usage * occasions),
        detector_type=data.detector_type,
        units=data.units,
        stratum=data.strata.index[data.stratum_index],
        strata=data.strata,
        individuals=data.individuals,
        occasion_table=data.occasion_table,
        lost=data.lost,
    )
