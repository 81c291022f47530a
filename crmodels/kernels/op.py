"""The PyTensor Op that runs a kernel, which returns values and their Jacobian together."""

import warnings
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType, jacobian
from pytensor.graph import Apply, Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import (
    generate_fallback_impl,
    numba_njit,
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_specialize

from crmodels.kernels import compiled

Reference = Callable[[TensorVariable, TensorVariable], TensorVariable]


class KernelOp(Op):
    """`(theta, size, plan, state) -> (values, Jacobian in theta)` for one mode of one kernel.

    `reference(theta, state)` builds the same values from plain PyTensor operations. Back ends
    that cannot call a C function (JAX) get that graph instead.
    """

    __props__ = ("kernel", "mode", "gradient")

    def __init__(self, kernel: str, mode: int, reference: Reference, gradient: bool = True):
        self.kernel, self.mode, self.reference, self.gradient = kernel, mode, reference, gradient

    def with_gradient(self, gradient: bool) -> "KernelOp":
        return KernelOp(self.kernel, self.mode, self.reference, gradient)

    def make_node(self, theta: Any, size: Any, plan: Any, state: Any) -> Apply:
        inputs = [pt.cast(theta, "float64"), *(pt.cast(x, "int64") for x in (size, plan, state))]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        theta, size, plan, state = inputs
        outputs[0][0] = values = np.full(int(size), np.nan)
        outputs[1][0] = compiled.call(
            self.kernel, self.mode, theta, plan, state, values, self.gradient
        )

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True]] + [[False, False]] * 3

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        result, (of_values, of_slopes) = 0, cotangents
        if not isinstance(of_values.type, DisconnectedType):
            slopes = (outputs if self.gradient else self.with_gradient(True)(*inputs))[1]
            result = (of_values[:, None] * slopes).sum(axis=0)
        if not isinstance(of_slopes.type, DisconnectedType):
            result = result + Curvature(self.kernel, self.mode)(*inputs, of_slopes)
        return [result, *(DisconnectedType()() for _ in range(3))]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


class Curvature(Op):
    """The gradient in theta of a kernel's Jacobian, summed with weights, by central differences."""

    __props__ = ("kernel", "mode")

    def __init__(self, kernel: str, mode: int):
        self.kernel, self.mode = kernel, mode

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        theta, size, plan, state, weights = inputs

        def total(at: np.ndarray) -> float:
            values = np.full(int(size), np.nan)
            slopes = compiled.call(self.kernel, self.mode, at, plan, state, values, True)
            return float((weights * slopes)[weights != 0].sum())

        # Scales and shapes are among the elements, and must stay positive.
        steps = 1e-5 * np.maximum(np.abs(theta), 1)
        steps = np.where(theta > 1e-10, np.minimum(steps, theta / 10), steps)
        changes = [total(theta + move) - total(theta - move) for move in np.diag(steps)]
        outputs[0][0] = np.array(changes) / (2 * steps)


def run(
    kernel: str,
    mode: int,
    reference: Reference,
    theta: Any,
    size: Any,
    plan: Any,
    state: Any = compiled.NO_STATE,
) -> TensorVariable:
    """The `size` values that a kernel computes, differentiable in the vector `theta`."""
    return KernelOp(kernel, mode, reference)(theta, size, plan, state)[0]


@register_funcify_and_cache_key(KernelOp)
def _funcify(op: KernelOp, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    compiled.load(op.kernel)
    function = numba.types.ExternalFunction(compiled.symbol(op.kernel), compiled.SIGNATURE)
    mode, gradient = op.mode, op.gradient

    @numba_njit
    def kernel(theta: Any, size: Any, plan: Any, state: Any) -> Any:
        rows = size.item()
        values, slopes = np.empty(rows), np.empty((rows if gradient else 0, theta.size))
        for i in range(rows):
            values[i] = np.nan
            for j in range(theta.size if gradient else 0):
                slopes[i, j] = 0.0
        sizes = np.empty(6, np.int64)
        sizes[0], sizes[1], sizes[2] = mode, theta.size, plan.size
        sizes[3], sizes[4], sizes[5] = state.size, rows, slopes.shape[0]
        function(
            sizes.ctypes,
            np.ascontiguousarray(theta).ctypes,
            np.ascontiguousarray(plan).ctypes,
            np.ascontiguousarray(state).ctypes,
            values.ctypes,
            slopes.ctypes,
        )
        return values, slopes

    # The kernel is linked by name when this is loaded, so the key need not follow its source.
    return kernel, f"{compiled.symbol(op.kernel)}_{mode}_{gradient}_2"


@register_funcify_and_cache_key(Curvature)
def in_python(op: Op, node: Apply, **kwargs: Any) -> tuple[Callable, None]:
    """Have Numba call an operator's `perform`, without its warning that it does."""
    with warnings.catch_warnings(action="ignore"):
        return generate_fallback_impl(op, node), None


@register_specialize
@node_rewriter([KernelOp])
def _skip_unused_jacobian(fgraph: Any, node: Apply) -> dict | None:
    if not node.op.gradient or fgraph.clients[node.outputs[1]]:
        return None
    return {node.outputs[0]: node.op.with_gradient(False)(*node.inputs)[0]}


@node_rewriter([KernelOp])
def _use_reference(fgraph: Any, node: Apply) -> dict:
    theta, _, _, state = node.inputs
    free = theta.type()
    outputs = [node.op.reference(free, state)]
    if fgraph.clients[node.outputs[1]]:
        outputs.append(jacobian(outputs[0], free, vectorize=True))
    return dict(zip(node.outputs, graph_replace(outputs, {free: theta}), strict=False))


optdb.register("crmodels_reference", in2out(_use_reference), "jax", position=0.05)
optdb.register("crmodels_values_only", in2out(_skip_unused_jacobian), position=48)
