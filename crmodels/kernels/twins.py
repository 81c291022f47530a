"""Two graphs that are known to be equal, so that their difference can be cancelled.

PyMC builds a variable's logp and a potential by different routes, after which PyTensor may not
see that one expression is in both.
"""

from typing import Any
from uuid import uuid4

from pytensor.compile.ops import TypeCastingOp
from pytensor.graph import Apply, Constant, Variable
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_canonicalize, register_specialize


class Twin(TypeCastingOp):
    """The identity, marking the first or the second of a pair."""

    __props__ = ("token", "is_first")

    def __init__(self, token: int, is_first: bool):
        self.token, self.is_first = token, is_first

    def make_node(self, value: TensorVariable) -> Apply:
        return Apply(self, [value], [value.type()])

    def c_code(self, *arguments: Any) -> str:
        raise NotImplementedError

    def pullback(self, inputs: list, outputs: list, cotangents: list) -> list:
        return cotangents

    if not hasattr(TypeCastingOp, "pullback"):  # its name before PyTensor 3
        L_op = pullback


def twins(value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """`value` twice."""
    token = uuid4().int
    return Twin(token, True)(value), Twin(token, False)(value)


@register_canonicalize
@node_rewriter([Twin])
def _join_twins(fgraph: Any, node: Apply) -> list[Variable] | None:
    if node.op.is_first:
        return None
    family = [x for x in fgraph.apply_nodes if getattr(x.op, "token", None) == node.op.token]
    # A graph can hold the pair at several points, as a Metropolis ratio does.
    first = [x for x in family if x.op.is_first and _unknowns(x) == _unknowns(node)]
    if len(first) != 1 or len(family) != 2:
        return None
    return [node.outputs[0].type.filter_variable(first[0].outputs[0])]


def _unknowns(node: Apply) -> set[Variable]:
    return {x for x in graph_inputs(node.inputs) if not isinstance(x, Constant)}


@register_specialize("fast_compile")
@node_rewriter([Twin])
def _unmark_twin(fgraph: Any, node: Apply) -> list[Variable]:
    return [node.inputs[0]]
