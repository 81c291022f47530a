"""Exact random draws. Numba's own binomial and Poisson are slow to compile, or allocate."""

import numpy as np

from crmodels.kernels.compiled import leaf

_BELOW_ONE = 1.0 - 2.0**-53
# Counts are 64-bit integers.
_LARGEST_MEAN = 1e18


@leaf
def beta(a: float, b: float, rng: np.random.Generator) -> float:
    """For a and b of at least 1."""
    x = rng.standard_gamma(a)
    return min(max(x / (x + rng.standard_gamma(b)), 1e-100), _BELOW_ONE)


@leaf
def binomial(trials: int, p: float, rng: np.random.Generator) -> int:
    """How many of so many uniform draws are below p, by halving them at their median."""
    below = 0
    while trials > 16:
        rank = (trials + 1) // 2
        median = beta(float(rank), float(trials + 1 - rank), rng)
        if median < p:
            below, trials, p = below + rank, trials - rank, (p - median) / (1.0 - median)
        else:
            trials, p = rank - 1, p / median
    for _ in range(trials):
        below += rng.random() < p
    return below


@leaf
def poisson(mean: float, rng: np.random.Generator) -> int:
    """The arrivals of a unit Poisson process before a time, by leaping over most of them."""
    arrived, left = 0, min(mean, _LARGEST_MEAN)
    while left > 16.0:
        leap = int(0.875 * left)
        time = rng.standard_gamma(float(leap))
        if time > left:
            return arrived + binomial(leap - 1, left / time, rng)
        arrived, left = arrived + leap, left - time
    left -= rng.standard_exponential()
    while left > 0.0:
        arrived, left = arrived + 1, left - rng.standard_exponential()
    return arrived
