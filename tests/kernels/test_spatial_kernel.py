"""The compiled kernel against the dense graph and against finite differences."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crmodels as cr
from crmodels.kernels import compiled
from crmodels.kernels.graphs import Function
from crmodels.kernels.spatial import kernel
from crmodels.kernels.spatial.engines import DenseEngine
from tests.likelihood import assert_frequencies, grid_study

SHAPES = ["halfnormal", "exponential", "hazard_rate"]
FUNCTIONS = [*SHAPES, *(f"hazard_{shape}" for shape in SHAPES), "logit_quadratic"]


def engines(kind, detection):
    """A study far wider than sigma, so that both of the kernel's shortcuts act."""
    rng = np.random.default_rng(3)
    xy = np.array([(x, y) for x in range(9) for y in range(3)]) * 1.5 + rng.normal(0, 0.2, (27, 2))
    usage = rng.choice([0, 1, 2] if kind == "binomial" else [0, 0.5, 1, 2], (27, 3))
    d2 = ((rng.uniform(0, [12, 3], (25, 1, 1, 2)) - xy) ** 2).sum(axis=3)
    y = (rng.random((25, 3, 27)) < 0.5 * np.exp(-d2) * (usage.T > 0)).astype(int)
    if kind == "multi":
        y *= y.cumsum(axis=2) == 1
    data = cr.Captures.from_spatial(
        y[y.any(axis=(1, 2))],
        xy,
        usage=usage,
        detector_type="count" if kind in ("poisson", "binomial") else kind,
    )
    points = cr.Mask.around(data, buffer=3, spacing=0.6).points
    mask = cr.Mask(points[rng.random(len(points)) < 0.9], cell_area=0.36)
    intercept = "lambda0" if detection.count("_") and "logit" not in detection else "g0"
    intercept = "g0" if detection == "hazard_rate" else intercept
    model = cr.scr(
        data,
        mask,
        detection=detection,
        counts=kind if data.detector_type == "count" else None,
        density="~ x",
        sigma="~ b",
        **{intercept: "~ bk"},
    )
    fast = model.crmodels.observation.engine
    return fast, DenseEngine(fast.plans, fast.hazard), model.crmodels.observation


def run(engine, theta, gradient=False):
    values = np.empty(engine.row_cells.size)
    arguments = theta, engine.plan, compiled.NO_STATE, values, gradient
    return values, compiled.call("spatial.kernel:0", kernel.INTEGRATE, *arguments)


def differences(function, theta):
    steps = 1e-5 * np.eye(len(theta))
    return np.array([function(theta + h) - function(theta - h) for h in steps]).T / 2e-5


@pytest.mark.parametrize("detection", FUNCTIONS)
@pytest.mark.parametrize("kind", ["proximity", "multi", "poisson", "binomial"])
def test_values_and_gradients(kind, detection):
    fast, dense, _ = engines(kind, detection)
    theta = np.r_[-0.8, 0.4, np.log(0.6), -0.2, [1.5] * detection.endswith("rate"), 0, 0.1]
    x, weights = pt.dvector(), np.random.default_rng(0).normal(size=fast.row_cells.size)
    graph = dense.integrate(x)
    expected, slope = Function([x], [graph, pt.grad(graph @ weights, x)], True)(theta)
    values, jacobian = run(fast, theta, gradient=True)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(weights @ jacobian, slope, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(jacobian, differences(lambda t: run(fast, t)[0], theta), atol=1e-4)


@pytest.fixture(scope="module")
def grid():
    engine = cr.scr(*grid_study(9, 50, seed=1)).crmodels.observation.engine
    x = pt.dvector()
    return engine, Function([x], [DenseEngine.integrate(engine, x)], interpreted=True)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(logit_g0=st.floats(-12, 8), log_sigma=st.floats(-2.5, 4))
def test_shortcuts_keep_their_bound_at_any_parameters(grid, logit_g0, log_sigma):
    engine, dense = grid
    theta = np.array([logit_g0, log_sigma])
    np.testing.assert_allclose(run(engine, theta)[0], dense(theta)[0], rtol=1e-12, atol=2e-8)


@pytest.mark.parametrize("kind", ["proximity", "multi"])
def test_single_cells_surfaces_and_draws(kind):
    fast, dense, observation = engines(kind, "halfnormal")
    theta, rng = np.array([-0.8, 0.4, -0.5, -0.2, 0, 0.1]), np.random.default_rng(0)
    rows = rng.choice(observation.row[: observation.G + 1], 41)
    cells, x = rng.integers(fast.row_cells[0], size=41), pt.dvector()
    graphs = [engine.at_cells(x, rows, cells) for engine in (fast, dense)]
    results = Function([x], [*graphs, *(pt.grad(g.sum(), x) for g in graphs)], True)(theta)
    np.testing.assert_allclose(results[0], results[1], rtol=1e-10)
    np.testing.assert_allclose(results[2], results[3], rtol=1e-8)

    surfaces = dense.surfaces(theta)
    np.testing.assert_allclose(fast.surfaces(theta), surfaces, atol=1e-8)
    rows = rng.choice(observation.row[[0, observation.G]], 40_000)
    for engine in fast, dense:
        drawn = engine.draw_cells(theta, rows, rng)
        for row in np.unique(rows):
            counts = np.bincount(drawn[rows == row], minlength=fast.row_cells[0])
            assert_frequencies(counts, surfaces.reshape(-1, len(counts))[row])


def test_a_parameter_that_is_not_a_number_gives_no_number(grid):
    assert np.isnan(run(grid[0], np.array([np.nan, 0.0]))[0]).all()
