"""exp and log without branches or library calls, for floats and for the vectors of `simd`.

Each is good to a few units in the last place over the range that its docstring gives.
"""

import math
from typing import Any

import numpy as np

from crmodels.kernels.simd import lanewise, where

TINY = 1e-300

_LN2_HIGH = 0.693147180369123816490  # its last 20 bits are zero, so k times it is exact
_LN2_LOW = 1.90821492927058770002e-10
_TWO_52 = 2.0**52
_TWO_52_BITS, _ONE_BITS, _ROOT_HALF_BITS = np.array([_TWO_52, 1, 0.5**0.5]).view(np.int64).tolist()
_MANTISSA = 2**52 - 1
_E = tuple(1.0 / math.factorial(k) for k in range(14))


@lanewise
def at_least(x: Any, bound: Any) -> Any:
    """max(x, bound) that keeps NaN."""
    return where(x < bound, bound, x)


@lanewise
def at_most(x: Any, bound: Any) -> Any:
    """min(x, bound) that keeps NaN."""
    return where(x > bound, bound, x)


@lanewise
def if_above(x: Any, bound: Any, yes: Any, no: Any) -> Any:
    return where(x > bound, yes, no)


@lanewise
def sqrt(x: Any) -> Any:
    return x.call("sqrt")


def _split_exp(x: Any) -> tuple[Any, Any]:
    """Return 2^k and exp(r) - 1, where x = k log 2 + r."""
    x = at_most(at_least(x, -700.0), 700.0)
    k = (x * (1.0 / math.log(2.0))).call("rint")
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Estrin's scheme: three short chains keep the processor busier than one long one.
    low = (_E[2] + r * _E[3]) + r2 * (_E[4] + r * _E[5])
    middle = (_E[6] + r * _E[7]) + r2 * (_E[8] + r * _E[9])
    high = (_E[10] + r * _E[11]) + r2 * _E[12]
    scale = ((k + (_TWO_52 + 1023.0)).bits() << 52).from_bits()
    return scale, r + r2 * (low + r4 * (middle + r4 * high))


@lanewise
def exp(x: Any) -> Any:
    """exp(x), with x held to [-700, 700] so that no result is zero, subnormal or infinite."""
    scale, rest = _split_exp(x)
    return scale + scale * rest


@lanewise
def expm1(x: Any) -> Any:
    """exp(x) - 1, with x held to [-700, 700]."""
    scale, rest = _split_exp(x)
    return (scale - 1.0) + scale * rest


def _twice_atanh_ratio(s: Any) -> Any:
    """2 atanh(s) / s, for |s| < 0.172. With s = f / (2 + f), that is log(1 + f) / s."""
    s2 = at_least(s.call("fabs"), 1e-10)  # whose powers are then no slow subnormal numbers
    s2 = s2 * s2
    s4 = s2 * s2
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * ((2 / 15 + s2 * (2 / 17)) + s4 * (2 / 19))
    return 2.0 + s2 * (low + s4 * s4 * high)


def _log(x: Any, x_minus_one: Any) -> Any:
    shifted = x.bits() + (_ONE_BITS - _ROOT_HALF_BITS)
    k = ((shifted >> 52) | _TWO_52_BITS).from_bits() - (_TWO_52 + 1023.0)
    reduced = ((shifted & _MANTISSA) + _ROOT_HALF_BITS).from_bits() - 1.0
    f = where(k.equals(0.0), x_minus_one, reduced)
    s = f / (2.0 + f)
    return k * math.log(2.0) + s * _twice_atanh_ratio(s)


@lanewise
def log(x: Any) -> Any:
    """log(x) for finite x of at least 1e-307."""
    return _log(x, x - 1.0)


@lanewise
def log1p(x: Any) -> Any:
    """log(1 + x) for finite x above -1."""
    return _log(1.0 + x, x)


SLIGHT, SMALL = 1e-3, 0.29


@lanewise
def slight_log1p_ratio(x: Any) -> Any:
    """log(1 + x) / x for |x| up to `SLIGHT`."""
    return 1.0 + x * (-1 / 2 + x * (1 / 3 + x * (-1 / 4 + x * (1 / 5))))


@lanewise
def small_log1p_ratio(x: Any) -> Any:
    """log(1 + x) / x for |x| up to `SMALL`."""
    scale = 1.0 / (2.0 + x)
    return scale * _twice_atanh_ratio(x * scale)
