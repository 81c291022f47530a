from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from crmodels import compat
from crmodels.abundance import Poisson
from tests.exact import exact_m0, jeffreys
from tests.recursive.fits import (
    QUIET,
    UNCHECKED,
    assert_agrees,
    assert_exact,
    first_occasions,
    histories,
    posterior,
)

CAUGHT = histories(80, [0.3] * 4, seed=1)
OLD, NEW = first_occasions(CAUGHT, 3), first_occasions(CAUGHT, 4)


@cache
def old_fit(method="marginal"):
    model = cr.m0(OLD, method=method, N_prior="uniform", M=300)
    return cr.sample(model, 2000, tune=500, **UNCHECKED), model


@pytest.mark.parametrize("before", ["conditional", "marginal"])
@pytest.mark.parametrize("after", ["conditional", "marginal"])
def test_a_further_occasion_with_new_animals_is_exact(before, after):
    assert NEW.n > OLD.n
    new_model = cr.m0(NEW, method=after, M=250)
    fit = cr.assimilate(*old_fit(before), new_model, **QUIET)
    assert_exact(fit, exact_m0(NEW.frequencies(), 4, 250, jeffreys))
    assert posterior(fit).attrs["data_fingerprint"] == NEW.fingerprint()
    power = cr.power_to_detect(fit, new_model)
    np.testing.assert_allclose(power, 1 - (1 - posterior(fit)["p"]) ** 4)


def test_another_prior_on_N_from_a_marginal_fit():
    new_model = cr.m0(OLD, N_prior=Poisson(70))
    exact = exact_m0(OLD.frequencies(), 3, 400, stats.poisson(70).logpmf)
    assert_exact(cr.assimilate(*old_fit(), new_model, **UNCHECKED), exact)


@pytest.mark.slow
def test_a_trend_whose_scale_and_prior_follow_the_data_matches_a_refit():
    caught = histories(60, np.linspace(0.2, 0.4, 7), seed=2)
    old, new = (cr.closed(first_occasions(caught, t), "~ scale(Time)") for t in (6, 7))
    fit = cr.assimilate(cr.sample(old, 3000, tune=500, **UNCHECKED), old, new, **UNCHECKED)
    assert_agrees(fit, cr.sample(new, 3000, tune=500, **UNCHECKED), ["N", "p_coef", "p_detect"])


@pytest.mark.long
@pytest.mark.slow
def test_spatial_sessions_with_a_user_term_match_a_refit():
    rng, traps = np.random.default_rng(3), 30.0 * np.argwhere(np.ones((4, 4)))
    mask = cr.Mask.rectangle((-90, 180), (-90, 180), spacing=18)
    d2 = ((mask.points[rng.integers(len(mask), size=90), None] - traps) ** 2).sum(axis=2)
    y = rng.random((90, 5, 16)) < 0.3 * np.exp(-d2 / (2 * 22**2))[:, None]
    labels = np.repeat(["a", "b"], [55, 35])

    def build(occasions, method):
        seen = y[:, :occasions].any(axis=(1, 2))
        data = cr.Captures.from_spatial(y[seen, :occasions] * 1, traps, stratum=labels[seen])
        with cr.scr(data, mask, method=method) as model:
            pm.Normal("tracked", model["sigma"], 5, observed=[20.0, 26.0])
        return model

    old, new = build(4, "conditional"), build(5, "conditional")
    run = {"tune": 500, "chains": 2, "nuts_sampler": "nutpie", **UNCHECKED}
    fit = cr.assimilate(cr.sample(old, 4000, **run), old, new, **UNCHECKED)
    direct = cr.sample(build(5, "marginal"), 2000, **run)
    assert_agrees(fit, direct, ["N", "N_stratum", "sigma", "g0", "density"])


def test_a_study_that_has_moved_away_from_the_pool_warns():
    later = np.column_stack([OLD.histories(), np.ones((OLD.n, 4), dtype=int)])
    with pytest.warns(cr.CRWarning):
        fit = cr.assimilate(*old_fit(), cr.m0(cr.Captures.from_histories(later)), **QUIET)
    assert "pool_coverage" in cr.summary(fit).findings.serious.codes


def altered():
    caught = CAUGHT.copy()
    caught[np.argmin(caught[:, 0]), 0] = 1
    return cr.m0(cr.Captures.from_histories(caught))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cr.mh(NEW), "gains mu, gains sigma, lacks p"),
        (lambda: cr.m0(NEW, method="augmented", M=200), "new_model has method='augmented'"),
        (lambda: cr.m0(NEW, priors={"p": pm.Beta.dist(2, 2)}), r"priors\['p'\] differs"),
        (lambda: cr.m0(first_occasions(CAUGHT, 2)), "whole study so far"),
        (lambda: cr.m0(first_occasions(CAUGHT[:, 1:], 3)), "whole study so far"),
        (lambda: cr.m0(cr.Captures.from_frequencies([5, 5], 4)), "whole study so far"),
        (altered, "whole study so far"),
    ],
)
def test_what_cannot_be_assimilated(build, message):
    with pytest.raises(cr.ModelError, match=message):
        cr.assimilate(*old_fit(), build(), **QUIET)


def test_a_new_coefficient_or_stratum_is_refused():
    with pytest.raises(cr.ModelError, match=r"gains p_coef\[time\[T.4\]\].*crmodels.sample"):
        cr.assimilate(old_fit()[0], cr.closed(OLD, "~ time"), cr.closed(NEW, "~ time"), **QUIET)
    old, new = (x.replace(stratum=np.arange(x.n) % k) for x, k in [(OLD, 2), (NEW, 3)])
    with pytest.raises(cr.ModelError, match=r"gains pi\[2\]"):
        cr.assimilate(old_fit()[0], cr.m0(old), cr.m0(new), **QUIET)


def test_draws_under_another_or_an_unknown_prior_on_N_are_refused():
    idata, model = old_fit()
    unlabelled = compat.make_result({"posterior": posterior(idata).drop_attrs()})
    for draws, old in (idata, cr.m0(OLD)), (unlabelled, model):
        with pytest.raises(cr.ModelError, match="does not record the N_prior and M"):
            cr.assimilate(draws, old, cr.m0(NEW), **QUIET)
