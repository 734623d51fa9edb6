"""Vector types for numba kernels.

Auto-vectorisation is fragile, so hot kernels name their vectors. Vectors support Python's
arithmetic, bitwise and comparison operators, with each other and with scalars. A comparison
gives a mask for `where`.
"""

from harqcomb.simd.compiling import Kernel, inline, kernel, short_kernel, target_has, uncompiled
from harqcomb.simd.functions import exp, log, log_sum
from harqcomb.simd.lanes import (
    add_saturated,
    any_lane,
    as_complex,
    bitmask,
    conj,
    convert,
    floor,
    imag,
    maximum,
    minimum,
    permute,
    power,
    real,
    reinterpret,
    rint,
    splat,
    sqrt,
    subtract_saturated,
    total,
    transpose,
    where,
)
from harqcomb.simd.memory import (
    aligned_zeros,
    gather,
    load,
    load_lanes,
    load_split,
    scratch,
    store,
    store_split,
)
from harqcomb.simd.typing import Bits, Bytes, Complex, Floats, Integers, Lanes, Mask, Pointer
from harqcomb.simd.vector import LANES, PAIR
