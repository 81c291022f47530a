"""PyMC's own calls on the models with unidentified records, which have no marginal method."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph

import crmodels as cr
from tests.exact import assert_matches, assert_mean, assert_same
from tests.unidentified.exact import KNOWN, MARKING, THINNING, UNKNOWN, UNMARKED, Exact, likelihood
from tests.unidentified.test_posteriors import SIGMA, WEIGHTS, M, build, sample

pytestmark = pytest.mark.filterwarnings("ignore:The effect of Potentials")
QUICK = {"tune": 200, "chains": 2, "cores": 1, "check": False, "progressbar": False}
slow = pytest.mark.slow


@pytest.mark.parametrize("study", [UNMARKED, UNKNOWN])
def test_the_picture_and_the_refusals(study):
    model = build(study)
    assert {"sigma", "z"} <= ModelGraph(model).make_compute_graph()["captures"]
    assert "f()" not in model.copy().str_repr()
    with pytest.raises(cr.ModelError, match="cannot handle the discrete"):
        pm.find_MAP(model=model, progressbar=False)
    with pytest.raises(cr.ModelError, match="cannot sample the latent"):
        cr.sample(model, nuts_sampler="numpyro")
    with pytest.raises(cr.ModelError, match="likelihood of its own"):
        cr.sample(model, idata_kwargs={"log_likelihood": True})


@slow
@pytest.mark.parametrize("study", [UNMARKED, MARKING])
def test_predictions(study):
    model = build(study)
    fit = cr.sample(model, 300, random_seed=1, **QUICK)
    again = pm.sample_posterior_predictive(fit, model, random_seed=1, progressbar=False)
    drawn = again.posterior_predictive["captures"].sel(record_kind="unmarked")
    assert (
        fit.observed_data["captures"].sel(record_kind="unmarked").values.tolist() == study.unmarked
    )
    own = fit.posterior.isel(animal=slice(model.crmodels.population.n, None))
    squares = ((own["s"].values[..., None, :] - study.xy) ** 2).sum(axis=-1)
    rates = np.exp(-squares / 2 / own["sigma"].values[..., None, None] ** 2) * study.effort
    means = own["lambda0"].values[..., None] * (own["z"].values[..., None] * rates).sum(axis=2)
    for k in range(3):
        assert_mean(drawn.values[..., k] - means[..., k], 0)
    prior = pm.sample_prior_predictive(30, model=model, random_seed=1)
    assert (prior.prior["z"].sum("animal") == prior.prior["N"]).all()
    assert len(np.unique(prior.prior_predictive["captures"])) > 3


@slow
def test_copies_and_data():
    model, exact = build(KNOWN), Exact(likelihood(KNOWN, M, 0.7, 0.5))
    copied = cloudpickle.loads(cloudpickle.dumps(model))
    np.testing.assert_array_equal(sample(copied, 20)["N"], sample(model.copy(), 20)["N"])
    for change in pm.do, pm.observe:
        assert_matches(sample(change(model, {"sigma": 0.7, "lambda0": 0.5}))["N"], exact)
    held = build(KNOWN, {"sigma": lambda name: pm.Data(name, 1.5), "lambda0": 0.5})
    sample(held, 20)
    pm.set_data({"sigma": 0.7}, model=held)
    assert_matches(sample(held)["N"], exact)


@slow
@pytest.mark.parametrize("mp_ctx", ["fork", "spawn"])
def test_other_processes_give_the_same_draws(mp_ctx):
    model = build(KNOWN)
    np.testing.assert_array_equal(
        sample(model, 20, cores=2, mp_ctx=mp_ctx)["s"], sample(model, 20)["s"]
    )


@pytest.mark.long
@slow
def test_two_builders_share_sigma():
    with pm.Model() as model:
        sigma = pm.LogNormal("shared", np.log(0.8), 0.25)
        build(UNMARKED, {"sigma": sigma, "lambda0": 0.5}, name="a")
        build(THINNING, {"sigma": sigma, "lambda0": 0.5}, name="b")
    a, b = (likelihood(study, M, SIGMA, 0.5) for study in (UNMARKED, THINNING))
    posterior = sample(model)
    assert_matches(posterior["a::N"], Exact(WEIGHTS * a * b.sum(axis=1, keepdims=True)))
    assert_matches(posterior["b::N"], Exact(WEIGHTS * b * a.sum(axis=1, keepdims=True)))
    options = {"compile_kwargs": {"mode": "NUMBA"}, "progressbar": False}
    bare = pm.sample(1000, tune=300, chains=2, cores=1, random_seed=1, model=model, **options)
    assert_same(bare.posterior, posterior, "a::N", "b::N", "shared")
