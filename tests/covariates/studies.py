"""Simulated studies whose covariates are correlated, differ by stratum, or change."""

import numpy as np
import pandas as pd
from scipy.special import expit

import crmodels as cr


def caught(eta, rng, occasions=5):
    y = rng.random((len(eta), occasions)) < expit(eta.reshape(len(eta), -1))
    return y, y.any(axis=1)


def correlated(count=2, N=200, rho=0.8, slope=1.0, level=-1.2, seed=1):
    """Measurements x1, x2, ... with equal correlations, whose sum has this slope for each SD."""
    rng = np.random.default_rng(seed)
    z = np.sqrt(rho) * rng.normal(size=(N, 1)) + np.sqrt(1 - rho) * rng.normal(size=(N, count))
    y, seen = caught(
        level + slope * z.sum(axis=1) / np.sqrt(count + count * (count - 1) * rho), rng
    )
    columns = {f"x{j + 1}": 30 + 5 * z[seen, j] for j in range(count)}
    return cr.Captures.from_histories(y[seen], individuals=columns)


def formula(count):
    return "~ " + " + ".join(f"x{j + 1}" for j in range(count))


def chain(count, linked=True):
    """Each measurement given those before it, which is any multivariate normal."""
    return {f"x{j + 1}": "normal" + (formula(j) if j and linked else "") for j in range(count)}


def sites(N=240, gap=2.0, seed=1):
    """Animals at the second site are heavier by `gap` SDs, and the heavy are easier to catch."""
    rng = np.random.default_rng(seed)
    site = np.arange(N) % 2
    z = gap * (site - 0.5) + rng.normal(size=N)
    y, seen = caught(-1.2 + 0.8 * z, rng)
    stratum, mass = np.array(["a", "b"])[site[seen]], 30 + 5 * z[seen]
    return cr.Captures.from_histories(y[seen], stratum=stratum, individuals={"mass": mass})


def with_measurements(y, options=None, **columns):
    """A study that records (n, T) `columns` where `y` has a capture."""
    data = cr.Captures.from_histories(y, **(options or {}))
    at = data.records.animal, data.records.occasion
    return data.replace(measurements=pd.DataFrame({k: x[at] for k, x in columns.items()}))


def correlation(change, rho, occasions):
    gaps = np.abs(np.subtract.outer(occasions, occasions))
    return rho ** (gaps if change == "drifting" else gaps > 0)


def changing(change="fluctuating", N=120, T=5, rho=0.8, slope=0.8, level=-1.0, seed=1):
    rng = np.random.default_rng(seed)
    z = rng.normal(size=(N, T)) @ np.linalg.cholesky(correlation(change, rho, np.arange(T))).T
    y, seen = caught(level + slope * z, rng, T)
    return with_measurements(y[seen], mass=30 + 5 * z[seen])
