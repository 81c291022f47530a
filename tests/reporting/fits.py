"""Small fitted models, made once for the tests of results, reports and commands."""

from functools import cache
from pathlib import Path

import numpy as np

import crmodels as cr

STORED = Path(__file__).parent / "stored" / "version_1.nc"
ORIGIN = np.array([500_000.0, 4_000_000.0])


def sampled(model, draws=250, **options):
    options = {"tune": 300, "chains": 2, "cores": 1, "check": False} | options
    return cr.sample(model, draws, random_seed=1, progressbar=False, **options), model


@cache
def voles():
    return sampled(cr.m0(cr.datasets.load("voles")), 1000, check=True)


@cache
def mice():
    data = cr.datasets.load("simulated_mice")
    return sampled(cr.stratified(data, "~ thin + C(year) + (1|block)", family="dcm"))


def spatial_study(sessions):
    """Proximity captures on a 3 x 3 grid, of animals whose sex sets sigma, and their masks."""
    rng = np.random.default_rng(3)
    traps = np.array([(x, y) for x in (0, 50, 100) for y in (0, 50, 100)]) + ORIGIN
    y, sex, stratum, masks = [], [], [], []
    for label, reach in list(zip(sessions, (150, 175, 125), strict=False)):
        limits = np.array([-reach, 100 + reach])[:, None] + ORIGIN
        mask = cr.Mask.rectangle(*limits.T, 25)
        masks.append(mask.with_covariates(east=lambda x, y: (x - ORIGIN[0]) / 100))
        centres, male = rng.uniform(*limits, (70 * (label != "empty"), 2)), rng.random(70) < 0.5
        for centre, is_male in zip(centres, male, strict=False):
            p = 0.3 * np.exp(-((traps - centre) ** 2).sum(axis=1) / (2 * (30 + 10 * is_male) ** 2))
            if (counts := rng.binomial(5, p)).any():
                y.append(counts)
                sex.append(None if len(y) == 2 else "fm"[int(is_male)])
                stratum.append(label)
    options = {"stratum": stratum, "strata": list(sessions)} if len(sessions) > 1 else {}
    return cr.Captures.from_spatial(y, traps, 5, individuals={"sex": sex}, **options), masks


@cache
def sessions():
    data, masks = spatial_study(("spring", "autumn", "empty"))
    return sampled(cr.scr(data, masks, sigma="~ sex", density="~ east + Session"), 100)


@cache
def one_session(method="marginal"):
    data, masks = spatial_study(("only",))
    model = cr.scr(data, masks, method=method, M=250, priors={"g0": 0.3})
    fit, _ = sampled(model, 400)
    if method == "conditional":
        fit = cr.pprb(
            fit, model, draws=400, chains=2, random_seed=1, progressbar=False, check=False
        )
    return fit, model
