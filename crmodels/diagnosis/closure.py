"""The check that the population was closed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from crmodels.captures import Captures, rough_sigma
from crmodels.captures.records import run_starts
from crmodels.diagnosis import turnover
from crmodels.findings import Finding
from crmodels.specification import Fit

CRITICAL_Z = 2.75
"""The length of two independent z scores' positive parts passes it by chance 0.9% of the time."""
_MOST_PERIODS = 24  # the work grows as their square, so a longer study's occasions are pooled
_EFFORT_CHANGE = 0.3  # the share of the effort near an animal that may differ between occasions
_REMEDY = (
    "Fit a span of occasions short enough to be closed, or make each season a stratum (session) of "
    "its own. Or fit an open population: crmodels.jolly_seber for abundance and recruitment over "
    "time, or crmodels.cjs for survival."
)


def closure(fit: Fit) -> Iterator[Finding]:
    observation = fit.specification.observation
    if not observation.assumes_closure:
        return
    # The model may give each level of a factor its own course in time.
    families = observation.covariate_families if observation.varies_by_occasion else {}
    factors = [name for name, family in families.items() if family.startswith("categorical")]
    found = list(judge(fit.data, factors, "B" in observation.terms))
    if not found and observation.terms.isdisjoint({"B", "bk"}):
        found += judge_bunching(fit.data, factors)
    yield from found


def judge(
    data: Captures, factors: Sequence[str] = (), models_response: bool = False
) -> Iterator[Finding]:
    """What the histories say about closure. `models_response`: whether the model has a term B."""
    if not _can_tell(data):
        return
    histories = comparable_histories(data, factors)
    z = _leaving(histories, allow_response=True)
    consequence = "N is then not the number present at any one time."
    if z > CRITICAL_Z:
        yield Finding(
            "not_closed",
            True,
            f"The population does not look closed: marked animals stop being caught as if they "
            f"had died or left (z = {z:.1f}). {consequence}",
            _REMEDY,
        )
    elif (z := turnover.unbroken_runs(histories)) > CRITICAL_Z:
        yield Finding(
            "not_closed",
            not models_response,
            f"The population does not look closed: a marked animal that is missed once seldom "
            f"comes back, as if it had died or left (z = {z:.1f}). {consequence}",
            f"{_REMEDY} The term B explains it only if one capture really multiplies the odds of "
            f"the next by more than {turnover.STRONGEST_RESPONSE:g}.",
        )


def judge_bunching(data: Captures, factors: Sequence[str] = ()) -> Iterator[Finding]:
    """For a model without B. A short study can show that one of the two is amiss, but not which."""
    if not _can_tell(data):
        return
    if (z := _leaving(comparable_histories(data, factors), allow_response=False)) > CRITICAL_Z:
        yield Finding(
            "bunched_captures",
            True,
            f"An animal's captures lie closer together in time than this model allows "
            f"(z = {z:.1f}). Either animals die or leave, and N is not the number present at any "
            "one time; or a capture makes one on the next occasion more likely.",
            f"If you know that the population was closed, add the term B. If not: {_REMEDY}",
        )


def _can_tell(data: Captures) -> bool:
    has_histories = data.has_occasions and data.occasions >= 3
    return has_histories and not data.lost.all() and data.recaptures > 0


def _leaving(histories: turnover.Histories, allow_response: bool) -> float:
    scores = turnover.early_ends, turnover.fading_cohorts
    return float(np.linalg.norm([max(score(histories, allow_response), 0) for score in scores]))


def comparable_histories(data: Captures, factors: Sequence[str]) -> turnover.Histories:
    """The distinct histories of the animals released, over each stratum's sampled occasions."""
    lengths = data.sampled.sum(axis=1, keepdims=True)
    period = (np.cumsum(data.sampled, axis=1) - 1) * np.minimum(lengths, _MOST_PERIODS) // lengths
    animal, stratum = data.records.animal, data.stratum_index
    caught = np.zeros((data.n, period.max() + 1), dtype=bool)
    caught[animal, period[stratum[animal], data.records.occasion]] = True
    comparable = np.arange(caught.shape[1]) < lengths[stratum]
    if data.is_spatial:
        comparable &= _steady_effort(data, period, caught.argmax(axis=1))
    # Animals whose detectors opened later are marked later, whatever their catchability.
    labels = [stratum, comparable.argmax(axis=1)]
    labels += [pd.factorize(data.individuals[name])[0] for name in factors]
    group = np.zeros(data.n, dtype=np.int64)
    for label in labels:
        group = pd.factorize(group * (label.max() + 2) + label + 1)[0]
    # Leaving out the animals lost on capture changes only the occasions' effects on the others.
    kept, bits = np.flatnonzero(~data.lost), 1 << np.arange(caught.shape[1])
    keys = pd.factorize(((caught @ bits) << _MOST_PERIODS | comparable @ bits)[kept])[0]
    _, index, count = np.unique(keys * data.n + group[kept], return_index=True, return_counts=True)
    rows = kept[index]
    return turnover.Histories(caught[rows], comparable[rows], group[rows], count)


def _steady_effort(data: Captures, period: np.ndarray, first: np.ndarray) -> np.ndarray:
    """(n, periods): whether the detectors around an animal's first capture ran as they did then.

    An animal whose detectors were moved or failed would otherwise seem to have left.
    """
    steady, sigma = np.ones((data.n, period.max() + 1), dtype=bool), None
    detector = data.records.detector[run_starts(data.records.animal)]
    for s, array in enumerate(data.detectors or ()):
        usage = array.usage @ (period[s, :, None] == np.arange(steady.shape[1]))
        # A change that all working detectors share is an effect of the occasion.
        usage = usage * (usage > 0).sum(axis=0) / np.maximum(usage.sum(axis=0), 1e-300)
        used = usage[:, : period[s].max() + 1]
        if np.allclose(used, used[:, :1]) or not np.ptp(array.xy, axis=0).any():
            continue
        sigma, own = sigma or rough_sigma(data), np.flatnonzero(data.stratum_index == s)
        for t in np.unique(first[own]):
            animals = own[first[own] == t]
            places, place = np.unique(detector[animals], return_inverse=True)
            # Two captures of one animal lie sigma √2 apart along each axis.
            near = np.exp(-cdist(array.xy[places], array.xy, "sqeuclidean") / (4 * sigma**2))
            change, mean = near @ np.abs(usage - usage[:, [t]]), near @ (usage + usage[:, [t]]) / 2
            steady[animals] = (change <= _EFFORT_CHANGE * mean)[place]
    return steady
