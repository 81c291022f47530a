"""The benchmark's studies, each as a crmodels model and as a JAGS run with the same priors."""

import itertools

import numpy as np

import crmodels as cr
from benchmarks import field

MICE_FORMULA = "~ thin + C(block) + C(year)"


def grid(side: int, N: int, cells: int, seed: int = 1) -> tuple[cr.Captures, cr.Mask]:
    """Simulated: detectors 1 apart, buffer 2, g0 0.25, sigma 0.5, 5 occasions; cells x cells."""
    rng, far = np.random.default_rng(seed), side + 1.0
    detectors = np.array(list(itertools.product(range(side), repeat=2)), dtype=float)
    centres = rng.uniform(-2, far, (N, 2))
    y = np.array(
        [rng.binomial(5, 0.25 * np.exp(-2 * ((x - detectors) ** 2).sum(1))) for x in centres]
    )
    data = cr.Captures.from_spatial(y[y.any(axis=1)], detectors, occasions=5)
    return data, cr.Mask.rectangle((-2, far), (-2, far), spacing=(far + 2) / cells)


def counts(data: cr.Captures) -> np.ndarray:
    """(animals, detectors) totals."""
    y = np.zeros((data.n, len(data.detectors[0])), dtype=int)
    np.add.at(y, (data.records.animal, data.records.detector), data.records.count)
    return y


def mice_tables() -> dict:
    """The design, and each animal's captures and trials after a capture and otherwise."""
    data = cr.datasets.load("simulated_mice")
    y, strata, occasions = data.histories(), data.strata, data.sampled.sum(axis=1)
    follows = np.c_[np.zeros(data.n, dtype=int), y[:, :-1]] * data.sampled[data.stratum_index]
    factors = [
        strata[name].to_numpy()[:, None] == np.unique(strata[name])[1:]
        for name in ("block", "year")
    ]
    return {
        "X": np.column_stack([np.ones(len(strata)), strata["thin"], *factors]),
        "occasions": occasions,
        "n": data.n_by_stratum,
        "g": data.stratum_index,
        "first": (y * (1 - follows)).sum(axis=1),
        "after": follows.sum(axis=1),
        "again": (y * follows).sum(),
    }


def ours(study: str, **options):
    import pymc as pm

    if study == "hares":
        priors = {"mu": pm.Normal.dist(0, 10), "sigma2": pm.InverseGamma.dist(0.01, 0.01)}
        return cr.mh(cr.datasets.load(study), priors=priors, **options)
    if study == "gibbons":
        priors = {"g0": 1.0, "sigma": pm.Uniform.dist(0, 10_000)}
        return cr.scr(cr.datasets.load(study), cr.datasets.mask(study), priors=priors, **options)
    if study == "grid":
        priors = {"sigma": pm.Uniform.dist(0, 3)}
        return cr.scr(*grid(9, 50, 36), N_prior="uniform", priors=priors, **{"M": 100} | options)
    if study == "large":
        return cr.scr(*grid(20, 640, 84), **options)
    if study == "mice":
        # A nearly flat intercept gives the total Jeffreys' prior, as psi ~ Beta(0.001, 1) does.
        sd = np.sqrt([10_000] + [10] * 6)
        priors = {"abundance_coef": pm.Normal.dist(0, sd), "p_coef": pm.Normal.dist(0, 10**0.5)}
        mice = cr.datasets.load("simulated_mice")
        return cr.stratified(mice, MICE_FORMULA, family="dcm", p="~ B", priors=priors, **options)
    return field.model(study)


def for_jags(study: str) -> tuple[dict, dict]:
    """The data and starting values of the JAGS model of that name."""
    if study == "hares":
        data, (node, weight) = cr.datasets.load(study), np.polynomial.hermite_e.hermegauss(100)
        values = {"y": data.capture_counts, "n": data.n, "occasions": 6, "zero": 0}
        return values | {"node": node, "weight": weight / weight.sum()}, {"mu": -1, "precision": 1}
    if study == "gibbons":
        data, cells = cr.datasets.load(study), cr.datasets.mask(study).points / 1000
        y, posts = counts(data), data.detectors[0].xy / 1000
        d2 = ((cells[:, None] - posts) ** 2).sum(axis=2)
        starts = {"sigma": 1, "sx": y @ posts[:, 0] / y.sum(axis=1), "sy": np.full(data.n, 0.5)}
        return {"y": y, "n": data.n, "post": posts[:, 0], "d2": d2, "zero": 0}, starts
    if study == "grid":
        data, M = grid(9, 50, 36)[0], 100
        y, xy = counts(data), data.detectors[0].xy
        centres = np.resize(y @ xy / y.sum(axis=1, keepdims=True), (M, 2))
        values = {"y": np.pad(y, [(0, M - data.n), (0, 0)]), "M": M, "x1": xy[:, 0], "x2": xy[:, 1]}
        starts = {"z": np.arange(M) < data.n, "sx": centres[:, 0], "sy": centres[:, 1]}
        return values | {"low": -2, "high": 10, "occasions": 5}, starts | {"g0": 0.3, "sigma": 0.6}
    tables, M = mice_tables(), 1200
    n, pad = len(tables["g"]), lambda x, fill: np.r_[x, np.full(M - len(x), fill)]
    values = {name: pad(tables[name], 0) for name in ("first", "after")}
    values |= {
        "g": pad(tables["g"] + 1, np.nan),
        "X": tables["X"][:, 1:],
        "slopes": 6,
        "S": 48,
        "M": M,
    }
    starts = {"z": np.arange(M) < 1.4 * n, "psi": 0.6, "p_coef": [-2, 0.5], "dispersion": 4}
    return values | {name: tables[name] for name in ("occasions", "again")}, starts
