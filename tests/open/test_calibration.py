"""Simulation-based calibration (Talts et al. 2018) of the open models."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crmodels as cr
from crmodels.abundance import NegativeBinomial
from crmodels.checking import plan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*studies could not be fitted")]
REPLICATES, LEVEL = 200, 0.001


def planned(name):
    priors = {"phi": pm.Beta.dist(6, 3), "p": pm.Beta.dist(4, 6)}
    options = {"N_prior": NegativeBinomial(150, 10), "times": [0, 1, 2.5, 3]}
    if name == "entry":
        priors["entry_probs"] = pm.Dirichlet.dist(np.ones(4))
        return plan(cr.jolly_seber, occasions=4, priors=priors, **options)
    priors["recruitment"] = pm.LogNormal.dist(-1, 0.5)
    options |= {"periods": [1, 1, 2, 3, 3, 4], "recruitment": "~ 1"}
    return plan(cr.jolly_seber, occasions=6, priors=priors, **options)


@pytest.mark.long
@pytest.mark.parametrize("name", ["entry", "recruitment"])
def test_ranks_are_uniform(name):
    run = {"draws": 400, "tune": 300, "chains": 1, "check": False, "progressbar": False}
    study = cr.simulation_study(
        planned(name), {"loss": 0.1}, from_prior=True, replicates=REPLICATES, random_seed=1, **run
    )
    by_period = [f"{x}[{j}]" for x in ("N_alive", "recruits") for j in range(1, 5)]
    for quantity in "phi", "p", "N", *by_period:
        ranks = study.replicates.query("quantity == @quantity")["rank"].dropna()
        assert len(ranks) >= 0.95 * REPLICATES
        shift = stats.kstest(ranks, "uniform").pvalue
        shape = stats.chisquare(np.histogram(ranks, 10, (0, 1))[0]).pvalue
        print(f"{quantity}, {len(ranks)}: KS {shift:.3g}, chi-squared {shape:.3g}")
        assert min(shift, shape) > LEVEL, quantity
