"""What Numba makes of `Lanes`: LLVM vectors, and each function of `lanes` as LLVM code."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xinterp.kernels.arrays import HALF, LANES

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_BITS = ir.VectorType(ir.IntType(1), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype = dtype
        super().__init__(name=f"Lanes({dtype}, {count})")


_lanes, _singles = _LanesType(types.float64), _LanesType(types.float32)
_half = _LanesType(types.float64, HALF)
_VECTORS = {_lanes: _DOUBLES, _singles: _SINGLES, _half: ir.VectorType(ir.DoubleType(), HALF)}
register_model(_LanesType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTORS[kind])
)


def _common(*kinds: Any) -> Any:
    """The type of lanes that some operands come to."""
    return next((kind for kind in (_singles, _half) if kind in kinds), _lanes)


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, to: Any) -> Any:
    if kind == to:
        return value
    scalar = context.cast(builder, value, kind, to.dtype)
    first = builder.insert_element(_VECTORS[to](ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, first, ir.VectorType(ir.IntType(32), first.type.count)(None)
    )


def _operands(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    pairs = zip(values, kinds, strict=True)
    return [_broadcast(context, builder, *pair, _common(*kinds)) for pair in pairs]


def _llvm(builder: Any, name: str, result: Any, *values: Any, fastmath: Any = ()) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}")
    return builder.call(function, values, fastmath=fastmath)


def _define_operator(function: Any, result: Any, build: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        numeric = all(isinstance(side, _LanesType | types.Number) for side in (left, right))
        has_lanes = _common(left, right) in (left, right)
        return (result or _common(left, right)) if numeric and has_lanes else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_operands(context, builder, signature.args, values))

    type_callable(function)(lambda _: typer)
    for sides in (_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType):
        lower_builtin(function, *sides)(lower)


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.bitcast(
        builder.fcmp_ordered(symbol, left, right), ir.IntType(64)
    )


for _name, _opcode in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in "", "i":
        _define_operator(getattr(operator, _prefix + _name), None, getattr(ir.IRBuilder, _opcode))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define_operator(getattr(operator, _name), types.int64, _comparison(_symbol))


def _unary(result: Any, build: Callable[..., Any]) -> Any:
    def define(_: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return build(builder, *_operands(context, builder, signature.args, values))

        return (result or _common(value))(value), lower

    return intrinsic(define)


def _chooser(symbol: str) -> Any:
    def define(_: Any, left: Any, right: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first, second = _operands(context, builder, signature.args, values)
            return builder.select(builder.fcmp_ordered(symbol, first, second), first, second)

        return _common(left, right)(left, right), lower

    return intrinsic(define)


def _on_floats(builder: Any, name: str, result: Any, *values: Any, fastmath: Any = ()) -> Any:
    suffix = f"v{LANES}f{64 if values[-1].type == _DOUBLES else 32}"
    return _llvm(builder, f"{name}.{suffix}", result, *values, fastmath=fastmath)


def _reduction(name: str, flags: tuple[str, ...], *start: float) -> Any:
    def build(builder: Any, x: Any) -> Any:
        kind, function = x.type.element, f"vector.reduce.{name}"
        reduced = _on_floats(builder, function, kind, *map(kind, start), x, fastmath=flags)
        return builder.fpext(reduced, ir.DoubleType())

    return _unary(types.float64, build)


def _shifter(direction: Callable[..., Any]) -> Any:
    def build(builder: Any, value: Any) -> Any:
        moved = direction(builder, builder.bitcast(value, _WORDS), _WORDS([52] * LANES))
        return builder.bitcast(builder.or_(moved, _WORDS([marker] * LANES)), _DOUBLES)

    marker = 0x4330000000000000 if direction is ir.IRBuilder.lshr else 0  # the bits of 2.0**52
    return _unary(_lanes, build)


splat = _unary(_lanes, lambda _, x: x)
single = _unary(_singles, lambda builder, x: builder.fptrunc(x, _SINGLES))
sqrt = _unary(None, lambda builder, x: _on_floats(builder, "sqrt", x.type, x))
absolute = _unary(None, lambda builder, x: _on_floats(builder, "fabs", x.type, x))
minimum = _chooser("<")
maximum = _chooser(">")
total = _reduction("fadd", ("reassoc",), 0.0)
lowest = _reduction("fmin", ("nnan",))
highest = _reduction("fmax", ("nnan",))
to_exponent = _shifter(ir.IRBuilder.shl)
from_exponent = _shifter(ir.IRBuilder.lshr)


def _row_pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], kinds[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(LANES))])
    return builder.bitcast(first, _VECTORS[_held_in(kinds[0])].as_pointer())


def _held_in(array: Any) -> Any:
    """The type of the lanes in an array, or None if it cannot hold any."""
    if isinstance(array, types.Array) and array.layout == "C":
        return next((kind for kind in _VECTORS if kind.dtype == array.dtype), None)
    return None


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, row: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature.args, values), align=4)

    return (_held_in(array)(array, row), lower) if _held_in(array) else None


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _broadcast(context, builder, values[2], signature.args[2], _held_in(array))
        builder.store(vector, _row_pointer(context, builder, signature.args, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, row, value), lower) if _held_in(array) else None


def _half_pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTORS[_half].as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load_half(_: Any, array: Any, start: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_half_pointer(context, builder, signature.args, values), align=8)

    return (_half(array, types.int64), lower) if _held_in(array) == _lanes else None


@intrinsic  # type: ignore[untyped-decorator]
def store_half(_: Any, array: Any, start: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _half_pointer(context, builder, signature.args, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.int64, _half), lower) if _held_in(array) == _lanes else None


@intrinsic  # type: ignore[untyped-decorator]
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = _operands(context, builder, signature.args[1:], values[1:])
        return builder.select(builder.bitcast(values[0], _BITS), *sides)

    return _common(chosen, otherwise)(types.int64, chosen, otherwise), lower


@intrinsic  # type: ignore[untyped-decorator]
def first_lane(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, x: builder.cttz(x[0], ir.IntType(1)(1))


@intrinsic  # type: ignore[untyped-decorator]
def count_lanes(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, x: builder.ctpop(x[0])
