import numpy as np
import pytest

from crmodels import Captures, DataError, Mask

GRID = np.mgrid[:9, :9].reshape(2, -1).T


def study(xy, **options):
    return Captures.from_spatial(np.ones((1, len(xy))), xy, 3, **options)


@pytest.mark.parametrize(
    "xy",
    [
        GRID,
        GRID + 3,
        GRID + 50,
        GRID / 8,
        GRID * 25 + (447_000, 4_885_000),
        [(-0.5, 0), (0, 0), (0.5, 0)],
        np.random.default_rng(1).uniform(2, 12, (200, 2)),
    ],
)
def test_plain_grids_are_metres(xy):
    assert study(xy).units == "m"


@pytest.mark.parametrize("corner", [(-75.61, 44.05), (44.05, -75.61), (172.3, -42.0), (9.4, 0.4)])
@pytest.mark.parametrize("step", [0.0003, 0.02, 0.2])
def test_degrees_are_refused_unless_units_are_given(corner, step):
    with pytest.raises(DataError, match="look like degrees"):
        study(GRID * step + corner)
    assert study(GRID * step + corner, units="km").units == "km"


@pytest.mark.parametrize(
    ("xy", "zone", "metres"),
    [
        ([(9.0, 60.0), (9.01, 60.0)], "EPSG:32632", 558.0),
        ([(179.995, -16.0), (-179.999, -16.0)], "EPSG:32760", 642.2),
    ],
)
def test_longitude_and_latitude_are_projected(xy, zone, metres):
    pytest.importorskip("pyproj")
    data = study(xy, crs="EPSG:4326")
    assert data.crs == zone
    assert data.distances_moved() == pytest.approx([metres], rel=2e-3)


def test_only_projections_that_distort_are_replaced():
    pytest.importorskip("pyproj")
    mercator = study([(1_000_000, 8_399_738), (1_001_000, 8_399_738)], crs="EPSG:3857")
    assert mercator.distances_moved() == pytest.approx([501], abs=1)
    utm = [(447_000, 4_885_000), (448_000, 4_885_000)]
    assert np.array_equal(study(utm, crs="EPSG:32618").detectors[0].xy, utm)
    with pytest.raises(DataError, match="is a projection"):
        study([(9.01, 60.0), (9.02, 60.0)], crs="EPSG:32632")
    with pytest.raises(DataError, match="impossible"):
        study(utm, crs="EPSG:4326")


def test_habitat_in_degrees_follows_the_detectors():
    pytest.importorskip("pyproj")
    data = study([(9.0, 60.0), (9.01, 60.0)], crs="EPSG:4326")
    north = [(8.9, 60.0), (9.1, 60.0), (9.1, 60.1), (8.9, 60.1)]
    half = Mask.around(data, 1000, 50, habitat=north)
    assert half.area / Mask.around(data, 1000, 50).area == pytest.approx(0.5, abs=0.02)
    with pytest.raises(DataError, match="look like degrees"):
        Mask.from_polygon(north, 500)
    assert Mask.from_polygon(north, 200, crs=data.crs).area == pytest.approx(124.2e6, rel=0.02)
