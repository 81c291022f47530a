"""The inner loops: one detector's hazard, and what follows from it, at a few blocks of cells.

They work on rows of `work`, a block of `LANES` cells at a time. `n` is a number of cells, and
`window` has the first position of each block in the mask.
"""

import math
from typing import Any

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import leaf, record
from crmodels.kernels.simd import LANES, any_above, full, load, store
from crmodels.kernels.spatial.plan import (
    COMPETITION,
    EXPONENTIAL,
    GAUSSIAN,
    HAZARD,
    ODDS,
    PROBABILITY,
)

# v is the intercept times the shape. `log_top` bounds log(h / shape) from above, and a shape of
# `floor` gives a v of exp(-700).
SETTING = record(
    log_intercept=float,
    intercept=float,
    floor=float,
    intercept_slope=float,
    log_sigma=float,
    rate=float,
    z=float,
    log_top=float,
)
# A history's probability is exp(LOG) times PRODUCT. Multiplying saves a log for each factor.
LOG, PRODUCT, FACTOR, TOTAL, IN_TOTAL, SCRATCH = range(6)
FIRST_PAIR = 6
# Rows of each pair in hand, of which the first four are shared by the pairs of a site. IN_SIGMA and
# IN_Z are derivatives of log v, RATIO is h / v, and SLOPE and IN_LOG_V are derivatives in log v: of
# h, and of the history's log probability.
LOG_SHAPE, SHAPE, IN_SIGMA, IN_Z, VALUE, RATIO, SLOPE, IN_LOG_V = range(8)
PAIR_ROWS = 8
_ALMOST_ONE = 1 - 2.0**-53


@leaf
def fill_settings(
    shape: int, form: int, design: np.ndarray, theta: np.ndarray, settings: np.ndarray
) -> None:
    """Evaluate the detection formulas."""
    for c in range(design.shape[0]):
        intercept = log_sigma = log_z = 0.0
        for p in range(design.shape[2]):
            intercept += design[c, 0, p] * theta[p]
            log_sigma += design[c, 1, p] * theta[p]
            log_z += design[c, 2, p] * theta[p]
        s = settings[c]
        s.log_intercept = s.log_top = vm.at_most(intercept, 200.0)
        s.intercept_slope = 1.0
        if form == PROBABILITY:
            shared = math.log1p(math.exp(-abs(intercept)))
            hazard = vm.at_least(intercept, 0.0) + shared
            s.log_intercept = vm.at_most(intercept, 0.0) - shared
            s.intercept_slope = math.exp(-hazard)
            s.log_top = math.log(vm.at_most(hazard, 37.0) + vm.TINY)
        held = vm.at_least(s.log_intercept, -700.0)
        s.intercept, s.floor = math.exp(held), math.exp(-700 - vm.at_most(held, 0.0))
        s.log_sigma = vm.at_most(vm.at_least(log_sigma, -100.0), 100.0)
        s.z = math.exp(vm.at_most(log_z, 50.0))
        s.rate = math.exp(-2 * s.log_sigma) / 2 if shape == GAUSSIAN else math.exp(-s.log_sigma)


@leaf
def find_window(
    strips: np.ndarray, blocks: np.ndarray, x: float, y: float, radius: float, window: np.ndarray
) -> int:
    """List every block that may hold a cell within `radius` of (x, y), and return their number."""
    first, last, count = 0, strips.size, 0
    while first < last:
        middle = (first + last) >> 1
        if strips[middle].high < y - radius:
            first = middle + 1
        else:
            last = middle
    for s in range(first, strips.size):
        strip = strips[s]
        dy = vm.at_least(vm.at_least(strip.low - y, y - strip.high), 0.0)
        if dy > radius:
            break
        reach = math.sqrt(radius * radius - dy * dy)
        b, last = strip.start, strip.stop
        while b < last:
            middle = (b + last) >> 1
            if blocks[middle].high < x - reach:
                b = middle + 1
            else:
                last = middle
        while b < strip.stop and blocks[b].low <= x + reach:
            window[count] = b * LANES
            count += 1
            b += 1
    return count


@leaf
def curve(
    shape: int,
    setting: Any,
    x: float,
    y: float,
    xy: np.ndarray,
    window: np.ndarray,
    work: np.ndarray,
    at: int,
) -> None:
    """Fill the rows that the pairs of a detector at (x, y) share, from row `at`."""
    rate, z, log_sigma = setting.rate, setting.z, setting.log_sigma
    for b in range(window.size):
        dx, dy, i = load(xy, 0, window[b]) - x, load(xy, 1, window[b]) - y, b * LANES
        squared = dx * dx + dy * dy
        if shape == GAUSSIAN:
            log_shape = squared * -rate
            in_sigma = log_shape * -2.0
        elif shape == EXPONENTIAL:
            log_shape = vm.sqrt(squared) * -rate
            in_sigma = -log_shape
        else:
            log_t = vm.at_most(z * (log_sigma - vm.log(squared + vm.TINY) * 0.5), 6.0)
            t = vm.exp(log_t)
            ratio = -vm.expm1(-t) / t
            in_log_t = vm.exp(-t) / ratio
            log_shape, in_sigma = log_t + vm.log(ratio), z * in_log_t
            store(work, at + IN_Z, i, log_t * in_log_t)
        store(work, at + LOG_SHAPE, i, log_shape)
        store(work, at + IN_SIGMA, i, in_sigma)
        store(work, at + SHAPE, i, vm.exp(log_shape))


@leaf
def hazard(
    form: int, setting: Any, work: np.ndarray, site: int, at: int, n: int, gradient: bool
) -> None:
    """After `curve` has filled the rows from `site`, fill a pair's own rows from `at`."""
    intercept, floor = setting.intercept, setting.floor
    sign, most = (-1.0, _ALMOST_ONE) if form == PROBABILITY else (1.0, np.inf)
    for i in range(0, n, LANES):
        v = vm.at_most(intercept * vm.at_least(load(work, site + SHAPE, i), floor), most)
        x = sign * v
        # Most cells are far from the detector, where a short series is exact.
        if form == HAZARD:
            ratio = full(1.0)
        elif not any_above(v, vm.SLIGHT):
            ratio = vm.slight_log1p_ratio(x)
        elif not any_above(v, vm.SMALL):
            ratio = vm.small_log1p_ratio(x)
        else:
            ratio = vm.log1p(x) / x
        store(work, at + VALUE, i, v * ratio)
        store(work, at + RATIO, i, ratio)
        if gradient:
            store(work, at + SLOPE, i, v if form == HAZARD else v / (1.0 + x))
            store(work, at + IN_LOG_V, i, full(0.0))


@leaf
def _multiply(work: np.ndarray, count: float, n: int) -> None:
    """Multiply the history by FACTOR to the power `count`."""
    for i in range(0, n, LANES):
        factor = load(work, FACTOR, i)
        if count == 1:
            factor *= load(work, PRODUCT, i)
            is_extreme = any_above(factor, 1e150) or any_above(-factor, -1e-150)
            store(work, PRODUCT, i, full(1.0) if is_extreme else factor)
            if not is_extreme:
                continue
        store(work, LOG, i, load(work, LOG, i) + count * vm.log(factor))


@leaf
def add_capture(
    form: int,
    setting: Any,
    capture: Any,
    work: np.ndarray,
    site: int,
    at: int,
    n: int,
    gradient: bool,
) -> None:
    """After `hazard`, multiply the history by a capture's factor."""
    count, effort, log_intercept = capture.count, capture.effort, setting.log_intercept
    is_v = effort == (1 if form == ODDS else 0) and form != PROBABILITY
    is_odds = effort == 1 and form == PROBABILITY
    for i in range(0, n, LANES):
        log_factor, h = log_intercept + load(work, site + LOG_SHAPE, i), load(work, at + VALUE, i)
        if is_v:
            slope = full(1.0)
        elif is_odds:
            log_factor += h
            slope = 1.0 + load(work, at + SLOPE, i) if gradient else h
        else:
            factor = load(work, at + RATIO, i)
            if effort:
                total = vm.at_least(effort * h, vm.TINY)
                share = -vm.expm1(-total) / total
                log_factor, factor, h = log_factor + total, factor * share, h * share
            store(work, FACTOR, i, factor)
            slope = load(work, at + SLOPE, i) / h if gradient else h
        store(work, LOG, i, load(work, LOG, i) + count * log_factor)
        if gradient:
            store(work, at + IN_LOG_V, i, load(work, at + IN_LOG_V, i) + count * slope)
    if not (is_v or is_odds):
        _multiply(work, count, n)


@leaf
def add_term(kind: int, count: float, work: np.ndarray, n: int, gradient: bool) -> None:
    """Multiply the history by a nonlinear term of TOTAL, and put its log's slope in IN_TOTAL."""
    for i in range(0, n, LANES):
        H = vm.at_least(load(work, TOTAL, i), 1e-100 if kind == COMPETITION else vm.TINY)
        caught, log = -vm.expm1(-H), load(work, LOG, i)
        if kind == COMPETITION:
            store(work, LOG, i, log + count * H)
            store(work, FACTOR, i, caught / H)
            if gradient:
                slope = vm.if_above(H, 1e-5, (H - caught) / (H * caught), 0.5 + H * (1 / 12))
                store(work, IN_TOTAL, i, count * slope)
        else:
            store(work, LOG, i, log + count * vm.log(caught))
            if gradient:
                store(work, IN_TOTAL, i, count * (1.0 - caught) / caught)
    if kind == COMPETITION:
        _multiply(work, count, n)


@leaf
def in_coefficient(
    design: np.ndarray, c: int, setting: Any, p: int, work: np.ndarray, site: int, row: int, n: int
) -> bool:
    """Put `row` times dlog v/dtheta[p] into SCRATCH, for setting `c`, unless that is zero."""
    level, in_sigma, in_z = (
        design[c, 0, p] * setting.intercept_slope,
        design[c, 1, p],
        design[c, 2, p],
    )
    if level == 0 and in_sigma == 0 and in_z == 0:
        return False
    for i in range(0, n, LANES):
        slope = level + in_sigma * load(work, site + IN_SIGMA, i)
        if in_z:
            slope += in_z * load(work, site + IN_Z, i)
        store(work, SCRATCH, i, slope * load(work, row, i))
    return True
