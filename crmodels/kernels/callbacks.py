"""The two C functions that nutpie calls, compiled once for all models.

Each is handed the address of a graph's machine code and its packed data. Wrapping every graph in C
functions of its own would cost several seconds in each process, as those cannot be cached.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from crmodels.kernels.compiled import compiling

_ARGUMENTS = (types.float64[::1], types.int64[::1])
_RESULT = types.UniTuple(types.float64[:], 1)
_POINTER = types.CPointer(types.float64)
_HEADER = 3  # the two addresses, and the length of the packed data that follow


def context(log_density: Any, expand: Any, point: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """What the callbacks need. Both functions are Numba's, from (point, packed) to one vector."""
    addresses = [address_of(function, point, packed) for function in (log_density, expand)]
    return np.r_[addresses, packed.size, packed].astype(np.int64)


def address_of(function: Any, point: np.ndarray, packed: np.ndarray) -> int:
    """Where the machine code of such a function is, for `call_graph`."""
    with compiling():
        function(point, packed)
    (result,) = function.overloads.values()
    (vector,), arguments = result.signature.return_type, result.signature.args
    # PyTensor may have written the function with *args, which are passed in just the same way.
    arguments = tuple(arguments[0]) if len(arguments) == 1 else arguments
    if arguments != _ARGUMENTS or (vector.dtype, vector.ndim) != (types.float64, 1):
        raise TypeError(f"A callback cannot call a function of signature {result.signature}.")
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


@intrinsic
def call_graph(typing_context: Any, address: Any, point: Any, packed: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        pointer = convention.get_function_type(_RESULT, _ARGUMENTS).as_pointer()
        function = builder.inttoptr(arguments[0], pointer)
        status, value = convention.call_function(
            builder, function, _RESULT, _ARGUMENTS, arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return _RESULT(types.int64, *_ARGUMENTS), generate


@numba.njit
def _evaluate(which: int, size: int, point: Any, context: Any) -> np.ndarray:
    words = numba.carray(context, _HEADER + context[2])
    return call_graph(words[which], numba.carray(point, size), words[_HEADER:])[0]


def _log_density(size: int, point: Any, gradient: Any, value: Any, context: Any) -> int:
    try:
        result = _evaluate(0, size, point, context)
    except Exception:
        return 1  # a positive code is a divergence, and a negative one ends the run
    value[0] = result[0]
    for i in range(size):
        gradient[i] = result[1 + i]
    for number in result:
        if not np.isfinite(number):
            return 3
    return 0


def _expand(size: int, length: int, point: Any, out: Any, context: Any) -> int:
    try:
        result = _evaluate(1, size, point, context)
    except Exception:
        return -2
    if result.size != length:
        return -1
    for i in range(result.size):
        out[i] = result[i]
    return 0


@numba.njit(cache=True, nogil=True)
def _evaluate_all(which: int, words: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(points)):
        result = call_graph(words[which], points[i], words[_HEADER:])[0]
        for j in range(out.shape[1]):
            out[i, j] = result[j]


def evaluate(
    words: np.ndarray,
    points: np.ndarray,
    length: int,
    threads: int,
    advance: Callable | None,
    which: int = 1,
) -> np.ndarray:
    """One of the functions of a `context` at each point, as (points, length).

    `advance` is told how many points each finished part had.
    """
    points, out = np.array(points, order="C"), np.empty((len(points), length))
    if threads == 1 and advance is None:
        _evaluate_all(which, words, points, out)
        return out
    # Small parts keep the threads equally busy, and let an interrupt through.
    parts = [
        np.array_split(array, min(max(len(points) // 16, threads), 32 * threads))
        for array in (points, out)
    ]
    with ThreadPoolExecutor(threads) as pool:
        for part, _ in zip(
            parts[0], pool.map(partial(_evaluate_all, which, words), *parts), strict=True
        ):
            if advance is not None:
                advance(len(part))
    return out


@cache
def callbacks() -> tuple[Any, Any]:
    """The log density's callback, and that which computes the variables to record."""
    size, words = types.uint64, types.CPointer(types.int64)
    return (
        numba.cfunc(types.int64(size, _POINTER, _POINTER, _POINTER, words), cache=True)(
            _log_density
        ),
        numba.cfunc(types.int64(size, size, _POINTER, _POINTER, words), cache=True)(_expand),
    )
