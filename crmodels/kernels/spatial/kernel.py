"""The sum over the mask of each history's probability, with its gradient in the same pass.

Two shortcuts keep the cost linear in the size of the study. Both have a bound that holds at every
parameter value, and neither applies to the hazard-rate shape, whose tail is too heavy.

- A detector is left out of a profile where its hazard is below `HAZARD_TOLERANCE`, both absolutely
  and relative to its hazard at its nearest cell.
- A history is summed over a disc outside which it provably has less than `MASS_TOLERANCE` of its
  probability.
"""

import math
from typing import Any

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import as_arrays, cached_on_disk, inline, jit, part
from crmodels.kernels.spatial import hazards as hz
from crmodels.kernels.spatial.plan import (
    EXPOSURE,
    GAUSSIAN,
    HAZARD_RATE,
    PROBABILITY,
    Plan,
    unpack,
)
from crmodels.kernels.vector_math import LANES

HAZARD_TOLERANCE = 1e-10
MASS_TOLERANCE = 1e-8

# INTEGRATE: every row's log probability. UNSEEN: the same, with zero for the seen animals' rows.
# AT_CELLS: the state is rows, then cells; the log probability of each row given its cell.
# DRAW: the state is sorted rows and the values hold uniforms; they become cells given each row.
# SURFACES: each row's probability of each cell, row after row, to be added to the values.
INTEGRATE, UNSEEN, AT_CELLS, DRAW, SURFACES = range(5)


@inline
def _spread(
    design: np.ndarray, setting: Any, p: int, weight: float, work: np.ndarray, n: int
) -> bool:
    """Put `weight` times SLOPE times dlog v/dtheta[p] into SCRATCH, unless that is zero."""
    a, b, c = design[0, p] * setting.intercept_slope * weight, design[1, p] * weight, design[2, p]
    if a == 0 and b == 0 and c == 0:
        return False
    out, slope, in_sigma, in_z = work[hz.SCRATCH], work[hz.SLOPE], work[hz.IN_SIGMA], work[hz.IN_Z]
    if c == 0:
        for i in range(n):
            out[i] = slope[i] * (a + b * in_sigma[i])
    else:
        for i in range(n):
            out[i] = slope[i] * (a + b * in_sigma[i] + c * weight * in_z[i])
    return True


@jit
def _profiles(
    plan: Plan, settings: np.ndarray, xy: np.ndarray, local: bool, P: int, work: np.ndarray
) -> np.ndarray:
    """Each profile's hazard at the points `xy`, and its derivatives in `P` coefficients."""
    header = plan.header[0]
    fields = np.zeros((header.fields if P else len(plan.field), xy.shape[1]))
    room = np.arange(0, xy.shape[1], LANES)
    window, n = room, xy.shape[1]
    hz.gather(work[hz.X], xy[0], window, 1.0)
    hz.gather(work[hz.Y], xy[1], window, 1.0)
    for pair in plan.pairs:
        if pair.start == pair.stop:
            continue
        setting = settings[pair.setting]
        if local and header.shape != HAZARD_RATE:
            drop = max(setting.log_top + pair.log_usage, 0.0) - math.log(HAZARD_TOLERANCE)
            if header.shape == GAUSSIAN:
                radius = math.sqrt(pair.gap2 + drop / setting.rate)
            else:
                radius = math.sqrt(pair.gap2) + drop / setting.rate
            radius *= 1 + 1e-12
            window = hz.find_window(plan.strips, plan.blocks, pair.x, pair.y, radius, room)
            n = window.size * LANES
            hz.gather(work[hz.X], xy[0], window, 1.0)
            hz.gather(work[hz.Y], xy[1], window, 1.0)
        hz.hazard(header.shape, header.form, setting, pair.x, pair.y, work, n)
        for p in range(-1, P):
            if p < 0 or _spread(plan.design[pair.setting], setting, p, 1.0, work, n):
                source = work[hz.VALUE if p < 0 else hz.SCRATCH]
                for u in range(pair.start, pair.stop):
                    use = plan.uses[u]
                    hz.scatter_add(
                        fields[plan.field[use.profile, 1 + p]], source, window, use.weight
                    )
    return fields


@inline
def _add(target: np.ndarray, source: np.ndarray, weight: float, n: int) -> None:
    for i in range(n):
        target[i] += weight * source[i]


@inline
def _add_product(target: np.ndarray, left: np.ndarray, right: np.ndarray, n: int) -> None:
    for i in range(n):
        target[i] += left[i] * right[i]


@jit
def _log_history(
    plan: Plan,
    r: int,
    settings: np.ndarray,
    xy: np.ndarray,
    fields: np.ndarray,
    window: np.ndarray,
    work: np.ndarray,
    slopes: np.ndarray,
) -> None:
    """Put row r's log probability at the window's cells into LOG_HISTORY, with its `slopes`."""
    shape, form, row = plan.header[0].shape, plan.header[0].form, plan.rows[r]
    n, P = window.size * LANES, len(slopes)
    total, factor, scratch = work[hz.TOTAL], work[hz.FACTOR], work[hz.SCRATCH]
    hz.gather(work[hz.X], xy[0], window, 1.0)
    hz.gather(work[hz.Y], xy[1], window, 1.0)
    work[hz.LOG_HISTORY, :n] = 0.0
    for p in range(P):
        slopes[p, :n] = 0.0
    for term in plan.terms[row.start : row.stop]:
        addends = plan.addends[term.start : term.stop]
        total[:n] = 0.0
        for addend in addends:
            if addend.profile >= 0:
                hz.gather_add(total, fields[addend.profile], window, addend.weight)
            else:
                pair = plan.pairs[addend.pair]
                hz.hazard(shape, form, settings[pair.setting], pair.x, pair.y, work, n)
                _add(total, work[hz.VALUE], addend.weight, n)
        if term.kind == EXPOSURE:
            _add(work[hz.LOG_HISTORY], total, -term.count, n)
            factor[:n] = -term.count
        else:
            hz.add_term(term.kind, term.count, work, n)
        for addend in addends[: len(addends) if P else 0]:
            if addend.profile >= 0:
                for p in range(P):
                    if plan.field[addend.profile, 1 + p] >= 0:
                        hz.gather(
                            scratch,
                            fields[plan.field[addend.profile, 1 + p]],
                            window,
                            addend.weight,
                        )
                        _add_product(slopes[p], factor, scratch, n)
            else:
                pair = plan.pairs[addend.pair]
                setting = settings[pair.setting]
                hz.hazard(shape, form, setting, pair.x, pair.y, work, n)
                for p in range(P):
                    if _spread(plan.design[pair.setting], setting, p, addend.weight, work, n):
                        _add_product(slopes[p], factor, scratch, n)
    for capture in plan.captures[row.first_capture : row.last_capture]:
        pair = plan.pairs[capture.pair]
        setting = settings[pair.setting]
        hz.hazard(shape, form, setting, pair.x, pair.y, work, n)
        hz.add_capture(form, capture.count, capture.effort, work, n)
        for p in range(P):
            if _spread(plan.design[pair.setting], setting, p, capture.count, work, n):
                _add(slopes[p], scratch, 1.0, n)


@inline
def _envelope(plan: Plan, r: int, settings: np.ndarray) -> tuple[float, float, float, float, float]:
    """A centre, `top` and `rate` with log history <= top - rate d^2 (or d), and the likely slack.

    Each capture's chance is at most the detector's hazard; weighted by their rates, the squared
    distances to the detectors sum to that to their centroid, plus a constant.
    """
    header, row = plan.header[0], plan.rows[r]
    captures = plan.captures[row.first_capture : row.last_capture]
    x = y = top = rate = slack = 0.0
    for capture in captures:
        pair = plan.pairs[capture.pair]
        setting = settings[pair.setting]
        weight = capture.count * setting.rate
        x, y, rate = x + weight * pair.x, y + weight * pair.y, rate + weight
        is_g = header.form == PROBABILITY and capture.effort == 1
        top += capture.count * (setting.log_intercept if is_g else setting.log_top)
    x, y = x / rate, y / rate
    for capture in captures:
        pair = plan.pairs[capture.pair]
        weight, d2 = (
            capture.count * settings[pair.setting].rate,
            (pair.x - x) ** 2 + (pair.y - y) ** 2,
        )
        if header.shape == GAUSSIAN:
            top -= weight * d2
        else:
            slack += weight * math.sqrt(d2)
    return x, y, top, rate, slack


@jit
def _normalise(share: np.ndarray, n: int) -> tuple[float, float]:
    """Replace logs by values relative to the largest. Returns the log of their sum, and the sum."""
    a = b = c = d = -np.inf
    for i in range(n // LANES):
        a, b = vm.at_least(share[4 * i], a), vm.at_least(share[4 * i + 1], b)
        c, d = vm.at_least(share[4 * i + 2], c), vm.at_least(share[4 * i + 3], d)
    peak, total = max(a, b, c, d), 0.0
    for i in range(n):
        # exp stops at exp(-700), and products of that would be slow subnormal numbers.
        share[i] = vm.exp(share[i] - peak) if share[i] - peak > -300 else 0.0
        total += share[i]
    return peak + math.log(total), total


@jit
def _dot(left: np.ndarray, right: np.ndarray, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += left[i] * right[i]
    return total


@jit
def _log_weights(plan: Plan, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each density surface's log share of each cell, and the mean of its design."""
    surfaces, D, n = plan.density_design.shape
    log_weights, means, share = np.empty((surfaces, n)), np.empty((surfaces, D)), np.empty(n)
    for w in range(surfaces):
        for i in range(n):
            log_weights[w, i] = 0.0 if plan.cell[i] >= 0 else -np.inf
        log_total = math.log(plan.position.size)
        if D:
            for j in range(D):
                _add(log_weights[w], plan.density_design[w, j], coefficients[j], n)
            for i in range(n):
                share[i] = log_weights[w, i]
            log_total, total = _normalise(share, n)
            for j in range(D):
                means[w, j] = _dot(share, plan.density_design[w, j], n) / total
        for i in range(n):
            log_weights[w, i] -= log_total
    return log_weights, means


@jit
def _integrate(
    mode: int,
    plan: Plan,
    theta: np.ndarray,
    first_row: int,
    state: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    header, cells = plan.header[0], plan.cell.size
    P = header.coefficients if len(jacobian) else 0
    settings = hz.settings_at(header.shape, header.form, plan.design, theta)
    log_weights, means = _log_weights(plan, theta[header.coefficients :])
    work, slopes = np.empty((hz.WORK_ROWS, cells + 8)), np.empty((P, cells + 8))
    fields = _profiles(plan, settings, plan.xy, np.bool_(True), P, work)
    room, share = np.empty(cells // LANES, dtype=np.int64), work[hz.LOG_HISTORY]
    request, margin = 0, math.log(cells)
    for r in range(len(plan.rows)):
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
            window = hz.find_window(plan.strips, plan.blocks, x, y, radius, room)
            n = window.size * LANES
            _log_history(plan, r, settings, plan.xy, fields, window, work, slopes)
            hz.gather_add(share, log_weights[row.density], window, 1.0)
            value, total = _normalise(share, n)
            # The first disc is a guess. Its sum is a lower bound, from which a second is certain.
            needed = top - value - math.log(MASS_TOLERANCE)
            if n == cells or drop >= needed:
                break
            drop = needed if np.isfinite(needed) else np.inf
            if attempt == 0:
                margin += 1.0
        if mode == DRAW:
            for i in range(1, n):
                share[i] += share[i - 1]
            while request < state.size and state[request] == index:
                i = min(np.searchsorted(share[:n], (1 - values[request]) * share[n - 1]), n - 1)
                values[request] = plan.cell[window[i // LANES] + i % LANES]
                request += 1
        elif mode == SURFACES:
            for i in range(n):
                if share[i] > 0:
                    cell = plan.cell[window[i // LANES] + i % LANES]
                    values[r * plan.position.size + cell] += share[i] / total
        else:
            values[index] = value
        for p in range(P):
            jacobian[index, p] = _dot(share, slopes[p], n) / total
        for j in range(header.density_coefficients if P else 0):
            hz.gather(work[hz.SCRATCH], plan.density_design[row.density, j], window, 1.0)
            jacobian[index, P + j] = (
                _dot(share, work[hz.SCRATCH], n) / total - means[row.density, j]
            )


@jit
def _at_cells(
    plan: Plan,
    theta: np.ndarray,
    first_row: int,
    state: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Treat the animals' cells as a small mask, on which each animal reads its own cell."""
    header, rows, cells = plan.header[0], state[: values.size], state[values.size :]
    animals, count = np.empty(rows.size, dtype=np.int64), 0
    for i in range(rows.size):
        if 0 <= rows[i] - first_row < len(plan.rows) and 0 <= cells[i] < plan.position.size:
            animals[count] = i
            count += 1
    P, padded = header.coefficients if len(jacobian) else 0, count + -count % LANES
    xy = np.zeros((2, padded))
    for a in range(count):
        position = plan.position[cells[animals[a]]]
        xy[0, a], xy[1, a] = plan.xy[0, position], plan.xy[1, position]
    settings = hz.settings_at(header.shape, header.form, plan.design, theta)
    work, slopes = np.empty((hz.WORK_ROWS, padded)), np.empty((P, padded))
    fields = _profiles(plan, settings, xy, np.bool_(False), P, work)
    room, start = np.arange(0, padded, LANES), 0
    while start < count:
        row, stop = rows[animals[start]], start + 1
        while stop < count and rows[animals[stop]] == row:
            stop += 1
        window = room[start // LANES : (stop - 1) // LANES + 1]
        _log_history(plan, row - first_row, settings, xy, fields, window, work, slopes)
        for a in range(start, stop):
            values[animals[a]] = work[hz.LOG_HISTORY, a - window[0]]
            for p in range(P):
                jacobian[animals[a], p] = slopes[p, a - window[0]]
        start = stop


@cached_on_disk
def entry(sizes: Any, theta: Any, plan: Any, state: Any, values: Any, jacobian: Any) -> None:
    mode, vector, words, ints, out, slopes = as_arrays(sizes, theta, plan, state, values, jacobian)
    for value in vector:
        if not np.isfinite(value):
            out[:] = np.nan
            return
    first_row = first_value = np.int64(0)
    for index in range(words[0] - 1):
        own = unpack(part(words, index))
        if mode == AT_CELLS:
            _at_cells(own, vector, first_row, ints, out, slopes)
        else:
            _integrate(mode, own, vector, first_row, ints, out[first_value:], slopes)
        first_row += len(own.rows)
        if mode == SURFACES:
            first_value += len(own.rows) * own.position.size
