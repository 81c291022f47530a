"""How kernels are compiled, cached on disk and called.

Every kernel is one C function with the same signature. Graphs call it by its symbol, so compiling
a model never compiles or optimises a kernel again, and all of a study's data travel in one packed
array, so other data need no other code.
"""

import ctypes
import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba import types

# Sums may be reordered, which lets them vectorise; infinities and NaN keep their meaning.
jit = numba.njit(error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
inline = numba.njit(error_model="numpy", fastmath={"contract"}, forceinline=True)

_INTS, _FLOATS = types.CPointer(types.int64), types.CPointer(types.float64)
SIGNATURE = types.void(_INTS, _FLOATS, _INTS, _INTS, _FLOATS, _FLOATS)
NO_STATE = np.zeros(0, dtype=np.int64)


@cache
def source_digest() -> str:
    """A hash of this package's files that hold compiled code, for the keys of caches."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    compiled = [text for text in sources if b"@jit" in text or b"@inline" in text]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def cached_on_disk(function: Callable) -> Callable:
    """Name a function after all the kernels' source.

    Numba notices a change to the file of a cached function, but not to the files of its callees.
    """
    function.__qualname__ += "_" + source_digest()
    return function


@cache
def load(kernel: str) -> Any:
    """Compile the `entry` of a module of this package, or load it from the cache."""
    entry = import_module(f"{__package__}.{kernel}").entry
    compiled = numba.cfunc(SIGNATURE, cache=True, error_model="numpy")(entry)
    llvmlite.binding.add_symbol(symbol(kernel), compiled.address)
    return compiled


def symbol(kernel: str) -> str:
    """The name under which graphs link to a kernel."""
    return "crmodels_" + kernel.replace(".", "_")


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


def record(**fields: type) -> np.dtype:
    """A table's row type, from `int` and `float` columns of eight bytes each."""
    return np.dtype([(name, "i8" if kind is int else "f8") for name, kind in fields.items()])


def pack(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Join tables of eight-byte columns into one array, behind a list of their offsets."""
    words = [np.ascontiguousarray(table).reshape(-1).view(np.int64) for table in tables]
    offsets = len(words) + 1 + np.cumsum([0, *map(len, words)])
    return np.concatenate([offsets, *words])


@inline
def part(packed: np.ndarray, index: int) -> np.ndarray:
    """One table of a packed array, as words to be viewed with the table's type."""
    return packed[packed[index] : packed[index + 1]]
