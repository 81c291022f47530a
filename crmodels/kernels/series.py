"""The sum over the number of unseen animals when N is bounded by M, and draws of that number.

With N = n + k, every prior on N leads to a power series, sum of c_k z^k over k = 0..M - n. The sum
runs outward from its largest term until the rest is below rounding, so that it neither underflows
(as an incomplete beta function does) nor costs M. Where k is so large that the terms hardly bend,
whole runs of them are summed as geometric series, to about 1e-7.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from crmodels.kernels import compiled
from crmodels.kernels.compiled import as_arrays, cached_on_disk, inline, jit
from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import logsumexp
from crmodels.kernels.op import run

# k! c_k is 1, Gamma(N + a), N! / N^a, or Gamma(N + a) Gamma(M - N + b) / (M - N)!.
EXPONENTIAL, RISING, POWER, BETA_BINOMIAL = range(4)
_SUM, _DRAW = range(2)
_NEGLIGIBLE = 1e-19
_LEAST_RUN = 16  # below this many terms, adding them singly is faster


class Series:
    """One family's series for `n` animals seen and the bound `M`."""

    def __init__(self, family: int, n: int, M: int, a: float = 0.0, b: float = 0.0):
        self.settings = (family, n, M, a, b)
        self.plan = np.array(self.settings, dtype=np.float64).view(np.int64)

    def log_sum(self, log_z: TensorVariable) -> TensorVariable:
        """The log of the sum."""
        return run("series", _SUM, self.reference, pt.stack([log_z]), 1, as_data(self.plan))[0]

    def draw(self, log_z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw k in proportion to its term, once for each `log_z`."""
        values = rng.random(log_z.size)
        compiled.call("series", _DRAW, log_z.ravel(), self.plan, compiled.NO_STATE, values)
        return values.astype(np.int64).reshape(log_z.shape)

    def reference(self, log_z: TensorVariable, state: Any = None) -> TensorVariable:
        """The log of the sum, term by term."""
        family, n, M, a, b = self.settings
        N = np.arange(n, M + 1.0)
        log_c = -gammaln(N - n + 1)
        if family == POWER:
            log_c += gammaln(N + 1) - a * np.log(N)
        elif family != EXPONENTIAL:
            log_c += gammaln(N + a)
        if family == BETA_BINOMIAL:
            log_c += gammaln(M - N + b) - gammaln(M - N + 1)
        return logsumexp(log_c + (N - n) * log_z[0])[None]


@inline
def _log_rising(x: float, d: float) -> float:
    """log(Gamma(x + d) / Gamma(x)), by Stirling's series where the two logs would cancel."""
    if min(x, x + d) < 1e5:
        return math.lgamma(x + d) - math.lgamma(x)
    return (x + d - 0.5) * math.log1p(d / x) + d * (math.log(x) - 1) - d / (12 * x * (x + d))


@inline
def _log_coefficient(settings: np.ndarray, k: float) -> float:
    family, n, M, a, b = settings[0], settings[1], settings[2], settings[3], settings[4]
    if family == EXPONENTIAL:
        return -math.lgamma(k + 1)
    if family == POWER:
        return _log_rising(k + 1, n) - a * math.log(n + k)
    value = _log_rising(k + 1, n + a - 1)
    return value + _log_rising(M - n - k + 1, b - 1) if family == BETA_BINOMIAL else value


@inline
def _ratio(settings: np.ndarray, k: float) -> float:
    """c_(k+1) / c_k."""
    family, n, M, a, b = settings[0], settings[1], settings[2], settings[3], settings[4]
    N = n + k
    if family == EXPONENTIAL:
        return 1 / (k + 1)
    if family == RISING:
        return (N + a) / (k + 1)
    if family == POWER:
        return (N + 1) / (k + 1) * (N / (N + 1)) ** a
    return (N + a) * (M - N) / ((k + 1) * (M - N - 1 + b))


@inline
def _run(settings: np.ndarray, k: float) -> float:
    """The number of terms about k over which their log bends by under 1e-6."""
    family, n, M, a, b = settings[0], settings[1], settings[2], settings[3], settings[4]
    bend = 1 / (k + 1) if family == EXPONENTIAL else (n + a + 1) / (k + 1) ** 2
    if family == BETA_BINOMIAL:
        bend += (b + 1) / (M - n - k + 1) ** 2
    return np.floor(1e-3 / math.sqrt(bend))


@jit
def _descend(
    settings: np.ndarray,
    log_z: float,
    k: float,
    end: float,
    total: float,
    moment: float,
    target: float,
) -> tuple[float, float, float]:
    """Add the terms after k, the largest, toward `end`: the sum, that of k times them, and k."""
    z, sign, term, singles = math.exp(log_z), 1.0 if end > k else -1.0, 1.0, 0
    while k != end and term > _NEGLIGIBLE and total < target:
        run = 0.0 if singles else min(_run(settings, k), abs(end - k))
        if run < _LEAST_RUN:
            singles = (singles or 4 * _LEAST_RUN) - 1
            ratio = z * _ratio(settings, k + (sign - 1) / 2)
            term, k = term * ratio if sign > 0 else term / ratio, k + sign
            total, moment = total + term, moment + k * term
            continue
        middle = k + (sign * run - 1) / 2
        rise = min(sign * (math.log(_ratio(settings, middle)) + log_z), -1e-300)
        first = term * math.exp(rise) / math.expm1(rise)
        added = first * math.expm1(rise * run)
        if total + added >= target:
            steps = np.ceil(math.log1p(max((target - total) / first, -1.0)) / rise)
            return target, moment, k + sign * min(max(steps, 1.0), run)
        total, moment = total + added, moment + (k + sign * (run + 1) / 2) * added
        term, k = term * math.exp(rise * run), k + sign * run
    return total, moment, k


@jit
def _walk(settings: np.ndarray, log_z: float, target: float) -> tuple[float, float, float, float]:
    """Add terms, relative to the largest, until they end or their sum passes `target`.

    Returns the log of the largest term, the relative sum, the mean of k and the last k added.
    """
    last, z = settings[2] - settings[1], math.exp(log_z)
    if settings[0] == BETA_BINOMIAL and settings[4] < 1:
        return _walk_all(settings, log_z, target)  # it has a second peak, at M
    low, high = 0.0, last
    while low < high:
        middle = np.floor((low + high) / 2)
        if z * _ratio(settings, middle) > 1:
            low = middle + 1
        else:
            high = middle
    total, moment, k = _descend(settings, log_z, low, 0.0, 1.0, low, target)
    if total < target:
        total, moment, k = _descend(settings, log_z, low, last, total, moment, target)
    peak = _log_coefficient(settings, low) + (low * log_z if low > 0 else 0.0)
    return peak, total, moment / total, k


@jit
def _walk_all(
    settings: np.ndarray, log_z: float, target: float
) -> tuple[float, float, float, float]:
    terms = np.empty(int(settings[2] - settings[1]) + 1)
    peak = terms[0] = _log_coefficient(settings, 0.0)
    for k in range(1, terms.size):
        terms[k] = terms[k - 1] + log_z + math.log(_ratio(settings, k - 1.0))
        peak = max(peak, terms[k])
    total = moment = 0.0
    for k in range(terms.size):
        term = math.exp(terms[k] - peak)
        total += term
        moment += k * term
        if total >= target:
            break
    return peak, total, moment / total, float(k)


@jit
def _log_sum(settings: np.ndarray, log_z: float) -> tuple[float, float]:
    """The log of the sum and its derivative, which is the mean of k."""
    family, last, z = settings[0], settings[2] - settings[1], math.exp(log_z)
    decay = z * _ratio(settings, last) if family <= RISING else 1.0
    if decay < 1 and (family == EXPONENTIAL or z < 1):
        # The unbounded sum has a closed form, and a geometric series bounds what M cuts from it.
        value = mean = z
        if family == RISING:
            shape, rest = settings[1] + settings[3], -math.expm1(log_z)
            value, mean = math.lgamma(shape) - shape * math.log(rest), shape * z / rest
        cut = _log_coefficient(settings, last) + last * log_z - math.log1p(-decay)
        if cut - value < math.log(_NEGLIGIBLE):
            return value, mean
    peak, total, mean, _ = _walk(settings, log_z, np.inf)
    return peak + math.log(total), mean


@cached_on_disk
def entry(sizes: Any, theta: Any, plan: Any, state: Any, values: Any, jacobian: Any) -> None:
    mode, log_z, words, _, out, slopes = as_arrays(sizes, theta, plan, state, values, jacobian)
    settings = words.view(np.float64)
    if mode == _SUM:
        out[0], mean = _log_sum(settings, log_z[0])
        if len(slopes):
            slopes[0, 0] = mean
    else:
        for i in range(out.size):
            total = _walk(settings, log_z[i], np.inf)[1]
            out[i] = _walk(settings, log_z[i], out[i] * total)[3]
