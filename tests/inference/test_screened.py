"""The screened proposal: exact whatever its surrogate says, and dropped where it is poor."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import gammaln, softmax

import crmodels as cr
from crmodels.exploration import screened
from crmodels.exploration.surrogate import Surrogate, monomials
from crmodels.exploration.survey import Site
from tests.exact import assert_mean

QUIET = {"random_seed": 1, "progressbar": False}
CATCHES = np.array([14, 9, 1, 17, 12, 3, 15, 8])


@pytest.mark.parametrize(
    ("size", "has_slopes"), [(1, False), (3, False), (6, True), (12, True), (20, True)]
)
def test_the_surrogate_recovers_a_polynomial(size, has_slopes):
    def density(z):
        cross = 0.03 * z[:, 0] ** 2 * z[:, -1] * (size < 20)
        return (
            (-(z**2) / 2 + 0.02 * z**3 - 0.004 * z**4).sum(axis=1)
            + cross
            + 0.1 * z[:, 0] * z[:, -1]
        )

    rng = np.random.default_rng(size)
    z, new = rng.normal(size=(400, size)), rng.normal(size=(50, size))
    steps = 1e-5 * np.eye(size)
    slopes = np.column_stack([density(z + x) - density(z - x) for x in steps]) / 2e-5
    surrogate = Surrogate(z, density(z), slopes if has_slopes else None)
    assert np.ptp(surrogate(new) - density(new)) < 2e-3
    assert monomials(size).count <= 1000


class Misleading:
    radius = 3.0

    def __call__(self, z):
        return -((z - 1) ** 2).sum(axis=1) + 2 * np.sin(3 * z[:, 0])


def test_the_stated_density_is_that_of_the_draws_under_a_misleading_surrogate():
    rng, site = np.random.default_rng(1), Site(np.zeros(2), np.diag([1.0, 2]), 0.0, True)
    proposal = screened.Screened([site], Misleading(), screened._student(site.mean, site.root), rng)
    y, log_density = proposal.propose(200_000, rng)
    weights = softmax(stats.norm.logpdf(y, [0.5, 1], [0.8, 1.5]).sum(axis=1) - log_density)
    assert 1 / (weights**2).sum() > 5000
    for values, expected in (y[:, 0], 0.5), (y[:, 1], 1), (y[:, 0] < 0, stats.norm.cdf(-0.625)):
        error = np.sqrt((weights**2 * (values - expected) ** 2).sum())
        assert abs(weights @ values - expected) < 4 * error


def time_effects():
    """Mt with a uniform prior on each p: N's posterior is a product of beta functions."""
    rng, y = np.random.default_rng(3), np.zeros((60, len(CATCHES)), dtype=int)
    for t, catch in enumerate(CATCHES):
        y[rng.choice(60, catch, replace=False), t] = 1
    y = y[y.any(axis=1)]
    model = cr.closed(
        cr.Captures.from_histories(y), p="~ 0 + time", priors={"p_coef": pm.Logistic.dist(0, 1)}
    )
    N = np.arange(len(y), 2000)
    log_mass = gammaln(N) - gammaln(N - len(y) + 1)
    log_mass += (gammaln(N[:, None] - CATCHES + 1) - gammaln(N[:, None] + 2)).sum(axis=1)
    return model, N, softmax(log_mass)


def test_eight_skewed_unknowns_match_their_exact_posterior():
    model, N, mass = time_effects()
    fit = cr.sample(model, 5000, **QUIET).posterior
    assert (fit.attrs["sampler"], fit.attrs["proposals_per_draw"]) == ("independence", 1)
    assert fit.attrs["proposal_efficiency"] > 0.9
    assert_mean(fit["N"], mass @ N)
    upper = N[np.searchsorted(mass.cumsum(), 0.99)]
    assert_mean(fit["N"] > upper, mass[upper < N].sum())
    # The occasion with one capture has the longest tail.
    rare = 1 / (1 + np.exp(-fit["p_coef"][..., 2]))
    assert_mean(rare < 0.002, mass @ stats.beta.cdf(0.002, 2, N))


def test_a_run_that_fails_its_check_gives_way_to_nuts(monkeypatch):
    propose = screened.Screened.propose

    def narrower(self, count, rng):
        if count < 1000:  # in tuning
            return propose(self, count, rng)
        y = 0.4 * rng.standard_normal((count, len(CATCHES)))
        return y, stats.norm.logpdf(y, 0, 0.4).sum(axis=1)

    monkeypatch.setattr(screened.Screened, "propose", narrower)
    model, N, mass = time_effects()
    fit = cr.sample(model, **QUIET).posterior
    assert fit.attrs["sampler"] == "nutpie"
    assert_mean(fit["N"], mass @ N)


class Wild(Misleading):
    def __call__(self, z):
        return 500 * (z**4).sum(axis=1)


def test_a_surrogate_that_runs_wild_still_gives_a_proposal():
    rng, site = np.random.default_rng(1), Site(np.zeros(2), np.eye(2), 0.0, True)
    proposal = screened.Screened([site], Wild(), screened._student(site.mean, site.root), rng)
    y, log_density = proposal.propose(100, rng)
    assert y.shape == (100, 2) and np.isfinite(log_density).all()
