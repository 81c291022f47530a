"""The model's graph against brute force, and the compiled sweeps' density against that graph."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import comb, expit

import crmodels as cr
from crmodels.exploration.collapsed import log_posterior
from crmodels.steps.base import PointFunction

RNG = np.random.default_rng(5)
XY = RNG.uniform(0, 300, (11, 2))
TRAIL = np.arange(11) % 2
USAGE = RNG.choice([0, 0.5, 1, 2], (11, 3), p=[0.1, 0.2, 0.5, 0.2])
USAGE[:, 0] = 1
Y = RNG.poisson(0.25 * USAGE.T, (3, 3, 11))
UNMARKED, MISSED = RNG.poisson(USAGE), RNG.poisson(0.4 * USAGE)
FIXES = pd.DataFrame({"individual": [0, 0, 3, 3, 3], "x": XY[:5, 0], "y": XY[3:8, 1]})
CELLS = 100.0 * np.array([(i, j) for i in range(-1, 5) for j in range(-1, 5) if i != j])
MARKS, M = 5, 12
CURVES = {
    "hazard_halfnormal": lambda a, d: np.exp(a - d**2 / 2),
    "hazard_exponential": lambda a, d: np.exp(a - d),
    "hazard_hazard_rate": lambda a, d: np.exp(a) * -np.expm1(-(d**-4.0)),
    "halfnormal": lambda a, d: -np.log1p(-expit(a) * np.exp(-(d**2) / 2)),
    "logit_quadratic": lambda a, d: np.log1p(np.exp(a - d**2 / 2)),
}
# How the counts of unmarked and of unidentified animals were summed.
POOLINGS = {"whole": ((), ()), "totals": ((1,), (0, 1)), "by occasion": ((), (0,))}


def recorded(counts, axes, order=slice(None)):
    if axes == (0,):
        return pd.DataFrame({"occasion": [1, 2, 3], "count": counts.sum(axis=0)})
    return counts[order].sum(axis=axes)


def build(detection="hazard_halfnormal", pooling="whole", origin=0.0, unit=1.0, order=slice(None)):
    detectors = pd.DataFrame(unit * XY + origin, columns=["x", "y"]).assign(trail=TRAIL)
    data = cr.Captures.from_spatial(
        Y[..., order],
        detectors.iloc[order].reset_index(drop=True),
        usage=USAGE[order],
        detector_type="count",
        ids=range(3),
        units="m" if unit == 1 else "km",
    )
    fixes = FIXES.assign(x=unit * FIXES["x"] + origin, y=unit * FIXES["y"] + origin)
    return cr.mark_resight(
        data,
        cr.Mask(unit * CELLS + origin, cell_area=(100 * unit) ** 2),
        unmarked=recorded(UNMARKED, POOLINGS[pooling][0], order),
        unidentified=recorded(MISSED, POOLINGS[pooling][1], order),
        marked=MARKS,
        telemetry=fixes if has_fixes(detection) else None,
        detection=detection,
        priors={"z": 4} if "rate" in detection else None,
        N_prior="uniform",
        M=M,
        **{"lambda0" if "hazard_" in detection else "g0": "~ trail + time"},
    )


def has_fixes(detection):
    return "halfnormal" in detection


def states(model, count, seed=0):
    rng, start = np.random.default_rng(seed), model.initial_point(0)
    for _ in range(count):
        z = np.r_[np.ones(MARKS), rng.permutation(M - MARKS) < rng.integers(1, 7)].astype(np.int64)
        point = {name: x + 0.3 * rng.normal(size=x.shape) for name, x in start.items()}
        within = {name: rng.uniform(-0.5, 0.5, M) for name in ("cell_x", "cell_y")}
        yield point | within | {"z": z, "N": z.sum(), "cell": rng.integers(len(CELLS), size=M)}


def brute_force(detection, pooling, z, s, coefficients, sigma, identify):
    intercept, *by_time, trail = coefficients
    peak = intercept + trail * TRAIL[:, None] + np.r_[0, by_time]
    distance = np.linalg.norm(s[:, None] - XY, axis=-1)[..., None]
    rates = CURVES[detection](peak, distance / sigma) * USAGE * z[:, None, None]
    y = np.pad(Y.transpose(0, 2, 1), [(0, MARKS - 3), (0, 0), (0, 0)])
    total = stats.poisson.logpmf(y, identify * rates[:MARKS]).sum()
    means = rates[MARKS:].sum(axis=0), (1 - identify) * rates[:MARKS].sum(axis=0)
    for counts, mean, axes in zip((UNMARKED, MISSED), means, POOLINGS[pooling], strict=True):
        total += stats.poisson.logpmf(counts.sum(axis=axes), mean.sum(axis=axes)).sum()
    if has_fixes(detection):
        total += stats.norm.logpdf(FIXES[["x", "y"]], s[FIXES["individual"]], sigma).sum()
    # N is uniform, and any of the other slots may hold the unmarked animals.
    return total - np.log(comb(M - MARKS, z.sum() - MARKS))


@pytest.mark.parametrize(
    ("detection", "pooling"),
    [
        ("hazard_halfnormal", "totals"),
        *(
            pytest.param("hazard_halfnormal", x, marks=pytest.mark.slow)
            for x in ("whole", "by occasion")
        ),
        *(pytest.param(x, "totals", marks=pytest.mark.slow) for x in list(CURVES)[1:]),
    ],
)
def test_the_graph_is_the_likelihood(detection, pooling):
    model = build(detection, pooling)
    name = "lambda0" if "hazard_" in detection else "g0"
    terms = model.crmodels.latent.built_terms
    outputs = [model[x] for x in ("z", "s", f"{name}_coef", "sigma", "p_identify")]
    function = PointFunction(model, [log_posterior(model, terms), *outputs], interpreted=True)
    order = pd.Index(model.coords[f"{name}_term"]).str.contains("trail").argsort(kind="stable")
    gaps = []
    for point in states(model, 5):
        found, z, s, coefficients, *rest = function(point)
        gaps.append(found - brute_force(detection, pooling, z, s, coefficients[order], *rest))
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("detection", "pooling"),
    [("hazard_halfnormal", "whole"), *((x, "totals") for x in list(CURVES)[1:])],
)
def test_the_sweeps_have_the_density_of_the_graph(detection, pooling):
    model = build(detection, pooling)
    step, gaps = cr.steps.Sweep(model=model), []
    graph, sweeper = PointFunction(model, [log_posterior(model)], interpreted=True), step._sweeper
    for point in states(model, 5):
        sweeper._load(point)
        probes = sweeper.watched()[None]
        sweeper._call(step.learned, 0, step.rng, probes=probes)
        # The loop has the terms of z given N, and of the marks, in its ratios.
        gaps.append(probes[0, -1] - np.log(comb(M - MARKS, point["N"] - MARKS)) - graph(point)[0])
    np.testing.assert_allclose(gaps, gaps[0], rtol=0, atol=1e-7)
    assert sweeper._is_free.sum() == 1 + ("hazard_" in detection)


@cache
def changes(*coding):
    model = build("hazard_halfnormal", "totals", *coding[:2], list(coding[2]))
    graph, starts = PointFunction(model, [log_posterior(model)], (), True), model.initial_point(0)
    points = list(states(model, 3))
    return np.diff([graph(point)[0] for point in points]), starts["sigma_log__"]


@pytest.mark.slow
@settings(max_examples=4, derandomize=True, deadline=None, phases=[Phase.generate])
@given(st.sampled_from([4e5, 5e6]), st.sampled_from([1.0, 1e-3]), st.permutations(range(11)))
def test_origin_unit_and_order_do_not_matter(origin, unit, order):
    found, start = changes(unit * origin, unit, tuple(order))
    expected, plain_start = changes(0.0, 1.0, tuple(range(11)))
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert start == pytest.approx(plain_start + np.log(unit))
