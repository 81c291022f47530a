"""Simulated studies of closed and open populations, in plain NumPy."""

import numpy as np
from scipy.special import expit

import crmodels as cr

GRID = np.array([(50.0 * x, 50.0 * y) for x in range(8) for y in range(6)])


def presence(rng, N, T, survival, recruits):
    """(animals, T). N are there at first, and `recruits` times N more come on each occasion."""
    entry = np.repeat(np.arange(T), [N] + [round(recruits * N)] * (T - 1))[:, None]
    life = rng.geometric(1 - survival, entry.shape) if survival < 1 else T
    return (np.arange(T) >= entry) & (np.arange(T) < entry + life)


def trapping(
    rng, N=150, T=8, mu=-1.0, *, h=0.0, t=0.0, b=0.0, B=0.0, survival=1.0, recruits=0.0,
    strata=1, losses=0.0, skipped=0.0,
):  # fmt: skip
    """Effects on logit p: SDs `h` among animals and `t` among each stratum's occasions, b and B."""
    present = presence(rng, N, T, survival, recruits)
    size = len(present)
    stratum, sampled = rng.integers(strata, size=size), rng.random((strata, T)) >= skipped
    sampled[:, 0] = True
    logit = rng.normal(mu, h, (size, 1)) + rng.normal(0, t, (strata, T))[stratum]
    y, lost = np.zeros((size, T), dtype=bool), np.zeros(size, dtype=bool)
    for j in range(T):
        p = expit(logit[:, j] + b * y.any(axis=1) + B * y[:, j - 1])
        y[:, j] = (rng.random(size) < p) & present[:, j] & sampled[stratum, j] & ~lost
        lost |= y[:, j] & (rng.random(size) < losses)
    seen = y.any(axis=1)
    design = {"strata": range(strata), "sampled": sampled}
    return cr.Captures.from_histories(y[seen], stratum=stratum[seen], lost=lost[seen], **design)


def usage_of(rng, plan, T):
    occasion, column = np.arange(T), GRID[:, :1] / 400
    return {
        "constant": np.ones((len(GRID), T)),
        "outages": rng.random((len(GRID), T)) > 0.1,
        "failures": occasion < rng.geometric(0.7 / T, (len(GRID), 1)),
        "staggered": occasion >= column * T / 2,
        "moved": (column < 0.5) == (occasion < T / 2),
        "rolling": np.abs(column - occasion / T) < 0.3,
    }[plan].astype(float)


def cameras(rng, N=150, T=10, usage="constant", *, t=0.0, bk=0.0, survival=1.0, recruits=0.0):
    """Proximity detectors, with a response `bk` in the log hazard where an animal was caught."""
    present, effort = presence(rng, N, T, survival, recruits), usage_of(rng, usage, T)
    centres = rng.uniform((-120, -120), (470, 370), (len(present), 1, 2))
    hazard = 0.2 * np.exp(-((centres - GRID) ** 2).sum(axis=2) / (2 * 40**2))
    y = np.zeros((len(present), T, len(GRID)), dtype=bool)
    for j in range(T):
        own = hazard * effort[:, j] * np.exp(rng.normal(0, t) + bk * y.any(axis=1))
        y[:, j] = (rng.standard_exponential(own.shape) < own) & present[:, [j]]
    return cr.Captures.from_spatial(y[y.any(axis=(1, 2))], GRID, usage=effort)
