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

# `lowest` and `step` lay out the tilt's grid of logit p*.
SETTINGS = record(n=float, lowest=float, step=float)


class Study(NamedTuple):
    """Patterns are padded to whole vectors, with counts of zero."""

    settings: np.ndarray
    absent: np.ndarray  # (lists, patterns), 1 where a pattern is not on a list
    counts: np.ndarray  # (1, patterns)
    tilt: np.ndarray  # empty if there is none


class Rung(NamedTuple):
    """A mixture and its target. The *cold* one follows the posterior, and the *hot* one scouts."""

    mixture: np.ndarray
    power: float  # of the likelihood
    penalty: np.ndarray  # taken from the log density, at each whole value of the richness
    steps: np.ndarray  # (bands, kinds): the scale of each kind of proposal, by the pair's sizes


class Room(NamedTuple):
    """Room to work in. The first three describe the mixture that was last evaluated."""

    weights: np.ndarray  # (classes,)
    seen: np.ndarray  # (classes,) the probability of being on any list
    cells: np.ndarray  # (classes, patterns) that of each pattern
    sizes: np.ndarray  # (1, padded classes), see `richness`; also scratch for `allocation`
    other_cells: np.ndarray  # (1, patterns) the weighted cells of all classes but a pair
    others: np.ndarray  # (5, padded classes), see `pair_density`
    pair: np.ndarray  # (2, 1 + lists) two classes, each with its weight in place of the log
    proposed: np.ndarray  # likewise
    trial: np.ndarray  # a mixture
    sticks: np.ndarray  # (classes - 1,)


@inline_leaf
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[k, j] = source[k, j]


@leaf
def interpolate(values: np.ndarray, place: float) -> float:
    """A table's value at a fractional index. It is constant beyond its ends."""
    last = values.size - 1
    if not place > 0.0:
        return values[0]
    if place >= last:
        return values[last]
    below = int(place)
    share = place - below
    return (1.0 - share) * values[below] + share * values[below + 1]


@leaf
def open_uniform(rng: np.random.Generator) -> float:
    """A uniform draw that is neither 0 nor 1."""
    return max(rng.random(), 2.0**-54)
