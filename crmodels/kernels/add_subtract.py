"""The inner loop of the add/subtract update of N and z (*N prior data augmentation*)."""

import math

import numba
import numpy as np

from crmodels.kernels.compiled import leaf

ANY, UNDETECTED = range(2)


@leaf
def switch(
    pool: np.ndarray,
    on: int,
    n: int,
    tables: tuple[np.ndarray, np.ndarray, int],
    choose: int,
    batch: int,
    proposals: int,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Reorder `pool`, and return how many of it are real and how many proposals were accepted.

    `pool` lists the animals that were not detected, the `on` real ones first. `tables` are each
    animal's log likelihood, the log prior of each N, and the N at which that starts. Each proposal
    switches between one and `batch` animals on, or as many off, and reads only their entries.
    """
    (log_likelihood, log_prior, least), accepted = tables, 0
    for _ in range(proposals):
        size = 1 + int(rng.random() * batch) if batch > 1 else 1
        N, sign = n + on, 1 if rng.random() < 0.5 else -1
        if not max(least - n, 0) <= on + sign * size <= pool.size:
            continue
        if sign < 0 and choose == ANY and rng.random() * N >= on:
            continue  # a detected animal was chosen, and cannot be switched off
        log_ratio = log_prior[N - least + sign * size] - log_prior[N - least]
        for j in range(size):
            # Bring a random candidate to the border between the real and the others.
            border = on + j if sign > 0 else on - 1 - j
            candidates = pool.size - border if sign > 0 else border + 1
            other = border + sign * int(rng.random() * candidates)
            pool[border], pool[other] = pool[other], pool[border]
            log_ratio += sign * log_likelihood[pool[border]]
            if choose == UNDETECTED:  # equations (8) and (9); under ANY the two ratios cancel
                log_ratio += sign * math.log((n + border + 1) / (border + 1))
        if log_ratio >= 0 or rng.random() < math.exp(log_ratio):
            on, accepted = on + sign * size, accepted + 1
    return on, accepted


@numba.njit(cache=True)
def add_subtract(
    z: np.ndarray,
    detected: np.ndarray,
    log_likelihood: np.ndarray,
    log_prior: np.ndarray,
    choose: int,
    batch: int,
    proposals: int,
    rng: np.random.Generator,
) -> int:
    """Update `z` in place by `switch`, and return how many proposals were accepted."""
    real = np.flatnonzero(~detected & (z == 1))
    pool = np.concatenate((real, np.flatnonzero(~detected & (z == 0))))
    tables = log_likelihood, log_prior, np.int64(0)
    on, accepted = switch(
        pool, real.size, z.size - pool.size, tables, choose, batch, proposals, rng
    )
    z[pool[:on]] = 1
    z[pool[on:]] = 0
    return accepted


@numba.njit(cache=True, error_model="numpy")
def add_subtract_with_totals(
    z: np.ndarray,
    detected: np.ndarray,
    log_likelihood: np.ndarray,
    log_prior: np.ndarray,
    rates: np.ndarray,
    counts: np.ndarray,
    proposals: int,
    rng: np.random.Generator,
) -> int:
    """The same, where `counts` are Poisson with the sum of the real animals' rows of `rates`.

    The sums are kept up to date, so a proposal reads one row.
    """
    pool = np.concatenate(
        (np.flatnonzero(~detected & (z == 1)), np.flatnonzero(~detected & (z == 0)))
    )
    n, totals, accepted = z.size - pool.size, np.zeros(counts.size), 0
    for i in np.flatnonzero(z):
        totals += rates[i]
    on = z.sum() - n
    for _ in range(proposals):
        sign = 1 if rng.random() < 0.5 else -1
        border = on if sign > 0 else on - 1
        if not 0 <= border < pool.size:
            continue
        other = border + sign * int(rng.random() * (pool.size - on if sign > 0 else on))
        i = pool[other]
        log_ratio = log_prior[n + on + sign] - log_prior[n + on]
        log_ratio += sign * (log_likelihood[i] + math.log((n + border + 1) / (border + 1)))
        for k in range(counts.size):
            log_ratio -= sign * rates[i, k]
            if counts[k]:
                log_ratio += counts[k] * np.log1p(sign * rates[i, k] / totals[k])
        if log_ratio >= 0 or rng.random() < math.exp(log_ratio):
            for k in range(counts.size):
                totals[k] += sign * rates[i, k]
            pool[other], pool[border] = pool[border], i
            z[i], on, accepted = z[i] + sign, on + sign, accepted + 1
    return accepted
