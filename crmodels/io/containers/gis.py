"""Shapefiles, GeoPackages and GeoTIFFs, through GDAL.

GDAL also opens formats that point at other files or at servers. Only local files whose first bytes
and suffix show one of these three are handed to it.
"""

import re
import warnings
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures.values import Floats, listed
from crmodels.errors import DataError, warn
from crmodels.io import limits

_SHAPEFILE, _TIFF = b"\x00\x00\x27\x0a", (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_TILE, _NO_DATA = 512, 1e38


@dataclass
class Layer:
    """Shapely polygons, a row of `table` for each, and their reference system if it is stated."""

    name: str
    shapes: list[Any]
    table: pd.DataFrame
    crs: str | None = None


def kind_of(head: bytes) -> str | None:
    """Which of the three formats starts with these bytes."""
    if head.startswith(_SHAPEFILE):
        return "shapefile"
    if head.startswith(b"SQLite format 3") and head[68:70] == b"GP":
        return "GeoPackage"
    return "GeoTIFF" if head.startswith(_TIFF) else None


def kind_of_file(path: Path) -> str | None:
    if not path.is_file():
        return None
    try:
        with path.open("rb") as stream:
            return kind_of(stream.read(100))
    except OSError:
        return None


def read_layer(path: Path, kind: str, names: list[str] | None) -> Layer:
    """The polygons of a shapefile, or of one layer of a GeoPackage."""
    import shapely

    pyogrio = _library("pyogrio", path, kind)
    suffix = ".shp" if kind == "shapefile" else ".gpkg"
    if path.suffix.lower() != suffix or "!" in str(path.resolve()):
        raise DataError(f"{path} is a {kind}. End its name with {suffix}, in a path without '!'.")
    files = [path, *(path.with_suffix(x) for x in _SIDECARS if kind == "shapefile")]
    limits.check_expanded(sum(x.stat().st_size for x in files if x.is_file()), str(path))
    try:
        layers = dict(pyogrio.list_layers(path.resolve()))
        title = _chosen(layers, names, path)
        about = pyogrio.read_info(path.resolve(), layer=title)
        most = limits.MAX_TABLE_CELLS // (len(about["fields"]) + 1)
        meta, _, shapes, fields = pyogrio.raw.read(
            path.resolve(),
            layer=title,
            force_2d=True,
            max_features=min(about["features"], most + 1),
        )
    except RuntimeError as error:
        raise DataError(
            f"{path} cannot be read ({error}). Save it again, and keep a shapefile's .shx, .dbf "
            "and .prj beside it."
        ) from None
    limits.check_cells(len(shapes), len(fields) + 1, str(path))
    table = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True)))
    return Layer(str(path), list(shapely.from_wkb(shapes)), table, meta["crs"])


def _chosen(layers: dict[str, str | None], names: list[str] | None, path: Path) -> str:
    polygons = [title for title, kind in layers.items() if "Polygon" in (kind or "")]
    polygons = polygons or [title for title, kind in layers.items() if kind == "Unknown"]
    if not polygons:
        raise DataError(f"{path} holds no polygons. Save the habitat's outline as polygons.")
    if len(titles := names or polygons) != 1 or titles[0] not in polygons:
        raise DataError(f"{path} has the layers {listed(polygons, 30)}. Choose one with `name`.")
    return titles[0]


def sample_raster(path: Path, placed: Any) -> pd.DataFrame:
    """A column a band: its value at each point, or NaN. `placed` gives the points in a system."""
    rasterio = _library("rasterio", path, "GeoTIFF")
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.resolve(), driver="GTiff") as image:
                if image.transform.is_identity:
                    raise DataError(f"{path} does not say where it lies. Export it as a GeoTIFF.")
                cells = _pixels(image, placed(image.crs.to_wkt() if image.crs else None), path)
                titles = [x or f"{path.stem}_{i}" for i, x in enumerate(image.descriptions, 1)]
                return pd.DataFrame(cells, columns=titles if image.count > 1 else [path.stem])
    except rasterio.errors.RasterioError as error:
        raise DataError(f"{path} cannot be read ({error}). Export it again.") from None


def _pixels(image: Any, xy: Floats, path: Path) -> Floats:
    """Read tile by tile, so that a country's raster costs only the part under the mask."""
    largest = max(_TILE**2, *(rows * columns for rows, columns in image.block_shapes))
    limits.check_expanded(largest * image.count * np.dtype(image.dtypes[0]).itemsize, str(path))
    limits.check_cells(len(xy), image.count, str(path))
    a, b, c, d, e, f = (~image.transform)[:6]
    column, row = np.floor(xy @ [[a, d], [b, e]] + [c, f]).T
    inside = np.flatnonzero(
        (row >= 0) & (row < image.height) & (column >= 0) & (column < image.width)
    )
    row, column = row[inside].astype(np.int64), column[inside].astype(np.int64)
    cells = np.full((len(xy), image.count), np.nan)
    for own in pd.Series(inside).groupby([row // _TILE, column // _TILE]).indices.values():
        top, left = row[own].min(), column[own].min()
        window = ((top, row[own].max() + 1), (left, column[own].max() + 1))
        tile = image.read(window=window, masked=True)[:, row[own] - top, column[own] - left]
        cells[inside[own]] = tile.astype(float).filled(np.nan).T
    cells[(np.abs(cells) > _NO_DATA) | np.isin(cells, _stated_beside(path))] = np.nan
    return cells * image.scales + image.offsets


def _stated_beside(path: Path) -> list[float]:
    """The codes for no data in the .aux.xml beside a raster, which GDAL is kept from opening."""
    beside = path.with_name(f"{path.name}.aux.xml")
    text = limits.read_bytes(beside) if beside.is_file() and beside.stat().st_size else b""
    if re.search(rb"<(Scale|Offset|GeoTransform|SRS)\b", text):
        warn(f"{beside} rescales or moves the raster, and was not used. Export the raster again.")
    found = re.findall(rb"<NoDataValue[^>]*>\s*(-?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*<", text)
    return [float(code) for code in found]


def _library(name: str, path: Path, kind: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise DataError(f"{path} is a {kind}, which needs: pip install 'crmodels[gis]'.") from None
