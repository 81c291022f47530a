"""Transients and trap dependence, which bias survival and abundance in an open population.

A score that is large by the classical test is compared with those of studies simulated from the
fit. So whatever in the model accounts for it, such as a term, a mixture or states, is allowed for.
"""

from collections.abc import Iterator

import numpy as np

from crmodels.captures import Captures
from crmodels.captures.cohorts import cohorts, excess
from crmodels.draws import each_draw, spread_over
from crmodels.findings import Finding
from crmodels.observation import Observation
from crmodels.specification import Fit, Specification

CRITICAL_Z = 2.75
"""A normal score passes it 0.3% of the time, and there are three ways to: 0.9% in all."""
_REPLICATES = 20
_MOST_ANIMALS = 2_000_000


def is_open(specification: Specification) -> bool:
    """Whether it has rates by period. A user's model of survival need not."""
    observation = specification.observation
    return "periods" in observation.reads and type(observation).rates is not Observation.rates


def scores(data: Captures) -> np.ndarray:
    """Mantel and Haenszel's z for transience and for shyness, corrected for continuity."""
    counts = cohorts(data)
    tables = counts.transience, counts.trap_dependence
    surplus, variance = np.array([excess(x.reshape(-1, 2, 2)) for x in tables]).T
    corrected = np.sign(surplus) * np.maximum(np.abs(surplus) - 0.5, 0)
    return corrected / np.sqrt(np.maximum(variance, 1e-9))


def unexplained_histories(fit: Fit) -> Iterator[Finding]:
    if not is_open(fit.specification):
        return
    z = scores(fit.data)
    if z[0] <= CRITICAL_Z and abs(z[1]) <= CRITICAL_Z:
        return
    again = np.array([scores(study) for study in _replicates(fit)])
    spread = np.maximum(again.std(axis=0), 1) * np.sqrt(1 + 1 / len(again))
    beyond = (z - again.mean(axis=0)) / spread
    has_N = fit.specification.observation.counts_unseen
    if min(z[0], beyond[0]) > CRITICAL_Z:
        yield _transience(beyond[0], has_N)
    if min(abs(z[1]), np.sign(z[1]) * beyond[1]) > CRITICAL_Z:
        yield _trap_dependence(beyond[1], has_N, len(fit.data.times) < fit.data.occasions)


def _replicates(fit: Fit) -> Iterator[Captures]:
    data, rng, scale = fit.data, np.random.default_rng(0), 1.0
    if fit.specification.observation.counts_unseen:
        N = data.n / fit.posterior["p_detect"] if fit.N is None else fit.N
        scale = min(float(np.median(N)), _MOST_ANIMALS) / data.n
    sizes = np.ceil(scale * data.n_by_stratum).astype(np.int64)
    draws = list(each_draw(spread_over(fit.values, _REPLICATES)))
    for i in range(_REPLICATES):
        yield fit.specification.observation.simulate(draws[i % len(draws)], sizes, rng).data


def _transience(z: float, has_N: bool) -> Finding:
    effect = "Survival is then too low" + ", and N and recruitment are biased" * has_N
    return Finding(
        "transience",
        True,
        f"Newly marked animals are caught again less often than the model allows (z = {z:.1f}), "
        f"as when some are only passing through, are young, or are hard to catch. {effect}.",
        "Estimate the survival of residents by crmodels.cjs with phi='~ transient', or if animals "
        "differ in catchability, set heterogeneity='mixture'."
        + " No model here gives abundance with transients."
        * has_N,
    )


def _trap_dependence(z: float, has_N: bool, is_robust: bool) -> Finding:
    is_shy = z > 0
    cause = (
        "a capture makes them shy"
        if is_shy
        else "they like the traps, differ in catchability, or leave the area for a while"
    )
    remedies = ["add the term b to p" if is_robust else "add the term B to p"]
    remedies += ["set heterogeneity='mixture'"] * (not is_shy)
    remedies += ["fit crmodels.cjs with emigration='markov'"] * (is_robust and not is_shy)
    return Finding(
        "trap_dependence",
        True,
        f"Animals caught in one period are caught in the next {'less' if is_shy else 'more'} often "
        f"than the model allows (z = {z:.1f}), as when {cause}. "
        f"{'Abundance and survival are' if has_N else 'Survival is'} then biased.",
        f"To allow for it, {', or '.join(remedies)}.",
    )
