"""Proposals for an activity centre, on a mask of any shape.

A centre is a cell and a place within it; one that is only a cell is given a random place for the
move. Cells may leave gaps or overlap, so a point takes one of the cells that hold it, at random.
"""

import math

import numpy as np

from crmodels.kernels.compiled import leaf, record
from crmodels.kernels.sweep.state import Places

# A case's run of `points` and of `entries`, and the size of the grid of unit squares over it.
# Its squares are in buckets of 2^shift, and its run of `buckets` has the first entry of each.
REGION = record(start=int, stop=int, columns=int, rows=int, shift=int, first_bucket=int)
# The cells of a region, in the order of their squares.
ENTRY = record(square=int, cell=int)


@leaf
def _holders(places: Places, case: int, x: float, y: float, wanted: int) -> tuple[int, int]:
    """The number of cells that hold a point, and the `wanted` one among them."""
    region, entries, count, found = places.regions[case], places.entries, 0, -1
    if not (0 <= x < region.columns - 1 and 0 <= y < region.rows - 1):
        return count, found
    for row in range(int(y), int(y) + 2):
        square = row * region.columns + int(x)
        bucket = region.first_bucket + (square >> region.shift)
        low = places.buckets[bucket]
        high = places.buckets[bucket + 1] if region.shift else low
        while low < high:
            middle = (low + high) >> 1
            is_before = entries[middle].square < square
            low, high = middle + 1 if is_before else low, high if is_before else middle
        while low < region.stop and entries[low].square <= square + 1:
            at = region.start + entries[low].cell
            if abs(places.points[at, 0] - x) <= 0.5 and abs(places.points[at, 1] - y) <= 0.5:
                found = entries[low].cell if count <= wanted else found
                count += 1
            low += 1
    return count, found


@leaf
def propose(
    places: Places,
    row: np.ndarray,
    k: int,
    is_continuous: int,
    scale: float,
    turned: int,
    rng: np.random.Generator,
) -> float:
    """Move the centre in column `k` of `row`, and return the log of the Hastings ratio.

    With an animal as `turned`, it first turns by a random angle about that animal's captures. That
    keeps their half-normal likelihood, and so jumps any gap in the habitat around them.
    """
    case, first = int(row[0]), np.int64(0)
    at = places.regions[case].start + int(row[k])
    x = places.points[at, 0] + (row[k + 1] if is_continuous else rng.random() - 0.5)
    y = places.points[at, 1] + (row[k + 2] if is_continuous else rng.random() - 0.5)
    before = max(_holders(places, case, x, y, first)[0], 1)
    if turned >= 0:
        angle, x0, y0 = 2 * np.pi * rng.random(), places.pivots[turned, 0], places.pivots[turned, 1]
        cos, sin, dx, dy = math.cos(angle), math.sin(angle), x - x0, y - y0
        x, y = x0 + cos * dx - sin * dy, y0 + sin * dx + cos * dy
    x, y = x + scale * rng.standard_normal(), y + scale * rng.standard_normal()
    after, cell = _holders(places, case, x, y, first)
    if after == 0:
        return -np.inf
    if after > 1:
        cell = _holders(places, case, x, y, int(rng.random() * after))[1]
    row[k], at = cell, places.regions[case].start + cell
    if is_continuous:
        row[k + 1], row[k + 2] = x - places.points[at, 0], y - places.points[at, 1]
    return 0.0 if after == before else math.log(after / before)
