"""How kernels are compiled, cached on disk and called.

Every kernel is one C function with the same signature. Graphs call it by its symbol, so compiling
a model never compiles or optimises a kernel again, and all of a study's data travel in one packed
array, so other data need no other code.
"""

import ctypes
import gc
import hashlib
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

# Only compiled code calls these, so they need none of the wrappers that are slow to compile.
_njit = partial(numba.njit, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
# Sums may be reordered, which lets them vectorise; infinities and NaN keep their meaning.
jit = _njit(fastmath={"contract", "reassoc", "nsz"})
inline = _njit(fastmath={"contract"}, forceinline=True)
# For a function that makes no array, and so need count no references.
leaf = _njit(_nrt=False, fastmath={"contract", "reassoc", "nsz"})
# For a leaf that an inner loop calls, where passing tuples of arrays would be most of its cost.
inline_leaf = _njit(_nrt=False, fastmath={"contract", "reassoc", "nsz"}, forceinline=True)
# For one that a leaf calls, and that does.
allocating = _njit(_nrt=True)

_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)
SIGNATURE = types.void(_INTS, _FLOATS, _INTS, _INTS, _FLOATS, _FLOATS)
INT, FLOAT = np.dtype(np.int64), np.dtype(np.float64)
NO_STATE = np.zeros(0, dtype=np.int64)


@cache
def source_digest() -> str:
    """A hash of this package's files that hold compiled code, for the keys of caches."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    compiled = [
        text for text in sources if re.search(rb"@(jit|inline|leaf|lanewise|intrinsic)", text)
    ]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def cached_on_disk(function: Callable) -> Callable:
    """Name a function after all the kernels' source.

    Numba notices a change to the file of a cached function, but not to the files of its callees.
    """
    function.__qualname__ += "_" + source_digest()
    return function


@contextmanager
def compiling() -> Iterator[None]:
    """Compilers make millions of objects, and collecting among them takes a tenth of their time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def load(kernel: str) -> Any:
    """Compile a kernel, or load it from the cache.

    'module:1,2' names `entry_for(1, 2)` of a module of this package. Numba drops the branches that
    those numbers rule out, so a model compiles only the variant that it needs.
    """
    module, _, variant = kernel.partition(":")
    source = import_module(f"{__package__}.{module}")
    entry = source.entry_for(*map(int, variant.split(","))) if variant else source.entry
    with compiling():
        compiled = numba.cfunc(SIGNATURE, cache=True, error_model="numpy")(entry)
    llvmlite.binding.add_symbol(symbol(kernel), compiled.address)
    return compiled


def symbol(kernel: str) -> str:
    """The name under which graphs link to a kernel."""
    return "crmodels_" + re.sub(r"\W", "_", kernel)


@cache
def _foreign(kernel: str) -> Any:
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6)(load(kernel).address)


def call(
    kernel: str,
    mode: int,
    theta: np.ndarray,
    plan: np.ndarray,
    state: np.ndarray,
    values: np.ndarray,
    gradient: bool = False,
) -> np.ndarray:
    """Run a kernel, which fills `values` in place, and return the Jacobian in `theta`."""
    theta = np.ascontiguousarray(theta, dtype=np.float64)
    state = np.ascontiguousarray(state, dtype=np.int64)
    jacobian = np.zeros((values.size if gradient else 0, theta.size))
    sizes = np.array([mode, theta.size, plan.size, state.size, values.size, len(jacobian)])
    arrays = sizes, theta, np.ascontiguousarray(plan), state, values, jacobian
    _foreign(kernel)(*[array.ctypes.data for array in arrays])
    return jacobian


@inline
def as_arrays(
    sizes: Any, theta: Any, plan: Any, state: Any, values: Any, jacobian: Any
) -> tuple[Any, ...]:
    """Turn the pointers of `SIGNATURE` into the mode and five arrays."""
    return (
        sizes[0],
        numba.carray(theta, sizes[1]),
        numba.carray(plan, sizes[2]),
        numba.carray(state, sizes[3]),
        numba.carray(values, sizes[4]),
        numba.carray(jacobian, (sizes[5], sizes[1])),
    )


@leaf
def are_finite(vector: np.ndarray) -> bool:
    count = 0
    for i in range(vector.size):
        count += math.isfinite(vector[i])
    return count == vector.size


def record(**fields: type) -> np.dtype:
    """A table's row type, from `int` and `float` columns of eight bytes each."""
    return np.dtype([(name, "i8" if kind is int else "f8") for name, kind in fields.items()])


def pack(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Join tables of eight-byte columns into one array, behind a list of their offsets."""
    words = [np.ascontiguousarray(table).reshape(-1).view(np.int64) for table in tables]
    offsets = len(words) + 1 + np.cumsum([0, *map(len, words)])
    return np.concatenate([offsets, *words])


@intrinsic
def table(typing_context: Any, packed: Any, index: Any, dtype: Any) -> Any:
    """One table of a packed array, as rows of `dtype`. It is valid while `packed` is."""
    result = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words, index = context.make_array(packed)(context, builder, arguments[0]).data, arguments[1]
        start, stop = (
            builder.load(builder.gep(words, [builder.add(index, index.type(i))])) for i in (0, 1)
        )
        width = context.get_abi_sizeof(context.get_data_type(result.dtype)) // 8
        size = builder.sdiv(builder.sub(stop, start), index.type(width))
        return _array(context, builder, result, builder.gep(words, [start]), [size])

    return result(packed, types.int64, dtype), generate


@intrinsic
def shaped(typing_context: Any, array: Any, shape: Any) -> Any:
    """A `table` in another shape. Unlike `view` and `reshape`, these compile at once."""
    result = types.Array(array.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        sizes = [builder.extract_value(arguments[1], i) for i in range(len(shape))]
        return _array(context, builder, result, data, sizes)

    return result(array, types.UniTuple(types.int64, len(shape)) if len(shape) else shape), generate


def _array(context: Any, builder: Any, kind: Any, data: Any, sizes: list[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    strides = [ir.IntType(64)(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    itemsize = strides[0]
    for size in sizes[:0:-1]:
        strides.insert(0, builder.mul(strides[0], size))
    data = builder.bitcast(data, array.data.type)
    populate_array(
        array,
        data=data,
        shape=sizes,
        strides=strides[: len(sizes)],
        itemsize=itemsize,
        meminfo=None,
    )
    return array._getvalue()
