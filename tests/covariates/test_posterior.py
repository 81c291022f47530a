"""Every formulation of related or changing covariates has the exact posterior."""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import expit, softmax

import crmodels as cr
from tests.covariates.studies import changing
from tests.exact import assert_matches, assert_mean, posterior, uniform
from tests.generated.studies import FIRST_RELATED, RELATED
from tests.generated.test_right_or_flagged import run
from tests.pymc_calls.cases import METHODS

pytestmark = pytest.mark.slow
U = np.linspace(-7, 7, 57)
NORMAL = softmax(-(U**2) / 2)
M = 150


def free(*values):
    """A prior for coefficients, of which those that are None are standard normal."""

    def prior(name):
        return pt.stack([pm.Normal(f"{name}{j}") if x is None else x for j, x in enumerate(values)])

    return prior


@cache
def related():
    """Length is normal, and mass follows it and the site. Some animals lack either or both."""
    rng, site = np.random.default_rng(1), np.arange(70) % 2
    length = rng.normal(size=70)
    mass = rng.normal(site + 0.7 * length, 0.6)
    y = rng.binomial(4, expit(-1.3 + 0.4 * length + 0.6 * mass))
    site, length, mass, y = (x[y > 0] for x in (site, length, mass, y))
    length[:4] = mass[3:7] = np.nan
    columns = {"length": length, "mass": mass}
    data = cr.Captures.from_counts(y, 4, stratum=site, individuals=columns)
    axes = np.linspace(-2.7, -0.1, 27), np.linspace(0.2, 1.8, 25), np.linspace(0, 1.4, 25)
    level, gap, slope = (x.reshape(-1, 1) for x in np.meshgrid(*axes))

    def chance(count, site, length=np.nan, mass=np.nan):
        """Given what is recorded, the linear predictor is normal."""
        if np.isnan(length) and np.isnan(mass):
            mean, sd, density = 0.6 * gap * site, np.hypot(0.4 + 0.6 * slope, 0.36), 1.0
        elif np.isnan(mass):
            mean, sd, density = 0.4 * length + 0.6 * (gap * site + slope * length), 0.36, 1.0
        elif np.isnan(length):
            variance = slope**2 + 0.36
            mean = 0.6 * mass + 0.4 * slope * (mass - gap * site) / variance
            sd, density = 0.24 / variance**0.5, stats.norm.pdf(mass, gap * site, variance**0.5)
        else:
            mean, sd = 0.4 * length + 0.6 * mass, 0.0
            density = stats.norm.pdf(mass, gap * site + slope * length, 0.6)
        p = expit(level + mean + sd * U)
        return density * p**count * (1 - p) ** (4 - count) @ NORMAL

    log_rest = sum(np.log(chance(*animal)) for animal in zip(y, site, length, mass, strict=True))
    log_rest -= (level**2 + gap**2 + slope**2)[:, 0] / 2
    miss = (chance(0, 0) + chance(0, 1)) / 2
    exact = posterior(len(y), M, uniform, log_rest, miss, mass_coef1=gap, mass_coef2=slope)
    priors = {"length_mean": 0, "length_sd": 1, "mass_sd": 0.6, "pi": [0.5, 0.5]}
    priors |= {"p_coef": free(None, 0.4, 0.6), "mass_coef": free(0.0, None, None)}
    covariates = {"length": "normal", "mass": "normal ~ stratum + length"}
    return (data, "~ length + mass"), {"covariates": covariates, "priors": priors}, exact


@cache
def fluctuating():
    data = changing(N=45, T=3, rho=0.6, level=-0.4)
    z = (data.measurements["mass"].to_numpy() - 30) / 5
    data = data.replace(measurements={"mass": z})
    axes = np.linspace(-2.2, 1.2, 35), np.linspace(0.005, 0.945, 48)
    level, rho = (x.reshape(-1, 1) for x in np.meshgrid(*axes))
    own = np.sqrt(rho) * U
    q = expit(-(level + 0.8 * own)[..., None] - 0.8 * np.sqrt(1 - rho[..., None]) * U) @ NORMAL
    log_rest = -(level[:, 0] ** 2) / 2
    for animal in range(data.n):
        x = z[data.records.animal == animal, None, None]
        caught = (stats.norm.pdf(x, own, np.sqrt(1 - rho)) * expit(level + 0.8 * x)).prod(axis=0)
        log_rest += np.log(caught * q ** (3 - len(x)) @ NORMAL)
    exact = posterior(data.n, M, uniform, log_rest, q**3 @ NORMAL, mass_repeatability=rho)
    priors = {"mass_mean": 0, "mass_sd": 1, "p_coef": free(None, 0.8)}
    return (data, "~ mass"), {"covariates": {"mass": "fluctuating normal"}, "priors": priors}, exact


@pytest.mark.parametrize(
    "method", [x if x == "marginal" else pytest.param(x, marks=pytest.mark.long) for x in METHODS]
)
@pytest.mark.parametrize("study", [related, fluctuating])
def test_the_exact_posterior(study, method):
    arguments, options, exact = study()
    model = cr.closed(*arguments, **options, **METHODS[method] | {"M": M}, N_prior="uniform")
    draws = 3000 if method == "conditional" else 800
    fit = cr.sample(model, draws, tune=400, chains=2, cores=1, random_seed=1, progressbar=False)
    size = None
    if method == "conditional":
        fit = cr.pprb(fit, model, random_seed=1)
        size = min(fit.posterior.attrs["pprb_ess"], draws) / 2
    assert_matches(fit.posterior["N"], exact, size=size)
    for name, mean in exact.means.items():
        assert_mean(fit.posterior[name], mean, size=size)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(FIRST_RELATED, FIRST_RELATED + 3 * len(RELATED)))
def test_generated_studies_are_right_or_flagged(seed):
    outcome = run(seed)
    assert outcome.is_right or outcome.serious, outcome
