"""Exact posteriors of N by dense quadrature in plain NumPy, and the test of draws against them."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pymc as pm
from scipy import special, stats

import crmodels as cr
from crmodels import compat


@dataclass
class Exact:
    """The posterior `pmf` over the values `N`, and posterior means of other quantities."""

    N: np.ndarray
    pmf: np.ndarray
    means: dict = field(default_factory=dict)

    @property
    def mean(self):
        return self.N @ self.pmf

    @property
    def sd(self):
        return np.sqrt((self.N - self.mean) ** 2 @ self.pmf)

    def quantile(self, q):
        return self.N[np.searchsorted(np.cumsum(self.pmf), q)]


def posterior(n, M, log_prior_N, log_rest, miss, **quantities):
    """Sum over a grid of parameters. `log_rest` is the log of prior x histories x cell width."""
    N = np.arange(n, M + 1)
    by_N = log_prior_N(N) + special.gammaln(N + 1) - special.gammaln(N - n + 1)
    log_rest, miss = np.ravel(log_rest), np.ravel(miss)
    log_joint = log_rest[:, None] + by_N + special.xlogy(N - n, miss[:, None])
    joint = np.exp(log_joint - log_joint.max())
    joint /= joint.sum()
    quantities["p_detect"] = 1 - miss
    means = {name: np.ravel(x) @ joint.sum(axis=1) for name, x in quantities.items()}
    return Exact(N, joint.sum(axis=0), means)


def uniform(N):
    return np.zeros(len(N))


def jeffreys(N):
    return -np.log(N)


def exact_m0(frequencies, occasions, M, log_prior_N=uniform):
    """With p uniform."""
    p = (np.arange(2000) + 0.5) / 2000
    n, caught = sum(frequencies), np.arange(1, len(frequencies) + 1) @ frequencies
    log_rest = caught * np.log(p) + (n * occasions - caught) * np.log1p(-p)
    return posterior(n, M, log_prior_N, log_rest, (1 - p) ** occasions, p=p)


def exact_mh(frequencies, occasions, M, log_prior_N, mu_prior):
    """With sigma² ~ IG(0.01, 0.01), on a grid of log sigma and of mu that follows their ridge."""
    u, y = np.linspace(-9, 9, 721), np.arange(occasions + 1)[:, None, None]
    weights, columns = special.softmax(-(u**2) / 2), []
    for sigma in np.exp(np.linspace(np.log(0.015), np.log(9), 90)):
        mu = np.linspace(-4 - 3 * sigma, 0.5, 160)
        eta = mu[:, None] + sigma * u
        f = np.exp(y * special.log_expit(eta) + (occasions - y) * special.log_expit(-eta)) @ weights
        log_prior = mu_prior.logpdf(mu) + stats.invgamma(0.01, scale=0.01).logpdf(sigma**2)
        log_width = np.log(sigma**2 * (mu[1] - mu[0]))
        log_histories = frequencies @ np.log(f[1 : len(frequencies) + 1])
        columns.append([log_prior + log_width + log_histories, f[0], mu, 0 * mu + sigma])
    log_rest, miss, mu, sigma = np.swapaxes(columns, 0, 1)
    return posterior(sum(frequencies), M, log_prior_N, log_rest, miss, mu=mu, sigma=sigma)


def exact_scr(data, mask, M, log_prior_N, detection, log_prior, **grid):
    """Proximity detectors. `detection(d2, **point)` is g; `grid` holds equally long vectors."""
    y = np.zeros((data.n, len(data.detectors[0])))
    np.add.at(y, (data.records.animal, data.records.detector), data.records.count)
    y, counts = np.unique(y, axis=0, return_counts=True)
    d2 = ((data.detectors[0].xy[:, None] - mask.points) ** 2).sum(axis=2)
    log_rest, miss = [], []
    for values in zip(*grid.values(), strict=True):
        g = np.clip(detection(d2, **dict(zip(grid, values, strict=True))), 1e-300, 1 - 1e-16)
        log_q = np.log1p(-g)
        none = data.occasions * log_q.sum(axis=0)
        log_f = special.logsumexp(y @ (np.log(g) - log_q) + none, axis=1) - np.log(len(mask))
        log_rest.append(counts @ log_f)
        miss.append(np.exp(none).mean())
    return posterior(data.n, M, log_prior_N, np.add(log_rest, log_prior), miss, **grid)


def halfnormal(d2, sigma, g0=1.0):
    return g0 * np.exp(-d2 / (2 * sigma**2))


@cache
def reference(name):
    """The exact posterior of one of the six reference studies, under its paper's priors."""
    if name == "voles":
        return exact_m0([12, 8, 9, 12, 15], 5, 116)
    if name == "simulated_m0":
        return exact_m0([14, 5], 3, 100)
    if name == "hares":
        return exact_mh(np.array([25, 22, 13, 5, 1, 2]), 6, 1000, jeffreys, stats.norm(0, 10))
    if name == "salamanders":
        return exact_mh(np.array([78, 11, 4]), 4, 1500, uniform, stats.norm(-1, 1))
    data, mask = cr.datasets.load(name), cr.datasets.mask(name)
    if name == "gibbons":
        sigma = np.geomspace(300, 10_000, 400)
        return exact_scr(data, mask, 1000, jeffreys, halfnormal, np.log(sigma), sigma=sigma)
    b0, b1 = np.meshgrid(np.linspace(-5.5, -1.3, 19), -np.geomspace(4e-6, 2.5e-4, 24))
    b0, b1 = b0.ravel(), b1.ravel()

    def logit_quadratic(d2, b0, b1):
        return special.expit(b0 + b1 * d2)

    return exact_scr(data, mask, 50, uniform, logit_quadratic, np.log(-b1), b0=b0, b1=b1)


def reference_model(name, **options):
    """The model whose posterior `reference` gives."""
    variance = pm.InverseGamma.dist(0.01, 0.01)
    builder, N_prior, M, priors = {
        "voles": (cr.m0, "uniform", 116, {}),
        "simulated_m0": (cr.m0, "uniform", 100, {}),
        "hares": (cr.mh, "jeffreys", 1000, {"mu": pm.Normal.dist(0, 10), "sigma2": variance}),
        "salamanders": (cr.mh, "uniform", 1500, {"mu": pm.Normal.dist(-1, 1), "sigma2": variance}),
        "gibbons": (cr.scr, "jeffreys", 1000, {"g0": 1.0, "sigma": pm.Uniform.dist(0, 10_000)}),
        "hares_scr": (cr.scr, "uniform", 50, {"b0": pm.Flat.dist(), "b1": pm.Flat.dist()}),
    }[name]
    if builder is cr.scr:
        options.setdefault("mask", cr.datasets.mask(name))
    if name == "hares_scr":
        options["detection"] = "logit_quadratic"
    options = {"N_prior": N_prior, "M": M, "priors": priors, **options}
    return builder(cr.datasets.load(name), **options)


def ess(draws, method="mean"):
    return float(compat.arviz().ess(np.asarray(draws, dtype=float), method=method))


def assert_mean(draws, expected, sd=None, size=None, least_ess=100):
    """The mean of (chain, draw) `draws` is within four Monte Carlo standard errors.

    Without the floor on the ESS, a chain that hardly moved would pass by its own large error.
    """
    draws = np.asarray(draws, dtype=float)
    size = size or ess(draws)
    assert size >= least_ess, size
    error = (draws.std() if sd is None else sd) / np.sqrt(size)
    assert abs(draws.mean() - expected) <= 4 * error, (draws.mean(), expected, error)


def assert_matches(draws, exact, least_ess=400, size=None):
    """Draws of N have the exact mean, median and tails. `size` overrides ArviZ's ESS."""
    draws = np.asarray(draws)
    assert (size or ess(draws, "bulk")) >= least_ess, size or ess(draws, "bulk")
    assert_mean(draws, exact.mean, exact.sd, size)
    for q in 0.025, 0.5, 0.975:
        below = exact.pmf[exact.quantile(q) >= exact.N].sum()
        if below < 1 - 1e-9:
            assert_mean(draws <= exact.quantile(q), below, np.sqrt(below * (1 - below)), size)


def assert_same(first, second, *names, least_ess=200):
    """Two fits agree in the mean and the upper tail, within four standard errors."""
    for name in names:
        a, b = (x[name].to_numpy().reshape(*x[name].shape[:2], -1) for x in (first, second))
        for j in range(a.shape[2]):
            tail = np.quantile(b[..., j], 0.95)
            for x, y in (a[..., j], b[..., j]), (a[..., j] >= tail, b[..., j] >= tail):
                error = y.std() * np.sqrt(1 / ess(x) + 1 / ess(y))
                assert abs(x.mean() - y.mean()) <= 4 * error, (name, j, x.mean(), y.mean(), error)
            assert ess(a[..., j], "bulk") >= least_ess, (name, j, ess(a[..., j], "bulk"))
