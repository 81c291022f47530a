"""Simulation-based calibration (Talts et al. 2018).

When the truth comes from the prior, its rank among the posterior draws is uniform. That holds among
the studies that can be fitted too, because they are chosen by their data alone.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import crmodels as cr
from crmodels.abundance import NegativeBinomial
from crmodels.checking import plan
from crmodels.observation.components import ComponentModel

pytestmark = [pytest.mark.slow, pytest.mark.long]

REPLICATES, LEVEL = 200, 0.001
N_PRIOR = NegativeBinomial(60, 6)


def planned(name):
    builder, options, priors = {
        "M0": (cr.m0, {}, {"p": pm.Beta.dist(4, 10)}),
        "Mtb": (
            cr.closed,
            {"p": "~ time + b"},
            {"p_coef": pm.Normal.dist([-0.7, 0, 0, 0, 0], 0.5)},
        ),
        "Mh": (cr.mh, {}, {"mu": pm.Normal.dist(-0.7, 0.5), "sigma": pm.HalfNormal.dist(1)}),
        "SCR": (
            cr.scr,
            {
                "detectors": [(100 * x, 100 * y) for x in range(3) for y in range(3)],
                "mask": cr.Mask.rectangle((-150, 350), (-150, 350), 50),
            },
            {"g0": pm.Beta.dist(6, 14), "sigma": pm.LogNormal.dist(np.log(60), 0.2)},
        ),
        "DCM": (
            cr.stratified,
            {
                "strata": pd.DataFrame({"x": [0, 1] * 4}, index=list("abcdefgh")),
                "abundance": "~ x",
                "family": "dcm",
                "N_prior": None,
            },
            {
                "p": pm.Beta.dist(4, 10),
                "abundance_coef": pm.Normal.dist([2.3, 0], 0.4),
                "dispersion": pm.LogNormal.dist(1, 0.5),
            },
        ),
    }[name]
    return plan(builder, occasions=4, priors=priors, **{"N_prior": N_PRIOR, **options})


def uniformity(name):
    """The smaller p-value of two tests of the ranks of N: one for shifts, one for any shape."""
    run = {"draws": 400, "tune": 300, "chains": 1, "check": False, "progressbar": False}
    spare = 5 * (name == "SCR")  # its priors now and then give a study with no capture
    study = cr.simulation_study(planned(name), replicates=REPLICATES + spare, random_seed=1, **run)
    assert (study.replicates.query("error != ''")["n"] == 0).all()
    ranks = study.replicates.query("quantity == 'N'")["rank"].dropna()
    assert len(ranks) >= REPLICATES
    shift = stats.kstest(ranks, "uniform").pvalue
    shape = stats.chisquare(np.histogram(ranks, 10, (0, 1))[0]).pvalue
    coverage = study.summary()["coverage"].item()
    print(f"{name}, {len(ranks)}: KS {shift:.3g}, chi-squared {shape:.3g}, coverage {coverage:.3f}")
    return min(shift, shape)


@pytest.mark.filterwarnings("ignore:.*studies could not be fitted")
@pytest.mark.parametrize("name", ["M0", "Mtb", "Mh", "SCR", "DCM"])
def test_the_ranks_of_N_are_uniform(name):
    assert uniformity(name) > LEVEL


def test_a_biased_likelihood_fails(monkeypatch):
    """Its chance of being missed counts five occasions in place of four."""
    integrate = ComponentModel.integrate

    def biased(self, theta, seen=True):
        exact = integrate(self, theta, seen)
        log_miss = exact.log_miss * 5 / 4
        return exact._replace(log_miss=log_miss, log_detect=pt.log1mexp(log_miss))

    monkeypatch.setattr(ComponentModel, "integrate", biased)
    assert uniformity("M0") < LEVEL
