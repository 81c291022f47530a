"""Polygons, however users hold them, as shapely geometry."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from crmodels.captures import coordinates
from crmodels.captures.values import Bools, Floats
from crmodels.errors import DataError


def as_region(region: Any, crs: str | None = None) -> Any:
    """One valid polygon or multipolygon. With `crs`, longitude and latitude are projected to it."""
    import shapely

    if isinstance(region, str | os.PathLike):
        from crmodels.io import read_polygon

        region = read_polygon(region, crs=crs)
    own_crs = getattr(region, "crs", None)
    if isinstance(region, shapely.Geometry) and (code := shapely.get_srid(region)) > 0:
        own_crs = f"EPSG:{code}"
        coordinates.check_unit(None if crs else own_crs, "The polygon")
    try:
        pieces = _pieces(region)
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise DataError(
            "A region must be a shapely polygon, GeoJSON, (x, y) vertices or an object with "
            f"`__geo_interface__` ({error})."
        ) from None
    for piece in pieces:
        if piece.geom_type not in ("Polygon", "MultiPolygon"):
            raise DataError(f"A region must be made of polygons, but holds a {piece.geom_type}.")
        if not piece.is_valid:
            raise DataError(
                f"The polygon is not valid ({shapely.is_valid_reason(piece)}). "
                "Mend it, for instance with shapely.make_valid."
            )
    whole = shapely.union_all(pieces)
    if not whole.area:
        raise DataError("The region has no area; give at least one polygon.")
    if crs is not None and (own_crs or coordinates.in_degree_range(corners(whole))):
        source = own_crs or coordinates.LONGITUDE_LATITUDE
        whole = shapely.transform(whole, lambda xy: coordinates.transform(xy, source, crs))
    shapely.prepare(whole)
    return whole


def corners(region: Any) -> Floats:
    """The lower left and upper right corners of a region's bounding box."""
    return np.reshape(region.bounds, (2, 2))


def covers(region: Any, points: Floats) -> Bools:
    """Which points lie in a region from `as_region`, its boundary included."""
    import shapely

    return shapely.intersects_xy(region, points[:, 0], points[:, 1])


def _pieces(region: Any) -> list[Any]:
    import shapely.geometry

    region = getattr(region, "__geo_interface__", region)
    if not isinstance(region, Mapping):
        if np.ndim(region[0]) == 0:
            return [piece for part in region for piece in _pieces(part)]
        return [shapely.Polygon(np.asarray(region, dtype=float))]
    if region["type"] == "Feature":
        return _pieces(region["geometry"])
    if region["type"] in ("FeatureCollection", "GeometryCollection"):
        parts = region.get("features", region.get("geometries"))
        return [piece for part in parts for piece in _pieces(part)]
    return [shapely.geometry.shape(region)]


def cover(region: Any, points: Floats, kept: Bools, spacing: float) -> Floats:
    """The habitat that each kept cell stands for, in cells.

    That is the part of itself in the region, and of the nearest cells that were not kept.
    """
    import shapely
    from scipy.spatial import KDTree

    share, edge = kept.astype(float), region.boundary
    shapely.prepare(edge)
    cut = np.flatnonzero(shapely.dwithin(edge, shapely.points(points), 0.71 * spacing))
    corners = np.hstack([points[cut] - spacing / 2, points[cut] + spacing / 2])
    inside = shapely.intersection(shapely.make_valid(region), shapely.box(*corners.T))
    share[cut] = shapely.area(inside) / spacing**2
    left_out = ~kept & (share > 0)
    nearest = KDTree(points[kept]).query(points[left_out])[1]
    return share[kept] + np.bincount(nearest, share[left_out], kept.sum())
