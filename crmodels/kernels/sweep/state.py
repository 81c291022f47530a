"""A chain's state, and the four graphs by which the loop knows its model.

- LIKELIHOOD: (shared, rows of animals) -> each one's log likelihood if it is real.
- SIZE: (shared, values of N) -> for each, the terms that involve no single animal.
- LAWS: (shared) -> the parameters of the effects' priors, as `laws` lays them out.
- OTHERS: (x) -> a user's terms on N, z or the effects.

*Shared* are the variables that belong to no animal, of which the loop moves the first. An animal's
*row* is its case and then its effects. The graphs are called by address.
"""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.callbacks import call_graph
from crmodels.kernels.compiled import INT, allocating, leaf, record, table

LIKELIHOOD, SIZE, LAWS, OTHERS = range(4)
# How N changes: not at all; by z; with the first N real; by adding and subtracting; alone.
FIXED, MEMBERSHIP, ORDERED, ADD_SUBTRACT, EXPLICIT = range(5)
# What is tallied, as (accepted, tried).
IN_PARAMETERS, IN_EFFECTS, IN_COUNT = range(3)

SETTINGS = record(
    n=int,
    most=int,  # the largest N
    shared=int,
    apart=int,  # how many of the first shared values no animal's terms involve
    groups=int,
    stratum=int,  # the column of g in a row, or 0
    centre=int,  # that of the cell, or 0
    is_continuous=int,  # whether the two columns after the cell are a place within it
    count=int,
    choose=int,
    proposals=int,  # of adding or subtracting in a sweep; 0 follows the window
    has_batches=int,
    laws_vary=int,  # whether LAWS involves shared values
    laws_move=int,  # and any that the loop moves
    has_others=int,
    others_use_count=int,
    # If not, an unreal animal's effects are integrated out, and drawn only when they are needed.
    others_use_effects=int,
    is_tuning=int,
)
# `jump` is the mean squared change of N in a sweep, and `age` counts the sweeps tuned.
TUNING = record(age=float, jump=float, share=float, batch=float)


class Laws(NamedTuple):
    """The effects' priors. See `laws`."""

    columns: np.ndarray
    values: np.ndarray
    cumulative: np.ndarray


class Places(NamedTuple):
    """The masks, in units of a cell. See `centres`."""

    regions: np.ndarray
    points: np.ndarray
    entries: np.ndarray
    buckets: np.ndarray
    pivots: np.ndarray


class Tuned(NamedTuple):
    """All that a chain learns."""

    numbers: np.ndarray  # one row of TUNING
    directions: np.ndarray  # (moved, moved), a row each
    widths: np.ndarray  # (moved,) of the slice sampler's interval along each
    reach: np.ndarray  # like `rows`: the scale of a random walk
    is_tied: np.ndarray  # (slots,) whether OTHERS has been seen to involve the animal's effects


class Chain(NamedTuple):
    settings: np.ndarray
    graphs: np.ndarray  # packed: their addresses, and then the data of each
    x: np.ndarray  # the shared values, N, z and the rows
    z: np.ndarray  # a view of `x`
    rows: np.ndarray  # likewise, (slots, 1 + effects)
    log_likelihood: np.ndarray  # (slots,), kept up to date for the real animals
    tallies: np.ndarray
    # The rest is room to work in.
    arguments: np.ndarray
    trial: np.ndarray  # the rows of `arguments`
    results: np.ndarray
    log_ratios: np.ndarray
    listed: np.ndarray
    marks: np.ndarray
    sizes: np.ndarray
    by_size: np.ndarray


@allocating
def evaluate(graphs: np.ndarray, which: int, argument: np.ndarray, out: np.ndarray) -> None:
    result = call_graph(table(graphs, 0, INT)[which], argument, table(graphs, 1 + which, INT))[0]
    for i in range(result.size):
        out[i] = result[i]


@leaf
def copy(source: np.ndarray, target: np.ndarray, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@leaf
def list_animal(rows: np.ndarray, trial: np.ndarray, listed: np.ndarray, i: int, j: int) -> None:
    """Make animal `i` the j-th of those on trial."""
    listed[j] = i
    for k in range(rows.shape[1]):
        trial[j, k] = rows[i, k]


@leaf
def try_animals(chain: Chain, count: int) -> None:
    """Put the log likelihood of the first `count` trial rows in `results`."""
    shared = chain.settings[0].shared
    if count:
        copy(chain.x, chain.arguments, shared)
        used = chain.arguments[: shared + count * chain.rows.shape[1]]
        evaluate(chain.graphs, np.int64(LIKELIHOOD), used, chain.results)


@leaf
def try_sizes(chain: Chain, low: int, high: int) -> None:
    """Put SIZE at each N from `low` to `high` in `by_size`."""
    shared = chain.settings[0].shared
    copy(chain.x, chain.sizes, shared)
    for j in range(high - low + 1):
        chain.sizes[shared + j] = low + j
    evaluate(chain.graphs, np.int64(SIZE), chain.sizes[: shared + high - low + 1], chain.by_size)


@leaf
def log_others(chain: Chain) -> float:
    """It uses the last element of `results`, which no animal does."""
    if not chain.settings[0].has_others:
        return 0.0
    out = chain.results[chain.results.size - 1 :]
    evaluate(chain.graphs, np.int64(OTHERS), chain.x, out)
    return out[0] if out[0] > -np.inf else -np.inf


@leaf
def gain(new: float, old: float) -> float:
    """The log of a Metropolis ratio. A chain may wander until its state has some probability."""
    return new - old if old > -np.inf else np.inf


@leaf
def accepts(log_ratio: float, rng: np.random.Generator) -> bool:
    return log_ratio >= 0 or rng.random() < np.exp(log_ratio)


@leaf
def learning_rate(tuned: Tuned) -> float:
    return 1 / np.sqrt(tuned.numbers[0].age + 4)
