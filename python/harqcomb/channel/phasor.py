"""Sine and cosine of a vector."""

import numpy as np

from harqcomb.simd import Lanes, as_complex, convert, inline


@inline
def fixed_point_phasor(angle: Lanes) -> Lanes:
    """exp(j angle) to within 1e-5, for int32 angles of which 2^32 make a turn."""
    x = convert(angle, np.float32) * 2.0**-31
    s = x * x
    # Chebyshev fits of sin(pi x) and cos(pi x).
    sine = x * (3.1415270 + s * (-5.1663901 + s * (2.5426709 + s * (-0.5818030 + s * 0.0640010))))
    rest = -4.9347451 + s * (4.0580410 + s * (-1.3323687 + s * (0.2296499 + s * -0.0205771)))
    return as_complex(0.9999992 + s * rest, sine)
