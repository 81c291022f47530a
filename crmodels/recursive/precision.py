"""How much resampled draws are worth, given that their pool is finite and autocorrelated.

The mean of resampled draws errs in two uncorrelated ways: the weighted pool differs from the
posterior, and the draws differ from the weighted pool. ArviZ sees only the second.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from crmodels import compat
from crmodels.diagnosis.pool import LEAST_ESS
from crmodels.draws import flat

BOUNDED = -1.0
"""The lowest Pareto k that is reported. Any k below zero means that the weights are bounded."""
_TAIL_ALLOWANCE = 8.0


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights with a mean of one."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.mean()


def weight_ess(weights: np.ndarray) -> float:
    """Kish's effective size, which takes no account of autocorrelation."""
    return float(weights.sum() ** 2 / (weights**2).sum())


def pareto_k(log_weights: np.ndarray) -> float:
    """ArviZ's Pareto k, or NaN where too few draws have any weight to tell."""
    logs = np.sort(log_weights[log_weights > log_weights.max() - 700])
    if logs.size < 30:
        return np.nan
    # A level tail has no shape to fit: rounding errors would decide k.
    if logs[-1] - logs[-int(min(logs.size / 5, 3 * np.sqrt(logs.size)))] < 1e-6:
        return BOUNDED
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # `diagnose` says it, with the remedy
        return max(compat.pareto_k(logs - logs[-1]), BOUNDED)


def largest_r_hat(pool: xr.Dataset) -> float:
    """Over all elements that vary; NaN for a single chain."""
    if pool.sizes["chain"] < 2:
        return np.nan
    shape, r_hat = (pool.sizes["chain"], pool.sizes["draw"]), compat.arviz().rhat
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a chain that never varies
        found = [float(r_hat(x.reshape(shape))) for _, x in _elements(pool) if np.ptp(x) > 0]
    return max((value for value in found if not np.isnan(value)), default=np.nan)


def precision(
    posterior: xr.Dataset,
    replicas: Sequence[xr.Dataset],
    live: np.ndarray,
    weights: np.ndarray,
) -> tuple[dict[str, float], dict[str, float]]:
    """The ESS and the Monte Carlo error of the mean of each element of `posterior`.

    Parameters
    ----------
    posterior : Dataset
        The resampled draws.
    replicas : two Datasets
        The `live` draws of the pool, each time with its own draws of whatever is drawn after
        resampling, such as N.
    live : array of int
        The positions in the flattened pool of the draws that have any weight.
    weights : (chain, draw) array
        The pool's weights, with a mean of one.
    """
    shape, worth = (posterior.sizes["chain"], posterior.sizes["draw"]), weight_ess(weights)
    w, ess, mcse = weights.ravel()[live], {}, {}
    for name in posterior.data_vars:
        columns = (_elements(draws[[name]]) for draws in (posterior, *replicas))
        # An element that is not finite in one of the three has no error to report.
        found = [dict(column) for column in columns]
        for label in (x for x in found[0] if x in found[1] and x in found[2]):
            draws, first, second = (column[label] for column in found)
            middle = (first + second) / 2
            centred = middle - np.average(middle, weights=w)
            influence = np.zeros(weights.size)
            influence[live] = w * centred
            # Stage three's noise is drawn afresh after resampling, so is no error of the pool.
            noise = (first - second) ** 2 / 4
            of_pool = _variance_of_mean(influence.reshape(weights.shape))
            of_pool = max(of_pool - w**2 @ noise / weights.size**2, 0.0)
            variance = np.average(centred**2 + noise, weights=w)
            if np.ptp(draws) > 0 and variance > 0:
                size = variance / (of_pool + variance / _ess(draws.reshape(shape)))
            else:
                size = min(draws.size, worth) if np.ptp(middle) == 0 else 1.0
            # A few heavy draws agree with their own mean, and so hide their error.
            ess[label] = float(min(size, worth) if worth < LEAST_ESS else size)
            mcse[label] = float(np.sqrt(variance * _long_tail(influence) / ess[label]))
    return ess, mcse


def _long_tail(influence: np.ndarray) -> float:
    """By how much to raise a variance that rests on a few draws.

    Most pools lack the rare draws that make up a long tail's variance, and then err in the mean and
    understate the error together. The factor is 1 + c / (the effective number of draws that carry
    the variance), with c set by simulation so that two errors cover the truth 19 times in 20.
    """
    if not (largest := np.abs(influence).max()):
        return 1.0
    return 1 + _TAIL_ALLOWANCE / weight_ess((influence / largest) ** 2)


def _ess(draws: np.ndarray) -> float:
    # Some lines of ArviZ take a quantity in very small units for a constant.
    return float(compat.arviz().ess((draws - draws.mean()) / draws.std(), method="mean"))


def _variance_of_mean(draws: np.ndarray) -> float:
    return draws.var() / _ess(draws) if draws.std() > 0 else 0.0


def _elements(draws: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each finite scalar quantity, under the label that ArviZ gives it."""
    for name, x in draws.data_vars.items():
        if not {"chain", "draw"} <= set(x.dims) or x.dtype.kind not in "biuf":
            continue
        axes: list[Any] = [x[dim].to_numpy() for dim in x.dims if dim not in ("chain", "draw")]
        array = flat(x)
        columns = array.reshape(len(array), -1).T
        for labels, column in zip(itertools.product(*axes), columns, strict=True):
            if np.isfinite(column).all():
                label = f"{name}[{', '.join(map(str, labels))}]" if labels else str(name)
                yield label, column.astype(float, copy=False)
