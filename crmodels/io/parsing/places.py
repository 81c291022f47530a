"""Columns of coordinates."""

import numpy as np

from crmodels.captures import values
from crmodels.errors import DataError
from crmodels.io.parsing import cells, vocabulary
from crmodels.io.parsing.table import Table

_DEGREES = ("lon", "lng", "lat", "decimall")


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
