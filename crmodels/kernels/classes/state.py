"""The arrays of a chain.

A *mixture* is (classes, 1 + lists): each class's log weight, and then its p on each list. The
weights are logs because those of the last classes underflow when alpha is small. They need not sum
to one: every density is of their ratios, and no move depends on their scale.
"""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.compiled import inline_leaf, leaf, record

# Of alpha's Gamma prior.
SHAPE, RATE = 0.25, 0.25

SETTINGS = record(
    n=float,
    lowest=float,  # the logit p* of the tilt's first value
    step=float,
)


class Study(NamedTuple):
    """Patterns are padded to whole vectors, with counts of zero."""

    settings: np.ndarray
    absent: np.ndarray  # (lists, patterns), 1 where a pattern is not on a list
    counts: np.ndarray  # (1, patterns)
    tilt: np.ndarray  # empty if there is none


class Ladder(NamedTuple):
    """A mixture at each power of the likelihood. The first power is 1."""

    powers: np.ndarray
    mixtures: np.ndarray
    log_likelihoods: np.ndarray
    steps: np.ndarray  # (rungs, classes, kinds of proposal)
    places: np.ndarray  # a uniform draw from these chooses a class
    kinds: np.ndarray  # and from these a kind of proposal


class Room(NamedTuple):
    """Room to work in. The first three describe the mixture that was last evaluated."""

    weights: np.ndarray  # (classes,)
    seen: np.ndarray  # (classes,) the probability of being on any list
    cells: np.ndarray  # (classes, patterns) that of each pattern
    others: np.ndarray  # (1, patterns) the weighted cells of all classes but a pair
    remaining: np.ndarray  # (4, padded classes), see `pairs`
    pair: np.ndarray  # (2, 1 + lists) two classes, each with its weight in place of the log
    proposed: np.ndarray  # likewise
    trial: np.ndarray  # a mixture
    sticks: np.ndarray  # (classes - 1,)


@inline_leaf
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[k, j] = source[k, j]


@inline_leaf
def index_below(size: int, rng: np.random.Generator) -> int:
    return int(rng.random() * size)


@leaf
def open_uniform(rng: np.random.Generator) -> float:
    """A uniform draw that is neither 0 nor 1."""
    return max(rng.random(), 2.0**-54)
