"""The marginal models as a PyMC user would write them by hand, sampled by nutpie."""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import crmodels as cr
from benchmarks import studies


def dense_scr(y: np.ndarray, occasions: int, d2: np.ndarray, g0, sigma) -> tuple:
    """The log probability of all the histories in `y`, and of being missed."""
    y, repeats = np.unique(y, axis=0, return_counts=True)
    log_g = pt.log(g0) - d2 / (2 * sigma**2)
    log_q = pt.log1p(-pt.exp(log_g))
    none = occasions * log_q.sum(axis=0)
    each = pt.logsumexp(pt.dot(y.astype(float), log_g - log_q) + none, axis=1) - np.log(d2.shape[1])
    return (repeats * each).sum(), pt.logsumexp(none) - np.log(d2.shape[1])


def squared_distances(data: cr.Captures, mask: cr.Mask) -> np.ndarray:
    return ((data.detectors[0].xy[:, None] - mask.points) ** 2).sum(axis=2)


def _jeffreys(n: int, log_histories, log_miss):
    p_detect = pm.Deterministic("p_detect", -pt.expm1(log_miss))
    pm.Potential("captures", log_histories - n * pt.log(p_detect))
    return lambda draws, rng: n + rng.negative_binomial(n, draws["p_detect"])


def hares():
    node, weight = np.polynomial.hermite_e.hermegauss(100)
    eta = pm.Normal("mu", 0, 10) + pt.sqrt(pm.InverseGamma("sigma2", 0.01, 0.01, initval=1)) * node
    y = np.arange(7)[:, None]
    log_f = pt.logsumexp(y * eta - 6 * pt.softplus(eta) + np.log(weight / weight.sum()), axis=1)
    return _jeffreys(68, (np.array([25, 22, 13, 5, 1, 2]) * log_f[1:]).sum(), log_f[0])


def gibbons():
    data, sigma = cr.datasets.load("gibbons"), pm.Uniform("sigma", 0, 10_000, initval=1000)
    d2 = squared_distances(data, cr.datasets.mask("gibbons"))
    return _jeffreys(data.n, *dense_scr(studies.counts(data), 1, d2, 1.0, sigma))


def grid():
    data, mask = studies.grid(9, 50, 36)
    g0, sigma, psi = pm.Uniform("g0"), pm.Uniform("sigma", 0, 3, initval=0.6), pm.Uniform("psi")
    histories, log_miss = dense_scr(
        studies.counts(data), 5, squared_distances(data, mask), g0, sigma
    )
    absent = 1 - psi + (missed := psi * pt.exp(log_miss))
    pm.Potential("captures", histories + data.n * pt.log(psi) + (100 - data.n) * pt.log(absent))
    pm.Deterministic("real", missed / absent)
    return lambda draws, rng: data.n + rng.binomial(100 - data.n, draws["real"])


def mice():
    tables = studies.mice_tables()
    n, a, coef = tables["n"], pm.LogNormal("a", 1.5, 1.5), pm.Normal("coef", 0, 10**0.5, shape=2)
    rate = pt.exp(tables["X"] @ pm.Normal("beta", 0, np.sqrt([10_000] + [10] * 6)))
    p, after = pm.math.sigmoid(coef[0]), tables["after"].sum()
    p_detect = 1 - (1 - p) ** tables["occasions"]
    pm.NegativeBinomial("n", mu=rate * p_detect, alpha=a, observed=n)
    pm.Binomial("first", n @ tables["occasions"] - after, p, observed=tables["first"].sum())
    pm.Binomial("again", after, pm.math.sigmoid(coef.sum()), observed=tables["again"])
    pm.Potential("seen", -(n * pt.log(p_detect)).sum())
    pm.Deterministic("success", (a + rate * p_detect) / (a + rate))

    def draw(draws, rng):
        return (n + rng.negative_binomial(draws["a"][..., None] + n, draws["success"])).sum(axis=-1)

    return draw


def fit(study: str, draws: int) -> tuple[np.ndarray, float, int]:
    """Draws of N, the seconds of sampling, and the number of divergences."""
    with pm.Model() as model:
        draw_N = {"hares": hares, "gibbons": gibbons, "grid": grid, "mice": mice}[study]()
    compiled = nutpie.compile_pymc_model(model)
    began = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, tune=400, chains=1, seed=1, progress_bar=False)
    seconds = time.perf_counter() - began
    values = {name: x.to_numpy() for name, x in trace.posterior.data_vars.items()}
    return (
        draw_N(values, np.random.default_rng(1)),
        seconds,
        int(trace.sample_stats["diverging"].sum()),
    )
