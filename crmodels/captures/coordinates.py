"""Planar coordinates: checks on them, and projection from longitude and latitude."""

import re
from typing import Any

import numpy as np

from crmodels.captures.values import Floats, numbers
from crmodels.errors import DataError

UNITS = ("m", "km")
LONGITUDE_LATITUDE = "EPSG:4326"
_SCALE_ERROR = 0.005


def xy_array(rows: Any, name: str) -> Floats:
    """`rows` as a finite (K, 2) array with at least one row."""
    xy = numbers(rows, name)
    if xy.ndim != 2 or xy.shape[1] != 2 or not len(xy):
        raise DataError(f"`{name}` must be one or more (x, y) rows, but has shape {xy.shape}.")
    if not np.isfinite(xy).all():
        row = np.isfinite(xy).all(axis=1).argmin()
        raise DataError(f"`{name}[{row}]` is {xy[row].tolist()}; give both of its coordinates.")
    return xy


def neighbour_distance(xy: Floats) -> float:
    """Median distance from a location to the nearest other one; NaN for a single location."""
    from scipy.spatial import KDTree

    places = np.unique(xy, axis=0)
    if len(places) < 2:
        return np.nan
    return float(np.median(KDTree(places).query(places, k=2)[0][:, 1]))


def in_degree_range(xy: Floats) -> bool:
    """Whether the columns could be longitude and latitude, in either order."""
    reach = np.abs(xy).max(axis=0)
    return bool(reach.min() <= 90 and reach.max() <= 360)


def looks_like_degrees(xy: Floats) -> bool:
    """Whether `xy` is a small patch far from (0, 0), as study sites are on the globe.

    Plain grids start near their origin or have round coordinates, and no land lies within
    four degrees of (0, 0).
    """
    if not in_degree_range(xy) or np.abs(xy).max() <= 4:
        return False
    extent = np.ptp(xy, axis=0).max()
    gap = np.hypot(*np.clip(0, xy.min(axis=0), xy.max(axis=0)))
    if gap > 2 * extent and not np.allclose(2 * xy, np.round(2 * xy), rtol=0, atol=1e-9):
        return True
    return bool(gap > extent / 2 and neighbour_distance(xy) < 0.1)


def transform(xy: Floats, source: Any, target: Any) -> Floats:
    """`xy` (east, north) moved between coordinate reference systems."""
    pyproj = _pyproj()
    try:
        move = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise DataError(f"`crs` was not understood ({error}); try 'EPSG:4326'.") from None
    moved = np.column_stack(move.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))
    if not np.isfinite(moved).all() or (move.source_crs.is_geographic and _past_pole(xy)):
        raise DataError(
            f"Some coordinates are impossible in crs={source!r}. "
            "Check `crs`, and that x is the longitude and y the latitude."
        )
    return moved


def metric_crs(xy: Floats, crs: Any) -> str:
    """`crs` itself if it measures true metres around `xy`, and otherwise the local UTM zone."""
    pyproj = _pyproj()
    longitude, latitude = transform(xy, crs, LONGITUDE_LATITUDE).T
    # A circular mean, so that a study astride the date line stays there.
    east = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    north = latitude.mean()
    given = pyproj.CRS(crs)
    if given.is_projected and looks_like_degrees(xy):
        raise DataError(
            f"The coordinates look like degrees, but crs={crs!r} is a projection. `crs` names "
            f"the system that they are in now: {LONGITUDE_LATITUDE!r} for GPS positions."
        )
    if given.is_projected and given.axis_info[0].unit_conversion_factor == 1:
        factors = pyproj.Proj(given).get_factors(east, north)
        if max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1)) < _SCALE_ERROR:
            return str(given.to_string())
    return f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) // 6) % 60}"


def epsg_code(crs: str) -> int:
    """The number of a reference system; 0 if it has none, or if pyproj is not there to say."""
    if match := re.fullmatch(r"(?i)EPSG:(\d{1,9})", crs):
        return int(match[1])
    system = _understood(crs)
    return (system and system.to_epsg()) or 0


def is_geographic(crs: Any) -> bool:
    """Whether a reference system is in degrees."""
    return bool((system := _understood(crs)) and system.is_geographic)


def check_unit(crs: str | None, name: str) -> None:
    """Refuse a map in degrees or feet, for a study that does not say where on Earth it is."""
    system = crs and _understood(crs)
    if not system or not system.axis_info:
        return
    axis = system.axis_info[0]
    if system.is_geographic or axis.unit_conversion_factor not in (1, 1000):
        raise DataError(
            f"{name} is in the unit {axis.unit_name!r} ({system.name}). Read the study with the "
            "`crs` of its detectors, so that the map can be projected to match."
        )


def _understood(crs: str) -> Any:
    try:
        return _pyproj().CRS(crs)
    except (DataError, RuntimeError):
        return None


def _past_pole(xy: Floats) -> bool:
    return bool(np.abs(xy[:, 1]).max() > 90 or np.abs(xy[:, 0]).max() > 360)


def _pyproj() -> Any:
    try:
        import pyproj
    except ImportError:
        raise DataError("`crs` needs pyproj: pip install 'crmodels[crs]'.") from None
    return pyproj
