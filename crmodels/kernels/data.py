"""How a study's numbers enter a graph without becoming part of its compiled code.

`as_data` marks a constant. Any PyMC back end folds the mark away; `kernels.graphs` replaces it by a
read from one packed array, so that the same code serves other numbers.
"""

from collections.abc import Callable, Sequence
from typing import Any
from uuid import uuid4

import numpy as np
import pytensor.tensor as pt
from numba.np.unsafe.ndarray import to_fixed_tuple
from pytensor.compile import optdb
from pytensor.compile.ops import TypeCastingOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Op, Variable
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_specialize

from crmodels.kernels.compiled import INT, pack, shaped, table


class Data(TypeCastingOp):
    """The identity on a constant, with a type that does not reveal its shape.

    No two are equal, so that numbers which happen to agree in one study are not merged.
    """

    __props__ = ("token",)

    def __init__(self) -> None:
        self.token = uuid4().int

    def make_node(self, value: Any) -> Apply:
        return Apply(self, [value], [pt.tensor(dtype=value.dtype, shape=(None,) * value.ndim)])

    def c_code(self, *arguments: Any) -> str:
        raise NotImplementedError

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]]

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False  # PyMC folds constants as it derives a logp, which is too soon


@register_funcify_and_cache_key(Data)
def _funcify_data(op: Data, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    @numba_njit
    def identity(value: Any) -> Any:
        return value

    # PyTensor's own key would hold the token, and so be new for every model.
    return identity, "crmodels_data_1"


@register_specialize
@node_rewriter([Data])
def _unmark(fgraph: Any, node: Apply) -> list[Variable] | None:
    # PyTensor's C code takes an increment at a constant index of length one for a broadcast.
    value = node.inputs[0]
    return None if value.dtype == "int64" and 1 in value.type.shape else [value]


@node_rewriter(None)
def _increment_one(fgraph: Any, node: Apply) -> list[Variable] | None:
    # The JAX code of PyTensor 2 makes that mistake for any index of length one.
    if type(node.op).__name__ != "AdvancedIncSubtensor1":
        return None
    x, y, index = node.inputs
    if not is_data(index) or index.owner is None or y.ndim != x.ndim or y.type.shape[0] == 1:
        return None
    return (
        [node.op(x, pt.specify_broadcastable(y, 0), index)] if len(data_value(index)) == 1 else None
    )


optdb.register("crmodels_increment_one", in2out(_increment_one), "jax", position=48)


def as_data(value: Any, dtype: str | None = None) -> TensorVariable:
    """Numbers that depend on a study, as float64, int64 or bool."""
    array = np.asarray(value, dtype=dtype, order="C")
    kind = {"f": "float64", "b": "bool"}.get(array.dtype.kind, "int64")
    return Data()(pt.constant(array.astype(kind, copy=False), dtype=kind))


def is_data(variable: Variable) -> bool:
    """Whether it is from `as_data`, or is a shared tensor such as a user's `pm.Data`."""
    if isinstance(variable, SharedVariable):
        return isinstance(variable, TensorVariable)
    return variable.owner is not None and isinstance(variable.owner.op, Data)


def data_value(variable: Variable) -> np.ndarray:
    is_shared = isinstance(variable, SharedVariable)
    return np.asarray(variable.get_value() if is_shared else variable.owner.inputs[0].data)


def pack_data(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Each array as its shape and then its values, in eight-byte words."""
    wide = [x.astype(np.float64 if x.dtype.kind == "f" else np.int64, copy=False) for x in arrays]
    return pack([table for x in wide for table in (np.array(x.shape, dtype=np.int64), x)])


def unpack_data(packed: TensorVariable, index: int, like: Variable) -> TensorVariable:
    """The graph that reads array `index` of `pack_data`, with the type of `like`."""
    array = _Unpack("float64" if like.dtype.startswith("float") else "int64", like.ndim)
    return like.type.filter_variable(
        pt.cast(array(packed, pt.constant(2 * index, dtype="int64")), like.dtype)
    )


class _Unpack(Op):
    __props__ = ("dtype", "ndim")
    view_map = {0: [0]}  # noqa: RUF012

    def __init__(self, dtype: str, ndim: int):
        self.dtype, self.ndim = dtype, ndim

    def make_node(self, packed: Any, index: Any) -> Apply:
        output = pt.tensor(dtype=self.dtype, shape=(None,) * self.ndim)
        return Apply(self, [packed, pt.as_tensor(index)], [output])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        packed, index = inputs
        shape, words = (packed[packed[i] : packed[i + 1]] for i in (index, index + 1))
        outputs[0][0] = words.view(self.dtype).reshape(shape)


@register_funcify_and_cache_key(_Unpack)
def _funcify(op: _Unpack, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    dtype, ndim = np.dtype(op.dtype), op.ndim

    @numba_njit
    def array(packed: Any, index: Any) -> Any:
        i = index.item()
        return shaped(table(packed, i + 1, dtype), to_fixed_tuple(table(packed, i, INT), ndim))

    @numba_njit
    def scalar(packed: Any, index: Any) -> Any:
        return shaped(table(packed, index.item() + 1, dtype), ())

    return array if ndim else scalar, f"crmodels_unpack_{op.dtype}_{ndim}_2"
