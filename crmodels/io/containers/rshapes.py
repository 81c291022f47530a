"""Polygons that R's packages sf and sp saved."""

from typing import Any

import pandas as pd

from crmodels.errors import DataError
from crmodels.io.containers import rframes
from crmodels.io.containers.gis import Layer
from crmodels.io.containers.rfile import RValue

_SP = ("SpatialPolygons", "SpatialPolygonsDataFrame")


def is_polygons(value: RValue) -> bool:
    if value.inherits("sf"):
        return any(is_polygons(member) for _, member in value.items())
    return any(
        map(
            value.inherits,
            (*_SP, "POLYGON", "MULTIPOLYGON", "sfc_POLYGON", "sfc_MULTIPOLYGON", "sfc_GEOMETRY"),
        )
    )


def to_layer(value: RValue, name: str) -> Layer:
    """The polygons of anything that `is_polygons`."""
    try:
        return _from_sp(value, name) if any(map(value.inherits, _SP)) else _from_sf(value, name)
    except DataError:
        raise
    except (KeyError, IndexError, StopIteration, TypeError, ValueError) as error:
        raise DataError(f"{name} has damaged polygons ({error!r}). Save it again.") from None


def _from_sf(value: RValue, name: str) -> Layer:
    import shapely

    def polygon(rings: RValue) -> Any:
        outer, *holes = [ring.array()[:, :2] for _, ring in rings.items()] or [None]
        return shapely.Polygon(outer, holes)

    def shape(feature: RValue) -> Any:
        if feature.inherits("MULTIPOLYGON"):
            return shapely.MultiPolygon([polygon(part) for _, part in feature.items()])
        if not feature.inherits("POLYGON"):
            raise DataError(f"{name} holds more than polygons. Keep only those, in R.")
        return polygon(feature)

    table = pd.DataFrame()
    if value.inherits("sfg"):
        return Layer(name, [shape(value)], table)
    if value.inherits("sf"):
        table, value = rframes.frame(value), next(x for _, x in value.items() if is_polygons(x))
    crs = dict(value.attributes["crs"].items()) if "crs" in value.attributes else {}
    stated = (crs[key].values()[0] for key in ("wkt", "proj4string") if key in crs)
    return Layer(name, [shape(x) for _, x in value.items()], table, next(stated, None))


def _from_sp(value: RValue, name: str) -> Layer:
    shapes = [
        nested([ring.attributes["coords"].array() for _, ring in x.attributes["Polygons"].items()])
        for _, x in value.attributes["polygons"].items()
    ]
    table = rframes.frame(value.attributes["data"]) if "data" in value.attributes else None
    system = value.attributes["proj4string"]
    crs = next(iter(system.attribute("comment") + system.attribute("projargs")), None)
    return Layer(name, shapes, pd.DataFrame(table), crs if isinstance(crs, str) else None)


def nested(rings: list[Any]) -> Any:
    """The land within rings of vertices, where a ring inside another is a hole in it."""
    import shapely

    from crmodels.captures.regions import as_region

    whole = shapely.Polygon()
    for ring in sorted(map(as_region, rings), key=lambda x: -x.area):
        whole = whole.difference(ring) if whole.covers(ring) else whole.union(ring)
    return whole
