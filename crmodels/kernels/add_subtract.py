"""The inner loop of the add/subtract update of N and z (*N prior data augmentation*)."""

import math

import numba
import numpy as np

ANY, UNDETECTED = range(2)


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
    """Update `z` in place, and return how many proposals were accepted.

    `log_prior` is indexed by N. Each proposal switches between one and `batch` animals on, or as
    many off, and reads only their entries of `log_likelihood`.
    """
    M, N = z.size, z.sum()
    # The animals that were not detected: the `on` real ones first, then the others.
    pool = np.concatenate(
        (np.flatnonzero(~detected & (z == 1)), np.flatnonzero(~detected & (z == 0)))
    )
    n = M - pool.size
    on, accepted = N - n, 0
    for _ in range(proposals):
        size, sign = 1 + int(rng.random() * batch), 1 if rng.random() < 0.5 else -1
        if not 0 <= on + sign * size <= pool.size:
            continue
        if sign < 0 and choose == ANY and rng.random() * N >= on:
            continue  # a detected animal was chosen, and cannot be switched off
        log_ratio = log_prior[N + sign * size] - log_prior[N]
        for j in range(size):
            # Bring a random candidate to the border between the real and the others.
            border = on + j if sign > 0 else on - 1 - j
            candidates = pool.size - border if sign > 0 else border + 1
            other = border + sign * int(rng.random() * candidates)
            pool[border], pool[other] = pool[other], pool[border]
            log_ratio += sign * log_likelihood[pool[border]]
            if choose == UNDETECTED:  # equations (8) and (9); under ANY the two ratios cancel
                log_ratio += sign * math.log((n + border + 1) / (border + 1))
        if math.log(rng.random()) < log_ratio:
            on, N, accepted = on + sign * size, N + sign * size, accepted + 1
    z[pool[:on]] = 1
    z[pool[on:]] = 0
    return accepted
