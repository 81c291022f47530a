import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import crmodels as cr
from crmodels import compat
from crmodels.abundance import BetaBinomial, Binomial, NegativeBinomial, Poisson, Power
from crmodels.draws import flat
from crmodels.recursive.counts import IntegratedPoisson
from crmodels.specification import specification_of
from tests.exact import assert_mean, exact_m0, jeffreys, reference, reference_model
from tests.recursive.fits import (
    QUIET,
    UNCHECKED,
    assert_agrees,
    assert_exact,
    histories,
    posterior,
    reported,
    stage_one,
)

M, GRID = 100, (np.arange(2000) + 0.5) / 2000


def under(log_prior, bound=M):
    return exact_m0([14, 5], 3, bound, log_prior)


def mixed(given, prior, grid=GRID):
    """The log prior of N that a prior on psi or on the rate implies."""
    return lambda N: special.logsumexp(given(N[:, None], grid) + prior.logpdf(grid), axis=1)


def binomial(N, psi):
    return stats.binom.logpmf(N, M, psi)


def poisson(N, psi):
    return stats.poisson.logpmf(N, M * psi)


@pytest.mark.parametrize("resampler", ["metropolis", "importance"])
@pytest.mark.parametrize("psi", ["integrate", "draw"])
def test_simulated_m0_is_exact(resampler, psi):
    fit = cr.pprb(*stage_one("simulated_m0"), resampler=resampler, psi=psi, **UNCHECKED)
    exact = reference("simulated_m0")
    assert exact.mean == pytest.approx(40.89, abs=0.01)
    assert_exact(fit, exact)
    error = posterior(fit)["psi"].mean() - (exact.mean + 1) / (M + 2)
    assert abs(error) <= 4 * reported(fit, "mcse", "psi")


@pytest.mark.parametrize(
    ("name", "draws", "mean"),
    [
        ("salamanders", 6000, 312.5),
        pytest.param("hares_scr", 2000, 14.00, marks=pytest.mark.slow),
        pytest.param("hares", 10_000, 100.4, marks=pytest.mark.slow),
    ],
)
def test_reference_studies_are_exact(name, draws, mean):
    assert reference(name).mean == pytest.approx(mean, rel=1e-3)
    assert_exact(cr.pprb(*stage_one(name, draws), **UNCHECKED), reference(name))


@pytest.mark.slow
def test_gibbons_match_the_single_stage_fit_and_the_exact_one():
    fit = cr.pprb(*stage_one("gibbons", 1000), **UNCHECKED)
    direct = cr.sample(reference_model("gibbons"), tune=500, **UNCHECKED)
    assert_agrees(fit, direct, ["N", "sigma", "density", "density_expected"])
    assert_exact(fit, reference("gibbons"))
    assert posterior(fit)["density"].attrs["units"] == "per ha"


@pytest.mark.parametrize(
    ("N_prior", "log_prior"),
    [
        ("jeffreys", jeffreys),
        (Power(2), lambda N: -2 * np.log(N)),
        (Poisson(45), stats.poisson(45).logpmf),
        ("poisson", stats.nbinom(0.001, 0.001 / 38.001).logpmf),
        (Poisson(pm.Gamma.dist(6, 0.1)), stats.nbinom(6, 0.1 / 1.1).logpmf),
        (NegativeBinomial(60, 6), stats.nbinom(6, 6 / 66).logpmf),
        (BetaBinomial(2, 5), stats.betabinom(M, 2, 5).logpmf),
        (Binomial(0.4), stats.binom(M, 0.4).logpmf),
        (Binomial(pm.Beta.dist(2, 5)), stats.betabinom(M, 2, 5).logpmf),
        (Binomial(pm.Normal.dist(0.3, 0.2)), mixed(binomial, stats.norm(0.3, 0.2))),
        (
            Poisson(lambda name: pm.math.exp(pm.Normal("log_rate", 3.7, 0.3))),
            mixed(stats.poisson.logpmf, stats.lognorm(0.3, scale=np.exp(3.7)), 200 * GRID),
        ),
    ],
)
def test_any_prior_on_N_without_a_refit(N_prior, log_prior):
    idata, model = stage_one("simulated_m0")
    fit = cr.pprb(idata, model, N_prior=N_prior, resampler="importance", **UNCHECKED)
    assert_exact(fit, under(log_prior))
    assert "Uniform()" not in posterior(fit).attrs["N_prior"]
    assert str(specification_of(model).population) == "Uniform()"


@pytest.mark.parametrize("bound", [60, None])
def test_another_bound_without_a_refit(bound):
    model = reference_model("simulated_m0", method="conditional", N_prior="jeffreys", M=bound)
    fit = cr.pprb(stage_one("simulated_m0")[0], model, **UNCHECKED)
    assert_exact(fit, under(jeffreys, bound or 1500))
    assert bound or posterior(fit).attrs["pprb_acceptance"] == 1


@pytest.mark.parametrize(
    ("psi", "a", "b"),
    [("integrate", 1, 1), ("draw", 1, 1), ("integrate", 2, 1), ("integrate", 2, 3)],
)
def test_the_poisson_model_for_n_is_exact(psi, a, b):
    options = {"N_prior": BetaBinomial(a, b), "psi": psi, "resampler": "importance"}
    fit = cr.pprb(*stage_one("simulated_m0"), n_model="poisson", **options, **UNCHECKED)
    exact = under(log_prior := mixed(poisson, stats.beta(a, b)), 200)
    assert_exact(fit, exact)
    mean_psi = (
        np.exp(mixed(poisson, stats.beta(a + 1, b))(exact.N) - log_prior(exact.N)) * a / (a + b)
    )
    error = posterior(fit)["psi"].mean() - mean_psi @ exact.pmf
    assert abs(error) <= 4 * reported(fit, "mcse", "psi")
    assert posterior(fit)["N"].max() > M or b > 1


def test_the_poisson_integral_and_its_draws_survive_underflow():
    population = cr.m0(cr.Captures.from_frequencies([700, 100], 2)).crmodels.population
    counts, p = IntegratedPoisson(population, 1.0, 2000), np.array([1e-9, 0.05, 0.3, 0.4, 0.99])
    psi = (np.arange(200_000) + 0.5) / 200_000
    joint = stats.poisson.logpmf(800, 2000 * p[:, None] * psi)
    logs = counts.log_weight(np.log(p), np.log1p(-p), {}, True) - special.logsumexp(joint, axis=1)
    assert np.ptp(logs) < 1e-5
    drawn = counts.draw({}, np.repeat(p, 4000)[:, None], np.random.default_rng(1))[0]["psi"]
    for own, mean in zip(drawn.reshape(5, -1), special.softmax(joint, axis=1) @ psi, strict=True):
        assert_mean(own, mean, size=4000)


def test_a_rate_that_was_integrated_out_is_drawn_again():
    fit = cr.pprb(*stage_one("simulated_m0"), N_prior=Poisson(pm.Gamma.dist(6, 0.1)), **UNCHECKED)
    expected = (6 + under(stats.nbinom(6, 0.1 / 1.1).logpmf).mean) / 1.1
    assert abs(posterior(fit)["rate"].mean() - expected) <= 4 * reported(fit, "mcse", "rate")


def test_a_further_weight_joins_that_of_n():
    fit = cr.pprb(*stage_one("simulated_m0"), log_weight=lambda x: np.log(x["p"]), **UNCHECKED)
    # The prior Beta(2, 1) on p: its mean is E(p²) / E(p) under the uniform prior.
    N = np.arange(19, M + 1)
    log_rest = special.gammaln(N + 1) - special.gammaln(N - 18)
    expected = special.softmax(log_rest + special.betaln(24 + 2, 3 * N - 24 + 1)) @ N
    assert abs(posterior(fit)["N"].mean() - expected) <= 4 * reported(fit, "mcse", "N")


@pytest.mark.slow
def test_strata_match_the_single_stage_fit_and_draws_stay_whole():
    parts = [histories(N, [p] * 3, seed) for N, p, seed in [(60, 0.3, 1), (30, 0.5, 2)]]
    labels = np.repeat(["east", "west"], [len(x) for x in parts])
    data = cr.Captures.from_histories(np.vstack(parts), stratum=labels)
    options = {"p": "~ stratum", "N_prior": NegativeBinomial(70, 20)}
    model = cr.closed(data, method="conditional", **options)
    idata = cr.sample(model, tune=500, **UNCHECKED)
    before = posterior(idata).copy(deep=True)
    fit = cr.pprb(idata, model, draws=3000, chains=2, **UNCHECKED)
    direct = cr.sample(cr.closed(data, **options), tune=500, **UNCHECKED)
    assert_agrees(fit, direct, ["N", "N_stratum", "pi", "p_coef", "p_detect"])
    index = compat.group(fit, "sample_stats")["pool_index"].values
    assert index.shape == (2, 3000)
    for name, draws in before.data_vars.items():
        assert posterior(fit)[name].dims == draws.dims
        np.testing.assert_allclose(posterior(fit)[name], flat(draws)[index], rtol=1e-12)
    assert (posterior(fit)["N_stratum"].sum("stratum") == posterior(fit)["N"]).all()
    xr.testing.assert_identical(posterior(idata), before)
    xr.testing.assert_equal(compat.group(fit, "stage_one"), before)


def test_a_model_with_nothing_to_sample():
    model = reference_model("simulated_m0", method="conditional", priors={"p": 0.25})
    fit = cr.pprb(cr.sample(model, **QUIET), model, **QUIET)
    missed = stats.nbinom(20, 1 - 0.75**3)
    assert_mean(posterior(fit)["N"], 19 + missed.mean(), missed.std(), reported(fit, "ess", "N"))
    assert reported(fit, "ess", "N") > 3000


@pytest.mark.slow
def test_stage_one_from_a_bare_pm_sample():
    model = reference_model("simulated_m0", method="conditional")
    settings = {"compile_kwargs": {"mode": "NUMBA"}, "cores": 1, "chains": 2}
    idata = pm.sample(2000, model=model, nuts_sampler="pymc", **settings, **QUIET)
    assert_exact(cr.pprb(idata, model, **UNCHECKED), reference("simulated_m0"))
    with model:
        idata = pm.sample(2000, nuts_sampler="nutpie", chains=2, **QUIET)
        assert_exact(cr.pprb(idata, **UNCHECKED), reference("simulated_m0"))
