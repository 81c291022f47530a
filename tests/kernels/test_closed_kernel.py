"""The non-spatial kernel against adaptive quadrature, its dense graph and finite differences."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import crmodels as cr
from crmodels.kernels.graphs import Function
from tests.likelihood import all_histories, assert_frequencies, probabilities

HISTORIES = cr.Captures.from_histories(all_histories(4))
LOG_P = {
    "logit": lambda eta: (special.log_expit(eta), special.log_expit(-eta)),
    "probit": lambda eta: (special.log_ndtr(eta), special.log_ndtr(-eta)),
    "cloglog": lambda eta: (np.log(-np.expm1(-np.exp(eta)) + 1e-320), -np.exp(eta)),
}
CASES = [(link, h) for link in LOG_P for h in (None, "logit_normal")] + [("logit", "beta")]


def table_and_theta(link, heterogeneity):
    model = cr.closed(HISTORIES, "~ Time + b", link=link, heterogeneity=heterogeneity)
    effect = {None: [], "logit_normal": [1.3], "beta": [0.6, 2.5]}[heterogeneity]
    return model.crmodels.observation.table, np.array([-0.7, 0.2, 0.5, *effect])


@pytest.mark.parametrize(("link", "heterogeneity"), CASES)
def test_values_and_gradients(link, heterogeneity):
    table, theta = table_and_theta(link, heterogeneity)
    x, weights = pt.dvector(), np.random.default_rng(0).normal(size=len(table.rows))
    graphs = [table.integrate(x), table.reference(x)]
    function = Function([x], [*graphs, *(pt.grad(g @ weights, x) for g in graphs)], True)
    values, expected, slope, expected_slope = function(theta)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(slope, expected_slope, atol=1e-7)
    steps = 1e-5 * np.eye(len(theta))
    differences = [(function(theta + h)[0] - function(theta - h)[0]) @ weights for h in steps]
    np.testing.assert_allclose(slope, np.array(differences) / 2e-5, atol=1e-5)


@pytest.fixture(scope="module", params=[(link, T) for link in LOG_P for T in (2, 6, 40)])
def counts_model(request):
    link, T = request.param
    return cr.mh(cr.Captures.from_frequencies([1] * T, occasions=T), link=link), link, T


@settings(derandomize=True, max_examples=12, deadline=None)
@given(mu=st.floats(-8, 1), sigma=st.floats(0.01, 6))
def test_the_default_rule_is_accurate(counts_model, mu, sigma):
    model, link, T = counts_model
    u, y = np.linspace(-37, 37, 37_001), np.arange(T + 1)[:, None]
    log_p, log_q = LOG_P[link](mu + sigma * u)
    exact = special.logsumexp(y * log_p + (T - y) * log_q + special.log_softmax(-(u**2) / 2), 1)
    exact += np.log(special.comb(T, y[:, 0]))
    each, detect, miss = probabilities(model, mu=mu, sigma=sigma)
    # A history of probability below exp(-100) can have its mass beyond the outermost node.
    likely = exact[1:] > -100
    np.testing.assert_allclose(each[likely], exact[1:][likely], rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        [detect[0], miss[0]], [np.exp(exact[1:]).sum(), np.exp(exact[0])], 1e-8
    )


def test_a_fixed_rule_is_equation_4_1_of_king_et_al():
    nodes, weights = np.polynomial.hermite.hermgauss(100)
    expected = weights @ (1 + np.exp(np.sqrt(2) * 10 * nodes - 1.2)) ** -6 / np.sqrt(np.pi)
    hares = cr.datasets.load("hares")
    fixed = probabilities(cr.mh(hares, nodes=100), mu=-1.2, sigma=10)[2][0]
    accurate = probabilities(cr.mh(hares), mu=-1.2, sigma=10)[2][0]
    assert fixed == pytest.approx(expected, rel=1e-12)
    assert 1e-4 < abs(fixed - accurate) < 1e-2  # "only accurate to two decimal places"


@settings(derandomize=True, max_examples=30, deadline=None)
@given(logit_p=st.floats(-6, 3), log_concentration=st.floats(-2, 9), T=st.sampled_from([3, 18]))
def test_beta_heterogeneity_is_beta_binomial(logit_p, log_concentration, T):
    p, kappa = special.expit(logit_p), np.exp(log_concentration)
    model = cr.closed(cr.Captures.from_frequencies([1] * T, occasions=T), heterogeneity="beta")
    each, _, miss = probabilities(model, p=p, concentration=kappa)
    exact = stats.betabinom(T, p * kappa, (1 - p) * kappa).logpmf(np.arange(T + 1))
    np.testing.assert_allclose(np.r_[np.log(miss), each], exact, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("link", "heterogeneity"), [case for case in CASES if case[1]])
def test_effects_are_drawn_from_their_conditional(link, heterogeneity):
    table, theta = table_and_theta(link, heterogeneity)
    edges, x = np.linspace(-30, 12, 4201), pt.dvector()
    grid = (edges[1:] + edges[:-1]) / 2
    if heterogeneity == "beta":
        shift, log_prior = grid, 0.6 * special.log_expit(grid) + 2.5 * special.log_expit(-grid)
    else:
        shift, log_prior = 1.3 * grid, -(grid**2) / 2
    for row in 0, 14, 15:  # one capture, four, and none
        graph = table.given_effects(x, np.full(len(grid), row), shift)
        density = special.softmax(Function([x], [graph], True)(theta)[0] + log_prior)
        drawn = table.draw_effects(theta, np.full(30_000, row), np.random.default_rng(row))
        assert_frequencies(np.histogram(drawn, edges[::20])[0], density.reshape(-1, 20).sum(axis=1))
