"""Covariates of a mask's cells, from polygons or a raster."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Mask, coordinates
from crmodels.captures.values import Floats, listed
from crmodels.errors import DataError, warn
from crmodels.io.assembly.side_tables import file_reading
from crmodels.io.containers import gis
from crmodels.io.containers.sources import is_path
from crmodels.io.formats.polygons import placed, read_layer
from crmodels.io.options import as_list


def read_mask_covariates(
    source: Any, mask: Mask, *, columns: str | Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Read what a map says at the centre of each cell, for `mask.with_covariates`.

    The map is moved to `mask.crs`. A mask without one must be in the map's coordinates.

    Parameters
    ----------
    source : path
        A GeoTIFF, or any polygons that `read_polygon` takes.
    mask : Mask
    columns : str or list of str, optional
        Which attributes or bands; by default all. A raster's one band is named after its file.
        Polygons with no attribute give `inside`, which is 1 or 0.
    **options
        As for `read_polygon`.

    Returns
    -------
    DataFrame
        A row a cell; NaN, with a warning, where the map has no value.

    Examples
    --------
    >>> from io import StringIO
    >>> wood = StringIO("x y\\n0 0\\n40 0\\n40 30\\n0 30\\n")
    >>> read_mask_covariates(wood, Mask([(20, 10), (60, 10)], 1600))["inside"].tolist()
    [1, 0]
    """
    reading = file_reading(options)
    if not isinstance(mask, Mask):
        raise DataError(f"`mask` must be a Mask, not {type(mask).__name__}.")
    path = Path(source).expanduser() if is_path(source) else None
    if path and gis.kind_of_file(path) == "GeoTIFF":
        name, table = str(source), gis.sample_raster(path, lambda crs: _points(mask, crs, path))
        table = table[_chosen(table, columns, name)]
    else:
        layer = read_layer(source, reading)
        name, table = layer.name, _in_polygons(layer, mask, columns)
    missing = table.isna()
    if missing.all(axis=None) or table.equals(pd.DataFrame({"inside": [0] * len(mask)})):
        raise DataError(
            f"{name} covers no cell of the mask. Check that it and the detectors use the same "
            "coordinates and unit; if they do not, give the detectors' `crs`."
        )
    if missing.any(axis=None):
        warn(
            f"{name} has no {listed(table.columns[missing.any()])} for up to "
            f"{missing.sum().max():,} of {len(mask):,} cells. Fill those in before a formula uses "
            "it, or cut the mask."
        )
    return table


def _points(mask: Mask, crs: str | None, path: Path) -> Floats:
    if mask.crs and crs:
        return coordinates.transform(mask.points, mask.crs, crs)
    coordinates.check_unit(crs, str(path))
    return mask.points


def _chosen(table: pd.DataFrame, columns: Any, name: str) -> list[str]:
    wanted = list(table) if columns is None else as_list(columns)
    if absent := [column for column in wanted if column not in table]:
        raise DataError(f"{name} has no {listed(absent)}. Choose from {listed(table, 30)}.")
    return wanted


def _in_polygons(layer: gis.Layer, mask: Mask, columns: Any) -> pd.DataFrame:
    import shapely

    tree, points = shapely.STRtree(placed(layer, mask.crs)), shapely.points(mask.points)
    cell, shape = tree.query(points, predicate="intersects")
    if not len(layer.table.columns) or (columns == "inside" and "inside" not in layer.table):
        return pd.DataFrame({"inside": np.isin(np.arange(len(mask)), cell).astype(np.int64)})
    table = layer.table[_chosen(layer.table, columns, layer.name)]
    inner, own = tree.query(points, predicate="within")
    for column, entries in table.items():
        if (clash := entries.iloc[own].groupby(inner).nunique() > 1).any():
            x, y = mask.points[clash.idxmax()]
            raise DataError(
                f"{layer.name}: polygons that differ in {column!r} overlap at ({x:.8g}, {y:.8g}). "
                "Mend them, or choose other `columns`."
            )
    # A centre on a border goes to the earlier polygon.
    first = pd.Series(shape).groupby(cell).min()
    return table.iloc[first].set_axis(first.index).reindex(range(len(mask)))
