"""The sum over the mask of each history's probability, with its gradient in the same pass.

Two shortcuts keep the cost linear in the size of the study. Both have a bound that holds at every
parameter value, and neither applies to the hazard-rate shape, whose tail is too heavy.

- A detector is left out of a profile where its hazard is below `HAZARD_TOLERANCE`, both absolutely
  and relative to its hazard at its nearest cell.
- A history is summed over a disc outside which it provably has less than `MASS_TOLERANCE` of its
  probability.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import INT, are_finite, as_arrays, cached_on_disk, leaf, table
from crmodels.kernels.simd import LANES, full, lane_max, lane_sum, load, store
from crmodels.kernels.spatial import hazards as hz
from crmodels.kernels.spatial import histories as hi
from crmodels.kernels.spatial.plan import GAUSSIAN, HAZARD_RATE, PROBABILITY, Plan, unpack

MASS_TOLERANCE = 1e-8
GRAIN = 2.0**-36

# INTEGRATE: every row's log probability. UNSEEN: the same, with zero for the seen animals' rows.
# AT_CELLS: the state is rows, then cells; the log probability of each row given its cell.
# Offsets from the cells' centres may follow, all x and then all y, in units of `GRAIN`.
# DRAW: the state is sorted rows and the values hold uniforms; they become cells given each row.
# SURFACES: each row's probability of each cell, row after row, to be added to the values.
INTEGRATE, UNSEEN, AT_CELLS, DRAW, SURFACES = range(5)


@leaf
def _envelope(plan: Plan, r: int, settings: np.ndarray) -> tuple[float, float, float, float, float]:
    """A centre, `top` and `rate` with log history <= top - rate d^2 (or d), and the likely slack.

    Each capture's chance is at most the detector's hazard; weighted by their rates, the squared
    distances to the detectors sum to that to their centroid, plus a constant.
    """
    header, row = plan.header[0], plan.rows[r]
    x = y = top = rate = slack = 0.0
    for k in range(row.first_capture, row.last_capture):
        capture = plan.captures[k]
        pair = plan.pairs[capture.pair]
        setting = settings[pair.setting]
        weight = capture.count * setting.rate
        x, y, rate = x + weight * pair.x, y + weight * pair.y, rate + weight
        is_g = header.form == PROBABILITY and capture.effort == 1
        top += capture.count * (setting.log_intercept if is_g else setting.log_top)
    x, y = x / rate, y / rate
    for k in range(row.first_capture, row.last_capture):
        capture = plan.captures[k]
        pair = plan.pairs[capture.pair]
        weight = capture.count * settings[pair.setting].rate
        d2 = (pair.x - x) * (pair.x - x) + (pair.y - y) * (pair.y - y)
        if header.shape == GAUSSIAN:
            top -= weight * d2
        else:
            slack += weight * math.sqrt(d2)
    return x, y, top, rate, slack


@leaf
def _normalise(share: np.ndarray, n: int) -> tuple[float, float]:
    """Replace the logs in share[0] by values relative to the largest.

    Returns the log of their sum, and the sum.
    """
    peaks, sums = full(-np.inf), full(0.0)
    for i in range(0, n, LANES):
        peaks = vm.at_least(peaks, load(share, 0, i))
    peak = lane_max(peaks)
    for i in range(0, n, LANES):
        # exp stops at exp(-700), and products of that would be slow subnormal numbers.
        below = load(share, 0, i) - peak
        value = vm.if_above(-below, 300.0, 0.0, vm.exp(below))
        store(share, 0, i, value)
        sums += value
    total = lane_sum(sums) if peak > -np.inf else 0.0
    return peak + math.log(total), total


@leaf
def _dot(share: np.ndarray, other: np.ndarray, row: int, n: int) -> float:
    """share[0, :n] @ other[row, :n]."""
    sums = full(0.0)
    for i in range(0, n, LANES):
        sums += load(share, 0, i) * load(other, row, i)
    return lane_sum(sums)


@leaf
def _fill_weights(
    plan: Plan, theta: np.ndarray, share: np.ndarray, log_weights: np.ndarray, means: np.ndarray
) -> None:
    """Each density surface's log share of each cell, and the mean of its design."""
    surfaces, D, n = plan.density_design.shape
    for w in range(surfaces):
        design = plan.density_design[w]
        for i in range(n):
            log_weights[w, i] = 0.0 if plan.cell[i] >= 0 else -np.inf
        log_total = math.log(plan.position.size)
        if D:
            for j in range(D):
                hi.add(log_weights, w, 0, design, j, theta[plan.header[0].coefficients + j], n)
            for i in range(0, n, LANES):
                store(share, 0, i, load(log_weights, w, i))
            log_total, total = _normalise(share, n)
            for j in range(D):
                means[w, j] = _dot(share, design, j, n) / total
        for i in range(0, n, LANES):
            store(log_weights, w, i, load(log_weights, w, i) - log_total)


@leaf
def _integrate(
    mode: int,
    plan: Plan,
    settings: np.ndarray,
    first_row: int,
    state: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
    buffers: tuple[np.ndarray, ...],
) -> None:
    """`share` has a row for a history's share of each cell, and then one for each slope."""
    room, work, fields, share, log_weights, means = buffers
    header, cells, P = plan.header[0], plan.cell.size, share.shape[0] - 1
    request, margin = 0, math.log(cells)
    for r in range(plan.rows.size):
        row, index = plan.rows[r], first_row + r
        if mode == UNSEEN and row.seen:
            values[index] = 0.0
            continue
        if mode == DRAW:
            while request < state.size and state[request] < index:
                request += 1
            if request == state.size or state[request] != index:
                continue
        x, y, top, rate, slack = 0.0, 0.0, 0.0, 1.0, np.inf
        if row.seen and header.shape != HAZARD_RATE:
            x, y, top, rate, slack = _envelope(plan, r, settings)
        drop = slack + margin - math.log(MASS_TOLERANCE)
        for attempt in range(2):
            radius = math.sqrt(drop / rate) if header.shape == GAUSSIAN else drop / rate
            window = room[: hz.find_window(plan.strips, plan.blocks, x, y, radius, room)]
            n = window.size * LANES
            hi.log_history(plan, r, settings, plan.xy, fields, window, work, share)
            hi.gather(share, 0, log_weights, row.density, window, 1.0)
            value, total = _normalise(share, n)
            # The first disc is a guess. Its sum is a lower bound, from which a second is certain.
            needed = top - value - math.log(MASS_TOLERANCE)
            if n == cells or drop >= needed:
                break
            drop = needed if math.isfinite(needed) else np.inf
            if attempt == 0:
                margin += 1.0
        if mode == DRAW:
            for i in range(1, n):
                share[0, i] += share[0, i - 1]
            while request < state.size and state[request] == index:
                wanted, i, last = (1 - values[request]) * share[0, n - 1], 0, n - 1
                while i < last:
                    middle = (i + last) >> 1
                    i, last = (middle + 1, last) if share[0, middle] < wanted else (i, middle)
                values[request] = plan.cell[window[i // LANES] + i % LANES]
                request += 1
        elif mode == SURFACES:
            for i in range(n):
                if share[0, i] > 0:
                    cell = plan.cell[window[i // LANES] + i % LANES]
                    values[r * plan.position.size + cell] += share[0, i] / total
        else:
            values[index] = value
        for p in range(P):
            jacobian[index, p] = _dot(share, share, 1 + p, n) / total
        for j in range(header.density_coefficients if P else 0):
            design, sums = plan.density_design[row.density], full(0.0)
            for b in range(window.size):
                sums += load(share, 0, b * LANES) * load(design, j, window[b])
            jacobian[index, P + j] = lane_sum(sums) / total - means[row.density, j]


@leaf
def _place_animals(plan: Plan, first_row: int, state: np.ndarray, animals: np.ndarray) -> int:
    """List the animals whose rows and cells are this plan's, and return their number."""
    count = 0
    for i in range(animals.size):
        row, cell = state[i] - first_row, state[animals.size + i]
        if 0 <= row < plan.rows.size and 0 <= cell < plan.position.size:
            animals[count] = i
            count += 1
    return count


@leaf
def _at_cells(
    plan: Plan,
    settings: np.ndarray,
    first_row: int,
    state: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
    buffers: tuple[np.ndarray, ...],
) -> None:
    """Treat the animals' cells as a small mask, on which each animal reads its own cell."""
    room, work, fields, share, xy, animals = buffers
    start = 0
    while start < animals.size:
        row, stop = state[animals[start]], start + 1
        while stop < animals.size and state[animals[stop]] == row:
            stop += 1
        window = room[start // LANES : (stop - 1) // LANES + 1]
        hi.log_history(plan, row - first_row, settings, xy, fields, window, work, share)
        for a in range(start, stop):
            values[animals[a]] = share[0, a - window[0]]
            for p in range(share.shape[0] - 1):
                jacobian[animals[a], p] = share[1 + p, a - window[0]]
        start = stop


def entry_for(is_at_cells: int) -> Callable:
    """The kernel for the mode AT_CELLS, or that for all the others."""

    @cached_on_disk
    def entry(sizes: Any, theta: Any, plan: Any, state: Any, values: Any, jacobian: Any) -> None:
        mode, vector, words, ints, out, slopes = as_arrays(
            sizes, theta, plan, state, values, jacobian
        )
        if not are_finite(vector):
            for i in range(out.size):
                out[i] = np.nan
            return
        first_row = first_value = sizes[0] * 0
        for index in range(words[0] - 1):
            own = unpack(table(words, index, INT))
            header, xy = own.header[0], own.xy
            P = header.coefficients if slopes.shape[0] else 0
            settings = np.empty(own.design.shape[0], hz.SETTING)
            hz.fill_settings(header.shape, header.form, own.design, vector, settings)
            if is_at_cells:
                animals = np.empty(out.size, INT)
                count = _place_animals(own, first_row, ints, animals)
                xy = np.empty((2, count + -count % LANES))
                for a in range(xy.shape[1]):
                    at = out.size + animals[min(a, count - 1)]
                    for axis in range(2):
                        offset = ints[at + (1 + axis) * out.size] if ints.size > 2 * out.size else 0
                        xy[axis, a] = own.xy[axis, own.position[ints[at]]] + GRAIN * offset
            cells, surfaces = xy.shape[1], own.density_design.shape[0]
            # Rows whose lengths are powers of two would compete for the same lines of the cache.
            rows = hz.FIRST_PAIR + hz.PAIR_ROWS * max(header.most_members, 1)
            work, share = (
                np.empty((rows, (hi.BLOCKS + 1) * LANES)),
                np.empty((1 + P, cells + LANES)),
            )
            room = np.empty(cells // LANES, INT)
            fields = np.empty((header.fields if P else own.field.shape[0], cells))
            hi.fill_profiles(own, settings, xy, mode != AT_CELLS, P, room, work, fields)
            if is_at_cells:
                placed = room, work, fields, share, xy, animals[:count]
                _at_cells(own, settings, first_row, ints, out, slopes, placed)
            else:
                log_weights = np.empty((surfaces, cells))
                means = np.empty((surfaces, header.density_coefficients))
                _fill_weights(own, vector, share, log_weights, means)
                buffers = room, work, fields, share, log_weights, means
                _integrate(mode, own, settings, first_row, ints, out[first_value:], slopes, buffers)
            first_row += own.rows.size
            if mode == SURFACES:
                first_value += own.rows.size * own.position.size

    return entry
