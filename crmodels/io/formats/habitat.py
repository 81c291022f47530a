"""Tables of habitat: the points of a mask, or the vertices of a boundary."""

from typing import Any

import numpy as np

from crmodels.captures import Mask, coordinates, values
from crmodels.captures.regions import as_region
from crmodels.errors import DataError
from crmodels.io.assembly.side_tables import file_reading, only_table
from crmodels.io.containers.sources import open_source
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.places import has_degree_headers, read_xy

_HECTARE = {"m": 1e4, "km": 1e-2}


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
        `cell_area` or `area_ha`) or the points lie on an exact square lattice.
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
        reading.options.name = masks if len(masks) == 1 else None
    if reading.options.name:
        (value,) = opened.pick(opened.objects, reading.options.name[:1], "name")
        if value.inherits("mask"):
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
    area = _lattice_area(xy, table.name) if cell_area is None else cell_area
    mask = Mask(xy[keep], area, covariates, replicates=replicates)
    mask._set(crs=crs)
    return mask


def read_polygon(source: Any, **options: Any) -> Any:
    """Read a boundary from a table of x and y vertices, as a shapely polygon.

    Use it as `habitat` in `Mask.around`. The options are those of `read_table`.

    Examples
    --------
    >>> from io import StringIO
    >>> read_polygon(StringIO("x y\\n0 0\\n40 0\\n40 30\\n")).area
    600.0
    """
    reading = file_reading(options)
    table = only_table(open_source(source, reading), reading, [], spatial=True)
    return as_region(read_xy(table))


def _lattice_area(xy: values.Floats, name: str) -> float:
    spacing = coordinates.neighbour_distance(xy)
    steps = (xy - xy[0]) / spacing
    if not np.abs(steps - np.round(steps)).max() < 1e-3:
        raise DataError(
            f"{name}: the points are not on an exact square lattice, so give `cell_area`, the area "
            "that each stands for. If they outline the habitat, use `read_polygon`."
        )
    return spacing**2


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
    table = value.attributes["covariates"].frame() if "covariates" in value.attributes else None
    return Mask(value.frame(), values.positive(cell_area, "cell_area"), table, replicates=copies)
