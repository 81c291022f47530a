import json

import numba.core.event
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import crmodels as cr
from crmodels import compat
from crmodels.exploration.mixture import Mixture
from crmodels.exploration.proposal import Proposal
from tests.exact import (
    assert_matches,
    assert_mean,
    exact_m0,
    posterior,
    reference,
    reference_model,
)
from tests.likelihood import grid_study, logp_and_gradient

# The paper's M = 100 trims the simulated study's tail, and the exact posterior is trimmed alike.
pytestmark = pytest.mark.filterwarnings("ignore:The posterior of N reaches the bound M=100")


@pytest.fixture(scope="module")
def model():
    return reference_model("simulated_m0")


@pytest.mark.parametrize("options", [{}, {"target_accept": 0.9}])
def test_a_seed_gives_the_same_draws_on_any_number_of_cores(model, options):
    fits = [
        cr.sample(model, 200, random_seed=seed, cores=cores, check=False, **options).posterior
        for seed, cores in [(5, 1), (5, 2), (6, 2)]
    ]
    assert fits[0]["N"].equals(fits[1]["N"]) and fits[0]["p"].equals(fits[1]["p"])
    assert not fits[0]["p"].equals(fits[2]["p"])
    assert not np.array_equal(*fits[0]["p"][:2])


def test_an_unseeded_fit_records_the_seed_that_repeats_it(model):
    first = cr.sample(model, 100, check=False).posterior
    again = cr.sample(model, 100, check=False, random_seed=first.attrs["random_seed"]).posterior
    assert first["N"].equals(again["N"])


def test_the_result_suits_arviz_and_netcdf(model, tmp_path):
    fit = cr.sample(model, random_seed=1, progressbar=False)
    assert type(fit).__name__ == ("DataTree" if compat.USES_DATATREE else "InferenceData")
    assert list(compat.arviz().summary(fit).index) == ["N", "p_detect", "p"]
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc", group="posterior") as saved:
        assert saved["N"].dtype == np.int64 and np.array_equal(saved["N"], fit.posterior["N"])
        assert (saved.attrs["method"], saved.attrs["random_seed"]) == ("marginal", 1)
        assert (saved.attrs["crmodels_format"], saved.attrs["pymc_version"]) == (1, pm.__version__)
        assert json.loads(saved.attrs["priors"]) == {"p": "Beta(alpha=1, beta=1)"}


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_pm_sample_and_recover_abundance(model, sampler):
    draws = pm.sample(
        model=model, nuts_sampler=sampler, chains=2, cores=1, draws=1500, random_seed=1
    )
    fit = cr.recover_abundance(draws, model, random_seed=1)
    assert "N" not in draws.posterior
    assert_matches(fit.posterior["N"], reference("simulated_m0"))
    with pytest.raises(cr.ModelError, match="other data or another model"):
        cr.recover_abundance(draws, reference_model("voles"))
    with pytest.raises(cr.ModelError, match="lack 'mu'"):
        cr.recover_abundance(draws, reference_model("hares"))


def test_other_keywords_go_to_pm_sample(model):
    fit = cr.sample(
        model, 600, tune=300, chains=2, cores=1, random_seed=1, var_names=["p"], check=False
    )
    np.testing.assert_allclose(fit.posterior["p_detect"], 1 - (1 - fit.posterior["p"]) ** 3)


def test_a_proposal_that_does_not_cover_the_posterior_gives_way_to_nuts(model, monkeypatch):
    narrow = Mixture(np.ones(1), np.ones((1, 1)), np.full((1, 1, 1), 0.1), np.full(1, 30.0))
    monkeypatch.setattr("crmodels.inference.independent.fit_screened", lambda *_: None)
    monkeypatch.setattr(Proposal, "_refit", lambda self, *_: setattr(self, "mixture", narrow))
    fit = cr.sample(model, random_seed=1)
    assert fit.posterior.attrs["sampler"] == "nutpie"
    assert_matches(fit.posterior["N"], reference("simulated_m0"))


def test_a_users_terms_are_sampled_too():
    """Ten tagged animals known to be present were caught on 12 of their 30 occasions."""
    p = (np.arange(2000) + 0.5) / 2000
    log_rest = (24 + 12) * np.log(p) + (33 + 18) * np.log1p(-p)
    exact = posterior(19, 100, np.zeros_like, log_rest, (1 - p) ** 3)
    with reference_model("simulated_m0") as extended:
        tagged = pm.Data("tagged", 12.0)
        pm.Potential(
            "tags", tagged * pm.math.log(extended["p"]) + 18 * pm.math.log(1 - extended["p"])
        )
        assert_matches(cr.sample(random_seed=1).posterior["N"], exact)


@pytest.mark.parametrize(
    ("N_prior", "M", "log_prior"),
    [
        ("jeffreys", None, lambda N: -np.log(N)),
        (cr.abundance.Power(2), None, lambda N: -2 * np.log(N)),
        (cr.abundance.Poisson(35), None, stats.poisson(35).logpmf),
        (cr.abundance.Poisson(pm.Gamma.dist(5, 0.1)), 70, stats.nbinom(5, 1 / 11).logpmf),
        ("poisson", None, stats.nbinom(0.001, 0.001 / 38.001).logpmf),
        (cr.abundance.NegativeBinomial(50, 5), 70, stats.nbinom(5, 1 / 11).logpmf),
        (cr.abundance.BetaBinomial(2, 3), 90, stats.betabinom(90, 2, 3).logpmf),
        (cr.abundance.Binomial(), 100, np.zeros_like),
    ],
)
def test_each_prior_on_N(N_prior, M, log_prior):
    model = cr.m0(cr.datasets.load("simulated_m0"), N_prior=N_prior, M=M)
    N = cr.sample(model, 3000, random_seed=1, check=False).posterior["N"]
    assert_matches(N, exact_m0([14, 5], 3, M or 2000, log_prior))


def test_with_every_parameter_fixed_only_N_is_drawn():
    fit = cr.sample(cr.m0(cr.datasets.load("simulated_m0"), priors={"p": 0.2}), random_seed=1)
    assert set(fit.posterior.data_vars) == {"N", "p_detect"}
    assert_mean(fit.posterior["N"], 19 / (1 - 0.8**3))


def test_a_million_animals():
    frequencies = np.round(1.5e6 * stats.binom.pmf([1, 2, 3, 4, 5], 5, 0.2)).astype(int)
    fit = cr.sample(cr.m0(cr.Captures.from_frequencies(frequencies, 5)), random_seed=1)
    assert fit.posterior["N"].median() == pytest.approx(1.5e6, abs=300)
    assert fit.posterior["p"].mean() == pytest.approx(0.2, abs=1e-4)


@pytest.mark.slow
def test_metres_and_kilometres_give_the_same_N():
    metres, mask = cr.datasets.load("gibbons"), cr.Mask.rectangle((-4e3, 4e3), (-4e3, 4e3), 400)
    y = np.zeros((metres.n, 3), dtype=int)
    y[metres.records.animal, metres.records.detector] = 1
    km = cr.Captures.from_spatial(y, metres.detectors[0].xy / 1000, occasions=1, units="km")
    models = (
        cr.scr(metres, mask),
        cr.scr(km, cr.Mask.rectangle((-4, 4), (-4, 4), 0.4), density_unit="km2"),
    )
    # N's SD is 60% of its mean, so it takes this many draws for 1% to be four standard errors.
    a, b = (cr.sample(model, 50_000, random_seed=1, check=False).posterior for model in models)
    assert float(a["N"].mean()) == pytest.approx(float(b["N"].mean()), rel=0.01)
    assert float(a["density"].mean() * 100) == pytest.approx(float(b["density"].mean()), rel=0.01)
    assert (a["density"].attrs["units"], b["density"].attrs["units"]) == ("per ha", "per km2")


def stratified(S):
    rng = np.random.default_rng(S)
    counts = rng.integers(1, 4, 6 * S)
    return cr.stratified(
        cr.Captures.from_counts(counts, 4, stratum=rng.integers(S, size=6 * S)), family="dcm"
    )


@pytest.mark.parametrize(
    "build",
    [
        lambda i: cr.mh(cr.datasets.load(["hares", "salamanders"][i]), M=2000 + i),
        lambda i: cr.scr(*grid_study(4 + i, 30 + 20 * i, seed=i)),
        lambda i: stratified(6 + 5 * i),
    ],
)
def test_a_second_study_of_another_size_compiles_nothing(build):
    cr.sample(build(0), 100, random_seed=1, check=False)
    with numba.core.event.install_recorder("numba:compiler_lock") as events:
        fit = cr.sample(build(1), 100, random_seed=1, check=False)
    assert not events.buffer and fit.posterior["N"].min() >= fit.posterior.attrs["n"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"chains": 1.5}, "chains must be"),
        ({"random_seed": "one"}, "random_seed must be"),
        ({"return_inferencedata": False}, "always returns"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.sample(model, **options)


def test_a_model_without_its_parts_is_refused(model):
    with pytest.raises(cr.ModelError, match="still observed"):
        cr.sample(pm.do(model, {"captures": model.rvs_to_values[model["captures"]].data}))
    with pytest.raises(cr.ModelError, match="pprb"):
        cr.recover_abundance(
            cr.sample(model, 10, check=False), reference_model("voles", method="conditional")
        )


@pytest.mark.parametrize("name", ["hares", "gibbons"])
def test_jax_gets_the_dense_graph(name):
    pytest.importorskip("jax")
    model = reference_model(name)
    point = {key: x + 0.1 for key, x in model.initial_point().items()}
    results = [
        np.r_[model.compile_logp(mode=mode)(point), model.compile_dlogp(mode=mode)(point)]
        for mode in ("JAX", "FAST_COMPILE")
    ]
    np.testing.assert_allclose(*results, rtol=1e-7)


def test_jaxs_own_gradient_is_right_where_far_cells_have_no_hazard():
    jax = pytest.importorskip("jax")
    from pymc.sampling.jax import get_jaxified_logp

    model = cr.scr(*grid_study(3, 25, seed=4, g0=0.4, sigma=0.6, spacing=0.5))
    point = [np.array(0.0), np.array(-1.5)]
    found = jax.grad(get_jaxified_logp(model))(point)
    np.testing.assert_allclose(found, logp_and_gradient(model)(*point)[1], rtol=1e-6)
