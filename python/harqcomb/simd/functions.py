"""Transcendental functions on float32 vectors, which LLVM would compute one lane at a time."""

import numpy as np

from harqcomb.simd.compiling import inline
from harqcomb.simd.lanes import convert, maximum, minimum, reinterpret, rint
from harqcomb.simd.typing import Lanes

_LN2 = float(np.log(2))


@inline
def exp(x: Lanes) -> Lanes:
    """e to the x, to a relative error of 1e-5. The argument is clipped to +-80."""
    x = minimum(maximum(x, -80.0), 80.0)
    whole = rint(x * (1 / _LN2))
    rest = x - whole * _LN2
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest * (1 / 120)))))
    return series * reinterpret((convert(whole, np.int32) + 127) << 23, np.float32)


@inline
def log(x: Lanes) -> Lanes:
    """The natural logarithm of a positive, normal number, to float32 accuracy."""
    bits = reinterpret(x, np.int32)
    # Splitting at the bits of sqrt(1/2) centres the mantissa on 1, where the series is short.
    exponent = (bits - 0x3F3504F3) >> 23
    mantissa = reinterpret(bits - (exponent << 23), np.float32)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7)))
    return convert(exponent, np.float32) * _LN2 + ratio * series


@inline
def log_sum(a: Lanes, b: Lanes) -> Lanes:
    """log(exp(a) + exp(b)), to an absolute error of 0.003."""
    near = maximum(1 - abs(a - b) * 0.09468, 0.0)
    near = near * near
    near = near * near
    return maximum(a, b) + near * near * 0.69474
