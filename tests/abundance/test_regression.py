"""Stratified models against sums over each stratum's N."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.distributions import UnitGamma
from crmodels.kernels.graphs import value_of
from tests.exact import assert_mean
from tests.likelihood import assert_frequencies, log_marginal

STRATA = pd.DataFrame(
    {"x": [0.0, 1.0, 2.0, 0.5], "area": [1.0, 2.0, 1.0, 4.0], "block": list("aabb")},
    index=list("ABCD"),
)
COUNTS, LABELS, OCCASIONS = np.array([1, 2, 1, 3, 1, 1, 2]), list("AABBBDD"), np.array([3, 3, 3, 2])
DATA = cr.Captures.from_counts(COUNTS, OCCASIONS.tolist(), stratum=LABELS, strata=STRATA)
SEEN, SIZES = np.array([2, 3, 0, 2]), np.arange(300)[:, None]


def log_terms(rates, p, dispersion):
    """(N_s, stratum) log of prior x arrangements x chance of missing the rest."""
    if dispersion is None:
        prior = stats.poisson.logpmf(SIZES, rates)
    else:
        prior = stats.nbinom.logpmf(SIZES, dispersion, dispersion / (dispersion + rates))
    with np.errstate(divide="ignore"):
        return prior + np.log(special.perm(SIZES, SEEN)) + (SIZES - SEEN) * OCCASIONS * np.log1p(-p)


def log_histories(p):
    return (COUNTS * np.log(p) + (OCCASIONS[DATA.stratum_index] - COUNTS) * np.log1p(-p)).sum()


@pytest.mark.parametrize("dispersion", [None, 0.7, 1e5])
def test_the_likelihood_sums_every_stratum_out(dispersion):
    family, rates = "poisson" if dispersion is None else "dcm", np.array([3.0, 5.0, 2.0, 6.0])
    values = {
        "N_expected_stratum": rates,
        "rate": 16,
        "pi": rates / 16,
        "dispersion": dispersion or 1,
    }
    expected = special.logsumexp(log_terms(rates, 0.3, dispersion), axis=0).sum()
    model = cr.stratified(DATA, "~ x", family=family)
    assert log_marginal(model, p=0.3, **values) == pytest.approx(expected + log_histories(0.3))


@pytest.mark.parametrize("family", ["poisson", "dcm"])
@pytest.mark.parametrize(
    ("formula", "area"),
    [("~ x", "area"), ("~ offset(log(area)) + x", None), ("x+offset(log(area))", None)],
)
def test_stratum_sizes_are_drawn_from_their_conditionals(family, formula, area):
    dispersion = 2.0 if family == "dcm" else None
    priors = {"abundance_coef": [1.0, 0.3], "p": 0.3} | ({"dispersion": 2} if dispersion else {})
    model = cr.stratified(DATA, formula, family=family, area=area, priors=priors)
    posterior = cr.sample(model, 5000, random_seed=1, check=False).posterior
    rates = np.exp(1 + 0.3 * STRATA["x"].to_numpy()) * STRATA["area"].to_numpy()
    exact = special.softmax(log_terms(rates, 0.3, dispersion), axis=0)
    for s, label in enumerate("ABCD"):
        sizes = posterior["N_stratum"].sel(stratum=label).to_numpy()
        assert_frequencies(np.bincount(sizes.ravel(), minlength=300), exact[:, s])
    assert (posterior["N"] == posterior["N_stratum"].sum("stratum")).all()
    assert ("density" in posterior) == (area is not None)


def test_a_bound_conditions_the_total():
    model = cr.stratified(DATA, "~ x", M=12, priors={"abundance_coef": [1.0, 0.3], "p": 0.2})
    N = cr.sample(model, 5000, random_seed=1, check=False).posterior["N"].to_numpy()
    missed = np.exp(1 + 0.3 * STRATA["x"].to_numpy()) @ 0.8**OCCASIONS
    exact = special.softmax(stats.poisson.logpmf(np.arange(6), missed))
    assert_frequencies(np.bincount(N.ravel() - 7), exact)


def test_a_random_intercept_is_shared_within_a_group():
    priors = {"abundance_coef": [1.0, 0.3], "p": 0.3, "block_sd": 0.8}
    model = cr.stratified(DATA, "~ x + (1 | block)", priors=priors)
    effects = cr.sample(model, 4000, random_seed=1, progressbar=False).posterior["block_effect"]
    grid, rates = np.linspace(-5, 5, 401), np.exp(1 + 0.3 * STRATA["x"].to_numpy())
    seen = stats.poisson.logpmf(SEEN, rates * (1 - 0.7**OCCASIONS) * np.exp(grid[:, None]))
    for block, own in ("a", slice(2)), ("b", slice(2, 4)):
        exact = special.softmax(seen[:, own].sum(axis=1) + stats.norm.logpdf(grid, 0, 0.8))
        assert_mean(effects.sel(block_level=block), exact @ grid)


@pytest.mark.parametrize("a", [0.05, 4.0, 999.0, 1001.0, 1e6, 1e24])
def test_the_noise_has_its_density_however_large_the_dispersion(a):
    x = np.exp(np.array([-2.0, 0.0, 0.5]) / np.sqrt(a))
    found = value_of(pm.logp(UnitGamma.dist(np.float64(a), np.float64(a)), x))
    exact = stats.gamma(a, scale=1 / a) if a < 1e9 else stats.norm(1, a**-0.5)
    np.testing.assert_allclose(found, exact.logpdf(x), atol=1e-7)
