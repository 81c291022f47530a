"""Small fitted models, made once for the tests of results, reports and commands."""

from functools import cache
from pathlib import Path

import crmodels as cr

STORED = Path(__file__).parent / "stored" / "version_1.nc"


def sampled(model, draws=250, **options):
    options = {"tune": 300, "chains": 2, "cores": 1, "check": False} | options
    return cr.sample(model, draws, random_seed=1, progressbar=False, **options), model


@cache
def voles():
    return sampled(cr.m0(cr.datasets.load("voles")), 1000, check=True)


@cache
def mice():
    data = cr.datasets.load("simulated_mice")
    return sampled(cr.stratified(data, "~ thin + C(year) + (1|block)", family="dcm"))
