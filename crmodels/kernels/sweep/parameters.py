"""Slice sampling of the parameters given N and the animals, along one direction at a time.

An interval is placed at random about the point and shrunk (Neal 2003, without stepping out). That
needs no gradient, and follows a conditional whose scale changes, as that of a variance does.
"""

import math
from typing import Any

import numpy as np

from crmodels.kernels.compiled import leaf
from crmodels.kernels.sweep import laws as law
from crmodels.kernels.sweep import state as st
from crmodels.kernels.sweep.state import Chain, Laws, Tuned

_MOST_TRIES = 50


@leaf
def list_real(chain: Chain) -> int:
    """Put the real animals on trial, and return their number."""
    count = 0
    for i in range(chain.z.size):
        if chain.z[i]:
            st.list_animal(chain.rows, chain.trial, chain.listed, i, count)
            count += 1
    return count


@leaf
def keep_results(chain: Chain, count: int) -> None:
    for j in range(count):
        chain.log_likelihood[chain.listed[j]] = chain.results[j]


@leaf
def log_effects(chain: Chain, laws: Laws) -> float:
    """The effects' log prior, if the parameters change it."""
    settings, rows, total = chain.settings[0], chain.rows, 0.0
    for i in range(rows.shape[0] if settings.laws_move else 0):
        if chain.z[i] or settings.others_use_effects:
            for k in range(1, rows.shape[1]):
                total += law.log_density(laws, k, int(rows[i, 0]), rows[i, k])
    return total


@leaf
def log_animals(chain: Chain, laws: Laws, count: int) -> float:
    """The terms of the `count` animals on trial, at shared values that have changed."""
    if chain.settings[0].laws_move:
        law.update(chain, laws)
    st.try_animals(chain, count)
    total = log_effects(chain, laws)
    for j in range(count):
        total += chain.results[j]
    return total


@leaf
def log_rest(chain: Chain) -> float:
    N = int(chain.x[chain.settings[0].shared])
    st.try_sizes(chain, N, N)
    return chain.by_size[0] + st.log_others(chain) if chain.by_size[0] > -np.inf else -np.inf


@leaf
def try_along(
    chain: Chain,
    start: np.ndarray,
    direction: np.ndarray,
    low: float,
    high: float,
    tries: int,
    rng: np.random.Generator,
) -> float:
    """Move the parameters to a random place in the interval, or in the end back to `start`."""
    t = low + (high - low) * rng.random() if tries < _MOST_TRIES else 0.0
    for k in range(direction.size):
        chain.x[k] = start[k] + t * direction[k]
    return t


@leaf
def count_tries(chain: Chain, tuned: Any, d: int, tries: int) -> None:
    chain.tallies[st.IN_PARAMETERS, 0] += 1
    chain.tallies[st.IN_PARAMETERS, 1] += tries
    if chain.settings[0].is_tuning:
        change = math.exp(((tries == 1) - 0.45) * st.learning_rate(tuned))
        tuned.widths[d] = min(tuned.widths[d] * change, 1e6)


@leaf
def move(chain: Chain, laws: Laws, tuned: Tuned, rng: np.random.Generator) -> None:
    settings, x, size, count = chain.settings[0], chain.x, tuned.widths.size, list_real(chain)
    rest, animals, start = log_rest(chain), log_effects(chain, laws), chain.log_ratios
    for j in range(count):
        animals += chain.log_likelihood[chain.listed[j]]
    for d in range(size if rest + animals > -np.inf else 0):
        level = rest + animals + math.log(1 - rng.random())
        low = -tuned.widths[d] * rng.random()
        high, tries = low + tuned.widths[d], 0
        st.copy(x, start, size)
        while True:
            tries += 1
            t = try_along(chain, start, tuned.directions[d], low, high, tries, rng)
            new_rest, new_animals = log_rest(chain), animals
            if d >= settings.apart and new_rest > -np.inf:
                new_animals = log_animals(chain, laws, count)
            if t == 0 or level < new_rest + new_animals < np.inf:
                break
            low, high = (t, high) if t < 0 else (low, t)
        rest, animals = new_rest, new_animals
        if d >= settings.apart:
            keep_results(chain, count)
        count_tries(chain, tuned, d, tries)
