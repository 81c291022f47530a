"""p* on a lattice, against the sum over its cells and against the spatial kernel."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import crmodels as cr
from crmodels.kernels.graphs import Function
from crmodels.kernels.joint.lattice import Lattice
from crmodels.steps.base import PointFunction

RNG = np.random.default_rng(3)
PATCH = np.array([(x, y) for x in range(13) for y in range(11) if (x + 2 * y) % 7], dtype=float)
POINTS = np.vstack([PATCH, PATCH + np.array([500, 4])])
XY = np.vstack([RNG.uniform(2, 9, (4, 2)), [(505.2, 9.1), (250, 0)]])
EFFORT = RNG.integers(1, 9, len(XY)).astype(float)


def test_the_kernel_and_its_gradient_are_those_of_the_sum_over_cells():
    lattice, links = Lattice(POINTS, XY, EFFORT), pt.dvector()
    values = lattice.log_detect(links)[0], lattice.reference(links)[0]
    function = Function([links], [*values, *(pytensor.grad(x, links) for x in values)], True)
    for lambda0 in 1e-9, 0.3, 50:
        for sigma in 0.03, 1, 40, 1e4:
            found, expected, *gradients = function(np.log([lambda0, sigma]))
            assert found == pytest.approx(expected, abs=1e-11)
            np.testing.assert_allclose(*gradients, atol=1e-9)
    assert np.isnan(function([0, np.nan])[0])


@pytest.mark.parametrize(
    ("options", "is_quick"),
    [
        ({}, True),
        ({"lambda0": "~ time"}, False),
        ({"density": "~ x"}, False),
        ({"detection": "hazard_exponential"}, False),
        ({"detection": "halfnormal"}, False),
    ],
)
def test_p_detect_is_that_of_identified_records(options, is_quick):
    usage = np.column_stack([EFFORT, np.arange(len(XY)) % 3])
    counts, mask = (usage > 1).astype(int), cr.Mask(100 * POINTS + 4e6, cell_area=1e4)
    counts[-1] = 0  # no cell is near that detector
    model = cr.unmarked(counts, 100 * XY + 4e6, mask, usage=usage, M=20, **options)
    own, theta = model.crmodels.observation, model.crmodels.theta
    assert (own.sightings._lattice is not None) == is_quick
    graphs = [x.detectability(theta)[0] for x in (own, own.single)]
    found, expected = PointFunction(model, graphs, interpreted=True)(model.initial_point(0))
    np.testing.assert_allclose(found, expected, atol=1e-8)
