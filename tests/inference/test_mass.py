"""Posteriors with mass far from where chains start: it is sampled, or its absence is found."""

from functools import cache

import numpy as np
import pymc as pm
import pytest
from scipy.special import betaln, expit, logit

import crmodels as cr
from crmodels import compat
from tests.exact import assert_mean, ess
from tests.generated.quadrature import Posterior, Summed, is_right
from tests.generated.studies import binomial, dist, log_seen, normal, two_classes
from tests.shared import study, study_mask

HARES = [25, 22, 13, 5, 1, 2]
THREE_KINDS = [23, 8, 7, 3, 6, 14, 17, 12, 16, 13, 1, 0, 0, 3, 1, 2, 3, 3, 4, 3]  # simulated
QUIET = {"cores": 1, "progressbar": False, "check": False}


def mb(first_captures, M, **options):
    """Simulated, with a flat prior on N and vague ones on the logits."""
    rng = np.random.default_rng(0)
    waits = np.repeat(np.arange(5), first_captures)
    y = np.array([[0] * t + [1, *(rng.random(4 - t) < 0.5)] for t in waits], dtype=int)
    n = len(y)

    def terms(a, c):
        histories = binomial(a, n, n + waits.sum()) + binomial(c, y.sum() - n, (4 - waits).sum())
        return normal(a, 0, 10) + normal(c - a, 0, 10) + histories, log_seen(a, 5)

    options |= {
        "N_prior": "uniform",
        "M": M,
        "priors": {"p_coef": dist("Normal", [0, 0], [10, 10])},
    }
    model = cr.closed(cr.Captures.from_histories(y), "~ b", **options)
    return model, Posterior(terms, [(-130, 5), (-3, 3)], Summed(n, 1, M), fineness=4)


@cache
def mixture(frequencies):
    T = len(frequencies)
    terms = two_classes(np.arange(1, T + 1), frequencies, T, logit(1 / (T + 1)), 2, 2)
    exact = Posterior(
        terms, [(-14, 10), (-14, 10), (-14, 14)], Summed(sum(frequencies), 0, None), 2
    )
    return cr.closed(cr.Captures.from_frequencies(frequencies, T), heterogeneity="mixture"), exact


def experts(**options):
    """M0 with a prior that pools two opinions."""
    shapes = (40, 360), (140, 260)

    def terms(eta):
        prior = np.logaddexp(*(binomial(eta, a, a + b) - betaln(a, b) for a, b in shapes))
        return prior + binomial(eta, 24, 57), log_seen(eta, 3)

    prior = pm.Mixture.dist([0.5, 0.5], [dist("Beta", *x) for x in shapes])
    model = cr.m0(cr.datasets.load("simulated_m0"), priors={"p": prior}, **options)
    return model, Posterior(terms, [(-8, 4)], Summed(19, 0, options.get("M")))


def as_from_elsewhere(fit, index=None):
    """The draws, or those at a flat `index`, without the sampler's word for them."""
    posterior = compat.group(fit, "posterior").drop_attrs(deep=False)
    for name, draws in list(posterior.items()) if index is not None else ():
        flat = draws.to_numpy().reshape(-1, *draws.shape[2:])
        posterior[name] = draws.copy(data=flat[index].reshape(draws.shape))
    return compat.make_result({"posterior": posterior})


@pytest.mark.parametrize("seed", [1, 3])
def test_mass_far_along_the_ridge(seed):
    model, exact = mb([30, 20, 14, 10, 7], 100_000)
    assert exact.quantile(0.975) == pytest.approx(24_332, rel=0.02)
    assert is_right(cr.sample(model, random_seed=seed, **QUIET).posterior["N"].to_numpy(), exact)


def test_an_N_beyond_the_integers_is_right_and_flagged():
    model, exact = mb([40, 28, 20, 13, 9], None)
    fit = cr.sample(model, random_seed=1, **QUIET)
    assert exact.quantile(0.5) > 1e19 and is_right(fit.posterior["N"].to_numpy(), exact)
    assert "weakly_identified" in cr.diagnose(fit, model).serious.codes
    assert cr.summary(fit).to_frame().loc["N", "median"] > 1e19
    with pytest.raises(cr.ModelError, match="can be simulated"):
        cr.goodness_of_fit(fit, model)


@pytest.mark.parametrize(
    ("frequencies", "limits", "seed"),
    [
        (HARES, [72, 80, 120], 4),
        (HARES, [72, 80, 120], 8),
        (THREE_KINDS, [139, 139, 140], 2),
        (THREE_KINDS, [139, 139, 140], 4),
    ],
)
def test_two_classes(frequencies, limits, seed):
    model, exact = mixture(tuple(frequencies))
    assert [exact.quantile(x) for x in (0.025, 0.5, 0.975)] == pytest.approx(limits, abs=1)
    fit = cr.sample(model, random_seed=seed, **QUIET)
    assert is_right(fit.posterior["N"].to_numpy(), exact)
    assert not {"r_hat", "low_ess", "missed_mass"} & set(cr.diagnose(fit, model).codes)


def test_two_modes_get_their_shares():
    model, exact = experts()
    assert is_right(cr.sample(model, random_seed=1, **QUIET).posterior["N"].to_numpy(), exact)


def test_a_lost_tail_is_found_and_a_whole_one_passes():
    model, _ = mixture(tuple(HARES))
    fit = cr.sample(model, random_seed=1, **QUIET)
    assert "missed_mass" not in cr.diagnose(as_from_elsewhere(fit), model).codes
    p_detect = fit.posterior["p_detect"].to_numpy().ravel()
    near = np.flatnonzero(p_detect > np.quantile(p_detect, 0.025))
    (found,) = cr.diagnose(as_from_elsewhere(fit, np.resize(near, p_detect.size)), model).serious
    assert found.code == "missed_mass" and "upper 95% limit" in found.message


def test_draws_of_one_mode_are_found_out():
    model, _ = experts()
    fit = cr.sample(model, random_seed=1, **QUIET)
    one = np.resize(np.flatnonzero(fit.posterior["p"].to_numpy().ravel() > 0.2), 4000)
    assert "missed_mass" in cr.diagnose(as_from_elsewhere(fit, one), model).serious.codes


@pytest.mark.slow
def test_stage_one_without_the_mass_that_a_flat_prior_adds_is_found_out():
    model, exact = mb([40, 28, 20, 13, 9], 10**9, method="conditional")
    stage_one = cr.sample(model, random_seed=1, **QUIET)
    fit = cr.pprb(stage_one, model, random_seed=1, progressbar=False, check=False)
    assert is_right(fit.posterior["N"].to_numpy(), exact) or cr.diagnose(fit, model).serious


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("collapse", [True, False])
def test_latent_variables_are_right_or_found_out(collapse):
    model, exact = experts(method="count_prior", M=250)
    fit = cr.sample(model, 1500, tune=400, chains=1, collapse=collapse, random_seed=1, **QUIET)
    found = cr.diagnose(fit, model).serious
    assert is_right(fit.posterior["N"].to_numpy(), exact) or found


@pytest.mark.slow
@pytest.mark.long
def test_three_classes_against_weighted_draws_of_the_prior():
    rng, size, k = np.random.default_rng(1), 2_000_000, np.arange(1, 7)
    gaps = np.c_[rng.normal(logit(1 / 7), 2, size), np.abs(rng.normal(0, 2, (size, 2)))]
    p, shares = expit(gaps.cumsum(axis=1)), rng.dirichlet(np.ones(3), size)
    p_detect = (shares * (1 - (1 - p) ** 6)).sum(axis=1)
    each = (np.log((shares * p**j * (1 - p) ** (6 - j)).sum(axis=1) / p_detect) for j in k)
    log_weights = sum(f * x for f, x in zip(HARES, each, strict=True))
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / np.square(weights).sum() > 20_000

    model = cr.closed(cr.datasets.load("hares"), heterogeneity="mixture", classes=3)
    drawn = cr.sample(model, random_seed=1, **QUIET).posterior["p_detect"].to_numpy()
    for level in 0.025, 0.5, 0.975:
        cut = np.quantile(drawn, level)
        assert ess(drawn <= cut) > 400
        assert_mean(drawn <= cut, weights @ (p_detect <= cut))


def assert_converges(model):
    fit = cr.sample(model, random_seed=1, **QUIET)
    assert not {"r_hat", "low_ess", "divergences", "missed_mass"} & set(
        cr.diagnose(fit, model).codes
    )
    return fit


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "name",
    ["hare_otis", "microtus", "deermice", "cottontail", "hiv_rome", "bears_fortdrum", "tigers"],
)
def test_mixtures_converge_on_real_studies(name, classes):
    assert_converges(cr.closed(study(name), heterogeneity="mixture", classes=classes))


@pytest.mark.slow
@pytest.mark.long
def test_a_mixture_converges_beside_24_strata():
    assert_converges(cr.closed(study("peromyscus_converse"), heterogeneity="mixture"))


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", ["bears_fortdrum", "tigers"])
def test_h2_converges_on_real_studies(name):
    assert_converges(
        cr.scr(study(name), study_mask(name) if name == "tigers" else None, sigma="~ h2")
    )
