import json
import pickle

import numpy as np
import pytest
import shapely

from crmodels import Captures, CRWarning, DataError, Mask
from crmodels.captures import rough_sigma

RING = shapely.box(0, 0, 100, 100).difference(shapely.box(20, 20, 60, 60))


def array(xy, **options):
    return Captures.from_records(
        [0], [0], [0], occasions=2, detectors=xy, detector_type="multi", **options
    )


def grid(side, step):
    return np.mgrid[:side, :side].reshape(2, -1).T * float(step)


def test_a_rectangle_has_exactly_its_area():
    mask = Mask.rectangle((0, 100), (10, 45), spacing=9, replicates=3)
    assert (len(mask), mask.area) == (11 * 4, pytest.approx(3 * 3500))
    assert mask.spacing == pytest.approx(9, rel=0.02)
    assert mask.points.mean(axis=0) == pytest.approx([50, 27.5])
    assert (~mask.buffer_edge).sum() == 9 * 2


def test_a_buffer_matches_brute_force():
    xy = np.random.default_rng(2).uniform(0, 900, (12, 2))
    mask = Mask.around(array(xy), buffer=120, spacing=17)
    lattice = mask.points[0] + grid(201, 17) - 100 * 17
    reach = np.linalg.norm(lattice[:, None] - xy, axis=2).min(axis=1) <= 120
    assert len(mask) == reach.sum()
    assert np.linalg.norm(mask.points[:, None] - xy, axis=2).min(axis=1).max() <= 120
    beside = mask.points[:, None] + 17 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    outside = np.linalg.norm(beside[:, :, None] - xy, axis=3).min(axis=2) > 120
    assert mask.buffer_edge.tolist() == outside.any(axis=1).tolist()


@pytest.mark.parametrize("sizes", [(100, 25), (62.5, 25), (None, None)])
def test_a_buffer_ignores_order_origin_and_unit(sizes):
    xy, y = grid(5, 25), np.random.default_rng(3).poisson(0.15, (6, 25)) + np.eye(6, 25)
    origin = np.array([447_123.4, 4_885_987.6])
    plain = Mask.around(Captures.from_spatial(y, xy, 9), *sizes)
    other = Captures.from_spatial(y[:, ::-1], (xy[::-1] + origin) / 1000, 9, units="km")
    moved = Mask.around(other, *(size and size / 1000 for size in sizes))
    np.testing.assert_allclose(moved.points * 1000 - origin, plain.points, atol=1e-5)
    assert moved.buffer_edge.tolist() == plain.buffer_edge.tolist()


def test_large_and_scattered_arrays_are_cheap():
    assert len(Mask.around(array(grid(64, 100)), 200, 25)) == pytest.approx(71_700, rel=0.01)
    assert Mask.around(array([(0, 0), (1e6, 1e6)]), 100, 2).area == pytest.approx(
        2e4 * np.pi, rel=0.01
    )
    with pytest.raises(DataError, match="wider `spacing`"):
        Mask.around(array(grid(3, 100)), 1000, 0.01)


def test_a_shore_is_not_a_buffer_edge():
    mask = Mask.around(array([(0, 0)]), 100, 10, habitat=shapely.box(-500, 0, 500, 500))
    assert mask.points[:, 1].min() == 5
    assert np.linalg.norm(mask.points[mask.buffer_edge], axis=1).min() > 89


def test_one_stratum_can_be_chosen():
    data = array({"a": [(0, 0)], "b": [(900, 0)]}, stratum=["a"])
    assert Mask.around(data, 50, 10, stratum="b").points.mean(axis=0).tolist() == [900, 0]


def test_polygons_come_in_every_form_and_keep_their_holes(tmp_path):
    feature = {"type": "Feature", "geometry": RING.__geo_interface__}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (tmp_path / "a.geojson").write_text(json.dumps(collection))
    for form in (RING, [RING], collection, tmp_path / "a.geojson"):
        mask = Mask.from_polygon(form, spacing=10)
        assert (mask.area, mask.buffer_edge.any()) == (8400, False)
    assert mask.within(shapely.box(0, 0, 20, 100)).sum() == 20


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mask([(0, 0), (0, 0)], 1), "repeats"),
        (lambda: Mask([(0, 0)], 0), "positive"),
        (lambda: Mask.rectangle((5, 0), (0, 1), 1), "low, high"),
        (lambda: Mask.around(Captures.from_counts([1], 2)), "has detectors"),
        (lambda: Mask.around(array([(0, 0)])), "one place"),
        (lambda: Mask.around(array([(900, 900)]), 50, 10, habitat=RING), "No cell lies"),
        (lambda: Mask.from_polygon([(0, 0), (9, 9), (9, 0), (0, 9)], 1), "not valid"),
        (lambda: Mask.from_polygon(shapely.Point(0, 0), 1), "Point"),
    ],
)
def test_bad_masks_are_refused(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_hectares_for_square_metres_are_doubted():
    with pytest.warns(CRWarning, match="not hectares"):
        Mask(grid(10, 100), cell_area=1)


def test_covariates_are_added_to_a_copy():
    mask = Mask.rectangle((0, 2), (0, 1), 1, replicates=2)
    richer = mask.with_covariates({"wet": [0, 1]}, east=lambda x, y: x)
    assert richer.covariates.to_dict("list") == {"wet": [0, 1], "east": [0.5, 1.5]}
    assert (richer.area, mask.covariates.shape) == (4, (2, 0))
    assert pickle.loads(pickle.dumps(richer)) == richer != mask


@pytest.mark.parametrize("side", [4, 14])
def test_rough_sigma_holds_up_on_a_small_array(side):
    rng, xy, sigma = np.random.default_rng(4), grid(side, 30), 50
    centres = rng.uniform(-200, side * 30 + 170, (3000, 2))
    y = rng.binomial(6, 0.1 * np.exp(-((centres[:, None] - xy) ** 2).sum(axis=2) / (2 * sigma**2)))
    data = Captures.from_spatial(y[y.any(axis=1)], xy, 6)
    assert rough_sigma(data) == pytest.approx(sigma, rel=0.1)


def test_rough_sigma_has_a_floor_when_no_animal_moved():
    assert rough_sigma(Captures.from_spatial([[3, 0]], [(0, 0), (50, 0)], 3)) == 15
