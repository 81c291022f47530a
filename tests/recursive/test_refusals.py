import pymc as pm
import pytest
import xarray as xr

import crmodels as cr
from crmodels import compat
from crmodels.abundance import Binomial, Poisson, Power
from tests.exact import reference_model
from tests.recursive.fits import QUIET, UNCHECKED, posterior, stage_one


def bare(fit, without=()):
    """The draws as another sampler returns them."""
    return compat.make_result({"posterior": posterior(fit).drop_vars(without).drop_attrs()})


@pytest.mark.parametrize("strip", [lambda fit: fit, bare])
def test_other_data_with_the_same_n_and_the_same_p_detect(strip):
    other = cr.m0(cr.Captures.from_frequencies([13, 6], 3), method="conditional")
    with pytest.raises(cr.ModelError, match="other data or another model"):
        cr.pprb(strip(stage_one("simulated_m0")[0]), other, **QUIET)


def test_bare_draws_of_the_right_model_give_the_same_fit():
    idata, model = stage_one("simulated_m0")
    fits = [cr.pprb(x, model, **UNCHECKED) for x in (idata, bare(idata, "p_detect"))]
    xr.testing.assert_allclose(posterior(fits[0]), posterior(fits[1]), rtol=1e-12)


@pytest.mark.parametrize("name", ["p", "conditional_log_likelihood"])
def test_a_missing_variable(name):
    idata, model = stage_one("simulated_m0")
    with pytest.raises(cr.ModelError, match=f"lack '{name}'.*var_names"):
        cr.pprb(bare(idata, name), model, **QUIET)


def test_n_already_assimilated():
    idata, model = stage_one("simulated_m0")
    marginal = reference_model("simulated_m0")
    direct, resampled = cr.sample(marginal, 50, **UNCHECKED), cr.pprb(idata, model, **UNCHECKED)
    for draws, given in (
        (direct, model),
        (bare(direct), model),
        (resampled, model),
        (direct, marginal),
    ):
        with pytest.raises(cr.ModelError, match="already assimilated"):
            cr.pprb(draws, given, **QUIET)
    with pytest.raises(cr.ModelError, match="not stage one"):
        cr.pprb(bare(direct, "N"), model, **QUIET)


def test_other_priors_on_detection():
    other = reference_model("simulated_m0", method="conditional", priors={"p": pm.Beta.dist(2, 2)})
    with pytest.raises(cr.ModelError, match="sampled under the priors"):
        cr.pprb(stage_one("simulated_m0")[0], other, **QUIET)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resampler": "smc"}, "resampler is 'smc'"),
        ({"n_model": "normal"}, "n_model is 'normal'"),
        ({"psi": 0.5}, "psi is 0.5"),
        ({"draws": 0}, "draws must be"),
        ({"chains": 1.5}, "chains must be"),
        ({"chunk_size": 0}, "chunk_size must be"),
        ({"executor": 4}, "executor must be"),
        ({"N_prior": "flat"}, "N_prior is 'flat'"),
        ({"N_prior": Power(2), "psi": "draw"}, "has no psi"),
        ({"N_prior": Power(2), "n_model": "poisson"}, "has no psi"),
        ({"N_prior": "jeffreys", "psi": "draw"}, "needs a proper prior"),
        ({"N_prior": Poisson(pm.HalfFlat.dist())}, "cannot be drawn from"),
    ],
)
def test_arguments(options, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.pprb(*stage_one("simulated_m0"), **options, **QUIET)


@pytest.mark.parametrize("N_prior", ["uniform", Binomial()])
def test_a_prior_that_needs_a_bound(N_prior):
    model = cr.mh(cr.datasets.load("hares"), heterogeneity="beta", method="conditional")
    with pytest.raises(cr.ModelError, match="needs a bound"):
        cr.pprb(stage_one("simulated_m0")[0], model, N_prior=N_prior, **QUIET)
