"""Captures as the value of an observed variable, and new ones for the animals that were seen."""

from collections.abc import Callable

import numpy as np

from crmodels.captures import Captures
from crmodels.errors import ModelError

MOST_CELLS = 1_000_000
"""Of a matrix of histories. A larger study is observed through its totals."""
_MOST_SIMULATED = 5_000_000


def is_by_occasion(data: Captures) -> bool:
    """Whether the observed variable has a column an occasion."""
    return data.has_occasions and not data.is_spatial and data.n * data.occasions <= MOST_CELLS


def counts_of(data: Captures, by_occasion: bool) -> np.ndarray:
    """Detections by animal, or by animal and occasion."""
    records = data.records
    counts = np.zeros((data.n, data.occasions)[: 1 + by_occasion], dtype=np.int64)
    np.add.at(counts, (records.animal, records.occasion)[: 1 + by_occasion], records.count)
    return counts


def study_of(counts: np.ndarray, data: Captures) -> Captures | None:
    """The same animals with other counts, or None if counts are not the whole of the data."""
    is_whole = counts.ndim == 1 + data.has_occasions and not data.is_spatial
    if not is_whole or data.lost.any() or set(data.extras) - {"periods", "measurements", "lists"}:
        return None
    if (counts < 0).any() or not counts.reshape(data.n, -1).any(axis=1).all():
        raise ModelError(
            "`captures` holds only animals that were seen, so each needs a capture, and no count "
            "can be negative. For another number of animals, build another model."
        )
    animal, *occasion = index = np.nonzero(counts)
    return data.with_records(
        animal,
        occasion[0] if occasion else None,
        count=counts[index],
        stratum_index=data.stratum_index,
        individuals=data.individuals.reset_index(drop=True) if data.individuals.size else None,
    )


def loss_rates(data: Captures) -> np.ndarray:
    """The share of the animals caught on each occasion that were not released, shape (T,)."""
    if not data.lost.any():
        return np.zeros(data.occasions)
    caught = data.histories().sum(axis=0)
    lost = np.bincount(data.last_occasion[data.lost] - 1, minlength=data.occasions)
    return np.where(caught > 0, lost / np.maximum(caught, 1), lost.sum() / caught.sum())


def as_observed(counts: np.ndarray, data: Captures, rng: np.random.Generator) -> np.ndarray:
    """Counts by animal and occasion, ended by losses at the study's rates, in the study's shape."""
    if counts.ndim == 1:
        return counts
    if data.lost.any():
        fatal = (counts > 0) & (rng.random(counts.shape) < loss_rates(data))
        counts = counts * (np.cumsum(fatal, axis=1) == fatal)
    return counts if is_by_occasion(data) else counts.sum(axis=1)


def by_rejection(
    simulate: Callable[[np.ndarray], Captures], data: Captures, rng: np.random.Generator
) -> np.ndarray:
    """Counts for as many animals in each stratum as `data` has, from those that studies see."""
    counts = counts_of(data, data.has_occasions)
    waiting = [np.flatnonzero(data.stratum_index == s) for s in range(len(data.strata))]
    times = 2
    while (wanted := np.array([len(x) for x in waiting])).any():
        if times > 2 and times * wanted.sum() > _MOST_SIMULATED:
            raise ModelError(
                "At one draw of the parameters so few animals are seen that no study can be "
                "simulated. Make the priors more informative, or leave `captures` out of var_names."
            )
        study = simulate(times * wanted)
        drawn, times = counts_of(study, data.has_occasions), 4 * times
        for s, own in enumerate(waiting):
            # A study may list its animals by when they were first caught.
            found = rng.permutation(np.flatnonzero(study.stratum_index == s))[: len(own)]
            counts[own[: len(found)]], waiting[s] = drawn[found], own[len(found) :]
    return counts


def first_events(hazard: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row of hazards, the column of the first event, given that there is one."""
    return choose(np.exp(hazard - np.cumsum(hazard, axis=1)) * -np.expm1(-hazard), rng)


def choose(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each row of weights, a column drawn by them."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative < (1 - rng.random(len(weights)))[:, None] * cumulative[:, -1:]).sum(axis=1)
