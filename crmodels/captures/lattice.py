"""Square lattices of cells, centred on what they cover so that the origin does not matter."""

import numpy as np

from crmodels.captures.values import Floats, Ints
from crmodels.errors import DataError

MAX_MASK_CELLS = 5_000_000
# In cells. Rounding must not decide whether a cell exactly on a boundary is in.
_SLACK = 1e-6


def check_cells(cells: float) -> None:
    """Refuse a mask that no model could use, before memory is spent on it."""
    if cells > MAX_MASK_CELLS:
        raise DataError(
            f"The mask would need {cells:,.0f} cells or more; the limit is {MAX_MASK_CELLS:,}. "
            "Use a wider `spacing`, in the same unit as the coordinates."
        )


def centred(low: Floats, high: Floats, spacing: float) -> tuple[Floats, Floats]:
    """The first cell's centre, and cells a side, of the lattice that just covers a box."""
    shape = np.maximum(np.ceil((high - low) / spacing - _SLACK), 1)
    return (low + high - (shape - 1) * spacing) / 2, shape


def full(origin: Floats, shape: Floats, step: float | Floats) -> tuple[Floats, Ints]:
    """Centres and (column, row) indices of every cell, with x varying fastest."""
    check_cells(shape.prod())
    row, column = np.divmod(np.arange(int(shape.prod())), int(shape[0]))
    cells = np.column_stack([column, row])
    return origin + cells * step, cells


def near(xy: Floats, buffer: float, spacing: float) -> tuple[Floats, Ints]:
    """Centres and indices of the cells within `buffer` of any of `xy`.

    Each detector covers a run of cells in each row. Merging the runs costs nothing for the empty
    land between distant arrays.
    """
    origin, shape = centred(xy.min(axis=0) - buffer, xy.max(axis=0) + buffer, spacing)
    radius = buffer / spacing + _SLACK
    check_cells(3 * radius**2)
    x, y = ((np.unique(xy, axis=0) - origin) / spacing).T[:, :, None]
    row = np.ceil(y - radius) + np.arange(int(2 * radius) + 1)
    room = radius**2 - (row - y) ** 2
    half = np.sqrt(np.maximum(room, 0))
    left, right = np.ceil(x - half), np.floor(x + half)
    real = (room >= 0) & (left <= right)
    width = int(shape[0]) + 1
    start, stop = ((row * width + end)[real].astype(np.int64) for end in (left, right + 1))
    order = np.argsort(start)
    start, stop = start[order], np.maximum.accumulate(stop[order])
    start[1:] = np.maximum(start[1:], stop[:-1])
    length = stop - start
    check_cells(length.sum())
    flat = np.repeat(start - np.cumsum(length) + length, length) + np.arange(length.sum())
    cells = np.column_stack([flat % width, flat // width])
    return origin + cells * spacing, cells


def open_sides(cells: Ints) -> list[tuple[Ints, Ints]]:
    """For each of four directions: the step, and the cells that have no neighbour there."""
    code = np.array([1, cells[:, 0].max() + 2])
    flat = cells @ code
    steps = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])
    return [(step, np.flatnonzero(~np.isin(flat + step @ code, flat))) for step in steps]
