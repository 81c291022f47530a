"""p* under a half-normal hazard, on a mask whose cells lie in rows and columns.

A detector's curve is then a factor in x times one in y. So it needs an exp for each row and each
column, where the spatial kernel needs one for each cell. A *tile* is a vector of neighbours in a
row, and only those that hold a cell are kept.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from crmodels.kernels import compiled
from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import FLOAT, INT, as_arrays, cached_on_disk, leaf, shaped, table
from crmodels.kernels.data import as_data
from crmodels.kernels.op import run
from crmodels.kernels.simd import LANES, any_above, full, lane_sum, load, store

# Beyond these, the spatial kernel gains more by leaving out distant cells.
_MOST_DETECTORS, _MOST_LINES = 256, 0.25  # rows and columns, for each cell
_LEAST_EXPONENT = -300.0  # of a factor, so that no product is a slow subnormal number
_LOG_TOLERANCE = -30.0


class Lattice:
    """Equally likely cells at `points`, and detectors at `xy` with their total `effort`."""

    def __init__(self, points: np.ndarray, xy: np.ndarray, effort: np.ndarray):
        self._points, self._xy, self._effort = points, xy, effort
        (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T)
        lane = column % LANES
        tiles, tile = np.unique(np.column_stack([row, column - lane]), axis=0, return_inverse=True)
        shares = np.zeros((len(tiles), LANES))
        np.add.at(shares, (tile.ravel(), lane), 1 / len(points))
        x, y = (np.pad(axis, (0, -len(axis) % LANES), "edge") for axis in (x, y))
        squares = (x - xy[:, :1]) ** 2, (y - xy[:, 1:]) ** 2
        gaps = KDTree(points).query(xy)[0] ** 2
        self._plan = compiled.pack([*squares, effort, shares, tiles.astype(np.int64), gaps])

    @staticmethod
    def suits(points: np.ndarray, detectors: int) -> bool:
        lines = sum(len(np.unique(axis)) for axis in points.T)
        return detectors <= _MOST_DETECTORS and lines <= _MOST_LINES * len(points)

    def log_detect(self, links: TensorVariable) -> TensorVariable:
        """log p*, of shape (1,), given the logs of lambda0 and sigma."""
        return run("joint.lattice", 0, self.reference, links, as_data(1), as_data(self._plan))

    def reference(self, links: TensorVariable, state: Any = None) -> TensorVariable:
        squares = as_data(np.square(self._points[:, None] - self._xy).sum(axis=-1))
        rates = as_data(self._effort) * pt.exp(links[0] - squares * pt.exp(-2 * links[1]) / 2)
        return pt.log(-pt.expm1(-rates.sum(axis=1)).mean(keepdims=True))


@leaf
def _fill_factors(
    squares: np.ndarray, k: int, precision: float, reach: float, factors: np.ndarray
) -> None:
    """Those of detector `k`, or zero for a vector whose squared distances are all over `reach`."""
    for i in range(0, squares.shape[1], LANES):
        factor, less = full(0.0), -load(squares, k, i)
        if any_above(less, -reach):
            factor = vm.exp(vm.at_least(less * (precision / 2), _LEAST_EXPONENT))
        store(factors, k, i, factor)


@leaf
def _integrate(links: np.ndarray, words: np.ndarray, room: np.ndarray, slopes: np.ndarray) -> float:
    """Return log p*, and put its gradient in the row of `slopes`, if that has one."""
    flat_x, flat_y, effort = table(words, 0, FLOAT), table(words, 1, FLOAT), table(words, 2, FLOAT)
    tiles, gaps, detectors = table(words, 4, INT), table(words, 5, FLOAT), effort.size
    shares = shaped(table(words, 3, FLOAT), (tiles.size // 2, LANES))
    dx2 = shaped(flat_x, (detectors, flat_x.size // detectors))
    dy2 = shaped(flat_y, (detectors, flat_y.size // detectors))
    in_x, in_y = shaped(room, dx2.shape), shaped(room[dx2.size :], dy2.shape)

    peak, precision = vm.exp(vm.at_most(links[0], 200.0)), vm.exp(-2 * links[1])
    for k in range(detectors):
        # Beyond it a hazard is negligible, both absolutely and beside that at the nearest cell.
        reach = 1.001 * gaps[k] + 2 * (math.log1p(peak * effort[k]) - _LOG_TOLERANCE) / precision
        _fill_factors(dx2, k, precision, reach, in_x)
        _fill_factors(dy2, k, precision, reach, in_y)
    detect, in_peak, in_sigma = full(0.0), full(0.0), full(0.0)
    for t in range(shares.shape[0]):
        row, column, curves = np.uint64(tiles[2 * t]), tiles[2 * t + 1], full(0.0)
        for k in range(detectors):
            curves += load(in_x, k, column) * (effort[k] * in_y[k, row])
        detect -= load(shares, t, 0) * vm.expm1(-peak * curves)
        if slopes.shape[0]:
            missed = load(shares, t, 0) * peak * vm.exp(-peak * curves)
            in_peak += missed * curves
            for k in range(detectors):
                curve = load(in_x, k, column) * (effort[k] * in_y[k, row])
                in_sigma += missed * curve * (load(dx2, k, column) + dy2[k, row])
    total = vm.at_least(lane_sum(detect), vm.TINY)
    if slopes.shape[0]:
        slopes[0, 0] = lane_sum(in_peak) / total
        slopes[0, 1] = precision * lane_sum(in_sigma) / total
    return math.log(total)


@cached_on_disk
def entry(sizes: Any, theta: Any, plan: Any, state: Any, values: Any, jacobian: Any) -> None:
    _, links, words, _, out, slopes = as_arrays(sizes, theta, plan, state, values, jacobian)
    room = np.empty(table(words, 0, FLOAT).size + table(words, 1, FLOAT).size)
    out[0] = _integrate(links, words, room, slopes) if compiled.are_finite(links) else np.nan
