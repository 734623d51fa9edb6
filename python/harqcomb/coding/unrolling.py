"""For kernels that are made of short loops: what to unroll, and arrays that are free to pass."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from harqcomb.simd import Kernel
from harqcomb.simd.internals import checks_bounds


@intrinsic
def pointers(_: Any, values: Any) -> Any:
    """A tuple with each of its arrays as a pointer, unless bounds are checked.

    numba counts references to arrays that a helper is given, which can take longer than the helper.
    The arrays must be contiguous, and the kernel's own arguments, which outlive the pointers.
    """
    chosen = [isinstance(kind, types.Array) and not checks_bounds() for kind in values]
    if any(getattr(kind, "layout", "C") != "C" for kind in values):
        return None
    kinds = zip(values, chosen, strict=True)
    result = types.Tuple([types.CPointer(kind.dtype) if array else kind for kind, array in kinds])

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        items = [builder.extract_value(args[0], i) for i in range(len(values))]
        for i, kind in enumerate(values):
            if chosen[i]:
                items[i] = context.make_array(kind)(context, builder, items[i]).data
            elif isinstance(kind, types.Array):
                context.nrt.incref(builder, kind, items[i])
        return context.make_tuple(builder, result, items)

    return result(values), emit


@intrinsic
def rolled(_: Any) -> Any:
    """In a loop: leave it as it is written, unless its count is a constant.

    LLVM would make eight copies and a remainder, which take longer to compile, and for a few turns
    longer to run. It does not do that to a loop with a convergent call, and this one is empty.
    """

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind", "readnone"))

    return types.void(), emit


def specialised(function: Kernel, values: Sequence[int]) -> Any:
    """For kernels: `call(value, arguments)` gives the `inline` `function(value, *arguments)`.

    Each of the values gets a copy of the function in which it is a constant. Others share one copy.
    """

    @intrinsic
    def call(typing: Any, value: Any, arguments: Any) -> Any:
        callee = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(callee, (types.intp, *arguments), {})

        def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
            run, constants = context.get_function(callee, signature), map(args[0].type, values)
            rest = [builder.extract_value(args[1], i) for i in range(len(arguments))]
            other, end = builder.append_basic_block(), builder.append_basic_block()
            switch, cases = builder.switch(args[0], other), [(args[0], other)]
            for constant in constants:
                cases.append((constant, builder.append_basic_block()))
                switch.add_case(*cases[-1])
            builder.position_at_end(end)
            result = builder.phi(context.get_value_type(signature.return_type))
            for first, block in cases:
                builder.position_at_end(block)
                result.add_incoming(run(builder, [first, *rest]), builder.block)
                builder.branch(end)
            builder.position_at_end(end)
            return result

        return signature.return_type(types.intp, arguments), emit

    return call
