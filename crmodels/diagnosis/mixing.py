"""Effective sample size and R-hat (Vehtari et al. 2021), of (chain, draw, element) arrays.

They equal ArviZ's, which takes longer to import than a small model takes to sample.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

_TAILS = (0.05, 0.11, 0.89, 0.95)  # those of ArviZ 0 and of ArviZ 1


def as_elements(draws: np.ndarray) -> np.ndarray:
    """(chain, draw, ...) as (chain, draw, element), without the elements that never vary."""
    draws = draws.reshape(*draws.shape[:2], -1).astype(float)
    return draws[..., np.ptp(draws, axis=(0, 1)) > 0]


def bulk_ess(draws: np.ndarray) -> np.ndarray:
    return _ess(_normal_scores(_halves(draws)))


def tail_ess(draws: np.ndarray, tails: tuple[float, ...] = _TAILS) -> np.ndarray:
    cuts = np.quantile(draws, tails, axis=(0, 1))
    return np.min([_ess(_halves(1.0 * (draws <= cut))) for cut in cuts], axis=0)


def r_hat(draws: np.ndarray) -> np.ndarray:
    """The larger of those of location and of scale."""
    halves = _halves(draws)
    ratios = []
    for values in halves, np.abs(halves - np.median(halves, axis=(0, 1))):
        scores, length = _normal_scores(values), halves.shape[1]
        between, within = scores.mean(axis=1).var(axis=0, ddof=1), scores.var(axis=1, ddof=1)
        with np.errstate(all="ignore"):
            ratios.append(np.sqrt(between / within.mean(axis=0) + (length - 1) / length))
    return np.fmax(*ratios)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = pd.DataFrame(draws.reshape(-1, draws.shape[2])).rank().to_numpy()
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _ess(draws: np.ndarray) -> np.ndarray:
    """From Geyer's initial monotone sequence of sums of pairs of autocorrelations."""
    chains, length, _ = draws.shape
    means, size = draws.mean(axis=1, keepdims=True), 2 ** (2 * length - 1).bit_length()
    power = np.abs(np.fft.rfft(draws - means, size, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), size, axis=0)[:length] / length
    total = covariance[0] + means[:, 0].var(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
    correlation[0], count = 1, max((length - 1) // 2, 1)
    even, odd = correlation[: 2 * count : 2], correlation[1 : 2 * count : 2]
    is_used = np.logical_and.accumulate(even + odd > 0)
    is_used[-1] = False
    last = np.take_along_axis(even, is_used.sum(axis=0)[None], axis=0)[0]
    time = 2 * (np.minimum.accumulate(even + odd) * is_used).sum(axis=0) - 1 + last.clip(0)
    ess = chains * length / np.maximum(time, 1 / np.log10(chains * length))
    return np.where(total > 0, ess, chains * length)
