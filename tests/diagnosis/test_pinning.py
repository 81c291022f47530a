"""`prior_driven` sees a prior that pins any combination of coefficients.

The simulated studies see nearly every animal, so their posteriors are those of a Poisson
regression. Normal draws at its mode and curvature stand in for a sampler's.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import crmodels as cr
from crmodels.diagnosis.abundance import prior_influence
from crmodels.specification import Fit

THIN, YEAR = np.repeat([0, 1], 20), np.tile(np.arange(2011, 2021), 4)


def findings(formula, strata, log_mean, prior_sd=None):
    rng = np.random.default_rng(1)
    counts = rng.poisson(np.exp(log_mean))
    stratum = np.repeat(np.arange(len(counts)), counts)
    y = rng.binomial(8, 0.8, len(stratum)).clip(1)
    data = cr.Captures.from_counts(y, 8, stratum=stratum, strata=pd.DataFrame(strata))
    priors = {"p": 0.8}
    if prior_sd is not None:
        priors["abundance_coef"] = pm.Normal.dist(0, np.array(prior_sd))
    model = cr.stratified(data, formula, priors=priors)
    linear = model.crmodels.population.coefficients
    sds = np.r_[2.5, np.full(len(linear.terms) - 1, 1.5)]
    root = linear.to_natural * sds if prior_sd is None else np.diag(prior_sd)
    mean = np.zeros(len(root))
    mean[0] = np.log(2 * counts.mean()) / root[0, 0]
    X, u, mean = linear.design @ root, mean, mean * (prior_sd is None)
    for _ in range(50):
        precision = X.T * np.exp(X @ u) @ X + np.eye(len(u))
        u = u + np.linalg.solve(precision, X.T @ (counts - np.exp(X @ u)) - (u - mean))
    draws = u + np.linalg.solve(np.linalg.cholesky(precision).T, rng.normal(size=(len(u), 1000))).T
    dims = ("chain", "draw", "abundance_term")
    posterior = xr.Dataset({"abundance_coef": (dims, [draws @ root.T])})
    if prior_sd is None:
        posterior["abundance_coef_standardised"] = dims, [draws * sds]
    return list(prior_influence(Fit(model, model.crmodels, {}, posterior)))


def trend(interaction, prior_sd=None):
    log_mean = 3.3 + interaction * THIN * (YEAR - 2015.5)
    return findings("~ thin*year", {"thin": THIN, "year": YEAR}, log_mean, prior_sd)


@pytest.mark.parametrize("prior_sd", [None, [1e3, 1e3, 1.0, 1.0]])
def test_a_prior_that_leaves_room_raises_nothing(prior_sd):
    assert trend(0.15, prior_sd) == []


def test_a_wide_looking_prior_on_calendar_years_pins_the_interaction():
    (finding,) = trend(0.15, [1e3, 2.0, 2.0, 2.0])
    assert finding.code == "prior_driven"
    assert finding.serious
    assert "'thin:year'" in finding.message


def test_it_is_not_serious_where_the_data_agree():
    (finding,) = trend(0.0, [1e3, 2.0, 2.0, 2.0])
    assert not finding.serious


def test_the_default_prior_can_pin_a_slope_within_distant_sites():
    within = (YEAR - 2015.5) * 100
    strata = {"site": np.where(THIN, "far", "near"), "x": within + 400_000 * THIN}
    (finding,) = findings("~ site + x", strata, 3.3 + within / 1000)
    assert finding.serious


@pytest.mark.parametrize(
    "options",
    [
        {"method": "augmented", "M": 2000},
        {"method": "conditional"},
        {"method": "count_prior", "M": 2000, "family": "dcm"},
        {"method": "semi_complete", "heterogeneity": "mixture", "N_prior": "poisson"},
    ],
    ids=lambda options: options["method"],
)
def test_a_pinned_detection_formula_is_seen_under_each_formulation(options):
    priors = {"p_coef": pm.Normal.dist(-2.0, 1e-3)}
    mice = cr.datasets.load("simulated_mice")
    model = cr.stratified(mice, "~ (1|block)", p="~ b", priors=priors, **options)
    starts, posterior = model.crmodels.priors.starts, xr.Dataset()
    for variable in model.free_RVs:
        shape = [len(model.coords[x]) for x in model.named_vars_to_dims.get(variable.name, ())]
        dims = ("chain", "draw", *(f"{variable.name}_{i}" for i in range(len(shape))))
        posterior[variable.name] = dims, np.full((1, 200, *shape), starts.get(variable.name, 0.1))
    posterior["p_coef"][:] = np.random.default_rng(1).normal(-2, 1e-3, (1, 200, 2))
    (finding,) = prior_influence(Fit(model, model.crmodels, {}, posterior))
    assert finding.serious
    assert "p_coef" in finding.message
