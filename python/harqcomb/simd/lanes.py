"""Functions on vectors, beyond the operators. Scalar arguments are spread over the lanes."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from harqcomb.simd.vector import Vector, call_llvm, common_type, join, parts, pick, promote


def _unary(result: Callable[[Vector], Any], emit: Callable[[Any, Vector, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, value: Any) -> Any:
        if not isinstance(value, Vector):
            return None
        return result(value)(value), lambda _c, builder, _t, args: emit(builder, value, args[0])

    return operation


def _binary(emit: Callable[[Any, Vector, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
        kind = common_type(left, right)
        if kind is None:
            return None

        def lower(context: Any, builder: Any, typed: Any, args: Any) -> Any:
            first = promote(context, builder, args[0], left, kind)
            return emit(builder, kind, first, promote(context, builder, args[1], right, kind))

        return kind(left, right), lower

    return operation


def _signed_name(kind: Vector, name: str) -> str:
    return f"{'s' if kind.dtype.signed else 'u'}{name}.{kind.suffix}"


def _extreme(name: str, comparison: str) -> Any:
    def emit(builder: Any, kind: Vector, left: Any, right: Any) -> Any:
        if kind.is_float:
            return builder.select(builder.fcmp_ordered(comparison, left, right), left, right)
        return call_llvm(builder, _signed_name(kind, name), kind.llvm, left, right)

    return _binary(emit)


def _saturating(name: str) -> Any:
    return _binary(lambda b, kind, *args: call_llvm(b, _signed_name(kind, name), kind.llvm, *args))


def _mathematical(name: str) -> Any:
    return _unary(_same, lambda b, kind, x: call_llvm(b, f"{name}.{kind.suffix}", kind.llvm, x))


def _same(kind: Vector) -> Vector:
    return kind


def _power(builder: Any, _: Vector, value: Any) -> Any:
    squares = (builder.fmul(part, part, flags=("contract",)) for part in parts(builder, value))
    return builder.fadd(*squares, flags=("contract",))


def _conjugate(builder: Any, _: Vector, value: Any) -> Any:
    real_part, imag_part = parts(builder, value)
    return join(builder, real_part, builder.fneg(imag_part))


def _total(builder: Any, kind: Vector, value: Any) -> Any:
    if kind.is_complex:
        return join(builder, *(_total(builder, kind.part, part) for part in parts(builder, value)))
    lanes = kind.lanes
    while lanes > 1:
        lanes //= 2
        halves = (pick(builder, value, value, list(range(i, i + lanes))) for i in (0, lanes))
        value = builder.fadd(*halves) if kind.is_float else builder.add(*halves)
    return builder.extract_element(value, ir.IntType(32)(0))


def _any_lane(builder: Any, kind: Vector, mask: Any) -> Any:
    word = ir.IntType(kind.lanes)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, word), word(0))


def _bitmask(builder: Any, kind: Vector, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(kind.lanes)), ir.IntType(64))


# With a NaN in either argument, minimum and maximum give their second argument.
minimum = _extreme("min", "<")
maximum = _extreme("max", ">")
add_saturated = _saturating("add.sat")
subtract_saturated = _saturating("sub.sat")
sqrt = _mathematical("sqrt")
rint = _mathematical("rint")
floor = _mathematical("floor")
real = _unary(lambda kind: kind.part, lambda builder, _, value: parts(builder, value)[0])
imag = _unary(lambda kind: kind.part, lambda builder, _, value: parts(builder, value)[1])
power = _unary(lambda kind: kind.part, _power)  # squared magnitude of a complex vector
conj = _unary(_same, _conjugate)
total = _unary(lambda kind: kind.dtype, _total)  # sum over a power-of-two number of lanes
any_lane = _unary(lambda _: types.boolean, _any_lane)
bitmask = _unary(lambda _: types.uint64, _bitmask)  # lane 0 of a mask is the lowest bit


@intrinsic
def as_complex(_: Any, real_part: Any, imag_part: Any) -> Any:
    """A complex vector from two float32 vectors."""
    if not isinstance(real_part, Vector) or real_part != imag_part:
        return None
    kind = Vector(types.complex64, real_part.lanes)
    return kind(real_part, imag_part), lambda _c, builder, _t, args: join(builder, *args)


@intrinsic(prefer_literal=True)
def splat(_: Any, scalar: Any, dtype: Any, lanes: Any) -> Any:
    """A vector with the scalar in every lane: `splat(0, np.float32, LANES)`."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = Vector(dtype.instance_type, lanes.literal_value)

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        return promote(context, builder, args[0], scalar, kind)

    return kind(scalar, dtype, lanes), emit


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane. At least one of `yes` and `no` is a vector."""
    kind = common_type(yes, no)
    if kind is None or mask != Vector(types.boolean, kind.lanes):
        return None

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        first = promote(context, builder, args[1], yes, kind)
        second = promote(context, builder, args[2], no, kind)
        if not kind.is_complex:
            return builder.select(args[0], first, second)
        pairs = zip(parts(builder, first), parts(builder, second), strict=True)
        return join(builder, *(builder.select(args[0], *pair) for pair in pairs))

    return kind(mask, yes, no), emit


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Each lane as another real type. Floats are truncated, and must fit the integer type."""
    kind = Vector(dtype.instance_type, value.lanes)

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        signed = getattr(value.dtype, "signed", False)
        wider = kind.dtype.bitwidth > getattr(value.dtype, "bitwidth", 1)
        if value.llvm == kind.llvm:
            return args[0]
        if value.is_float and kind.is_float:
            cast = builder.fpext if wider else builder.fptrunc
        elif value.is_float:
            cast = builder.fptosi if kind.dtype.signed else builder.fptoui
        elif kind.is_float:
            cast = builder.sitofp if signed else builder.uitofp
        else:
            cast = (builder.sext if signed else builder.zext) if wider else builder.trunc
        return cast(args[0], kind.llvm)

    return kind(value, dtype), emit


@intrinsic
def reinterpret(_: Any, value: Any, dtype: Any) -> Any:
    """The same bits as lanes of another real type."""
    bits = value.lanes * value.dtype.bitwidth
    kind = Vector(dtype.instance_type, bits // dtype.instance_type.bitwidth)
    return kind(value, dtype), lambda _c, builder, _t, args: builder.bitcast(args[0], kind.llvm)


@intrinsic(prefer_literal=True)
def transpose(_: Any, value: Any, rows: Any) -> Any:
    """Read the lanes as a matrix with a constant number of rows, and transpose it."""
    if not isinstance(rows, types.IntegerLiteral):
        return None
    columns = value.lanes // rows.literal_value
    order = [row * columns + i for i in range(columns) for row in range(rows.literal_value)]
    return value(value, rows), lambda _c, builder, _t, args: pick(builder, args[0], args[0], order)


@intrinsic
def permute(_: Any, value: Any, order: Any) -> Any:
    """`value[order]`, for 64 bytes. Only where `target_has("avx512vbmi")`."""
    if not value == order == Vector(types.int8, 64):
        return None

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        return call_llvm(builder, "x86.avx512.permvar.qi.512", value.llvm, *args)

    return value(value, order), emit
