"""Every builder under every method, on small simulated studies."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm

import crmodels as cr
from tests.covariates.studies import changing, sites
from tests.extending.visits import Visits
from tests.likelihood import grid_study

METHODS = {
    "marginal": {},
    "conditional": {"method": "conditional"},
    "SCD2": {"method": "semi_complete"},
    "SCD1": {"method": "semi_complete", "explicit_N": True, "M": 90},
    "augmented": {"method": "augmented", "M": 90},
    "ordered": {"method": "ordered", "M": 90},
    "count_prior": {"method": "count_prior", "M": 90},
}


def _histories():
    rng = np.random.default_rng(2)
    male, plot = rng.random(45) < 0.5, np.arange(45) % 3
    y = rng.random((45, 5)) < 0.3 + 0.1 * male[:, None]
    seen, sex = y.any(axis=1), np.where(male, "m", "f")
    plots = pd.DataFrame({"x": [0.0, 1.0, 0.5]})
    return (
        cr.Captures.from_histories(y[seen], individuals={"sex": sex[seen]}),
        cr.Captures.from_histories(y[seen], stratum=plot[seen], strata=plots),
    )


HISTORIES, PLOTS = _histories()
GRID, MASK = grid_study(3, 25, seed=4, g0=0.4, sigma=0.6, spacing=0.5)
COUNTS = cr.Captures.from_frequencies([14, 9, 5, 2, 1], occasions=60)
SITES, WEIGHED = sites(45), changing(N=30, T=3, level=0)

# A builder's call, one of its positive parameters, and a likely value of that.
BUILDERS = {
    "m0": (lambda **k: cr.m0(HISTORIES, **k), "p", 0.35),
    "mh": (lambda **k: cr.mh(HISTORIES, **k), "sigma", 0.5),
    "closed": (
        lambda **k: cr.closed(HISTORIES, "~ sex + b", heterogeneity="beta", **k),
        "concentration",
        9.0,
    ),
    "related": (
        lambda **k: cr.closed(SITES, "~ mass", covariates={"mass": "normal ~ stratum"}, **k),
        "mass_sd",
        5.0,
    ),
    "changing": (
        lambda **k: cr.closed(
            WEIGHED, "~ mass", covariates={"mass": "drifting normal"}, points=512, **k
        ),
        "mass_sd",
        5.0,
    ),
    "stratified": (lambda **k: cr.stratified(PLOTS, "~ x", family="dcm", **k), "p", 0.35),
    "scr": (lambda **k: cr.scr(GRID, MASK, **k), "sigma", 0.6),
    "own": (lambda **k: cr.from_observation(Visits(COUNTS), **k), "visits", 0.03),
}


@dataclass(frozen=True)
class Case:
    builder: str
    method: str

    def __str__(self):
        return f"{self.builder}-{self.method}"

    @property
    def parameter(self):
        return BUILDERS[self.builder][1]

    @property
    def value(self):
        return BUILDERS[self.builder][2]

    def build(self, **options):
        return BUILDERS[self.builder][0](**METHODS[self.method] | options)

    def marginal(self):
        """The case whose posterior is the same, or for stage one is after `pprb`."""
        return lambda **k: BUILDERS[self.builder][0](M=METHODS[self.method].get("M"), **k)


def sample(model, draws=400, **options):
    options = {"tune": 300, "chains": 2, "cores": 1, "check": False} | options
    return cr.sample(model, draws, random_seed=1, progressbar=False, **options)


@cache
def fitted(case):
    return sample(model := case.build(), idata_kwargs={"log_likelihood": True}), model


def around(value):
    return pm.LogNormal.dist(np.log(value), 0.1)
