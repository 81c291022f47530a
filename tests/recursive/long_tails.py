"""Recursive Bayes for M0 with few recaptures, from pools drawn by quadrature in plain NumPy."""

import json

import numpy as np
import xarray as xr
from scipy import signal, stats

from crmodels import compat
from crmodels.recursive.resampling import Resampler

SEEN, OCCASIONS = 30, 4
P = np.geomspace(1e-7, 0.5, 20_000)
P_DETECT = 1 - (1 - P) ** OCCASIONS


def errors(recaptures, M, runs, rho=0.0, draws=1000):
    """Each run's error in the mean of N, and its claimed size.

    p is uniform. N is uniform to M, or has Jeffreys' prior if M is None. The chains of the pool
    have the autocorrelation `rho`.
    """
    caught = SEEN + recaptures
    stage_one = P ** (caught + 1) * (1 - P) ** (SEEN * OCCASIONS - caught) / P_DETECT**SEEN
    # Given p, N - n is negative binomial, and the bound cuts it off.
    size, room = (SEEN, np.inf) if M is None else (SEEN + 1, M - SEEN)
    inside = stats.nbinom.cdf(room, size, P_DETECT)
    weight = np.ones_like(P) if M is None else inside / P_DETECT
    unseen = size * (1 - P_DETECT) / P_DETECT * stats.nbinom.cdf(room - 1, size + 1, P_DETECT)
    exact = SEEN + np.average(unseen / np.maximum(inside, 1e-300), weights=stage_one * weight)
    cumulative = np.cumsum(stage_one) / stage_one.sum()

    def with_N(picked, index, rng):
        cell = picked["cell"].to_numpy()
        missed = rng.negative_binomial(size, P_DETECT[cell])
        if (over := missed > room).any():
            below = rng.random(over.sum()) * inside[cell[over]]
            missed[over] = stats.nbinom.ppf(below, size, P_DETECT[cell[over]])
        return xr.Dataset({"N": (("chain", "draw"), SEEN + missed)}, picked.coords)

    found = []
    for run in range(runs):
        rng = np.random.default_rng(run)
        normal = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(4, draws + 50)))
        cell = np.searchsorted(cumulative, stats.norm.cdf(normal[:, 50:]))
        coords = {"chain": np.arange(4), "draw": np.arange(draws)}
        pool = xr.Dataset({"cell": (("chain", "draw"), cell)}, coords)
        with np.errstate(divide="ignore"):
            log_weights = np.log(weight[cell.ravel()])
        resampler = Resampler("metropolis", None, None)
        result = resampler.run({"posterior": pool}, pool, log_weights, rng, with_N)
        fit = compat.group(result, "posterior")
        found.append((float(fit["N"].mean()) - exact, json.loads(fit.attrs["pprb_mcse"])["N"]))
    return np.transpose(found)
