"""Independence Metropolis-Hastings, for models with few parameters or with several modes.

A mixture of t distributions is fitted to the posterior during tuning, and then fixed. Its draws
need no gradient, are evaluated in parallel, and are accepted by the exact Metropolis-Hastings
ratio. The importance weights say whether the mixture covers the posterior. If it does not, the run
becomes more tuning; if that keeps happening, the caller uses NUTS instead.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from rich.progress import Progress

from crmodels.exploration.proposal import Batch, Proposal
from crmodels.exploration.shear import Shear
from crmodels.exploration.survey import Site
from crmodels.exploration.target import Target

LEAST_EFFICIENCY = 0.4
"""The effective proposals for each draw that is kept, below which a run is not used."""
HEAVIEST = 15.0
"""About the most draws for which one point may hold a chain."""
_MOST_THINNING = (10, 25, 60)  # proposals for each draw that is kept, at each attempt
_HOPELESS = 0.05  # an overlap of proposal and posterior
_BURN = 50  # draws that lead to each chain's first state


class Chains(NamedTuple):
    evaluated: np.ndarray  # (chain, draw, Target.length)
    accepted: np.ndarray  # (chain, draw)
    efficiency: float
    heaviest: float
    thinning: int


def sample_independent(
    target: Target,
    shear: Shear,
    sites: Sequence[Site],
    thorough: bool,
    progressbar: bool,
    *,
    draws: int,
    tune: int,
    chains: int,
    cores: int,
    seed: int,
) -> Chains | None:
    """Run the chains, or return None if no proposal was found that covers the posterior."""
    tuning, *streams = np.random.default_rng([seed, 2]).spawn(1 + chains)
    proposal, batch = Proposal(shear.sites(sites), tuning), max(tune, 500) * (1 + target.size) // 4
    with Progress(transient=True, disable=not progressbar) as bar:
        task = bar.add_task("Tuning", total=None)
        run: dict[str, Any] = {"threads": cores, "advance": partial(bar.advance, task)}

        def log_density(t: np.ndarray) -> np.ndarray:
            return target.log_density(t - shear.offset(t, cores), **run)

        last = proposal.adapt(log_density, batch, 5 if thorough else 2 if target.size == 1 else 3)
        thinning = 0
        for most in _MOST_THINNING:
            if last.overlap < _HOPELESS:
                break
            wanted = max(0.6 / last.efficiency, last.weights.max() / 10, 2 * thinning)
            thinning = min(int(np.ceil(wanted)), most)
            count = thinning * (_BURN + draws)
            bar.reset(task, description="Sampling", total=chains * count)
            t = np.concatenate([proposal.mixture.draw(count, rng) for rng in streams])
            y = t - shear.offset(t, cores)
            evaluated = target.evaluate(y, **run) if thinning == 1 else None
            log_target = target.log_density(y, **run) if evaluated is None else evaluated[:, 0]
            found = proposal.weigh(t, np.where(np.isfinite(log_target), log_target, -np.inf))
            efficiency, heaviest = found.efficiency, float(found.weights.max())
            is_even = heaviest <= thinning * max(HEAVIEST, draws / 200)
            if efficiency * thinning >= LEAST_EFFICIENCY and is_even:
                states = _states(found, streams)[:, ::thinning]
                kept = states[:, _BURN:]
                if evaluated is None:
                    points, kept = np.unique(kept, return_inverse=True)
                    evaluated = target.evaluate(y[points], cores)
                values = evaluated[kept.reshape(chains, draws)]
                accepted = np.diff(states)[:, _BURN - 1 :] > 0
                return Chains(values, accepted, efficiency, heaviest, thinning)
            bar.reset(task, description="Tuning", total=None)
            proposal.learn(found)
            last = proposal.adapt(log_density, 2 * batch, 1, 4)
    return None


def _states(batch: Batch, streams: Sequence[np.random.Generator]) -> np.ndarray:
    """For each chain, which of the batch's points it is at after each of its own proposals."""
    parts = np.split(batch.log_weights, len(streams))
    states = [
        _metropolis(own.tolist(), rng.exponential(size=len(own)).tolist())
        for own, rng in zip(parts, streams, strict=True)
    ]
    return np.array(states) + len(parts[0]) * np.arange(len(streams))[:, None]


def _metropolis(log_weights: list[float], exponentials: list[float]) -> list[int]:
    states, state = [], 0
    for proposal, (log_weight, slack) in enumerate(zip(log_weights, exponentials, strict=True)):
        if log_weight + slack > log_weights[state]:
            state = proposal
        states.append(state)
    return states
