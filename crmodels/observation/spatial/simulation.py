"""Draw spatial captures from the hazards of each animal at each detector."""

from collections.abc import Callable

import numpy as np

Records = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def draw_captures(
    hazard: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    animals: int,
    usage: np.ndarray,
    kind: str,
    rng: np.random.Generator,
) -> Records:
    """The (animal, occasion, detector, count) records of one stratum.

    `hazard(t, state, here)` is (animals, detectors). `state` is 0 for an animal never caught, 2 if
    it was caught last time and 1 otherwise; `here` marks the detectors that have caught it.
    """
    state = np.zeros(animals, dtype=int)
    here = np.zeros((animals, len(usage)), dtype=bool)
    found = []
    for t in np.flatnonzero(usage.any(axis=0)).tolist():
        counts = _draw_occasion(hazard(t, state, here), usage[:, t], kind, rng)
        animal, detector = np.nonzero(counts)
        found.append((animal, np.full_like(animal, t), detector, counts[animal, detector]))
        state = np.where(counts.any(axis=1), 2, state.clip(max=1))
        here |= counts > 0
    animal, occasion, detector, count = map(np.concatenate, zip(*found, strict=True))
    return animal, occasion, detector, count


def _draw_occasion(
    h: np.ndarray, usage: np.ndarray, kind: str, rng: np.random.Generator
) -> np.ndarray:
    if kind == "binomial":
        return rng.binomial(usage.astype(np.int64), -np.expm1(-h))
    if kind == "poisson":
        return rng.poisson(usage * h)
    # An animal reaches each detector after an exponential wait; a trap holds it at the first.
    with np.errstate(divide="ignore", over="ignore"):
        wait = rng.exponential(size=h.shape) / (usage * h)
    caught = wait < 1
    if kind == "multi":
        caught &= np.arange(h.shape[1]) == wait.argmin(axis=1)[:, None]
    return caught.astype(np.int64)
