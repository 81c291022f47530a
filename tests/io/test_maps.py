"""Habitat and its covariates from GIS and R files, and masks on a rounded lattice."""

import sys

import numpy as np
import pandas as pd
import pytest
import shapely

from crmodels import (
    Captures,
    CRWarning,
    DataError,
    Mask,
    read_mask,
    read_mask_covariates,
    read_polygon,
)
from crmodels.captures.coordinates import transform
from crmodels.cli.masks import make_masks
from crmodels.io import limits
from tests.io.advice import KINDS

pyogrio, rasterio = pytest.importorskip("pyogrio"), pytest.importorskip("rasterio")
UTM, ORIGIN = "EPSG:32633", np.array([500_000, 6_000_000])
WEST, EAST = (shapely.box(*np.add(ORIGIN, [(x, 0), (x + 500, 500)]).ravel()) for x in (0, 500))


def study(**options):
    return Captures.from_spatial([[1, 1]], np.add(ORIGIN, [(400, 250), (600, 250)]), 3, **options)


def write_map(path, shapes=(WEST, EAST), crs=UTM, layer=None):
    moved = shapely.transform(np.array(shapes), lambda xy: transform(xy, UTM, crs))
    cover = np.array(["wood", "open"][: len(shapes)], dtype=object)
    options = {"geometry_type": "Polygon", "crs": crs, "layer": layer}
    pyogrio.raw.write(str(path), shapely.to_wkb(moved), [cover], ["cover"], **options)
    return path


def write_raster(path, crs=UTM, **options):
    """Pixels of 1 m that hold 1000 times their distance north, plus that east."""
    cells = 1000.0 * np.arange(600)[::-1, None] + np.arange(1000)
    place = rasterio.Affine(1, 0, ORIGIN[0], 0, -1, ORIGIN[1] + 600)
    about = {"width": 1000, "height": 600, "count": 1, "dtype": "float32", **options}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=place, **about) as image:
        image.write(cells, 1)
    return path


@pytest.mark.parametrize("name", ["land.shp", "land.gpkg"])
@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3035"])
def test_a_map_in_any_system_gives_the_same_mask(tmp_path, name, crs):
    path, data = write_map(tmp_path / name, crs=crs), study(crs=UTM)
    expected = Mask.around(data, 410, 37, habitat=WEST | EAST)
    # Rounding would decide a centre that lay on the edge.
    assert shapely.distance(shapely.points(expected.points), (WEST | EAST).boundary).min() > 0.1
    for habitat in path, read_polygon(path), read_polygon(path, crs=UTM):
        assert Mask.around(data, 410, 37, habitat=habitat) == expected
    mask = Mask.around(data, 200, 50)
    cover = read_mask_covariates(path, mask)["cover"]
    assert cover.tolist() == np.where(mask.points[:, 0] < 500_500, "wood", "open").tolist()


@pytest.mark.parametrize("crs", ["EPSG:4326", "+proj=utm +zone=33 +datum=WGS84 +units=ft"])
def test_a_map_in_degrees_or_feet_needs_the_studys_system(tmp_path, crs):
    with pytest.raises(DataError, match="in the unit .*`crs`"):
        Mask.around(study(), 200, 50, habitat=write_map(tmp_path / "land.gpkg", crs=crs))


def test_layers_are_chosen_by_name(tmp_path):
    write_map(path := tmp_path / "land.gpkg", [WEST], layer="park")
    write_map(path, layer="forest")
    with pytest.raises(DataError, match="Choose one with `name`"):
        read_polygon(path)
    assert read_polygon(path, name="park").area == 250_000
    flags = {"habitat": str(path), "buffer": 900, "spacing": 50}
    with pytest.raises(DataError, match="Choose one with `habitat_name`"):
        make_masks(study(), flags, None, None)
    assert make_masks(study(), flags | {"habitat_name": "park"}, None, None)[0].area == 250_000


@pytest.mark.parametrize("name", ["land_sf", "land_sp", "land_rings"])
def test_polygons_from_r_keep_their_holes_and_islands(name):
    assert read_polygon(KINDS, name=name).area == 100**2 - 20**2 + 2 * 10**2


@pytest.mark.parametrize("name", ["land_sf", "land_sp"])
def test_covariates_from_polygons_in_r(name):
    mask = Mask([(10, 10), (50, 50), (305, 305)], 1)
    with pytest.warns(CRWarning, match="no 'cover' for up to 1 of 3 cells"):
        cover = read_mask_covariates(KINDS, mask, name=name)["cover"]
    assert cover.fillna("").tolist() == ["wood", "", "open"]


def test_a_table_of_several_rings():
    rings = [(0, 0, 1), (9, 0, 1), (9, 9, 1), (20, 0, 2), (24, 0, 2), (24, 4, 2)]
    assert read_polygon(pd.DataFrame(rings, columns=["x", "y", "polyID"])).area == 40.5 + 8


def test_polygons_that_overlap_and_disagree_are_refused(tmp_path):
    path = write_map(tmp_path / "land.shp", [WEST, WEST | EAST])
    with pytest.raises(DataError, match="differ in 'cover' overlap"):
        read_mask_covariates(path, Mask.around(study(), 200, 50))


def test_a_raster_gives_the_pixel_under_each_centre(tmp_path):
    points = np.random.default_rng(1).uniform(0, (1000, 600), (40, 2))
    expected = np.floor(points) @ [1, 1000]
    path = write_raster(tmp_path / "height.tif", nodata=expected[0])
    with pytest.warns(CRWarning, match="up to 2 of 41"):
        table = read_mask_covariates(path, Mask(ORIGIN + np.vstack([points, (-5, 5)]), 1))
    np.testing.assert_array_equal(table["height"], [np.nan, *expected[1:], np.nan])
    with pytest.raises(DataError, match="covers no cell"):
        read_mask_covariates(path, Mask(points, 1))


def test_flags_add_covariates_from_each_file(tmp_path):
    files = [f"elev={write_raster(tmp_path / 'a.tif')}", str(write_map(tmp_path / "b.shp"))]
    (mask,) = make_masks(study(), {"buffer": 200, "mask_covariates": files}, None, None)
    assert list(mask.covariates) == ["elev", "cover"]


def test_other_formats_of_gdal_are_not_opened(tmp_path):
    write_raster(tmp_path / "a.tif")
    (path := tmp_path / "b.tif").write_text(
        '<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Byte" band="1">'
        f"<SimpleSource><SourceFilename>{tmp_path / 'a.tif'}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    with pytest.raises(DataError, match="b.tif"):
        read_mask_covariates(path, Mask([ORIGIN + 5], 1))


def test_the_limits_on_size_hold(tmp_path, monkeypatch):
    paths = write_map(tmp_path / "land.shp"), write_raster(tmp_path / "a.tif")
    monkeypatch.setattr(limits, "MAX_EXPANDED_BYTES", 100)
    for path in paths:
        with pytest.raises(DataError, match="past the limit"):
            read_mask_covariates(path, Mask([ORIGIN + 5], 1))


def test_without_the_extra_the_message_names_it(tmp_path, monkeypatch):
    path = write_map(tmp_path / "land.shp")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(DataError, match=r"shapefile, which needs: pip install 'crmodels\[gis\]'"):
        read_polygon(path)


@pytest.mark.parametrize(("spacing", "decimals"), [(33.4, 0), (12.5, 0), (0.3333, 2), (581.7, -1)])
def test_a_rounded_lattice_gives_its_spacing(spacing, decimals):
    cells = np.argwhere(np.random.default_rng(1).random((90, 30)) < 0.7)
    cells = cells[(cells[:, 0] < 20) | (cells[:, 0] > 65)]
    points = pd.DataFrame((ORIGIN + 0.3 + spacing * cells).round(decimals), columns=["x", "y"])
    assert read_mask(points).spacing == pytest.approx(spacing, rel=1e-3)


@pytest.mark.parametrize("shape", ["oblong", "scattered", "staggered"])
def test_other_patterns_get_a_question_with_their_spacing(shape):
    cells = np.argwhere(np.ones((12, 12))) * 30.0
    points = {
        "oblong": cells * (1, 1.15),
        "scattered": np.random.default_rng(1).uniform(0, 400, (150, 2)),
        "staggered": cells + (cells[:, ::-1] % 60) * (0.5, 0),
    }[shape]
    with pytest.raises(DataError, match=r"about [\d.]+ m apart.*`cell_area`.*square m"):
        read_mask(pd.DataFrame(points, columns=["x", "y"]))


def test_a_code_for_no_data_beside_the_raster_is_honoured(tmp_path):
    path = write_raster(tmp_path / "a.tif")
    (tmp_path / "a.tif.aux.xml").write_text("<NoDataValue>5.00500000000000E+03</NoDataValue>")
    with pytest.warns(CRWarning, match="up to 1 of 2"):
        read_mask_covariates(path, Mask([ORIGIN + 5.5, ORIGIN + 9.5], 1))


def test_rounding_that_makes_a_finer_lattice_is_seen():
    points = np.floor(np.argwhere(np.ones((21, 21))) * 1.5)
    with pytest.raises(DataError, match="perhaps 2.25"):
        read_mask(pd.DataFrame(points + ORIGIN, columns=["x", "y"]))
