"""The points of a mask, from a table or from secr."""

from typing import Any

import numpy as np

from crmodels.captures import Mask, coordinates, values
from crmodels.errors import DataError
from crmodels.io.assembly.side_tables import file_reading, only_table
from crmodels.io.containers import rframes
from crmodels.io.containers.sources import open_source
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.places import has_degree_headers, read_xy

_HECTARE = {"m": 1e4, "km": 1e-2}
_FEWEST_ROUNDED, _ROUNDING = 9, 0.08  # points; and how far, in cells, one may be off the lattice


def read_mask(
    source: Any,
    *,
    cell_area: float | None = None,
    replicates: int = 1,
    units: str | None = None,
    crs: str | None = None,
    **options: Any,
) -> Mask:
    """Read habitat points: a table of x, y and covariates, or a secr mask in an R file.

    A 0/1 column named `habitat`, as in SPACECAP, selects the points.

    Parameters
    ----------
    source : path, open file or DataFrame
    cell_area : float, optional
        Area of a cell in squared coordinate units. Needed unless the file states it (a column
        `cell_area` or `area_ha`) or the points lie on a square lattice, rounded or not.
    replicates : int
        As for `Mask`.
    units : {"m", "km"}, optional
        Unit of the coordinates; metres by default.
    crs : str, optional
        `data.crs`, to project longitude and latitude as the detectors were.
    **options
        As for `read_table`.

    Examples
    --------
    >>> from io import StringIO
    >>> read_mask(StringIO("x,y,habitat\\n0,0,1\\n50,0,1\\n0,50,0\\n50,50,1\\n"))
    <Mask: 3 cells, spacing 50, area 7500>
    """
    reading = file_reading(options)
    if units not in (None, *coordinates.UNITS):
        raise DataError(f"`units` must be 'm' or 'km', not {units!r}.")
    opened = open_source(source, reading)
    hectare = _HECTARE[units or "m"]
    if opened.objects and not reading.options.name:
        masks = [title for title, value in opened.objects.items() if value.inherits("mask")]
        masks = [title for title in masks if "$" not in title] or masks
        reading.options.name = masks if len(masks) == 1 else None
    if reading.options.name:
        opened.pick(opened.objects, reading.options.name[:1], "name")
        if (value := opened.objects[reading.options.name[0]]).inherits("mask"):
            return _secr_mask(value, opened.name, cell_area, hectare, replicates)
    table = only_table(opened, reading, [], spatial=True)
    xy = read_xy(table)
    if crs is not None and coordinates.in_degree_range(xy):
        xy = coordinates.transform(xy, coordinates.LONGITUDE_LATITUDE, crs)
    elif units is None and (has_degree_headers(table) or coordinates.looks_like_degrees(xy)):
        raise DataError(
            f"{table.name}: the coordinates look like degrees. Give crs=data.crs to project them, "
            "or units='m' or 'km' if they are planar."
        )
    keep = np.ones(len(table), dtype=bool)
    if (habitat := table.column("habitat")) and cells.is_binary(table, habitat):
        table.claim("habitat")
        keep = (
            cells.numbers(table, habitat) == 1
            if "1" in table.text(habitat)
            else cells.flags(table, habitat)
        )
    if (column := table.claim("area")) and cell_area is None:
        areas = cells.numbers(table, column) * (
            hectare if vocabulary.key(column) == "areaha" else 1
        )
        cells.report(table, column, np.abs(areas / areas[0] - 1) > 1e-6, "but cells must be equal")
        cell_area = areas[0]
    free = [c for c in table.free() if not (table.has_header and c in table.unnamed)]
    covariates = cells.covariates(table, free)[keep]
    reading.problems.raise_any()
    area = _lattice_area(xy, table.name, units or "m") if cell_area is None else cell_area
    mask = Mask(xy[keep], area, covariates, replicates=replicates)
    mask._set(crs=crs)
    return mask


def _lattice_area(xy: values.Floats, name: str, units: str) -> float:
    """The area of a cell of the square lattice that the points are on, perhaps after rounding."""
    spacing = coordinates.neighbour_distance(xy)
    steps = (xy - xy[0]) / spacing
    lines = [np.unique(axis, return_inverse=True) for axis in xy.T]
    gaps = np.concatenate([np.diff(line) for line, _ in lines])
    near = gaps[(gaps > 0.5 * spacing) & (gaps < 2.2 * spacing)]
    # Cells of 1.5 m, rounded to metres, lie on a lattice of 1 m that has every third line empty.
    is_gappy = len(near) >= _FEWEST_ROUNDED and (near > 1.75 * spacing).mean() > 0.15
    if np.abs(steps - np.round(steps)).max() < 1e-3 and not is_gappy:
        return spacing**2
    guess = near.mean() if len(near) >= _FEWEST_ROUNDED else spacing
    is_one = np.abs(gaps / spacing - 1) < 0.25
    if len(xy) >= _FEWEST_ROUNDED and is_one.any() and not is_gappy:
        spacing = gaps[is_one].mean()
        index = [np.r_[0, np.round(np.diff(x) / spacing).cumsum()][own] for x, own in lines]
        cells, places = (x - x.mean(axis=0) for x in (np.column_stack(index), xy))
        spacing = (cells * places).sum() / (cells**2).sum()
        if np.abs(places - spacing * cells).max() < _ROUNDING * spacing:
            return float(spacing**2)
    raise DataError(
        f"{name}: the points are about {guess:.4g} {units} apart, but not on a square lattice, "
        f"so give `cell_area`: what each stands for in square {units}, perhaps {guess**2:.4g}. "
        "If they outline the habitat, give them as `habitat` instead."
    )


def _secr_mask(value: Any, name: str, cell_area: float | None, hectare: float, copies: int) -> Mask:
    if not value.inherits("data.frame"):
        masks = {
            _secr_mask(member, name, cell_area, hectare, copies) for _, member in value.items()
        }
        if len(masks) != 1:
            raise DataError(
                f"{name}: the sessions have different masks. Save each on its own in R."
            )
        return masks.pop()
    if cell_area is None and value.attribute("area"):
        cell_area = value.attribute("area")[0] * hectare
    table = (
        rframes.frame(value.attributes["covariates"]) if "covariates" in value.attributes else None
    )
    return Mask(
        rframes.frame(value), values.positive(cell_area, "cell_area"), table, replicates=copies
    )
