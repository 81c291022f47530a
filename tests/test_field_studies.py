"""Whole analyses of real studies, and of the two designs of Royle et al.'s section 6."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import crmodels as cr
from crmodels import compat
from tests.exact import assert_mean, assert_same
from tests.shared import study, study_mask


def healthy(model):
    fit = cr.sample(model, random_seed=1, progressbar=False)
    r_hat = compat.arviz().rhat(compat.group(fit, "posterior"))
    assert all(x.max() < 1.01 for x in r_hat.data_vars.values())
    assert not fit.sample_stats["diverging"].any()
    return fit.posterior


def test_bears_under_m0_have_the_published_posterior():
    model = cr.m0(study("bears_fortdrum"), N_prior="uniform", M=175)
    N = cr.sample(model, 5000, random_seed=1).posterior["N"]
    # Royle et al. (2013) give 49.94 and 1.99, from a short run of their own.
    assert (float(N.mean()), float(N.std())) == pytest.approx((49.94, 1.99), abs=0.1)


def test_bears_with_defaults():
    assert 1500 < healthy(cr.scr(study("bears_fortdrum")))["sigma"].median() < 2500


@pytest.mark.slow
@pytest.mark.long
def test_tigers_with_defaults():
    posterior = healthy(cr.scr(study("tigers"), study_mask("tigers"), density_unit="km2"))
    for name, published in ("density", 0.15), ("sigma", 2020):
        assert posterior[name].quantile(0.025) < published < posterior[name].quantile(0.975)


@pytest.mark.slow
@pytest.mark.long
def test_the_real_mice_by_stratum():
    mice = study("peromyscus_converse")
    posterior = healthy(cr.stratified(mice, "~ thin + C(year)", family="dcm", p="~ b + am"))
    assert (posterior["N_stratum"].min(("chain", "draw")) >= mice.n_by_stratum).all()
    assert posterior["p_coef"].sel(p_term="am").quantile(0.001) > 2  # few afternoon captures


@pytest.mark.slow
@pytest.mark.long
def test_sex_as_a_stratum_is_sex_as_a_covariate():
    rng = np.random.default_rng(1)
    sex = np.repeat(["f", "m"], [70, 40])
    y = rng.binomial(5, np.where(sex == "f", 0.15, 0.35))
    y, sex = y[y > 0], sex[y > 0]
    options = {"p": "~ sex", "priors": {"p_coef": pm.Normal.dist(0, 2)}}
    animals = pd.DataFrame({"sex": sex})
    by_stratum = cr.closed(
        cr.Captures.from_counts(y, 5, individuals=animals, stratum=sex), **options
    )
    by_covariate = cr.closed(cr.Captures.from_counts(y, 5, individuals=animals), **options)
    first, second = (
        cr.sample(x, 2000, random_seed=1).posterior for x in (by_stratum, by_covariate)
    )
    assert_same(first, {**second.data_vars, "pi": second["sex_probs"]}, "N", "pi", "p_coef")
    assert list(first["N_stratum"]["stratum"]) == ["f", "m"]


@pytest.mark.slow
@pytest.mark.long
def test_group_size_as_a_stratum():
    """Simulated: sizes are 1 + Poisson(1.5), and larger groups are easier to see."""
    rng, sizes = np.random.default_rng(2), np.arange(1, 11)
    size = 1 + rng.poisson(1.5, 200)
    y = rng.binomial(4, special.expit(-2 + 0.5 * (size - 1)))
    strata = pd.DataFrame(
        {"extra": sizes - 1, "factorial": special.factorial(sizes - 1)}, index=sizes
    )
    data = cr.Captures.from_counts(y[y > 0], 4, stratum=size[y > 0], strata=strata)
    priors = {"p_coef": [-2, 0.5]}
    model = cr.stratified(data, "~ extra + offset(-log(factorial))", p="~ extra", priors=priors)
    posterior = cr.sample(model, 2000, random_seed=1).posterior

    # With detection known, the counts seen are a Poisson regression.
    seen = 1 - special.expit(2 - 0.5 * (sizes - 1)) ** 4
    a, b = np.meshgrid(np.linspace(2.5, 5, 200), np.linspace(-0.2, 1, 200))
    rates = np.exp(a[..., None] + b[..., None] * (sizes - 1)) / strata["factorial"].to_numpy()
    centre = np.log(2 * data.n / (1 / strata["factorial"]).sum())
    log_prior = -(((a + 4.5 * b - centre) / 2.5) ** 2 + (b * sizes.std() / 1.5) ** 2) / 2
    weights = special.softmax(
        (data.n_by_stratum * np.log(rates) - rates * seen).sum(-1) + log_prior
    )
    animals = (data.n_by_stratum + rates * (1 - seen)) @ sizes
    assert_mean((posterior["N_stratum"] * sizes).sum("stratum"), (weights * animals).sum())
