"""Draw spatial captures from the hazards of each animal at each detector."""

from collections.abc import Callable

import numpy as np

from crmodels.observation.replicates import choose, first_events

Records = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
_LIMITS = 1e-300, 1e9  # of a hazard, so that a vague prior's draws can be counted


def draw_captures(
    hazard: Callable[[int, np.ndarray, np.ndarray], np.ndarray],
    animals: int,
    usage: np.ndarray,
    kind: str,
    rng: np.random.Generator,
    all_seen: bool = False,
) -> Records:
    """The (animal, occasion, detector, count) records of one stratum.

    `hazard(t, state, here)` is (animals, detectors). `state` is 0 for an animal never caught, 2 if
    it was caught last time and 1 otherwise; `here` marks the detectors that have caught it. With
    `all_seen`, the captures are drawn given that each animal has some.
    """
    state = np.zeros(animals, dtype=int)
    here = np.zeros((animals, len(usage)), dtype=bool)
    found = []
    occasions = np.flatnonzero(usage.any(axis=0))
    if all_seen:
        totals = [hazard(t, state, here).clip(*_LIMITS) @ usage[:, t] for t in occasions.tolist()]
        first = occasions[first_events(np.transpose(totals), rng)]
    for t in occasions.tolist():
        h = hazard(t, state, here)
        counts = _draw_occasion(h.clip(*_LIMITS) if all_seen else h, usage[:, t], kind, rng)
        if all_seen:
            counts[first > t] = 0
            counts[first == t] = _draw_some(h[first == t].clip(*_LIMITS), usage[:, t], kind, rng)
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


def _draw_some(h: np.ndarray, usage: np.ndarray, kind: str, rng: np.random.Generator) -> np.ndarray:
    """`_draw_occasion` given a capture: the first detector to record one, and then the rest."""
    animal, rate = np.arange(len(h)), usage * h
    first = choose(rate, rng) if kind == "multi" else first_events(rate, rng)
    later = (np.arange(h.shape[1]) > first[:, None]) & (kind != "multi")
    counts = _draw_occasion(h, usage, kind, rng) * later
    # The share of that detector's usage that had passed at its first record.
    own = rate[animal, first]
    passed = (-np.log1p(rng.random(len(h)) * np.expm1(-own)) / own).clip(max=1)
    counts[animal, first] = 1
    if kind == "poisson":
        counts[animal, first] += rng.poisson(own * (1 - passed))
    elif kind == "binomial":
        left = np.floor(usage[first] * (1 - passed)).clip(max=usage[first] - 1).astype(np.int64)
        counts[animal, first] += rng.binomial(left, -np.expm1(-h[animal, first]))
    return counts
