"""Models with no N, models with a joint likelihood, and a user's prior on N."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import crmodels as cr
from crmodels.observation import Integrals, Observation, Simulated
from crmodels.priors import UNIT, Default
from tests.checking.examples import fit
from tests.exact import assert_matches, assert_mean, exact_m0
from tests.reporting.test_report import Page


class KnownFate(Observation):
    """Animals are released on the first occasion, and found on each one until they die."""

    counts_unseen, assumes_closure, reads = False, False, frozenset(["periods"])

    def __init__(self, data):
        self.last, group = np.unique(data.capture_counts - 1, return_inverse=True)
        super().__init__(data, group)

    def parameters(self, priors):
        return {"phi": priors.variable("phi", Default("Beta", alpha=1, beta=1), UNIT, 0.5)}

    def integrate(self, theta):
        log_alive = self.data.times * pt.log(theta["phi"])
        log_ends = pt.concatenate([pt.log1mexp(pt.diff(log_alive)), np.zeros(1)])
        certain = pt.zeros(len(self.data.strata))
        return Integrals((log_alive + log_ends)[self.last], certain, certain - np.inf)

    def simulate(self, values, sizes, rng):
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        alive = rng.random((len(stratum), 1)) < values["phi"] ** self.data.times
        study = self.data.with_records(*np.nonzero(alive), stratum_index=stratum)
        return Simulated(study, {"stratum": stratum, "seen": alive[:, 0]})


FATES = cr.Captures.from_histories(
    ["100"] * 12 + ["110"] * 14 + ["111"] * 14, times=[0, 1, 3], stratum=["a", "b"] * 20
)


def test_a_model_without_abundance(tmp_path):
    found = fit(cr.from_observation(KnownFate(FATES)), draws=1000, check=True)
    phi = np.linspace(0, 1, 2001)
    weights = (1 - phi) ** 12 * (phi * (1 - phi**2)) ** 14 * phi ** (3 * 14)
    assert list(found.posterior.data_vars) == ["phi"]
    assert_mean(found.posterior["phi"], np.average(phi, weights=weights), least_ess=400)
    assert cr.summary(found).findings == cr.diagnose(found) == []
    pointwise = cr.checking.log_likelihood(found).log_likelihood["captures"]
    np.testing.assert_allclose(pointwise[..., -1], 3 * np.log(found.posterior["phi"]))
    replicates = cr.checking.posterior_predictive(found, draws=20).posterior_predictive
    assert (replicates["n"] == 40).all()
    text = Page(cr.save_report(found, tmp_path / "fit.html")).text
    assert "Test of frequencies." in text and "The posterior of N" not in text
    options = {"replicates": 1, "random_seed": 1, "progressbar": False}
    study = cr.simulation_study(cr.rebuild_model(found), {"phi": 0.7}, **options)
    assert study.summary()["n"].item() == 40 and abs(study.summary()["bias"].item()) < 0.2


@pytest.mark.parametrize("options", [{"M": 90}, {"N_prior": "uniform"}, {"method": "conditional"}])
def test_it_takes_nothing_about_N(options):
    with pytest.raises(cr.ModelError, match="it has no N"):
        cr.from_observation(KnownFate(FATES), **options)


class Sightings(Observation):
    """M0, beside a count of 45 sightings of the animals never caught, at 2 each."""

    def __init__(self, data):
        self.counts, group = np.unique(data.capture_counts, return_inverse=True)
        super().__init__(data, group)

    def parameters(self, priors):
        return {"p": priors.variable("p", Default("Beta", alpha=1, beta=1), UNIT, 0.3)}

    def integrate(self, theta):
        log_miss = 3 * pt.log1p(-theta["p"])[None]
        log_odds = pt.log(theta["p"] / (1 - theta["p"]))
        return Integrals(self.counts * log_odds + log_miss, pt.log1mexp(log_miss), log_miss)

    def log_joint(self, theta, case, effects, real):
        return pm.logp(pm.Poisson.dist(2.0 * real[self.data.n :].sum()), 45)

    def simulate(self, values, sizes, rng):
        raise NotImplementedError


def test_a_joint_likelihood():
    data = cr.Captures.from_frequencies([14, 5], occasions=3)
    with pytest.raises(cr.ModelError, match="not independent.*count_prior"):
        cr.from_observation(Sightings(data))
    model = cr.from_observation(Sightings(data), method="count_prior", N_prior="uniform", M=100)
    exact = exact_m0([14, 5], 3, 100, lambda N: stats.poisson(2.0 * (N - 19)).logpmf(45))
    found = fit(model, draws=2500)
    assert_matches(found.posterior["N"], exact)
    with pytest.raises(cr.ModelError, match="likelihood of its own"):
        cr.checking.log_likelihood(found)


class Geometric(cr.abundance.NPrior):
    """prior(N) proportional to 0.97^N."""

    def log_prior(self, N, theta, M):
        return N * np.log(0.97)

    def log_evidence(self, n, log_detect, log_miss, theta, M):
        constant = special.gammaln(n + 1) + n * np.log(0.97)
        return constant - (n + 1) * pt.log1mexp(log_miss + np.log(0.97))

    def draw_unseen(self, n, p_detect, values, M, rng):
        return rng.negative_binomial(n + 1, 1 - 0.97 * (1 - p_detect))


def test_a_prior_on_N():
    model = cr.m0(cr.datasets.load("simulated_m0"), N_prior=Geometric())
    found = fit(model, draws=1000)
    assert_matches(found.posterior["N"], exact_m0([14, 5], 3, 1500, lambda N: N * np.log(0.97)))
    with pytest.raises(cr.ModelError, match="N_prior is a Geometric, a class of your own"):
        cr.diagnose(found)
