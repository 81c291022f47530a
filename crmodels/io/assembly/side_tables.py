"""Tables that describe strata, occasions, animals and habitat."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.captures import Mask, coordinates, values
from crmodels.captures.regions import as_region
from crmodels.errors import DataError
from crmodels.io.containers.sources import Source, is_path, open_source
from crmodels.io.options import Options, Reading
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

_FILE_OPTIONS = ("sheet", "name", "encoding", "separator", "decimal", "totals_row")
_HECTARE = {"m": 1e4, "km": 1e-2}
_DEGREES = ("lon", "lng", "lat", "decimall")


def read_table(source: Any, *, index: str | None = None, **options: Any) -> pd.DataFrame:
    """Read any table as `read_captures` would: a text file, a sheet or an R data frame.

    Parameters
    ----------
    source : path, open file or DataFrame
    index : str, optional
        A column of distinct labels, kept as text, to index the rows by.
    **options
        `sheet`, `name`, `encoding`, `separator`, `decimal` and `totals_row` of `read_captures`.

    Returns
    -------
    DataFrame
        Columns are numbers where all their values are. Ids stay text.

    Examples
    --------
    >>> from io import StringIO
    >>> read_table(StringIO("grid;area\\n07;2,5\\n7;4\\n"), index="grid")["area"].to_dict()
    {'07': 2.5, '7': 4.0}
    """
    reading = _file_reading(options)
    table = _only_table(open_source(source, reading), reading, [index] if index else [])
    return _frame(table, [table.lookup(index, "index")] if index else [])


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
    reading = _file_reading(options)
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
    table = _only_table(opened, reading, [], spatial=True)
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
    reading = _file_reading(options)
    table = _only_table(open_source(source, reading), reading, [], spatial=True)
    return as_region(read_xy(table))


def read_xy(table: Table) -> values.Floats:
    """The coordinates in a table: under known names, or else its first two free columns."""
    x, y = table.claim("x"), table.claim("y")
    if not table.has_header and not (x and y) and len(table.free()) > 1:
        x, y = (table.claim(role, column) for role, column in zip("xy", table.free(), strict=False))
    if x is None or y is None:
        raise DataError(
            f"{table.name} needs columns of coordinates, named x and y (or easting and northing, "
            f"or longitude and latitude); it has {values.listed(table.position)}."
        )
    xy = np.column_stack([cells.numbers(table, x), cells.numbers(table, y)])
    if np.isnan(xy).any():
        table.reading.problems.raise_any()
    return xy


def has_degree_headers(table: Table) -> bool:
    """Whether the coordinates are headed longitude and latitude."""
    return vocabulary.key(table.column("x") or "").startswith(_DEGREES)


def side_table(
    given: Any, role: str, keys: dict[str, str], within: Source, reading: Reading
) -> Any:
    """The `strata`, `individuals` or `occasion_table` argument as the constructors take it.

    `keys` maps roles to the columns that play them in the captures.
    """
    if not (is_path(given) or isinstance(given, pd.DataFrame) or hasattr(given, "read")):
        return given
    if isinstance(given, pd.DataFrame):
        named = {vocabulary.key(keys.get(role, role)), role}
        has_key = any(
            vocabulary.key(str(c)) in named or (vocabulary.meaning(str(c)) or ("",))[0] == role
            for c in given.columns
        )
        if not has_key:
            return given
    if isinstance(given, str) and within.text is None and given in within.grids(reading):
        table = _opened(Table(within.tables[given], reading, list(keys.values())))
    else:
        source = open_source(given, reading, f"the table of {role} covariates")
        table = _only_table(source, reading, list(keys.values()), chosen=False)

    def key_column(its: str) -> str | None:
        same = (c for c in table.free() if vocabulary.key(c) == vocabulary.key(keys.get(its, its)))
        return table.claim(its, next(same, None))

    key = key_column(role)
    if role == "occasion":
        return _in_occasion_order(table, key)
    key = key or table.free()[0]
    table.claim(role, key)
    session = key_column("stratum") if role == "individual" and "stratum" in keys else None
    table.report_roles()
    frame = _frame(table, [key, session] if session else [key])
    frame.index.names = [role, "stratum"][: frame.index.nlevels]
    return frame.reset_index() if role == "individual" else frame


def _in_occasion_order(table: Table, key: str | None) -> pd.DataFrame:
    frame = cells.covariates(table, table.free())
    if key is None:
        return frame
    number = cells.numbers(table, key, whole=True)
    table.reading.problems.raise_any()
    if sorted(number) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name}: {key!r} must hold each of 1 to {len(table)} once.")
    return frame.iloc[np.argsort(number)]


def _file_reading(options: dict[str, Any]) -> Reading:
    if unknown := [name for name in options if name not in _FILE_OPTIONS]:
        raise DataError(f"There is no option {values.listed(unknown)}; there are {_FILE_OPTIONS}.")
    return Reading(Options.of(options))


def _only_table(
    source: Source, reading: Reading, named: list[str], spatial: bool = False, chosen: bool = True
) -> Table:
    grids = source.grids(reading)
    options = reading.options
    titles = options.name or ([] if options.sheet is None else [options.sheet])
    picked = source.pick(grids, titles, "sheet") if titles and chosen else grids.values()
    tables = [Table(grid, reading, named) for grid in picked]
    if spatial and len(tables) > 1:
        tables = [table for table in tables if table.column("x")] or tables
    if len(tables) != 1:
        raise DataError(
            f"{source.name} holds {len(tables)} tables ({values.listed(grids)}). Choose one with "
            f"{'`name`' if source.objects else '`sheet`'}{'' if chosen else ' in `read_table`'}."
        )
    return _opened(tables[0])


def _opened(table: Table) -> Table:
    table.open("row")
    table.check_alignment()
    return table


def _frame(table: Table, index: list[str]) -> pd.DataFrame:
    frame = cells.covariates(table, [column for column in table.position if column not in index])
    if index:
        frame = frame.set_index([pd.Index(table.labels(column), name=column) for column in index])
        cells.report(table, index[0], frame.index.duplicated(), "as in an earlier row. Keep one")
    table.reading.problems.raise_any()
    return frame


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
