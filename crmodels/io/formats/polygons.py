"""Polygons: from a shapefile, a GeoPackage, GeoJSON, an R file or a table of vertices."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import coordinates, regions
from crmodels.captures.values import listed
from crmodels.errors import DataError
from crmodels.io.assembly.side_tables import file_reading, only_table
from crmodels.io.containers import gis, rshapes
from crmodels.io.containers.gis import Layer
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import Reading
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.places import read_xy

_RING_NAMES = ("polyid", "polygon", "polygonid", "group", "part", "piece", "ring", "l1", "l2", "l3")


def read_polygon(source: Any, *, crs: str | None = None, **options: Any) -> Any:
    """Read the outline of a habitat as a shapely geometry, for `habitat` in `Mask.around`.

    Parameters
    ----------
    source : path, open file or DataFrame
        A shapefile or GeoPackage (these need `crmodels[gis]`), GeoJSON, sf or sp polygons in an R
        file, or a table of x and y vertices. Several polygons are united.
    crs : str, optional
        `data.crs`, to project the polygons as the detectors were.
    **options
        As for `read_table`. `name` chooses a layer or an R object.

    Examples
    --------
    >>> from io import StringIO
    >>> read_polygon(StringIO("x y\\n0 0\\n40 0\\n40 30\\n")).area
    600.0
    """
    import shapely

    layer = read_layer(source, file_reading(options))
    # The system's code goes with the geometry, so that a mask in another one can still move it.
    code = coordinates.epsg_code(system) if (system := crs or layer.crs) else 0
    shapes = layer.shapes if code and not crs else placed(layer, crs)
    region = regions.as_region([x for x in shapes if x is not None] or [shapely.Polygon()])
    return shapely.set_srid(region, code)


def read_layer(given: Any, reading: Reading) -> Layer:
    """The polygons in any source, with what describes them."""
    path = Path(given).expanduser() if is_path(given) else None
    if path and (kind := gis.kind_of_file(path)):
        if kind == "GeoTIFF":
            raise DataError(f"{given} is a raster, which can give covariates but not an outline.")
        return gis.read_layer(path, kind, reading.options.name)
    source = open_source(given, reading)
    if (source.text or "").lstrip().startswith("{"):
        return _from_geojson(source)
    shapes = [title for title, value in source.objects.items() if rshapes.is_polygons(value)]
    if titles := [x for x in reading.options.name or shapes if x in shapes]:
        if len(titles) > 1:
            raise DataError(
                f"{source.name} holds the polygons {listed(titles)}. Choose one with `name`."
            )
        return rshapes.to_layer(source.objects[titles[0]], f"{source.name}, {titles[0]}")
    return _from_vertices(source, reading)


def placed(layer: Layer, crs: str | None) -> list[Any]:
    """A layer's polygons in the study's system, where it has one."""
    import shapely

    shapes = np.array(layer.shapes, dtype=object)
    if crs is None:
        coordinates.check_unit(layer.crs, layer.name)
        return list(shapes)
    in_degrees = coordinates.in_degree_range(np.reshape(shapely.total_bounds(shapes), (2, 2)))
    if (source := layer.crs or (coordinates.LONGITUDE_LATITUDE if in_degrees else None)) is None:
        return list(shapes)
    return list(shapely.transform(shapes, lambda xy: coordinates.transform(xy, source, crs)))


def _from_geojson(source: Source) -> Layer:
    try:
        content = json.loads(source.text or "")
        features = content.get("features", [content])
        table = pd.DataFrame([feature.get("properties") or {} for feature in features])
        crs = ((content.get("crs") or {}).get("properties") or {}).get("name")
    except (AttributeError, RecursionError, TypeError, ValueError) as error:
        raise DataError(f"{source.name} cannot be read as a GeoJSON file ({error}).") from None
    # Many programs state longitude and latitude whatever the coordinates are.
    crs = None if not isinstance(crs, str) or crs.endswith(("CRS84", ":4326")) else crs
    return Layer(source.name, list(map(regions.as_region, features)), table, crs)


def _from_vertices(source: Source, reading: Reading) -> Layer:
    """A ring ends at a row without coordinates, as in R, or where a column of its ids changes."""
    table = only_table(source, reading, [], spatial=True)
    ends = np.zeros(len(table), dtype=bool)
    for column in table.free():
        codes = table.distinct(column)[0]
        key = vocabulary.key(column)
        if key in _RING_NAMES or (key == "id" and np.bincount(codes).min() > 2):
            ends |= np.diff(codes, prepend=0) != 0
    gaps = np.logical_and.reduce([cells.is_missing(table.text(c)) for c in table.position])
    skipped = np.diff(table.body.lines, prepend=table.body.lines[0]) > 1
    ring = np.cumsum(ends | gaps | (skipped & (table.body.separator is None)))[~gaps]
    table.keep(~gaps)
    xy = read_xy(table)
    return Layer(
        table.name, [rshapes.nested([xy[ring == i] for i in np.unique(ring)])], pd.DataFrame()
    )
