"""Stage one with the seen animals' effects sampled, as Hooten et al. run it."""

import json

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import crmodels as cr
from tests.exact import assert_matches, assert_mean, posterior, reference, reference_model, uniform

QUIET = {"random_seed": 1, "progressbar": False}
STAGE_ONE = {"tune": 300, "chains": 2, "cores": 1, "check": False, **QUIET}


def assert_N(fit, exact):
    """ArviZ's ESS does not know that the draws were resampled from a pool."""
    size = json.loads(fit.posterior.attrs["pprb_ess"])["N"]
    assert_matches(fit.posterior["N"], exact, size=size)


@pytest.mark.parametrize("collapse", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_animals_p_is_carried_through(collapse):
    """M is tight, so that stage two moves the parameters, and the effects with them."""
    data, priors = cr.datasets.load("simulated_m0"), {"mu": pm.Normal.dist(-1, 1), "sigma": 1.0}
    model = cr.mh(data, method="conditional_effects", N_prior="uniform", M=45, priors=priors)
    stage_one = cr.sample(model, 4000, collapse=collapse, **STAGE_ONE)
    assert "N" not in stage_one.posterior and stage_one.posterior.sizes["animal"] == 19
    fit = cr.pprb(stage_one, model, check=False, **QUIET)

    mu, u = np.linspace(-6, 3, 301), np.linspace(-8, 8, 321)
    p = special.expit(mu[:, None] + u)
    joint = stats.binom.pmf(np.arange(3)[:, None, None], 3, p) * special.softmax(-(u**2) / 2)
    f = joint.sum(axis=2)
    log_rest = stats.norm.logpdf(mu, -1) + [14, 5] @ np.log(f[1:])
    own = (joint * p).sum(axis=2)[data.capture_counts[0]] / f[data.capture_counts[0]]
    exact = posterior(19, 45, uniform, log_rest, f[0], own=own)
    first = special.softmax(log_rest - 19 * np.log1p(-f[0])) @ own

    def p_of_first(result):
        return special.expit(result.posterior["mu"] + result.posterior["epsilon"][..., 0])

    assert_N(fit, exact)
    assert_mean(p_of_first(stage_one), first, least_ess=1000)
    size = json.loads(fit.posterior.attrs["pprb_ess"])["mu"]
    assert_mean(p_of_first(fit), exact.means["own"], size=size)
    assert exact.means["own"] - first > 0.02


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(("name", "draws"), [("salamanders", 5000), ("gibbons", 2000)])
def test_the_papers_studies(name, draws, tmp_path):
    model = reference_model(name, method="conditional_effects")
    stage_one = cr.sample(model, draws, **STAGE_ONE)
    assert "missed_mass" not in cr.diagnose(stage_one, model).codes
    fit = cr.pprb(stage_one, model, check=False, **QUIET)
    assert_N(fit, reference(name))
    assert "missed_mass" not in cr.diagnose(fit, model).codes
    cr.save_fit(fit, tmp_path / "fit.nc")
    assert str(cr.summary(cr.load_fit(tmp_path / "fit.nc"))) == str(cr.summary(fit))
