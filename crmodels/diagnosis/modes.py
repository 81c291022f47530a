"""Several modes in a posterior that has no N, as multistate models can have.

Chains that share a mode agree with each other, so the modes are searched for afresh.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from crmodels.diagnosis.missed import LEAST_DRAWS
from crmodels.draws import flat
from crmodels.exploration.survey import Site, shares, survey
from crmodels.exploration.target import Target
from crmodels.findings import Finding
from crmodels.specification import Fit

_LEAST_SHARE = 0.02
_VALLEY = 1.0  # the fall in log density between two modes, below the lower
_ROUGHNESS = 3.0  # the factor by which a normal approximation may miss a mode's share


def several_modes(fit: Fit) -> Iterator[Finding]:
    specification, model, posterior = fit.specification, fit.model, fit.posterior
    observation = specification.observation
    if observation.counts_unseen or observation.is_unimodal or fit.size < LEAST_DRAWS:
        return
    free = model.free_RVs
    if not free or any(x.dtype != "float64" or x.name not in posterior for x in free):
        return
    target = Target(model, specification.starts(), True)
    if not target.is_whitened:
        message = "The posterior may have several modes, and has too many parameters to search."
        yield Finding("several_modes", False, message, "Compare fits from different initvals.")
        return
    with threadpool_limits(1):
        modes = _apart(target, survey(target, True, np.random.default_rng(0)))
    points = target.split(target.evaluate(np.array([x.mean for x in modes]))[None])
    centres = np.column_stack([points[x.name][0].reshape(len(modes), -1) for x in free])
    draws = np.column_stack([flat(posterior[x.name]).reshape(fit.size, -1) for x in free])
    # A mode with no mass to speak of matters only if the chains are in it.
    scale = np.hypot(draws.std(axis=0), 1e-9)
    nearest = np.square((draws[:, None] - centres) / scale).sum(axis=2).argmin(axis=1)
    drawn, expected = np.bincount(nearest, minlength=len(modes)) / fit.size, shares(modes)
    matters = np.maximum(drawn, expected) > _LEAST_SHARE
    if matters.sum() < 2:
        return
    names = [x.name for x in free for _ in range(posterior[x.name][0, 0].size)]
    name = names[(np.ptp(centres[matters], axis=0) / scale).argmax()]
    message = f"The posterior has {matters.sum()} modes, which differ most in {name}"
    if posterior.attrs.get("sampler") == "independence" or _is_crossed(
        fit, nearest, drawn, expected
    ):
        remedy = "The draws visit each, but a median and an interval hide them: plot the draws."
        yield Finding("several_modes", False, f"{message}.", remedy)
        return
    seen, right = (", ".join(f"{x:.0%}" for x in own[matters]) for own in (drawn, expected))
    yield Finding(
        "several_modes",
        True,
        f"{message}. They hold roughly {right} of it, and {seen} of the draws, which seldom or "
        "never move between them.",
        "Use crmodels.sample without a choice of sampler or initvals. If you did, use fewer "
        "parameters, or priors that rule out the mode which makes no biological sense.",
    )


def _apart(target: Target, sites: Sequence[Site]) -> list[Site]:
    """The modes, heaviest first, that a valley parts from every heavier one."""
    kept: list[Site] = []
    between = np.linspace(0, 1, 17)[:, None]
    for site in (x for x in sites if x.is_mode):
        floors = (
            target.log_density(x.mean + between * (site.mean - x.mean)).min() + _VALLEY
            < min(site.height, x.height)
            for x in kept
        )
        kept += [site] * all(floors)
    return kept or [sites[0]]


def _is_crossed(fit: Fit, nearest: np.ndarray, drawn: np.ndarray, expected: np.ndarray) -> bool:
    """Whether the chains move between the modes often enough to have weighed them."""
    moves = np.diff(nearest.reshape(fit.posterior.sizes["chain"], -1)) != 0
    is_reached = drawn > expected / _ROUGHNESS - _LEAST_SHARE
    return bool(moves.any(axis=1).all() and moves.sum() >= 40 and is_reached.all())
