"""Each prior's evidence and draws against a direct sum over N."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import crmodels as cr
from crmodels import ModelError
from crmodels import abundance as ab
from crmodels.kernels.graphs import Function, value_of
from crmodels.kernels.series import BETA_BINOMIAL, EXPONENTIAL, POWER, RISING, Series
from tests.exact import assert_matches, exact_m0, jeffreys
from tests.likelihood import assert_frequencies

VALUES = {"rate": 40.0, "psi": 0.3}
THETA = {name: pt.as_tensor(np.float64(x)) for name, x in VALUES.items()}
UNBOUNDED = {
    ab.Jeffreys(): lambda N, M: -np.log(N),
    ab.Uniform(): lambda N, M: 0.0 * N,
    ab.Power(0.05): lambda N, M: -0.05 * np.log(N),
    ab.Power(2): lambda N, M: -2 * np.log(N),
    ab.Power(7.5): lambda N, M: -7.5 * np.log(N),
    ab.Poisson(): lambda N, M: stats.poisson.logpmf(N, 40),
    ab.NegativeBinomial(50, 3): lambda N, M: stats.nbinom.logpmf(N, 3, 3 / 53),
}
BOUNDED = UNBOUNDED | {
    ab.BetaBinomial(2, 5): lambda N, M: stats.betabinom.logpmf(N, M, 2, 5),
    ab.BetaBinomial(0.5, 0.2): lambda N, M: stats.betabinom.logpmf(N, M, 0.5, 0.2),
    ab.Binomial(): lambda N, M: stats.binom.logpmf(N, M, 0.3),
}
CASES = [(prior, None) for prior in UNBOUNDED] + [(p, M) for p in BOUNDED for M in (12, 45, 3000)]


def log_terms(prior, n, M, p):
    N = np.arange(n, (M or 40_000) + 1)
    arrangements = special.gammaln(N + 1) - special.gammaln(N - n + 1)
    return BOUNDED[prior](N, M) + arrangements + (N - n) * np.log1p(-p)


def evidence(prior, n, M):
    p = pt.dscalar()
    value = prior.log_evidence(n, pt.log(p), pt.log1p(-p), THETA, M)
    return Function([p], [value, pt.grad(value, p)], interpreted=True)


@pytest.mark.parametrize(("prior", "M"), CASES, ids=str)
def test_prior_evidence_gradient_and_draws(prior, M):
    N = np.arange(1, 13)
    np.testing.assert_allclose(value_of(prior.log_prior(N, THETA, M)), BOUNDED[prior](N, M), 1e-10)
    function = evidence(prior, 12, M)
    for p in 0.005, 0.3, 0.999:
        terms = log_terms(prior, 12, M, p)
        value, slope = function(p)
        assert value == pytest.approx(special.logsumexp(terms), abs=1e-8)
        mean_unseen = special.softmax(terms) @ np.arange(len(terms))
        assert slope == pytest.approx(-mean_unseen / (1 - p), rel=1e-6, abs=1e-6)
    terms, rng = log_terms(prior, 12, M, 0.3), np.random.default_rng(0)
    unseen = prior.draw_unseen(12, np.full((2, 10_000), 0.3), VALUES, M, rng)
    assert_frequencies(np.bincount(unseen.ravel(), minlength=len(terms)), special.softmax(terms))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(n=st.integers(1, 5000), room=st.integers(0, 5000), logit_p=st.floats(-30, 30))
def test_the_bounded_series_equals_its_dense_graph(n, room, logit_p):
    series, log_z = Series(RISING, n, n + room), pt.as_tensor(special.log_expit(-logit_p))
    expected = value_of(series.reference(log_z[None]))[0]
    assert value_of(series.log_sum(log_z)) == pytest.approx(expected, rel=1e-12, abs=1e-9)


@pytest.mark.parametrize("n", [1, 2, 1_000_000])
def test_the_power_prior_at_one_is_jeffreys(n):
    for p in 1e-12, 0.2, 1 - 1e-12:
        power, jeffreys = (evidence(prior, n, None)(p)[0] for prior in (ab.Power(1), ab.Jeffreys()))
        assert power == pytest.approx(jeffreys, rel=1e-13, abs=1e-8)


@pytest.mark.parametrize(("prior", "M"), CASES, ids=str)
def test_certain_detection_leaves_none_unseen(prior, M):
    assert not prior.draw_unseen(12, np.ones(50), VALUES, M, np.random.default_rng(0)).any()


@pytest.mark.parametrize("family", [RISING, POWER, BETA_BINOMIAL, EXPONENTIAL])
@pytest.mark.parametrize(("n", "mean"), [(1, 1e5), (12, 1e6), (12, 1e12), (300, 2.9e6)])
def test_a_long_series_equals_its_terms(family, n, mean):
    series = Series(family, n, 3_000_000, 1.0, 2.0)
    log_z = np.log(mean) if family == EXPONENTIAL else -n / mean
    k = np.arange(3_000_001.0 - n)
    ratios = {
        EXPONENTIAL: 1 / (k + 1),
        RISING: (n + k + 1) / (k + 1),
        POWER: (n + k) / (k + 1),
        BETA_BINOMIAL: (n + k + 1) / (k + 1) * (k[::-1] / (k[::-1] + 1)),
    }[family]
    first = {EXPONENTIAL: 0, POWER: special.gammaln(n)}.get(family, special.gammaln(n + 1))
    first += np.log(3_000_001 - n) * (family == BETA_BINOMIAL)
    steps = np.log(ratios[:-1]).astype(np.longdouble) + log_z
    terms = (first + np.r_[0, np.cumsum(steps)]).astype(float)
    x = pt.dscalar()
    value, slope = Function([x], [y := series.log_sum(x), pt.grad(y, x)], True)(log_z)
    assert value == pytest.approx(special.logsumexp(terms), abs=1e-6)
    assert slope == pytest.approx(special.softmax(terms) @ k, rel=1e-6)
    cdf = special.softmax(terms).cumsum()
    edges = np.unique(np.searchsorted(cdf, [0.1, 0.3, 0.5, 0.7, 0.9]))
    drawn = series.draw(np.full(200, log_z), np.random.default_rng(0))
    counts = np.bincount(np.searchsorted(edges, drawn), minlength=edges.size + 1)
    assert_frequencies(counts, np.diff(np.r_[0, cdf[edges], 1]))


@pytest.mark.slow
def test_a_huge_bound_changes_nothing():
    fit = cr.sample(cr.m0(cr.datasets.load("simulated_m0"), M=10**12), random_seed=1)
    assert_matches(fit.posterior["N"], exact_m0([14, 5], 3, 2000, jeffreys))


def test_a_population_too_large_to_count_is_refused():
    with pytest.raises(ModelError, match="Set M"):
        ab.Jeffreys().draw_unseen(5, np.array([1e-30]), {}, None, np.random.default_rng(0))


@pytest.mark.parametrize(
    "make",
    [
        lambda: ab.Power(0),
        lambda: ab.Power("2"),
        lambda: ab.NegativeBinomial(10, -1),
        lambda: ab.BetaBinomial(float("nan"), 1),
    ],
)
def test_bad_parameters_are_refused(make):
    with pytest.raises(ModelError, match="must be"):
        make()
