"""Batches of FFTs between fixed buffers."""

import ctypes
import threading
from math import prod
from typing import Any

import numpy as np
import pyfftw
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from harqcomb.simd import Complex, aligned_zeros

#: The address of a C function, and those of its three arguments: plan, source and result.
Plan = tuple[int, int, int, int]
#: Held while a plan is made, so that no process is forked meanwhile.
PLANNER_LOCK = threading.Lock()
_Execute = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)


class _Fields(ctypes.Structure):
    """How a `pyfftw.FFTW` begins after Python's header, as pyfftw.pxd declares it for Cython."""

    _fields_ = tuple(
        (name, ctypes.c_ssize_t)
        for name in (
            *("methods", "planner", "execute", "destroy", "set_threads", "plan"),
            *("source_array", "source", "result_array", "result"),
        )
    )


def _native(fftw: Any) -> Plan | None:
    """None with a pyFFTW that is laid out otherwise, as those before 0.15 are."""
    fields = _Fields.from_address(id(fftw) + object.__basicsize__)
    source, result = fftw.input_array, fftw.output_array
    found = fields.source_array, fields.source, fields.result_array, fields.result
    if found != (id(source), source.ctypes.data, id(result), result.ctypes.data):
        return None
    return fields.execute, fields.plan, fields.source, fields.result


@intrinsic
def run_plan(_: Any, plan: Any) -> Any:
    """In a kernel, run a `Transform` by its `plan`."""

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * 3).as_pointer()
        address, *others = (builder.extract_value(args[0], i) for i in range(4))
        arguments = [builder.inttoptr(each, pointer) for each in others]
        builder.call(builder.inttoptr(address, function), arguments)

    return (types.void(plan), emit) if plan == types.UniTuple(types.intp, 4) else None


class Transform:
    """`run()` transforms the last axis of `source` into `result`, unscaled, and keeps `source`.

    The plan is estimated, not timed: it is ready at once, and rounds alike in every run.
    plan: for `run_plan`. It is valid as long as this object lives.
    """

    def __init__(self, *shape: int, inverse: bool = False) -> None:
        self._plan(aligned_zeros(shape, np.complex64), aligned_zeros(shape, np.complex64), inverse)

    @classmethod
    def between(cls, source: Complex, result: Complex, inverse: bool = False) -> "Transform":
        """One that shares the buffers of another. source, result: of one shape."""
        transform = cls.__new__(cls)
        transform._plan(source, result, inverse)
        return transform

    def within(self, *shape: int, inverse: bool = False) -> "Transform":
        """One of no more elements, which uses the start of this one's buffers."""
        source, result = (
            each.reshape(-1)[: prod(shape)].reshape(shape) for each in (self.source, self.result)
        )
        return self.between(source, result, inverse)

    def _plan(self, source: Complex, result: Complex, inverse: bool) -> None:
        self.source, self.result = source, result
        direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
        with PLANNER_LOCK:
            fftw = pyfftw.FFTW(
                source, result, direction=direction, flags=("FFTW_ESTIMATE",), threads=1
            )
        self.run = fftw.execute
        if (plan := _native(fftw)) is None:
            # The kernel then calls back into Python, which is only slower.
            self._callback = _Execute(lambda *_: fftw.execute())
            plan = ctypes.cast(self._callback, ctypes.c_void_p).value or 0, 0, 0, 0
        self.plan = plan
