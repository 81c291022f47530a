"""Fixed points and volumes for integrals, in coordinates where the mass is near standard normal."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

_BITS = 30
# By dimension, the step and the radius of a grid. Beyond these, the points are Monte Carlo.
GRIDS = {1: (1 / 3, 9.0), 2: (0.45, 8.5), 3: (0.65, 7.2)}
SMALL_GRIDS = {1: (0.5, 8.0), 2: (0.8, 6.0)}
"""For a seen animal's missing values, which lie among the recorded ones."""


class Rule(NamedTuple):
    """The sum of f(`points`) exp(`log_volume`) approaches the integral of f."""

    points: np.ndarray
    log_volume: np.ndarray


@lru_cache(maxsize=32)
def ball(dimensions: int, step: float, radius: float) -> Rule:
    """The trapezoid rule, without the corners of its cube."""
    reach = int(radius / step + 1e-6)
    points = step * (np.indices((2 * reach + 1,) * dimensions).reshape(dimensions, -1).T - reach)
    points = points[np.linalg.norm(points, axis=1) <= radius + 1e-6]
    return Rule(points, np.full(len(points), dimensions * np.log(step)))


@lru_cache(maxsize=32)
def _deviates(dimensions: int, count: int, seed: int) -> np.ndarray:
    """Standard normal points from Sobol's sequence, with a random digital shift, in pairs ±u."""
    # SciPy's own scrambling may differ between its releases, and a saved fit needs its points.
    half = (count + 1) // 2
    uniform = qmc.Sobol(dimensions, scramble=False).random_base2((half - 1).bit_length())[:half]
    shift = np.random.default_rng(seed).integers(2**_BITS, size=dimensions)
    deviates = ndtri((((uniform * 2**_BITS).astype(np.int64) ^ shift) + 0.5) / 2**_BITS)
    return np.vstack([deviates, -deviates])[:count]


def monte_carlo(count: int, seed: int, scale: float, offset: np.ndarray) -> Rule:
    """Importance sampling (King et al. 2016, section 3.3) from a normal wider than the mass.

    The mass may lie anywhere from the origin to `offset`. The first and most even axis of the
    sequence is turned that way, and stretched.
    """
    m, length = len(offset), np.linalg.norm(offset)
    deviates, scales = _deviates(m, count, seed), np.full(m, scale * (1 + 0.25 / np.sqrt(m)))
    scales[0] = scale * 1.4 + 0.4 * length
    points = deviates * scales
    log_density = -(deviates**2).sum(axis=1) / 2 - np.log(np.sqrt(2 * np.pi) * scales).sum()
    mirror = length * np.eye(m)[0] - offset
    if (size := mirror @ mirror) > 1e-12:
        points = points - np.outer(points @ mirror, 2 * mirror / size)
    return Rule(points + offset / 2, -log_density - np.log(count))
