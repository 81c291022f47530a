"""Simulation-based calibration (Talts et al. 2018) of the models with unidentified records."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from crmodels.abundance import NegativeBinomial
from tests import sightings

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*studies could not be fitted")]
REPLICATES, LEVEL = 150, 0.001
OWN = {
    "thinning": {"p_identify": pm.Beta.dist(5, 5)},
    "unmarked": {},
    "known": {"p_identify": pm.Beta.dist(8, 2)},
    "unknown": {"p_marked": pm.Beta.dist(5, 7)},
    "marking": {"p_identify": 0.8, "lambda0_marking": pm.LogNormal.dist(np.log(0.5), 0.2)},
}


@pytest.mark.long
@pytest.mark.parametrize("scheme", OWN)
def test_ranks_are_uniform(scheme):
    priors = {"sigma": pm.LogNormal.dist(np.log(35), 0.15)} | OWN[scheme]
    priors["lambda0"] = pm.LogNormal.dist(np.log(0.4), 0.25)
    plan = sightings.planned(scheme, priors=priors, N_prior=NegativeBinomial(55, 15))
    run = {"draws": 200, "tune": 100, "chains": 1, "check": False, "progressbar": False}
    study = cr.simulation_study(
        plan, {}, from_prior=True, replicates=REPLICATES, random_seed=1, **run
    )
    for quantity in "N", "sigma", "lambda0":
        ranks = study.replicates.query("quantity == @quantity")["rank"].dropna()
        assert len(ranks) >= 0.95 * REPLICATES
        shift = stats.kstest(ranks, "uniform").pvalue
        shape = stats.chisquare(np.histogram(ranks, 10, (0, 1))[0]).pvalue
        print(f"{scheme} {quantity}, {len(ranks)}: KS {shift:.3g}, chi-squared {shape:.3g}")
        assert min(shift, shape) > LEVEL, quantity
