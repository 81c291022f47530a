"""Locations of collared animals, checked against the detectors."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import coordinates, indexed, values
from crmodels.captures.design import WHOLE_STUDY, Design
from crmodels.captures.values import Floats, Ints, listed
from crmodels.errors import DataError

COLUMNS = ["stratum", "individual", "x", "y"]
PROJECTED = "the telemetry fixes were projected from longitude and latitude (WGS 84)"
_NAMES = {
    "individual": ("individual", "animal", "id"),
    "stratum": ("stratum", "session"),
    "x": ("x", "longitude", "lon"),
    "y": ("y", "latitude", "lat"),
}
# A place is not of this study beyond so many widths of the array, and spreads of a home range.
_FAR = 10
# Nor does any array have its detectors this many home ranges apart.
_SPARSE = 100


def fixes_of(given: Any, design: Design) -> tuple[pd.DataFrame, bool]:
    """The frame that a study keeps, and whether the fixes had to be projected."""
    if design.detectors is None:
        raise DataError("`telemetry` needs a spatial study. Give `detectors` when making it.")
    if not isinstance(given, pd.DataFrame):
        raise DataError("`telemetry` must be a DataFrame with the columns individual, x and y.")
    frame = given.reset_index() if given.index.name not in (None, *given.columns) else given
    titles = {str(title).strip().lower(): title for title in frame.columns}
    found = {
        role: frame[own[0]]
        for role, names in _NAMES.items()
        if (own := [titles[name] for name in names if name in titles])
    }
    if absent := [role for role in COLUMNS[1:] if role not in found]:
        raise DataError(
            f"`telemetry` needs the column {listed(absent)}, but has {listed(frame.columns)}. "
            "Rename them."
        )
    xy = np.column_stack([values.numbers(found[axis], "telemetry") for axis in "xy"])
    is_named = np.array(
        [not pd.isna(x) and bool(str(x).strip()) for x in found["individual"]], bool
    )
    if (bad := ~(np.isfinite(xy).all(axis=1) & is_named)).any():
        raise DataError(
            f"Row {given.index[bad.argmax()]} of `telemetry` lacks its animal or a coordinate. "
            f"Fill in or drop such rows; there are {bad.sum():,}."
        )
    ids = values.texts(found["individual"], "individual")
    stratum = _strata(given, found.get("stratum"), design)
    in_degrees = bool(design.crs and len(xy) and _are_degrees(xy, design))
    if in_degrees:
        xy = coordinates.transform(xy, coordinates.LONGITUDE_LATITUDE, design.crs)
    fixes = table(stratum, ids, xy)
    if len(fixes):
        _check_scale(fixes, design)
    return fixes, in_degrees


def table(stratum: Any, ids: Any, xy: Floats) -> pd.DataFrame:
    """Fixes in the layout and types that a study keeps."""
    columns = (np.asarray(stratum, np.int64), pd.Series(ids, dtype=object), *xy.T)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def _strata(given: pd.DataFrame, column: pd.Series | None, design: Design) -> Ints:
    size = len(design.labels)
    if column is None:
        if size > 1:
            raise DataError("With strata, `telemetry` needs the column 'stratum'.")
        return np.zeros(len(given), dtype=np.int64)
    if indexed.is_intact(given, design):
        return column.to_numpy(np.int64)
    labels = values.texts(column, "stratum")
    if list(design.labels) == [WHOLE_STUDY] and len(set(labels)) < 2:
        return np.zeros(len(given), dtype=np.int64)
    index = pd.Index(design.labels).get_indexer(labels)
    is_ours = indexed.is_derived(given) or list(given.columns) == COLUMNS
    may_be_indices = is_ours and column.dtype.kind in "iu" and column.between(0, size - 1).all()
    if may_be_indices and (index != column).any():
        raise DataError(
            "The 'stratum' of `telemetry` may hold indices from 0, as `data.telemetry` does. "
            f"Give the labels as text: {listed(design.labels)}."
        )
    if (index < 0).any():
        raise DataError(
            f"`telemetry` has the stratum {listed(pd.unique(labels[index < 0]))}, but the study's "
            f"are {listed(design.labels)}. Mend the label, or drop those rows."
        )
    return index.astype(np.int64)


def _are_degrees(xy: Floats, design: Design) -> bool:
    return coordinates.in_degree_range(xy) and not coordinates.in_degree_range(design.stacked[2])


def spread(fixes: pd.DataFrame) -> float:
    """A half-normal sigma from the median distance of a fix to its animal's; NaN with too few."""
    own = fixes.groupby(["stratum", "individual"], sort=False)[["x", "y"]]
    distance = np.hypot(*(fixes[["x", "y"]] - own.transform("median")).to_numpy().T)
    distance = distance[distance > 0]
    return float(np.median(distance) / np.sqrt(2 * np.log(2))) if len(distance) > 3 else np.nan


def outside(xy: Floats, detectors: Floats, sigma: float = 0.0) -> Floats:
    """Each place's distance from the array, if that is too far for one study, and otherwise 0."""
    low, high = detectors.min(axis=0), detectors.max(axis=0)
    gap, width = np.hypot(*(xy - np.clip(xy, low, high)).T), np.hypot(*(high - low))
    return gap * (gap > _FAR * (width + sigma)) * (width + sigma > 0)


def _check_scale(fixes: pd.DataFrame, design: Design) -> None:
    assert design.detectors is not None
    xy, sigma, unit = fixes[["x", "y"]].to_numpy(), spread(fixes), design.units
    places = design.stacked[2]
    system = f"{design.crs}, or as longitude and latitude" if design.crs else unit
    remedy = f"Give them in the coordinates of the detectors ({system})."
    spacing = min(coordinates.neighbour_distance(x.xy) for x in set(design.detectors))
    width = np.hypot(*np.ptp(places, axis=0))
    is_speck = len(xy) > 1 and np.ptp(xy, axis=0).max() < spacing / _SPARSE
    if coordinates.looks_like_degrees(xy) and (is_speck or outside(xy, places).all()):
        raise DataError(
            f"The fixes of `telemetry`, such as ({xy[0, 0]:g}, {xy[0, 1]:g}), look like "
            f"degrees. {remedy} A study that is made with its `crs` takes degrees too."
        )
    if sigma < spacing / _SPARSE or sigma > _FAR * width > 0:
        raise DataError(
            f"The fixes of an animal in `telemetry` lie about {sigma:.3g} {unit} from its centre, "
            f"and the detectors {spacing:.3g} {unit} apart, so the units seem to differ. {remedy}"
        )
    for s, rows in fixes.groupby("stratum").indices.items():
        gap = outside(xy[rows], design.detectors[s].xy, np.nan_to_num(sigma))
        if gap.any():
            i = rows[gap.argmax()]
            raise DataError(
                f"{np.count_nonzero(gap):,} fixes of `telemetry` are far from all detectors: "
                f"animal {fixes['individual'][i]!r} at ({xy[i, 0]:.10g}, {xy[i, 1]:.10g}) by "
                f"{gap.max():,.0f} {unit}. {remedy} Check that x is east, and drop failed fixes."
            )
