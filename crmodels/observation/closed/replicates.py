"""New histories for the seen animals, given that each is caught, however unlikely that is."""

from collections.abc import Callable

import numpy as np

from crmodels.distributions import draw_choices
from crmodels.kernels import closed as kernel
from crmodels.observation.replicates import first_events

_NODES = 201


def effect_nodes(
    effect: int, vector: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Shifts of the linear predictor and their log weights, on a grid that is placed at random."""
    if effect == kernel.NO_EFFECT:
        return np.zeros(1), np.zeros(1)
    u = (np.arange(_NODES) + rng.random()) / _NODES
    if effect == kernel.NORMAL:
        deviate = 20 * u - 8  # the seen come from the upper tail
        return min(vector[-1], 1e100) * deviate, -(deviate**2) / 2
    (a, b), t = vector[-2:].clip(1e-100, 1e12), 20 * u - 10
    shift = np.log((a + 1) / (b + 1)) + np.sqrt(1 / (a + 1) + 1 / (b + 1)) * np.sinh(t)
    return shift, np.log(np.cosh(t)) - a * np.logaddexp(0, -shift) - b * np.logaddexp(0, shift)


def draw_histories(
    eta: np.ndarray,
    sampled: np.ndarray,
    log_weights: np.ndarray,
    runs: tuple[np.ndarray, np.ndarray],
    nodes: tuple[np.ndarray, np.ndarray],
    inverse_link: Callable[[np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> np.ndarray:
    """An (n, T) matrix with a capture in every row.

    Parameters
    ----------
    eta : (components, T, 3) array
        The linear predictor if never caught, if caught but not last time, and if caught last time.
    sampled : (components, T) array
    log_weights : (components,) array
    runs : the first component of each animal, and their number
    """

    def hazard(linear: np.ndarray, is_sampled: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return -np.log1p(-inverse_link(linear).clip(1e-300, 1 - 1e-16)) * is_sampled

    (shifts, log_mass), (starts, sizes), Q = nodes, runs, len(nodes[0])
    total = sum(hazard(eta[:, t, :1] + shifts, sampled[:, t, None]) for t in range(eta.shape[1]))
    joint = log_weights[:, None] + log_mass + np.log(-np.expm1(-total))
    component, node = np.divmod(
        Q * starts + draw_choices(joint.ravel(), Q * starts, Q * sizes, rng), Q
    )
    eta, sampled = eta[component] + shifts[node, None, None], sampled[component]
    first = first_events(hazard(eta[..., 0], sampled), rng)
    caught, state = np.zeros(sampled.shape, dtype=np.int64), np.zeros(len(eta), dtype=np.int64)
    for t in range(sampled.shape[1]):
        again = rng.exponential(size=len(eta)) < hazard(
            eta[np.arange(len(eta)), t, state], sampled[:, t]
        )
        caught[:, t] = (first == t) | ((first < t) & again)
        state = np.where(caught[:, t], 2, np.where(sampled[:, t], state.clip(max=1), state))
    return caught
