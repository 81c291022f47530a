"""The log density and its gradient stay finite far from the posterior."""

import itertools

import numpy as np
import pytest

import crmodels as cr
from crmodels.exploration.target import Target
from tests.likelihood import grid_study, logp_and_gradient

FAR = [-600, -40, 0, 40, 600]
HARES = cr.datasets.load("hares")
MILLION = cr.Captures.from_frequencies([700_000, 250_000, 50_000], 5)


def assert_finite(model, *axes):
    evaluate = logp_and_gradient(model)
    for point in itertools.product(*axes):
        assert np.isfinite(np.r_[evaluate(*point)]).all(), point


@pytest.mark.long
@pytest.mark.parametrize(
    "data", [HARES, pytest.param(MILLION, marks=pytest.mark.slow)], ids=["hares", "million"]
)
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("N_prior", ["jeffreys", "uniform", cr.abundance.Power(2)], ids=str)
def test_nonspatial(data, bounded, N_prior):
    options = {"N_prior": N_prior, "M": 10 * data.n if bounded else None}
    assert_finite(cr.m0(data, **options), [-30, 0, 30])
    assert_finite(cr.mh(data, **options), FAR, [-30, 0, 3, 8])


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_links(link):
    assert_finite(cr.mh(HARES, link=link), FAR, [-30, 0, 8])


@pytest.mark.parametrize("build", [lambda: cr.m0(HARES), lambda: cr.m0(MILLION, M=10**7)])
def test_p_within_rounding_of_zero_and_one(build):
    """Only the compiled graph has the rewrites that keep the prior's log(1 - p) finite there."""
    target = Target(build(), {"p": 0.5}, whiten=False)
    for logit_p in FAR:
        assert np.isfinite(np.r_[target.with_gradient(np.array([logit_p], dtype=float))]).all()


@pytest.mark.parametrize(
    "detection", ["halfnormal", "hazard_exponential", "hazard_rate", "logit_quadratic"]
)
@pytest.mark.parametrize("detector_type", ["proximity", "count", "multi"])
def test_spatial_in_utm_coordinates(detection, detector_type):
    base = grid_study(4, 30, seed=2, occasions=40, g0=0.03)[0]
    y = np.zeros((base.n, 16), dtype=int)
    np.add.at(y, (base.records.animal, base.records.detector), base.records.count)
    xy = base.detectors[0].xy * 200 + [683_869, 6_551_956]
    data = cr.Captures.from_spatial(y, xy, occasions=40, detector_type=detector_type)
    model = cr.scr(data, cr.Mask.around(data, buffer=400, spacing=100), detection=detection)
    shapes = [[-3, 1, 6]] if detection == "hazard_rate" else []
    assert_finite(model, [-30, 0, 30], [-10, 0, 5, 30], *shapes)
