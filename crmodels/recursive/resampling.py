"""Stage two: pick draws from the pool by their weights, and record how well that went."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.arguments import one_of, whole
from crmodels.errors import ModelError
from crmodels.recursive import precision
from crmodels.recursive.pool import size_of, take

MOST_KEPT = 4000
"""The draws of the pool that a result keeps, in its group `stage_one`."""
MOST_DRAWS, MOST_VALUES = 10_000_000, 100_000_000
"""The limits of a result: on chains x draws, and on that times the numbers in one draw."""

Generator = np.random.Generator
Completion = Callable[[xr.Dataset, np.ndarray, Generator], xr.Dataset]
"""Adds what is drawn after resampling, given the draws and their flat positions in the pool."""

_FIXED_GROUPS = ("observed_data", "constant_data")
_PER_DRAW_GROUPS = ("log_likelihood", "posterior_predictive", "predictions")


def metropolis(
    log_weights: np.ndarray, shape: tuple[int, int], rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Equation (10): propose any draw of the pool, and accept by the ratio of weights.

    Each chain starts from a draw picked by weight, which is its stationary law, so it needs no
    burn-in. Returns the positions, and whether each proposal was accepted.
    """
    starts = importance(log_weights, (shape[0], 1), rng)[0][:, 0]
    index = rng.integers(log_weights.size, size=shape)
    # log u < proposed - current, with -log u exponential.
    heights = log_weights[index] + rng.standard_exponential(shape)
    accepted, table = np.zeros(shape, dtype=bool), log_weights.tolist()
    for chain, current in enumerate(starts.tolist()):
        pairs = zip(index[chain].tolist(), heights[chain].tolist(), strict=True)
        for k, (proposal, height) in enumerate(pairs):
            if height > table[current]:
                current, accepted[chain, k] = proposal, True
            index[chain, k] = current
    return index, accepted


def importance(
    log_weights: np.ndarray, shape: tuple[int, int], rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Independent picks in proportion to the weights. None is rejected."""
    chances = precision.normalised(log_weights) / log_weights.size
    return rng.choice(log_weights.size, shape, p=chances), np.ones(shape, dtype=bool)


RESAMPLERS = {"metropolis": metropolis, "importance": importance}


@dataclass
class Resampler:
    """The arguments that choose the resampler and the size of its output, checked."""

    name: str
    draws: int | None
    chains: int | None

    def __post_init__(self) -> None:
        one_of(self.name, "resampler", RESAMPLERS)
        self.draws = None if self.draws is None else whole(self.draws, "draws", 4)
        self.chains = None if self.chains is None else whole(self.chains, "chains", 1)
        _check_size(self.chains or 1, self.draws or 1, 1)

    def checked_shape(self, pool: xr.Dataset) -> tuple[int, int]:
        """The result's chains and draws. One that is larger than its pool must be within limits."""
        chains, draws = self.chains or pool.sizes["chain"], self.draws or pool.sizes["draw"]
        if chains * draws > size_of(pool):
            _check_size(chains, draws, sum(x.size for x in pool.values()) // size_of(pool))
        return chains, draws

    def run(
        self,
        groups: dict[str, xr.Dataset],
        pool: xr.Dataset,
        log_weights: np.ndarray,
        rng: Generator,
        complete: Completion | None = None,
    ) -> Any:
        """The result of resampling `pool`, the posterior of a result with these `groups`."""
        _check_weights(log_weights, pool)
        index, accepted = RESAMPLERS[self.name](log_weights, self.checked_shape(pool), rng)
        weights = precision.normalised(log_weights)
        # Stage three may be undefined at draws that can never be picked.
        live = np.flatnonzero(weights > 1e-12)
        posterior, replicas = take(pool, index), [take(pool, live[None])] * 2
        if complete is not None:
            posterior = complete(posterior, index.ravel(), rng)
            replicas = [complete(replica, live, rng) for replica in replicas]
        ess, mcse = precision.precision(
            posterior, replicas, live, weights.reshape(pool.sizes["chain"], -1)
        )
        diverging = groups.get("sample_stats", xr.Dataset()).get("diverging", 0)
        attrs = {
            "pprb_resampler": self.name,
            "pprb_pool_size": size_of(pool),
            "pprb_acceptance": float(accepted.mean()),
            "pprb_distinct": int(np.unique(index).size),
            "pprb_pareto_k": precision.pareto_k(log_weights),
            "pprb_weight_ess": precision.weight_ess(weights),
            "pprb_largest_weight": float(weights.max()),
            "pprb_pool_r_hat": precision.largest_r_hat(groups["posterior"].compute()),
            "pprb_pool_divergences": int(np.sum(diverging)),
            "pprb_ess": json.dumps(ess),
            "pprb_mcse": json.dumps(mcse),
        }
        stats = {"pool_index": index, "log_weight": log_weights[index], "accepted": accepted}
        step = -(-size_of(pool) // MOST_KEPT)
        datasets = {
            "posterior": posterior.assign_attrs(attrs),
            "sample_stats": xr.Dataset(
                {name: (("chain", "draw"), x) for name, x in stats.items()},
                {dim: posterior[dim] for dim in ("chain", "draw")},
            ),
            "stage_one": pool.isel(draw=slice(None, None, step)).copy(deep=True),
        }
        for name, group in groups.items():
            if name in _FIXED_GROUPS:
                datasets[name] = group
            elif name in _PER_DRAW_GROUPS and _is_aligned(group, pool):
                datasets[name] = take(group, index)
        return compat.make_result(datasets, attrs)


def _check_size(chains: int, draws: int, width: int) -> None:
    if chains * draws > (limit := min(MOST_DRAWS, MOST_VALUES // max(width, 1))):
        raise ModelError(
            f"chains x draws is {chains * draws:,}, and the limit here is {limit:,}. Lower draws "
            "or chains: resampling adds nothing to the pool, so a few times its size is enough."
        )


def _is_aligned(group: xr.Dataset, pool: xr.Dataset) -> bool:
    return all(dim in group.dims and group[dim].equals(pool[dim]) for dim in ("chain", "draw"))


def _check_weights(log_weights: np.ndarray, pool: xr.Dataset) -> None:
    if (wrong := np.flatnonzero(~(log_weights < np.inf))).size:
        chain, draw = divmod(int(wrong[0]), pool.sizes["draw"])
        raise ModelError(
            f"The log weight is {log_weights[wrong[0]]} at draw {draw} of chain {chain}, and "
            f"undefined at {wrong.size} draws in all. It must be a number, or minus infinity for "
            "a draw that is impossible: check the parameters there."
        )
    if log_weights.max() == -np.inf:
        raise ModelError(
            "Every draw of the pool has a weight of zero, so it does not cover the posterior. "
            "Check the priors, or fit the final model directly with method='marginal'."
        )
