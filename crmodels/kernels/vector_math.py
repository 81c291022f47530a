"""exp and log without branches or library calls, so that loops over them use SIMD registers.

Each is good to a few units in the last place over the range that its docstring gives.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from crmodels.kernels.compiled import inline

LANES = 4
TINY = 1e-300

_LN2_HIGH = 0.693147180369123816490  # its last 20 bits are zero, so k times it is exact
_LN2_LOW = 1.90821492927058770002e-10
_TWO_52 = 2.0**52
_TWO_52_BITS = np.float64(_TWO_52).view(np.uint64)
_ONE_BITS = np.float64(1.0).view(np.uint64)
_ROOT_HALF_BITS = np.float64(math.sqrt(0.5)).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_SHIFT = np.uint64(52)
_E = tuple(1.0 / math.factorial(k) for k in range(14))


def _cast(source: Any, target: Any) -> Any:
    @intrinsic
    def cast(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return cast


_bits = _cast(types.float64, types.uint64)
_from_bits = _cast(types.uint64, types.float64)


@inline
def at_least(x: float, bound: float) -> float:
    """max(x, bound) that keeps NaN."""
    return bound if x < bound else x


@inline
def at_most(x: float, bound: float) -> float:
    """min(x, bound) that keeps NaN."""
    return bound if x > bound else x


@inline
def _split_exp(x: float) -> tuple[float, float]:
    """Return 2^k and exp(r) - 1, where x = k log 2 + r."""
    x = at_most(at_least(x, -700.0), 700.0)
    k = np.rint(x * (1.0 / math.log(2.0)))
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Estrin's scheme: three short chains keep the processor busier than one long one.
    low = (_E[2] + r * _E[3]) + r2 * (_E[4] + r * _E[5])
    middle = (_E[6] + r * _E[7]) + r2 * (_E[8] + r * _E[9])
    high = (_E[10] + r * _E[11]) + r2 * _E[12]
    scale = _from_bits(_bits(k + (_TWO_52 + 1023.0)) << _SHIFT)
    return scale, r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: float) -> float:
    """exp(x), with x held to [-700, 700] so that no result is zero, subnormal or infinite."""
    scale, rest = _split_exp(x)
    return scale + scale * rest


@inline
def expm1(x: float) -> float:
    """exp(x) - 1, with x held to [-700, 700]."""
    scale, rest = _split_exp(x)
    return (scale - 1.0) + scale * rest


@inline
def _log(x: float, x_minus_one: float) -> float:
    shifted = _bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    k = _from_bits((shifted >> _SHIFT) | _TWO_52_BITS) - (_TWO_52 + 1023.0)
    reduced = _from_bits((shifted & _MANTISSA) + _ROOT_HALF_BITS) - 1.0
    f = x_minus_one if k == 0.0 else reduced
    # log(1 + f) = 2 atanh(s), and |s| < 0.172.
    s = f / (2.0 + f)
    s2 = s * s
    s4 = s2 * s2
    low = (2 / 3 + s2 * (2 / 5)) + s4 * (2 / 7 + s2 * (2 / 9))
    high = (2 / 11 + s2 * (2 / 13)) + s4 * ((2 / 15 + s2 * (2 / 17)) + s4 * (2 / 19))
    return k * math.log(2.0) + s * (2.0 + s2 * (low + s4 * s4 * high))


@inline
def log(x: float) -> float:
    """log(x) for finite x of at least 1e-307."""
    return _log(x, x - 1.0)


@inline
def log1p(x: float) -> float:
    """log(1 + x) for finite x above -1."""
    return _log(1.0 + x, x)


def _lane_move(accumulate: bool) -> Any:
    @intrinsic
    def move(typing_context: Any, target: Any, i: Any, source: Any, j: Any, weight: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            vector = ir.VectorType(ir.DoubleType(), LANES)

            def address(position: int) -> Any:
                array = context.make_array(signature.args[position])
                data = array(context, builder, arguments[position]).data
                start = builder.gep(data, [arguments[position + 1]])
                return builder.bitcast(start, vector.as_pointer())

            weights = ir.Constant(vector, ir.Undefined)
            for lane in range(LANES):
                weights = builder.insert_element(weights, arguments[4], ir.IntType(32)(lane))
            result = builder.fmul(weights, builder.load(address(2), align=8, typ=vector))
            if accumulate:
                result = builder.fadd(result, builder.load(address(0), align=8, typ=vector))
            builder.store(result, address(0), align=8)
            return context.get_dummy_value()

        return types.void(target, types.int64, source, types.int64, types.float64), generate

    return move


# target[i : i + LANES] = (or +=) weight * source[j : j + LANES], on contiguous float arrays.
set_lanes = _lane_move(accumulate=False)
add_lanes = _lane_move(accumulate=True)
