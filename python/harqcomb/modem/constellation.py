"""Gray-coded constellations of unit mean energy, labelled as in 3GPP TS 38.211.

Even bits of a symbol choose its real part and odd bits its imaginary part. BPSK is real.
"""

from functools import cache

import numpy as np

from harqcomb.simd import Complex, Floats


@cache
def levels(bits_per_symbol: int) -> Floats:
    """The amplitudes of one axis, indexed by that axis's bits with the first bit lowest."""
    bits = max(bits_per_symbol // 2, 1)
    labels = np.arange(1 << bits)
    amplitude = np.zeros(len(labels))
    for bit in reversed(range(bits)):
        amplitude = (1 - 2 * (labels >> bit & 1)) * ((1 << (bits - 1 - bit)) - amplitude)
    energy = np.mean(amplitude**2) * min(bits_per_symbol, 2)
    return (amplitude / np.sqrt(energy)).astype(np.float32)


@cache
def points(bits_per_symbol: int) -> Complex:
    """The symbols, indexed by their bits with the first bit lowest."""
    labels = np.arange(1 << bits_per_symbol)
    if bits_per_symbol == 1:
        return levels(1).astype(np.complex64)
    real, imag = (
        sum((labels >> (2 * bit + axis) & 1) << bit for bit in range(bits_per_symbol // 2))
        for axis in (0, 1)
    )
    return (levels(bits_per_symbol)[real] + 1j * levels(bits_per_symbol)[imag]).astype(np.complex64)
