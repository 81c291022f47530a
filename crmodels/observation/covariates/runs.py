"""logsumexp over consecutive runs, as one operator whose code does not depend on their sizes.

`segment_logsumexp` has a branch for each size, which is slow to compile where there are many.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import DisconnectedType
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from crmodels.kernels.data import as_data
from crmodels.kernels.graphs import segment_logsumexp


class RunTotals(Op):
    """`(values, each one's run) -> totals`. `sizes` serve only the graph that JAX gets."""

    __props__ = ()

    def __init__(self, sizes: np.ndarray):
        self.sizes = sizes

    def make_node(self, values: Any, run: Any) -> Apply:
        return Apply(self, [values, run], [pt.dvector()])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        values, run = inputs
        starts = np.searchsorted(run, np.arange(run[-1] + 1))
        peak = np.maximum.reduceat(values, starts)
        outputs[0][0] = peak + np.log(np.add.reduceat(np.exp(values - peak[run]), starts))

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        values, run = inputs
        return [cotangents[0][run] * pt.exp(values - outputs[0][run]), DisconnectedType()()]

    if not hasattr(Op, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def run_totals(values: TensorVariable, sizes: np.ndarray) -> TensorVariable:
    return RunTotals(sizes)(values, as_data(np.repeat(np.arange(len(sizes)), sizes)))


@register_funcify_and_cache_key(RunTotals)
def _funcify(op: RunTotals, node: Apply, **kwargs: Any) -> tuple[Callable, str]:
    @numba_njit
    def totals(values: Any, run: Any) -> Any:
        out, start = np.empty(run[run.size - 1] + 1), 0
        for k in range(out.size):
            stop, peak, total = start, values[start], 0.0
            while stop < run.size and run[stop] == k:
                if values[stop] > peak:
                    peak = values[stop]
                stop += 1
            for i in range(start, stop):
                total += math.exp(values[i] - peak)
            out[k], start = peak + math.log(total), stop
        return out

    return totals, "crmodels_run_totals_1"


@node_rewriter([RunTotals])
def _use_branches(fgraph: Any, node: Apply) -> list[TensorVariable]:
    return [segment_logsumexp(node.inputs[0], node.op.sizes)]


optdb.register("crmodels_run_totals", in2out(_use_branches), "jax", position=0.05)
