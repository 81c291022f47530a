"""Compile a graph once for all studies of the same structure.

Whatever depends on a study enters a graph through `as_data`. Two graphs that differ only there get
the same key, and share their machine code.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from threading import Lock
from typing import Any, TypeVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode, get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.tensor import TensorVariable

from crmodels.kernels.compiled import compiling
from crmodels.kernels.data import as_data, data_value, is_data, pack_data, unpack_data

T = TypeVar("T")
_KEPT = 256
# PyMC's rewrite, by which a parameter out of range gives a log density of minus infinity.
_TO_MINUS_INFINITY = "local_check_parameter_to_ninf_switch"
_compiled: OrderedDict[Hashable, Any] = OrderedDict()


def structure(
    inputs: Sequence[Variable], outputs: Sequence[Variable]
) -> tuple[Hashable, list[Variable]]:
    """A key that is equal for graphs equal but for their data, and those data in order."""
    number: dict[Variable, int] = {variable: i for i, variable in enumerate(inputs)}
    items: list[Hashable] = [variable.type for variable in inputs]
    data: list[Variable] = []
    stack = list(reversed(outputs))
    while stack:
        variable = stack.pop()
        if variable in number:
            continue
        if (node := variable.owner) is None or is_data(variable):
            if is_data(variable):
                data.append(variable)
            value = variable.signature() if isinstance(variable, Constant) else None
            items.append((variable.type, value))
            number[variable] = len(number)
        elif pending := [x for x in node.inputs if x not in number]:
            stack += [variable, *reversed(pending)]
        else:
            items.append((node.op, tuple(number[x] for x in node.inputs)))
            for output in node.outputs:
                number.setdefault(output, len(number))
    return (tuple(items), tuple(number[x] for x in outputs)), data


def with_data_once(outputs: Sequence[Variable]) -> list[Variable]:
    """The graphs with one copy of each datum. With PyMC's clones, a kernel would run twice."""
    first: dict[Any, Variable] = {}
    data = [x for x in structure([], outputs)[1] if x.owner is not None]
    copies = {x: one for x in data if (one := first.setdefault(x.owner.op, x)) is not x}
    return _replace(outputs, list(copies), list(copies.values())) if copies else list(outputs)


def remembered(key: Hashable, build: Callable[[], T]) -> T:
    """What `build` returned for this key before, or else its result now."""
    if key not in _compiled:
        _compiled[key] = build()
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    _compiled.move_to_end(key)
    return _compiled[key]


class Function:
    """A graph as a function of NumPy arrays. It is built on first use, and can be pickled.

    An `interpreted` function takes tens of microseconds an operation but needs no compiling, which
    suits a few hundred calls.
    """

    def __init__(
        self, inputs: Sequence[TensorVariable], outputs: Sequence[Any], interpreted: bool = False
    ):
        self.inputs, self.outputs = list(inputs), [pt.as_tensor(x) for x in outputs]
        self.interpreted = interpreted
        self._dtypes = [variable.dtype for variable in self.inputs]
        self._bound: tuple[Callable, list[np.ndarray]] | None = None
        self._held: list[tuple[SharedVariable, Any]] = []

    @property
    def is_stale(self) -> bool:
        """Whether it is yet to be built, or `pm.set_data` has changed its data since."""
        return self._bound is None or any(x.container.data is not held for x, held in self._held)

    def __call__(self, *values: Any) -> Sequence[np.ndarray]:
        function, data = self.compile() if self.is_stale or not self._bound else self._bound
        pairs = zip(values, self._dtypes, strict=True)
        return function(*[_as_argument(x, dtype) for x, dtype in pairs], *data)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_bound": None, "_held": []}

    def compile(self) -> tuple[Callable, list[np.ndarray]]:
        """Build it now. A process that is about to fork should, so that its children need not."""
        key, data = structure(self.inputs, self.outputs)
        arrays = [data_value(variable) for variable in data]
        self._held = [(x, x.container.data) for x in data if isinstance(x, SharedVariable)]
        if self.interpreted:
            function = remembered(("py", key), lambda: _interpret(self.inputs, self.outputs, data))
            self._bound = function, arrays
        else:
            self._bound = machine_code(self.inputs, self.outputs, data), [pack_data(arrays)]
        return self._bound


def _as_argument(value: Any, dtype: str) -> np.ndarray:
    """Numba compiles again for another layout, and for an array that is read-only."""
    array = np.asarray(value, dtype, order="C")
    return array if array.flags.writeable else array.copy()


def machine_code(
    inputs: Sequence[Variable], outputs: Sequence[Variable], data: Sequence[Variable]
) -> Any:
    """A Numba function of `inputs` and of `data`, packed. `data` may hold more than is used."""

    def build() -> Any:
        packed, fresh = pt.lvector(), [variable.type() for variable in inputs]
        reads = [unpack_data(packed, index, variable) for index, variable in enumerate(data)]
        graphs = _replace(outputs, [*inputs, *data], [*fresh, *reads])
        # That rewrite of sparse products runs a C compiler to look for BLAS, which Numba brings.
        mode = get_mode("NUMBA").including(_TO_MINUS_INFINITY).excluding("local_usmm")
        with compiling():
            function = pytensor.function(
                [*fresh, packed], graphs, mode=mode, on_unused_input="ignore"
            )
        return function.vm.jit_fn

    return remembered(("numba", len(inputs), structure([*inputs, *data], outputs)[0]), build)


def _interpret(
    inputs: Sequence[Variable], outputs: Sequence[Variable], data: Sequence[Variable]
) -> Callable:
    fresh = [variable.type() for variable in [*inputs, *data]]
    graphs = _replace(outputs, [*inputs, *data], fresh)
    mode = Mode(
        "py", RewriteDatabaseQuery(include=["merge", "crmodels_values_only", _TO_MINUS_INFINITY])
    )
    function = pytensor.function(fresh, graphs, mode=mode, on_unused_input="ignore")
    lock = Lock()  # an interpreted function keeps its intermediate values on itself

    def call(*arrays: np.ndarray) -> Sequence[np.ndarray]:
        with lock, np.errstate(all="ignore"):
            return function(*arrays)

    return call


def _replace(outputs: Sequence[Variable], old: list[Variable], new: list[Variable]) -> list:
    pairs = dict(zip(old, new, strict=True))
    replaced = graph_replace(list(outputs), pairs, strict=False)
    return [pairs.get(before, after) for before, after in zip(outputs, replaced, strict=True)]


def value_of(variable: Any) -> np.ndarray:
    """The value of a graph that has no inputs."""
    return np.array(Function([], [variable], interpreted=True)()[0])


def segment_logsumexp(values: TensorVariable, sizes: np.ndarray) -> TensorVariable:
    """logsumexp over consecutive runs of `values`, of the given sizes."""
    if (sizes == 1).all():
        return values
    starts, parts, members = np.cumsum(sizes) - sizes, [], []
    for size in np.unique(sizes):
        members.append(np.flatnonzero(sizes == size))
        block = values[as_data(starts[members[-1], None] + np.arange(size))]
        parts.append(block[:, 0] if size == 1 else logsumexp(block))
    return pt.concatenate(parts)[as_data(np.argsort(np.concatenate(members)))]


def logsumexp(values: TensorVariable) -> TensorVariable:
    """logsumexp over the last axis, with a gradient that is stable without any rewrite."""
    peak = pytensor.gradient.disconnected_grad(values.max(axis=-1))
    return peak + pt.log(pt.exp(values - peak[..., None]).sum(axis=-1))
