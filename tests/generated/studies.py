"""Small simulated studies and models with awkward but ordinary choices, each with its own answer.

A family is a function of the `Choices`. It returns the builder's call, and the same posterior in
plain NumPy as `quadrature.Posterior` takes it. A new model adds one to `FAMILIES`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from scipy.special import betaln, expit, log_expit, logit, logsumexp, softmax

import crmodels as cr
from crmodels.captures import rough_sigma
from tests.generated.quadrature import PoissonUnseen, Summed


@dataclass
class Choices:
    rng: np.random.Generator
    N: int
    T: int
    p: float
    prior: str

    @classmethod
    def draw(cls, rng):
        N, T = int(rng.choice([30, 80, 200, 600])), int(rng.choice([3, 4, 6, 10]))
        # The mean number of captures: at the lowest there are few recaptures or none.
        p = min(rng.choice([0.25, 0.6, 1.2, 2.5]) / T, 0.6)
        return cls(rng, N, T, p, rng.choice(["default", "default", "vague", "informative"]))

    def normal(self, truth):
        """The mean and SD of a user's prior on a logit. An informative one is somewhat off."""
        if self.prior == "vague":
            return 0.0 * truth, 10.0 + 0.0 * truth
        return truth + self.rng.normal(0, 0.5, np.shape(truth)), 0.4 + 0.0 * truth

    def total(self, n, may_be_flat=False):
        """The keywords for a prior on N, and the same for the quadrature."""
        M = [None, None, 3 * self.N, 100_000][self.rng.integers(4)]
        is_flat = bool(self.rng.random() < 0.4 and (M or may_be_flat))
        return {"N_prior": "uniform" if is_flat else "jeffreys", "M": M}, Summed(n, is_flat, M)

    @property
    def centre(self):
        return logit(1 / (self.T + 1))


def dist(name, *parameters):
    """A prior whose numbers are shared variables, so that other numbers need no compiling."""
    shared = [pytensor.shared(np.array(x, dtype=float), shape=np.shape(x)) for x in parameters]
    return getattr(pm, name).dist(*shared)


def normal(x, mean, sd):
    return -(((x - mean) / sd) ** 2) / 2


def binomial(eta, captures, trials):
    return captures * log_expit(eta) + (trials - captures) * log_expit(-eta)


def log_seen(eta, T):
    return np.log(-np.expm1(T * log_expit(-eta)))


def totals(c, eta):
    """Captures of the animals seen, and which those are. At least two are."""
    y = c.rng.binomial(c.T, expit(eta) * np.ones(c.N))
    y[:2] = np.maximum(y[:2], 1)
    return y[y > 0], y > 0


def m0(c):
    y, _ = totals(c, logit(c.p))
    options, total = c.total(len(y), may_be_flat=y.max() > 1)
    shapes, priors = np.ones((1, 2)), None
    if c.prior != "default":
        # Jeffreys' prior on p pooled with a flat one, or two experts who disagree.
        means = np.array([0.5 * c.p, min(2 * c.p, 0.9)])
        shapes = [[0.5, 0.5], [1, 1]] if c.prior == "vague" else 300 * np.c_[means, 1 - means]
        priors = {"p": pm.Mixture.dist([0.5, 0.5], [dist("Beta", *x) for x in shapes])}

    def terms(eta):
        prior = logsumexp([binomial(eta, a, a + b) - betaln(a, b) for a, b in shapes], axis=0)
        return prior + binomial(eta, y.sum(), c.T * len(y)), log_seen(eta, c.T)

    data = cr.Captures.from_counts(y, c.T)
    return partial(cr.m0, data, priors=priors, **options), terms, [(-120, 8)], total


def mb(c):
    first, again = logit(c.p), logit(c.p) + c.rng.choice([-1.0, 0.0, 1.5])
    y = np.zeros((c.N, c.T), dtype=int)
    y[0, 0] = 1
    for t in range(c.T):
        y[:, t] |= c.rng.random(c.N) < expit(np.where(y[:, :t].any(axis=1), again, first))
    y = y[y.any(axis=1)]
    n, waited, (mean, sd) = len(y), y.argmax(axis=1).sum(), c.normal(np.r_[first, again - first])
    options, total = c.total(n, may_be_flat=y.sum() > n)

    def terms(a, b):
        prior = normal((a + b) / 2, c.centre, 2) + normal(b - a, 0, 1.5)
        if c.prior != "default":
            prior = normal(a, mean[0], sd[0]) + normal(b - a, mean[1], sd[1])
        recaptures = binomial(b, y.sum() - n, (c.T - 1) * n - waited)
        return prior + binomial(a, n, n + waited) + recaptures, log_seen(a, c.T)

    priors = None if c.prior == "default" else {"p_coef": dist("Normal", mean, sd)}
    build = partial(cr.closed, cr.Captures.from_histories(y), "~ b", priors=priors, **options)
    return build, terms, [(-130, 10), (-70, 60)], total


def mh(c):
    y, _ = totals(c, logit(c.p) + c.rng.normal(0, c.rng.choice([0.3, 1.0, 1.5]), c.N))
    (options, total), (k, f) = c.total(len(y)), np.unique(y, return_counts=True)
    (mean, sd), scale, priors = (c.centre, 2.0), 1.0, None
    if c.prior != "default":
        (mean, sd), scale = c.normal(logit(c.p)), 3.0 if c.prior == "vague" else 0.5
        priors = {"mu": dist("Normal", mean, sd), "sigma": dist("HalfNormal", scale)}

    def terms(mu, sigma):
        columns = []
        for own in sigma.ravel():
            u = np.arange(-8, 8 + min(3 * own, 12), min(0.4, 0.45 / own))
            p, weights = expit(mu + own * u), np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
            log_f = [np.log(p**j * (1 - p) ** (c.T - j) @ weights) for j in k]
            columns.append([f @ log_f, np.log(-np.expm1(c.T * np.log1p(-p)) @ weights)])
        histories, log_p = np.moveaxis(columns, 0, -1)
        return normal(mu, mean, sd) + normal(sigma, 0, scale) + histories, log_p

    build = partial(cr.mh, cr.Captures.from_counts(y, c.T), priors=priors, **options)
    return build, terms, [(-60, 10), (0, 5.5 * scale)], total, 0.7


def two_classes(k, f, T, mean, sd, scale):
    """The terms for f animals caught k times, with the priors' parameters."""

    def terms(a, b, share):
        # The classes are unordered here, which counts every point twice.
        prior = normal(np.minimum(a, b), mean, sd) + normal(b - a, 0, scale) + binomial(share, 1, 2)

        def mixed(log_a, log_b):
            return np.log(expit(share) * np.exp(log_a) + expit(-share) * np.exp(log_b))

        each = (mixed(binomial(a, j, T), binomial(b, j, T)) for j in k)
        histories = sum(count * x for count, x in zip(f, each, strict=True))
        return prior + histories, mixed(log_seen(a, T), log_seen(b, T))

    return terms


def mixture(c):
    gap = c.rng.choice([0.0, 1.5, 3.0]) * (c.rng.random(c.N) < c.rng.choice([0.1, 0.5]))
    y, _ = totals(c, logit(c.p) + gap)
    (options, total), (k, f) = c.total(len(y)), np.unique(y, return_counts=True)
    (mean, sd), scale, priors = (c.centre, 2.0), 2.0, None
    if c.prior != "default":
        (mean, sd), scale = c.normal(logit(c.p)), 5.0 if c.prior == "vague" else 1.0
        priors = {"mu": dist("Normal", mean, sd), "class_gap": dist("HalfNormal", [scale])}

    data, ends = cr.Captures.from_counts(y, c.T), (-6 - 4 * sd, 4 * scale + 2)
    build = partial(cr.closed, data, heterogeneity="mixture", priors=priors, **options)
    return build, two_classes(k, f, c.T, mean, sd, scale), [ends, ends, (-14, 14)], total


def _line(c, x, truth, name="p_coef", centre=None, sd=2.0):
    """A prior on a line in x: the keyword, and its log density at a level and a slope per SD."""
    middle, spread = np.unique(x).mean(), np.unique(x).std()
    if c.prior == "default":
        centre = c.centre if centre is None else centre
        return None, lambda level, slope: normal(level, centre, sd) + normal(slope, 0, 1.5)
    # The user's prior is on the coefficients as written, and so on the value at x = 0.
    means, sds = (0.0, 0.0), (10.0, 10.0)
    if c.prior == "informative":
        means, sds = (truth, 0.0), (1 + 0.5 * middle / spread, 0.5 / spread)

    def log_prior(level, slope):
        intercept = normal(level - slope * middle / spread, means[0], sds[0])
        return intercept + normal(slope / spread, means[1], sds[1])

    return {name: dist("Normal", means, sds)}, log_prior


def calendar(c):
    """Capture probability follows a covariate of the occasion that is far from zero."""
    x = c.rng.choice([150.0, 2011.0, 45_000.0]) + np.sort(c.rng.permutation(20)[: c.T])
    z = (x - x.mean()) / x.std()
    y = c.rng.random((c.N, c.T)) < expit(logit(c.p) + c.rng.choice([0, 0.6]) * z)
    y[0, 0] = True
    y = y[y.any(axis=1)]
    (options, total), (priors, log_prior) = c.total(len(y)), _line(c, x, logit(c.p))

    def terms(level, slope):
        eta = level[..., None] + slope[..., None] * z
        log_p = np.log(-np.expm1(log_expit(-eta).sum(axis=-1)))
        return log_prior(level, slope) + binomial(eta, y.sum(axis=0), len(y)).sum(axis=-1), log_p

    data = cr.Captures.from_histories(y, occasion_table=pd.DataFrame({"day": x}))
    build = partial(cr.closed, data, "~ day", priors=priors, **options)
    return build, terms, [(-90, 10), (-25, 25)], total


def length(c):
    """A measured covariate of known distribution."""
    x = c.rng.normal(150, 8, c.N)
    y, seen = totals(c, logit(c.p) + c.rng.choice([0, 0.8]) * (x - 150) / 8)
    x, u = x[seen], np.linspace(-9, 9, 145)
    (options, total), (priors, log_prior) = c.total(len(y)), _line(c, x, logit(c.p))
    formula = "~ L" if priors else c.rng.choice(["~ L", "~ scale(L)", "~ I(L - L.mean())"])
    z, everyone = (x - x.mean()) / x.std(), (150 + 8 * u - x.mean()) / x.std()

    def terms(level, slope):
        histories = binomial(level[..., None] + slope[..., None] * z, y, c.T).sum(axis=-1)
        seen = log_seen(level[..., None] + slope[..., None] * everyone, c.T)
        log_p = np.log(np.exp(seen - u**2 / 2).sum(axis=-1) / np.exp(-(u**2) / 2).sum())
        return log_prior(level, slope) + histories, log_p

    priors = {"L_mean": 150.0, "L_sd": 8.0} | (priors or {})
    data = cr.Captures.from_counts(y, c.T, individuals={"L": x})
    build = partial(cr.closed, data, formula, covariates={"L": "normal"}, priors=priors, **options)
    return build, terms, [(-70, 10), (-10, 10)], total, 0.6


def ages(c):
    """A factor coded as numbers, whose shares of the population are known."""
    shares, offsets = [0.3, 0.3, 0.4], np.array([0.8, 0.0, -0.8])
    age = np.r_[0, 1, 2, c.rng.choice(3, c.N - 3, p=shares)]
    y = c.rng.binomial(c.T, expit(logit(c.p) + offsets[age]))
    y[:3] = np.maximum(y[:3], 1)
    y, age = y[y > 0], age[y > 0]
    (options, total), (mean, sd) = c.total(len(y)), c.normal(np.r_[logit(c.p) + 0.8, -0.8, -1.6])

    def terms(*eta):
        level = sum(eta) / 3
        prior = normal(level, c.centre, 2) + sum(normal(x, level, 1.5 / np.sqrt(2)) for x in eta)
        if c.prior != "default":
            written = eta[0], eta[1] - eta[0], eta[2] - eta[0]
            prior = sum(map(normal, written, mean, sd))
        histories = (binomial(eta[j], y[age == j].sum(), c.T * sum(age == j)) for j in range(3))
        seen = sum(share * np.exp(log_seen(x, c.T)) for share, x in zip(shares, eta, strict=True))
        return prior + sum(histories), np.log(seen)

    priors = {"age_probs": shares}
    if c.prior != "default":
        priors["p_coef"] = dist("Normal", mean, sd)
    data = cr.Captures.from_counts(y, c.T, individuals={"age": np.array([1, 2, 5])[age]})
    build = partial(cr.closed, data, "~ C(age)", priors=priors, **options)
    return build, terms, [(-50, 8)] * 3, total


def years(c):
    """Strata whose sizes follow the calendar year."""
    year = np.arange(2011, 2011 + c.rng.choice([4, 10]))
    z = (year - year.mean()) / year.std()
    shares = np.exp(c.rng.choice([0, 0.4]) * z)
    y, seen = totals(c, logit(c.p))
    stratum = c.rng.choice(len(year), seen.sum(), p=shares / shares.sum())
    n, level = np.bincount(stratum, minlength=len(year)), np.log(c.N / len(year))
    priors, log_prior = _line(c, year, level, "abundance_coef", np.log(2 * n.mean()), 2.5)

    def terms(eta, level_seen, slope):
        level = level_seen - log_seen(eta, c.T)
        log_sum = np.log(np.exp(slope[..., None] * z).sum(axis=-1))
        counts = n.sum() * level + (n @ z) * slope - np.exp(level_seen + log_sum)
        histories = binomial(eta, 1 + y.sum(), 2 + c.T * len(y))  # with the flat prior on p
        return log_prior(level, slope) + counts + histories, level + log_sum + c.T * log_expit(-eta)

    data = cr.Captures.from_counts(y, c.T, stratum=stratum, strata=pd.DataFrame({"year": year}))
    build = partial(cr.stratified, data, "~ year", priors=priors)
    return build, terms, [(-30, 5), (-10, 8), (-8, 8)], PoissonUnseen(len(y))


def utm(c):
    """Spatial capture-recapture, at a UTM position."""
    origin, sigma = np.array([450_000.0, 4_885_000.0]), c.rng.choice([35.0, 50.0])
    xy = 70.0 * np.array([(i, j) for i in range(4) for j in range(3)])
    low, high = np.array([-210.0, -210.0]), np.array([420.0, 350.0])
    mask = cr.Mask.rectangle(*(origin + np.array([low, high])).T, 35)
    centres = np.r_[xy[:1], c.rng.uniform(low, high, (min(c.N, 200) - 1, 2))]
    y = c.rng.binomial(c.T, c.p * np.exp(-np.square(centres[:, None] - xy).sum(-1) / 2 / sigma**2))
    y[0, :2] = np.maximum(y[0, :2], 1)
    data = cr.Captures.from_spatial(y := y[y.any(axis=1)], origin + xy, occasions=c.T)
    (options, total), priors = c.total(len(y), may_be_flat=True), None
    mean, sd = np.log(rough_sigma(data)), 1.0
    if c.prior != "default":
        mean, sd = (np.log(100), 3.0) if c.prior == "vague" else (np.log(0.8 * sigma), 0.15)
        priors = {"sigma": dist("LogNormal", mean, sd)}
    d2 = np.square(mask.points - origin - xy[:, None]).sum(axis=-1)
    kinds, counts = np.unique(y, axis=0, return_counts=True)

    def terms(eta, log_sigma):
        columns = []
        for own in np.exp(log_sigma.ravel()):
            log_g = log_expit(eta)[..., None] - d2 / (2 * own**2)
            log_q = np.log1p(-np.exp(log_g))
            none = c.T * log_q.sum(axis=1, keepdims=True)
            log_f = np.log(np.exp(kinds @ (log_g - log_q) + none).sum(axis=2))
            columns.append([log_f @ counts, np.log(-np.expm1(none).mean(axis=(1, 2)))])
        histories, log_p = np.moveaxis(columns, 0, -1)
        return binomial(eta, 1, 2) + normal(log_sigma, mean, sd) + histories, log_p

    ranges = [(-20, 14), (1.5, 7 + 4 * sd)]
    return partial(cr.scr, data, mask, priors=priors, **options), terms, ranges, total, 0.35


def _on_a_line(c, x, y, means, sd):
    """The priors and terms where p follows x, which is normal about any one of `means`."""
    priors, log_prior = _line(c, x, logit(c.p))
    u = np.linspace(-9, 9, 145)
    z, everyone = ((v - x.mean()) / x.std() for v in (x, np.add.outer(means, sd * u).ravel()))
    weights = np.tile(softmax(-(u**2) / 2), len(means)) / len(means)

    def terms(level, slope):
        histories = binomial(level[..., None] + slope[..., None] * z, y, c.T).sum(axis=-1)
        seen = np.exp(log_seen(level[..., None] + slope[..., None] * everyone, c.T))
        return log_prior(level, slope) + histories, np.log(seen @ weights)

    return priors or {}, terms


def two_sites(c):
    """A measurement whose known distribution differs between strata."""
    site = np.arange(c.N) % 2
    x = c.rng.normal(140 + 20 * site, 8)
    y, seen = totals(c, logit(c.p) + c.rng.choice([0, 0.8]) * (x - 150) / 13)
    (options, total), (priors, terms) = c.total(len(y)), _on_a_line(c, x[seen], y, [140, 160], 8)
    options["priors"] = priors | {"L_coef": [140, 20], "L_sd": 8, "pi": [0.5, 0.5]}
    data = cr.Captures.from_counts(y, c.T, individuals={"L": x[seen]}, stratum=site[seen])
    build = partial(cr.closed, data, "~ L", covariates={"L": "normal ~ stratum"}, **options)
    return build, terms, [(-70, 10), (-10, 10)], total, 0.6


def four_lengths(c):
    """Correlated measurements of known distribution, too many for a grid; p follows their sum."""
    x = 40 + np.cumsum(c.rng.normal(0, 2, (c.N, 4)), axis=1)
    whole, sd = x.sum(axis=1), 2 * np.sqrt(30)
    y, seen = totals(c, logit(c.p) + c.rng.choice([0, 0.8]) * (whole - 160) / sd)
    (options, total), (priors, terms) = c.total(len(y)), _on_a_line(c, whole[seen], y, [160], sd)
    covariates, priors = {"x0": "normal"}, priors | {"x0_mean": 40, "x0_sd": 2}
    for j in 1, 2, 3:
        covariates[f"x{j}"] = f"normal ~ x{j - 1}"
        priors |= {f"x{j}_coef": [0, 1], f"x{j}_sd": 2}
    data = cr.Captures.from_counts(y, c.T, individuals=pd.DataFrame(x[seen]).add_prefix("x"))
    options |= {"covariates": covariates, "priors": priors}
    build = partial(cr.closed, data, "~ I(x0 + x1 + x2 + x3)", **options)
    return build, terms, [(-70, 10), (-10, 10)], total, 0.6


def weighed(c):
    """A mass of known distribution that fluctuates, and is recorded at each capture."""
    c.N, c.T = min(c.N, 80), min(c.T, 4)
    mass = c.rng.normal(c.rng.normal(150, 8, (c.N, 1)), 6, (c.N, c.T))
    y = c.rng.random(mass.shape) < expit(logit(c.p) + c.rng.choice([0, 0.8]) * (mass - 150) / 10)
    y[:2, :2] = True
    y, mass = y[y.any(axis=1)], mass[y.any(axis=1)]
    (options, total), (priors, log_prior) = c.total(len(y)), _line(c, x := mass[y], logit(c.p))
    u = np.linspace(-7, 7, 43)
    weights, own = softmax(-(u**2) / 2), 150 + 8 * u
    given = weights * np.exp((y[..., None] * normal(mass[..., None], own, 6)).sum(axis=1))
    z, every = ((v - x.mean()) / x.std() for v in (x, own[:, None] + 6 * u))

    def terms(level, slope):
        p = expit(level[..., None, None] + slope[..., None, None] * every) @ weights
        misses = sum(np.log((1 - p) ** k @ w) for k, w in zip((~y).sum(axis=1), given, strict=True))
        captures = log_expit(level[..., None] + slope[..., None] * z).sum(axis=-1)
        log_p = np.log(-np.expm1(c.T * np.log1p(-p.clip(max=1))) @ weights)
        return log_prior(level, slope) + captures + misses, log_p

    data = cr.Captures.from_histories(y)
    data = data.replace(measurements={"L": mass[data.records.animal, data.records.occasion]})
    options["priors"] = {"L_mean": 150, "L_sd": 10, "L_repeatability": 0.64} | (priors or {})
    build = partial(cr.closed, data, "~ L", covariates={"L": "fluctuating normal"}, **options)
    return build, terms, [(-70, 10), (-10, 10)], total, 0.5


FAMILIES = [m0, mb, mh, mixture, calendar, length, ages, years, utm]
RELATED, FIRST_RELATED = [two_sites, four_lengths, weighed], 9000
"""Families whose fits are slow, and the first of their seeds."""


def generate(seed):
    """The choices, and what their family returns."""
    choices = Choices.draw(np.random.default_rng([13, seed]))
    families = RELATED if seed >= FIRST_RELATED else FAMILIES
    return choices, *families[seed % len(families)](choices)
