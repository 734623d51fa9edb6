"""The vector types, and Python's operators on them.

A vector lowers to an LLVM vector, which LLVM splits to fit the processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model

from harqcomb.simd.internals import declare_function, make_struct, type_operator

LANES = 16
PAIR = 2 * LANES  # floats in a complex vector
_FUSE = ("contract",)


class Vector(types.Type):
    """`lanes` numbers of one type. Complex lanes are held as a real and an imaginary vector."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")

    @property
    def part(self) -> "Vector":
        """The type of the real part."""
        return Vector(getattr(self.dtype, "underlying_float", self.dtype), self.lanes)

    @property
    def is_complex(self) -> bool:
        return isinstance(self.dtype, types.Complex)

    @property
    def is_float(self) -> bool:
        return isinstance(self.dtype, types.Float)

    @property
    def llvm(self) -> Any:
        if self.is_complex:
            return ir.LiteralStructType([self.part.llvm] * 2)
        if self.is_float:
            element = ir.FloatType() if self.dtype.bitwidth == 32 else ir.DoubleType()
        else:
            element = ir.IntType(getattr(self.dtype, "bitwidth", 1))
        return ir.VectorType(element, self.lanes)

    @property
    def suffix(self) -> str:
        """The type as the names of LLVM's intrinsics spell it."""
        return f"v{self.lanes}{'f' if self.is_float else 'i'}{getattr(self.dtype, 'bitwidth', 1)}"


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    """How numba holds a `Vector`: as its LLVM type."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = declare_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, args)


def pick(builder: Any, left: Any, right: Any, lanes: list[int]) -> Any:
    """The given lanes of two LLVM vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(left, right, mask)


def join(builder: Any, real: Any, imag: Any) -> Any:
    return make_struct(builder, [real, imag])


def parts(builder: Any, value: Any) -> tuple[Any, Any]:
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def common_type(*operands: Any) -> Vector | None:
    """The vector type that holds all operands. Scalars adopt the vectors' type."""
    vectors = [operand for operand in operands if isinstance(operand, Vector)]
    if not vectors or len({vector.part for vector in vectors}) > 1:
        return None
    scalars = [operand for operand in operands if not isinstance(operand, Vector)]
    if not all(isinstance(scalar, types.Number | types.Boolean) for scalar in scalars):
        return None
    if any(isinstance(getattr(kind, "dtype", kind), types.Complex) for kind in operands):
        return Vector(types.complex64, vectors[0].lanes)
    return vectors[0]


def promote(context: Any, builder: Any, value: Any, kind: Any, target: Vector) -> Any:
    """A scalar or vector as a vector of the target type."""
    if kind == target:
        return value
    if isinstance(kind, Vector):
        return join(builder, value, ir.Constant(kind.llvm, None))
    value = context.cast(builder, value, kind, target.dtype)

    def spread(scalar: Any) -> Any:
        empty = ir.Constant(target.part.llvm, None)
        first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
        return pick(builder, first, first, [0] * target.lanes)

    return (
        join(builder, *map(spread, parts(builder, value))) if target.is_complex else spread(value)
    )


_FLOAT = {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}
_INTEGER = {"add": "add", "sub": "sub", "mul": "mul", "and": "and_", "or": "or_", "xor": "xor"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}


def _real_operation(builder: Any, name: str, kind: Vector, left: Any, right: Any) -> Any:
    signed = getattr(kind.dtype, "signed", False)
    if name in _COMPARISONS:
        integer = builder.icmp_signed if signed else builder.icmp_unsigned
        return (builder.fcmp_ordered if kind.is_float else integer)(_COMPARISONS[name], left, right)
    if kind.is_float:
        return getattr(builder, _FLOAT[name])(left, right, flags=_FUSE)
    shifts = {"lshift": "shl", "rshift": "ashr" if signed else "lshr"}
    return getattr(builder, (_INTEGER | shifts)[name])(left, right)


def _complex_operation(context: Any, builder: Any, name: str, kinds: Any, args: Any) -> Any:
    kind = common_type(*kinds)
    assert kind is not None
    real = [not isinstance(getattr(each, "dtype", each), types.Complex) for each in kinds]

    def apply(operation: str, left: Any, right: Any) -> Any:
        return _real_operation(builder, operation, kind.part, left, right)

    (a, b), (c, d) = (
        parts(builder, promote(context, builder, arg, each, kind))
        for arg, each in zip(args, kinds, strict=True)
    )
    if name in ("add", "sub"):
        return join(builder, apply(name, a, c), apply(name, b, d))
    if real[1]:
        return join(builder, apply(name, a, c), apply(name, b, c))
    if name != "mul":
        raise TypeError("a complex vector can only be divided by a real number")
    if real[0]:
        return join(builder, apply("mul", a, c), apply("mul", a, d))
    return join(
        builder,
        apply("sub", apply("mul", a, c), apply("mul", b, d)),
        apply("add", apply("mul", a, d), apply("mul", b, c)),
    )


def _define_binary(function: Any, name: str) -> None:
    def result_type(*operands: Any) -> Vector | None:
        kind = common_type(*operands)
        if kind is not None and name in _COMPARISONS:
            return Vector(types.boolean, kind.lanes)
        return kind

    type_operator(function, result_type)

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        kind = common_type(*typed.args)
        assert kind is not None
        if kind.is_complex:
            return _complex_operation(context, builder, name, typed.args, args)
        left, right = (
            promote(context, builder, arg, each, kind)
            for arg, each in zip(args, typed.args, strict=True)
        )
        return _real_operation(builder, name, kind, left, right)

    for pair in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *pair)(emit)


def _define_unary(function: Any) -> None:
    type_operator(function, lambda kind: kind if isinstance(kind, Vector) else None)

    @lower_builtin(function, Vector)
    def emit(_: Any, builder: Any, typed: Any, args: Any) -> Any:
        kind, value = typed.args[0], args[0]
        if function is operator.invert:
            return builder.not_(value)
        if function is abs and kind.is_float:
            return call_llvm(builder, f"fabs.{kind.suffix}", kind.llvm, value)
        if function is abs:
            return call_llvm(builder, f"abs.{kind.suffix}", kind.llvm, value, ir.IntType(1)(0))
        if kind.is_complex:
            return join(builder, *map(builder.fneg, parts(builder, value)))
        return builder.fneg(value) if kind.is_float else builder.neg(value)


for _name in {*_FLOAT, *_INTEGER, "lshift", "rshift"}:
    _define_binary(getattr(operator, f"__{_name}__"), _name)
    _define_binary(getattr(operator, f"__i{_name}__"), _name)
for _name in _COMPARISONS:
    _define_binary(getattr(operator, _name), _name)
for _function in (operator.neg, operator.invert, abs):
    _define_unary(_function)
