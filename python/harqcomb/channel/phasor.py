"""Sine and cosine of a vector."""

import numpy as np

from harqcomb.simd import Lanes, as_complex, convert, inline


@inline
def phasor(angle: Lanes) -> Lanes:
    """exp(j angle) to within 1e-6, for int32 angles of which 2^32 make a turn."""
    half = convert(angle, np.float32) * (np.pi / 2**32)
    s = half * half
    odd = 1 / 120 - s * (1 / 5040 - s * (1 / 362880 - s * (1 / 39916800)))
    even = 1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800 - s * (1 / 479001600))))
    sine = half * (1 - s * (1 / 6 - s * odd))
    cosine = 1 - s * (1 / 2 - s * even)
    return as_complex(cosine * cosine - sine * sine, (sine + sine) * cosine)
