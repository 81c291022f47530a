"""Fits of the same models by JAGS, written independently in benchmarks/jags_models."""

import shutil

import numpy as np
import pymc as pm
import pytest
import xarray as xr

import crmodels as cr
from benchmarks import jags, studies
from tests.exact import assert_same
from tests.shared import study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.long,
    pytest.mark.skipif(not shutil.which("jags"), reason="needs JAGS"),
]
WIDE = pm.Normal.dist(0, 10**0.5)


def by_jags(model, data, starts, names, draws):
    result = jags.run(model, data, starts, names, 2000, draws)[0]
    columns = {
        name: [x for key, x in result.items() if key.split("[")[0] == name] for name in names
    }
    return xr.Dataset(
        {k: (("chain", "draw", f"{k}_"), np.array(x).T[None]) for k, x in columns.items()}
    )


def mice():
    return cr.datasets.load("simulated_mice"), studies.MICE_FORMULA


def real_mice():
    """Animals that were lost are kept, with fewer occasions."""
    return study("peromyscus_converse").nonspatial(), "~ thin + fire + C(year)"


@pytest.mark.parametrize("family", ["poisson", "dcm"])
@pytest.mark.parametrize("load", [mice, real_mice])
def test_stratified_mice(load, family):
    data, formula = load()
    priors = {"abundance_coef": WIDE, "p_coef": WIDE}
    model = cr.stratified(data, formula, family=family, p="~ B", priors=priors)
    y, X = data.histories(), model.crmodels.population.design
    exposed = data.sampled[data.stratum_index] & (np.arange(10) < data.last_occasion[:, None])
    follows = np.c_[np.zeros(data.n, dtype=bool), y[:, :-1] > 0]
    values = {"X": X, "terms": X.shape[1], "S": len(X), "n": data.n_by_stratum, "zero": 0}
    values |= {"occasions": data.sampled.sum(axis=1), "overdispersed": family == "dcm"}
    for name, own in ("first", exposed & ~follows), ("again", exposed & follows):
        values |= {name: y[own].sum(), f"{name}_trials": own.sum()}
    names = ["N", "abundance_coef", "p_coef", *["dispersion"] * (family == "dcm")]
    starts = {"size": 2 * data.n_by_stratum + 1, "p_coef": [-2, 0.5]}
    theirs = by_jags("strata", values, starts, names, 60_000)
    assert_same(theirs, cr.sample(model, 2000, random_seed=1).posterior, *names)


def test_voles_with_body_mass():
    voles, M = study("microtus"), 116
    mass = (voles.individuals["mass"] - 40) / 10
    data = voles.replace(individuals=mass.to_frame())
    priors = {"p_coef": WIDE, "mass_mean": pm.Normal.dist(0, 1), "mass_sd": pm.Uniform.dist(0, 3)}
    model = cr.closed(
        data, "~ mass", covariates={"mass": "normal"}, N_prior="uniform", M=M, priors=priors
    )
    unseen, names = np.zeros(M - data.n), ["N", "p_coef", "mass_mean", "mass_sd"]
    values = {"y": np.r_[data.capture_counts, unseen], "mass": np.r_[mass, unseen * np.nan]}
    starts = {"z": np.ones(M), "mass_sd": 1}
    theirs = by_jags("covariate", values | {"M": M, "occasions": 5}, starts, names, 30_000)
    assert_same(theirs, cr.sample(model, 4000, random_seed=1).posterior, *names)
