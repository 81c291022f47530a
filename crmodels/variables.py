"""What lets a builder's variables be copied, drawn and printed as PyMC's own are."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from types import FrameType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import MeasurableOp, _logprob
from pytensor.compile.mode import Mode
from pytensor.graph import Apply, Constant, Op, Variable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.link.numba.dispatch.basic import (
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorVariable

from crmodels.kernels.graphs import value_of
from crmodels.kernels.op import in_python

_MOST_SHOWN = 8
_PICTURE = "pymc.model_graph"  # it draws every variable, improper or not, only to learn its shape


def is_random(variable: TensorVariable) -> bool:
    """Whether it is drawn from a distribution, and not computed."""
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def fixed_value(variable: TensorVariable) -> np.ndarray | None:
    """Its value now, if nothing in it is random: a constant, `pm.Data`, or a function of those."""
    if isinstance(variable, Constant):
        return variable.data
    return None if any(map(is_random, ancestors([variable]))) else value_of(variable)


def prior_draws(variable: TensorVariable, draws: int = 400) -> np.ndarray | None:
    """Seeded draws that need no compiling, or None from a prior that cannot be drawn from."""
    try:
        with np.errstate(all="ignore"):
            return np.array(
                pm.draw(variable, draws, random_seed=0, mode=Mode("py", "fast_compile"))
            )
    except NotImplementedError:
        return None


def substituted(
    graphs: Sequence[TensorVariable], new: Mapping[TensorVariable, TensorVariable]
) -> list[TensorVariable]:
    """The graphs with variables replaced, without looking behind those or copying the rest."""
    memo = dict(new)
    for node in toposort(graphs, blockers=list(new)):
        inputs = [memo.get(x, x) for x in node.inputs]
        if any(x is not y for x, y in zip(inputs, node.inputs, strict=True)):
            copied = node.clone_with_new_inputs(inputs, strict=False)
            for old, output in zip(node.outputs, copied.outputs, strict=True):
                memo.setdefault(old, output)
    return [memo.get(x, x) for x in graphs]


def reached(graphs: Sequence[TensorVariable], named: Iterable[Any]) -> list[TensorVariable]:
    """Those of `named` that the graphs use directly, and not only through others of them."""
    named = list(named)
    used = set(ancestors(graphs, blockers=named))
    return [x for x in named if x in used]


def called_from(*modules: str) -> bool:
    """Whether code in one of these packages is among the callers."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and not frame.f_globals.get("__name__", "").startswith(modules):
        frame = frame.f_back
    return frame is not None


class Drawn(MeasurableOp, Op):
    """A distribution of whole numbers whose draws are made in Python, under any back end.

    Its first input is a uniform deviate that seeds the draw, so PyMC's seeds reach it.
    """

    def __init__(self, name: str, shape: tuple[int, ...]):
        self.name, self.shape, self.ndim_supp = name, shape, 0
        self._print_name = name, rf"\operatorname{{{name}}}"

    def __str__(self) -> str:
        return self.name

    def of(self, *parameters: TensorVariable) -> TensorVariable:
        """A variable with this distribution."""
        return self(pm.Uniform.dist(), *parameters)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> Any:
        raise NotImplementedError

    def logp(self, value: TensorVariable, *parameters: TensorVariable) -> TensorVariable:
        raise NotImplementedError

    def dist_params(self, node: Apply) -> list[TensorVariable]:
        return node.inputs[1:]

    def make_node(self, *inputs: TensorVariable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(dtype="int64", shape=self.shape)])

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        if called_from(_PICTURE):
            drawn = np.zeros(self.shape)
        else:
            rng = np.random.default_rng(int(inputs[0] * 2**53))
            drawn = self.draw(rng, *map(np.asarray, inputs[1:]))
        outputs[0][0] = np.asarray(drawn, dtype=np.int64, order="C")


@_logprob.register(Drawn)
def _logp(op: Drawn, values: Sequence, seed: Any, *parameters: Any, **kwargs: Any) -> Any:
    return op.logp(values[0], *parameters)


register_funcify_and_cache_key(Drawn)(in_python)


class _Presented:
    """Mixed into the operator of a distribution, by `present`."""

    start: Any = None
    plain: type

    def dist_params(self, node: Apply) -> list[TensorVariable]:
        parameters = self.plain.dist_params(self, node)  # type: ignore[attr-defined]
        if not called_from("pymc.printing"):
            return parameters
        shown = [_label(x) for x in parameters]
        # PyMC's gamma and exponential take a rate, but hold and print its inverse.
        if (
            getattr(self, "name", "") in ("gamma", "exponential")
            and shown[-1] is not parameters[-1]
        ):
            shown[-1].name = f"scale={shown[-1].name}"
        return shown

    def perform(self, node: Apply, inputs: list, outputs: list) -> None:
        if self.start is None or isinstance(self.start, Variable) or not called_from(_PICTURE):
            return self.plain.perform(self, node, inputs, outputs)  # type: ignore[attr-defined]
        for output, cell in zip(node.outputs, outputs, strict=True):
            is_tensor = isinstance(output, TensorVariable)
            cell[0] = np.array(self.start, output.dtype) if is_tensor else np.random.default_rng(0)

    def __reduce__(self) -> tuple:
        return _blank, (self.plain,), vars(self)


def present(variable: TensorVariable, start: Any) -> None:
    """Have a random variable start at `start`, if that is not None, and print its numbers.

    PyMC will not copy a model that has an `initval`, and prints f() for a parameter that is not a
    bare constant. Its only hooks for either are on the class of the operator.
    """
    old = variable.owner.op
    variable.owner.op = _blank(getattr(old, "plain", type(old)))
    vars(variable.owner.op).update(vars(old), start=start)


@cache
def _presented(plain: type) -> type:
    members = {"plain": plain, "__module__": plain.__module__}
    members |= {name: getattr(plain, name) for name in ("__eq__", "__hash__", "__str__")}
    return type(plain)(plain.__name__, (_Presented, plain), members)


def _blank(plain: type) -> Any:
    return object.__new__(_presented(plain))


@_support_point.register(_Presented)
def _start(op: _Presented, variable: TensorVariable, *inputs: Any) -> TensorVariable:
    if op.start is None:
        return _support_point.dispatch(op.plain)(op, variable, *inputs)
    return pt.as_tensor(op.start)


def _label(parameter: TensorVariable) -> TensorVariable:
    """PyMC prints a parameter that is a random variable by its name, which can be any text."""
    if parameter.name is not None or (value := fixed_value(parameter)) is None:
        return parameter
    numbers = [f"{x:.3g}" for x in np.ravel(value)[: _MOST_SHOWN + 1]]
    label = pm.Uniform.dist()
    if np.all(value == np.ravel(value)[:1]) and numbers:
        label.name = numbers[0]
    else:
        label.name = f"[{', '.join(numbers[:_MOST_SHOWN])}{', ...' * (len(numbers) > _MOST_SHOWN)}]"
    return label
