"""A vector of `LANES` floats that Numba keeps in SIMD registers, and functions of each lane.

A compiler's own vectorising leaves the ends of short loops to scalar code, and takes most of the
time to compile. LLVM splits these vectors to fit whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from functools import partialmethod, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

LANES = 8
_FLOAT, _WORD, _INDEX = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_FLOATS = ir.VectorType(_FLOAT, LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes):
        super().__init__(manager, kind, _FLOATS)


_LANES = _Lanes()


class Traced:
    """A float, or a vector of them, whose arithmetic writes LLVM's instructions.

    A comparison gives a condition for `where`, and `bits` gives an integer.
    """

    def __init__(self, builder: Any, value: Any):
        self.builder, self.value = builder, value

    def _own(self, other: Any) -> Any:
        if isinstance(other, Traced):
            return other.value
        kind = self.value.type
        return ir.Constant(kind, [other] * LANES if isinstance(kind, ir.VectorType) else other)

    def _apply(self, name: str, other: Any, is_reversed: bool = False) -> "Traced":
        pair = (self.value, self._own(other))[:: -1 if is_reversed else 1]
        if name == "fadd" and "i64" in str(self.value.type):
            name = "add"
        flags = {"flags": ("contract",)} if name.startswith("f") else {}
        return Traced(self.builder, getattr(self.builder, name)(*pair, **flags))

    def _compare(self, sign: str, other: Any) -> "Traced":
        return Traced(self.builder, self.builder.fcmp_ordered(sign, self.value, self._own(other)))

    __add__ = __radd__ = partialmethod(_apply, "fadd")
    __mul__ = __rmul__ = partialmethod(_apply, "fmul")
    __sub__, __rsub__ = (
        partialmethod(_apply, "fsub"),
        partialmethod(_apply, "fsub", is_reversed=True),
    )
    __truediv__ = partialmethod(_apply, "fdiv")
    __rtruediv__ = partialmethod(_apply, "fdiv", is_reversed=True)
    __lshift__, __rshift__ = partialmethod(_apply, "shl"), partialmethod(_apply, "lshr")
    __and__, __or__ = partialmethod(_apply, "and_"), partialmethod(_apply, "or_")
    __lt__, __gt__ = partialmethod(_compare, "<"), partialmethod(_compare, ">")
    equals = partialmethod(_compare, "==")

    def __neg__(self) -> "Traced":
        return Traced(self.builder, self.builder.fneg(self.value))

    def _as(self, element: Any) -> "Traced":
        is_vector = isinstance(self.value.type, ir.VectorType)
        kind = ir.VectorType(element, LANES) if is_vector else element
        return Traced(self.builder, self.builder.bitcast(self.value, kind))

    bits, from_bits = partialmethod(_as, _WORD), partialmethod(_as, _FLOAT)

    def call(self, name: str) -> "Traced":
        """One of LLVM's functions of a float, such as sqrt."""
        kind = self.value.type
        suffix = f"v{LANES}f64" if isinstance(kind, ir.VectorType) else "f64"
        function = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(kind, [kind]), f"llvm.{name}.{suffix}"
        )
        return Traced(self.builder, self.builder.call(function, [self.value]))


def where(condition: Traced, yes: Any, no: Any) -> Traced:
    """One of `yes` and `no` may be a plain number."""
    like = yes if isinstance(yes, Traced) else no
    return Traced(like.builder, like.builder.select(condition.value, like._own(yes), like._own(no)))


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(_FLOATS, ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, LANES), None))


def _register(key: Callable, function: Callable, takes_floats: bool) -> None:
    """Have Numba compile calls of `key` by tracing `function`."""

    class Typing(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if not all(isinstance(x, _Lanes | types.Float | types.Integer) for x in arguments):
                return None
            kinds = [x if x == _LANES else types.float64 for x in arguments]
            if _LANES in kinds:
                return _LANES(*kinds)
            return types.float64(*kinds) if takes_floats else None

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = signature.return_type == _LANES
        values = (_spread(builder, x) if wide and x.type == _FLOAT else x for x in arguments)
        return function(*(Traced(builder, x) for x in values)).value

    Typing.key = key
    infer_global(key, types.Function(Typing))
    operands = [(_Lanes,), (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)]
    for pattern in [(types.VarArg(types.Any),)] if takes_floats else operands:
        lower_builtin(key, *pattern)(lower)


def lanewise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled code call a function of `Traced` values, on floats or on vectors."""
    _register(function, function, takes_floats=True)
    return function


for _name in "add", "sub", "mul", "truediv":
    for _key in _name, f"i{_name}":
        _register(getattr(operator, _key), getattr(operator, _name), takes_floats=False)
_register(operator.neg, operator.neg, takes_floats=False)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    start = builder.mul(arguments[1], builder.extract_value(array.shape, 1))
    element = builder.gep(array.data, [builder.add(start, arguments[2])])
    return builder.bitcast(element, _FLOATS.as_pointer())


@intrinsic
def load(typing_context: Any, array: Any, row: Any, start: Any) -> Any:
    """array[row, start : start + LANES], of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_FLOATS)

    return _LANES(array, types.int64, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, start: Any, value: Any) -> Any:
    """The inverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64, _LANES), generate


@intrinsic
def full(typing_context: Any, value: Any) -> Any:
    """A float in every lane."""
    return _LANES(types.float64), lambda context, builder, _, values: _spread(builder, values[0])


@intrinsic
def any_above(typing_context: Any, lanes: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        flags = builder.fcmp_ordered(">", arguments[0], _spread(builder, arguments[1]))
        packed = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", packed, packed.type(0))

    return types.boolean(_LANES, types.float64), generate


def _reduction(combine: Callable[[Traced, Traced], Traced]) -> Any:
    @intrinsic
    def over_lanes(typing_context: Any, lanes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            each = (builder.extract_element(arguments[0], _INDEX(i)) for i in range(LANES))
            return reduce(combine, (Traced(builder, x) for x in each)).value

        return types.float64(_LANES), generate

    return over_lanes


lane_sum = _reduction(operator.add)
lane_max = _reduction(lambda a, b: where(a < b, b, a))
