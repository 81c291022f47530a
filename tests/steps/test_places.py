"""The index of a mask's squares, against a search of all its cells."""

import numpy as np
import pytest

import crmodels as cr
from crmodels.kernels.sweep.centres import _holders
from crmodels.steps.sweeping.places import places_of
from tests.steps.habitats import DETECTORS, MASKS, counts

SCATTERED = MASKS["scattered"].points


@pytest.mark.parametrize("gap", [0, 40, 1e5])
def test_the_cells_that_hold_a_point(gap):
    mask = cr.Mask(np.vstack([SCATTERED, SCATTERED + gap + 0.3]), cell_area=1)
    data = cr.Captures.from_spatial(counts(), DETECTORS, occasions=4)
    places = places_of(cr.scr(data, mask).crmodels.observation)
    assert (places.regions["shift"] > 0).all() == (gap > 0)
    assert len(places.buckets) <= 20 * len(mask)
    tables = {name: getattr(places, name).view(np.recarray) for name in ("regions", "entries")}
    places = places._replace(**tables)  # so that Python can run the compiled function's source
    rng = np.random.default_rng(0)
    for point in np.tile(places.points, (10, 1)) + rng.uniform(-1.5, 1.5, (10 * len(mask), 2)):
        expected = np.flatnonzero((np.abs(places.points - point) <= 0.5).all(axis=1))
        found = [_holders.py_func(places, 0, *point, k) for k in range(len(expected) or 1)]
        assert {count for count, _ in found} == {len(expected)}
        assert sorted(cell for _, cell in found) == (expected.tolist() or [-1])
