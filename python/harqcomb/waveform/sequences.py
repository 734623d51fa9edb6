"""The fixed sequences and permutations of the frame format."""

from itertools import count
from math import gcd, isqrt

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.simd import Complex, Integers

_OVERSAMPLING = 4
_PROJECTIONS = 24
# Keeps the result from depending on the rounding of samples near zero.
_SOFTENING = 0.1


def cubic(length: int, multiplier: ArrayLike) -> Complex:
    """exp(2 pi j a n^3 / p) for n < length, where p is the least prime of at least that length.

    The multiplier m may be an array, and a = 1 + m mod (p - 1). The phases look random.
    """
    prime = next(p for p in count(max(length, 5)) if all(p % d for d in range(2, isqrt(p) + 1)))
    n = np.arange(length, dtype=np.int64)
    factor = 1 + np.asarray(multiplier, np.int64)[..., None] % (prime - 1)
    return np.exp(2j * np.pi / prime * (n * n % prime * n % prime * factor % prime))


def low_peaks(values: Complex) -> Complex:
    """Turn the phases of evenly spaced subcarriers, along the last axis, to flatten their envelope.

    Projects in turn onto a constant envelope and onto the given magnitudes (Gerchberg and Saxton).
    values: (..., subcarriers).
    """
    magnitudes, length = abs(values), values.shape[-1]
    size = _OVERSAMPLING << (length - 1).bit_length()
    for _ in range(_PROJECTIONS):
        signal = np.fft.ifft(values, size)
        values = np.fft.fft(signal / (abs(signal) + _SOFTENING * abs(signal).mean(-1)[..., None]))
        values = magnitudes * np.exp(1j * np.angle(values[..., :length]))
    return values


def scatter(length: int) -> Integers:
    """A permutation in which any run of entries covers the range evenly: steps of golden ratio."""
    step = next(step for step in count(382 * length // 1000) if gcd(step, length) == 1)
    return np.arange(length) * step % length
