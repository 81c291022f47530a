"""The vectorised inner loops: one detector's hazard at the cells of a window."""

import math

import numpy as np

from crmodels.kernels import vector_math as vm
from crmodels.kernels.compiled import inline, jit, record
from crmodels.kernels.spatial.plan import (
    COMPETITION,
    EXPONENTIAL,
    GAUSSIAN,
    HAZARD,
    PROBABILITY,
)
from crmodels.kernels.vector_math import LANES, add_lanes, set_lanes

# v is the intercept times the shape. `log_top` bounds log(h / shape) from above.
SETTING = record(
    log_intercept=float, intercept_slope=float, log_sigma=float, rate=float, z=float, log_top=float
)
# Rows of the work array. IN_SIGMA and IN_Z are derivatives of log v; SLOPE is one in log v.
X, Y, LOG_V, IN_SIGMA, IN_Z, VALUE, SLOPE, TOTAL, FACTOR, SCRATCH, LOG_HISTORY = range(11)
WORK_ROWS = 11
_ALMOST_ONE = 1 - 2.0**-53


@jit
def settings_at(shape: int, form: int, design: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Evaluate the detection formulas."""
    settings = np.empty(len(design), dtype=SETTING)
    for c in range(len(design)):
        intercept = log_sigma = log_z = 0.0
        for p in range(design.shape[2]):
            intercept += design[c, 0, p] * theta[p]
            log_sigma += design[c, 1, p] * theta[p]
            log_z += design[c, 2, p] * theta[p]
        s = settings[c]
        s.log_intercept = s.log_top = min(intercept, 200.0)
        s.intercept_slope = 1.0
        if form == PROBABILITY:
            hazard = max(intercept, 0.0) + math.log1p(math.exp(-abs(intercept)))
            s.log_intercept = min(intercept, 0.0) - math.log1p(math.exp(-abs(intercept)))
            s.intercept_slope, s.log_top = math.exp(-hazard), math.log(min(hazard, 37) + vm.TINY)
        s.log_sigma, s.z = min(max(log_sigma, -100.0), 100.0), math.exp(min(log_z, 50.0))
        s.rate = math.exp(-2 * s.log_sigma) / 2 if shape == GAUSSIAN else math.exp(-s.log_sigma)
    return settings


@jit
def find_window(
    strips: np.ndarray, blocks: np.ndarray, x: float, y: float, radius: float, window: np.ndarray
) -> np.ndarray:
    """The first position of every block that may hold a cell within `radius` of (x, y)."""
    first, last, count = 0, len(strips), 0
    while first < last:
        middle = (first + last) // 2
        if strips[middle].high < y - radius:
            first = middle + 1
        else:
            last = middle
    for s in range(first, len(strips)):
        strip = strips[s]
        dy = max(strip.low - y, y - strip.high, 0.0)
        if dy > radius:
            break
        reach = math.sqrt(radius * radius - dy * dy)
        b, last = strip.start, strip.stop
        while b < last:
            middle = (b + last) // 2
            if blocks[middle].high < x - reach:
                b = middle + 1
            else:
                last = middle
        while b < strip.stop and blocks[b].low <= x + reach:
            window[count] = b * LANES
            count += 1
            b += 1
    return window[:count]


@inline
def gather(target: np.ndarray, source: np.ndarray, window: np.ndarray, weight: float) -> None:
    for b in range(window.size):
        set_lanes(target, b * LANES, source, window[b], weight)


@inline
def gather_add(target: np.ndarray, source: np.ndarray, window: np.ndarray, weight: float) -> None:
    for b in range(window.size):
        add_lanes(target, b * LANES, source, window[b], weight)


@inline
def scatter_add(target: np.ndarray, source: np.ndarray, window: np.ndarray, weight: float) -> None:
    for b in range(window.size):
        add_lanes(target, window[b], source, b * LANES, weight)


@jit
def hazard(
    shape: int, form: int, setting: np.void, x: float, y: float, work: np.ndarray, n: int
) -> None:
    """Put h and dh/dlog v, for a detector at (x, y), into VALUE and SLOPE."""
    xs, ys, log_v, in_sigma, in_z = work[X], work[Y], work[LOG_V], work[IN_SIGMA], work[IN_Z]
    top, rate = setting["log_intercept"], setting["rate"]
    if shape == GAUSSIAN:
        for i in range(n):
            u = ((xs[i] - x) ** 2 + (ys[i] - y) ** 2) * rate
            log_v[i], in_sigma[i] = top - u, 2 * u
    elif shape == EXPONENTIAL:
        for i in range(n):
            u = math.sqrt((xs[i] - x) ** 2 + (ys[i] - y) ** 2) * rate
            log_v[i], in_sigma[i] = top - u, u
    else:
        z, log_sigma = setting["z"], setting["log_sigma"]
        for i in range(n):
            log_distance = vm.log((xs[i] - x) ** 2 + (ys[i] - y) ** 2 + vm.TINY) / 2
            log_t = vm.at_most(z * (log_sigma - log_distance), 6.0)
            t = vm.exp(log_t)
            ratio = -vm.expm1(-t) / t
            in_log_t = vm.exp(-t) / ratio
            log_v[i], in_sigma[i], in_z[i] = (
                top + log_t + vm.log(ratio),
                z * in_log_t,
                log_t * in_log_t,
            )
    value, slope = work[VALUE], work[SLOPE]
    # exp and log get a loop each: two short dependency chains overlap better than one long one.
    for i in range(n):
        slope[i] = vm.exp(log_v[i])
    if form == HAZARD:
        for i in range(n):
            value[i] = slope[i]
    elif form == PROBABILITY:
        for i in range(n):
            g = vm.at_most(slope[i], _ALMOST_ONE)
            value[i], slope[i] = -vm.log1p(-g), g / (1 - g)
    else:
        for i in range(n):
            value[i], slope[i] = vm.log1p(slope[i]), slope[i] / (1 + slope[i])


@jit
def add_capture(form: int, count: float, effort: float, work: np.ndarray, n: int) -> None:
    """After `hazard`, add a capture's log factor to LOG_HISTORY and put its derivative in SLOPE.

    Where v has been held at exp(-700), the rest of log v is added back.
    """
    log_v, value, slope, out = work[LOG_V], work[VALUE], work[SLOPE], work[LOG_HISTORY]
    if effort == 1 and form == PROBABILITY:
        for i in range(n):
            out[i] += count * (log_v[i] + value[i])
            slope[i] += 1
    elif (effort == 0) if form == HAZARD else (effort == 1):
        for i in range(n):
            out[i] += count * log_v[i]
            slope[i] = 1.0
    elif effort == 0:
        for i in range(n):
            out[i] += count * (vm.log(value[i]) + vm.at_most(log_v[i] + 700, 0.0))
            slope[i] /= value[i]
    else:
        for i in range(n):
            total = effort * value[i]
            per_effort = vm.at_least(
                -vm.expm1(-total) / effort, value[i] if total < 1e-200 else 0.0
            )
            out[i] += count * (total + vm.log(per_effort) + vm.at_most(log_v[i] + 700, 0.0))
            slope[i] /= per_effort


@jit
def add_term(kind: int, count: float, work: np.ndarray, n: int) -> None:
    """Add a nonlinear term of the hazard in TOTAL, and put its derivative in FACTOR."""
    total, factor, out = work[TOTAL], work[FACTOR], work[LOG_HISTORY]
    if kind == COMPETITION:
        for i in range(n):
            H = vm.at_least(total[i], 1e-100)
            caught = -vm.expm1(-H)
            out[i] += count * (H + vm.log(caught / H))
            factor[i] = count * ((H - caught) / (H * caught) if H > 1e-5 else 0.5 + H / 12)
    else:
        for i in range(n):
            caught = -vm.expm1(-vm.at_least(total[i], vm.TINY))
            out[i] += count * vm.log(caught)
            factor[i] = count * (1 - caught) / caught
