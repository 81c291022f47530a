"""Simulated studies and their fits, made once for all the tests of checking and diagnosis."""

from functools import cache

import numpy as np
import pandas as pd

import crmodels as cr
from crmodels import compat
from crmodels.checking import plan
from crmodels.inference.continuous import labelled

GRID = [(100.0 * x, 100.0 * y) for x in range(4) for y in range(4)]
MASK = cr.Mask.rectangle((-300, 600), (-300, 600), spacing=50)
STRATA = pd.DataFrame({"x": np.tile([0, 1], 15)}, index=[f"plot{i}" for i in range(30)])


def fit(model, **options):
    defaults = {"draws": 500, "tune": 500, "chains": 2, "cores": 1, "check": False}
    return cr.sample(model, random_seed=1, progressbar=False, **defaults | options)


def posterior(idata):
    return compat.group(idata, "posterior")


def as_fit(model, **draws):
    """A result that holds the given draws, as one chain."""
    arrays = {name: np.asarray(x)[None] for name, x in draws.items()}
    size = len(next(iter(draws.values())))
    return compat.make_result({"posterior": labelled(model, arrays, 1, size)})


@cache
def data(name):
    spatial = {"occasions": 6, "detectors": GRID, "mask": MASK}
    strata = {"occasions": 4, "strata": STRATA, "abundance": "~ x", "family": "dcm"}
    builder, design, values = {
        "m0": (cr.m0, {"occasions": 6}, {"N": 150, "p": 0.3}),
        "mh": (cr.mh, {"occasions": 8}, {"N": 300, "mu": -0.5, "sigma": 1.2}),
        "scr": (cr.scr, spatial, {"N": 120, "g0": 0.3, "sigma": 60}),
        "dcm": (cr.stratified, strata, {"abundance_coef": [2.7, 0.5], "dispersion": 2, "p": 0.4}),
    }[name]
    return cr.simulate(plan(builder, **design), values, random_seed=1).data


@cache
def fitted(kind, name=None):
    """The model and fit of a `kind` of model to the data of that name, by default its own."""
    builder = {
        "m0": cr.m0,
        "mh": cr.mh,
        "scr": lambda x: cr.scr(x, MASK),
        "dcm": lambda x: cr.stratified(x, "~ x", family="dcm"),
        "poisson": lambda x: cr.stratified(x, "~ x"),
    }[kind]
    model = builder(data(name or kind))
    return model, fit(model, draws=1000)
