"""From bits to symbols, and from noisy symbols to LLRs."""

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.arrays import LARGEST, checked_array, checked_bits, checked_noise, is_within
from harqcomb.modem.constellation import points
from harqcomb.modem.demapping import demap, new_likelihoods
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats


class Constellation:
    """A Gray-coded constellation of unit mean energy, labelled as in 3GPP TS 38.211, section 5.1.

    A symbol's first bit is the sign of its real part, positive for 0, and its second that of its
    imaginary part. Unlike the standard's, BPSK is real.

    modulation: bpsk, qpsk, 16qam, 64qam or 256qam.

    >>> qam = Constellation("16qam")
    >>> symbols = qam.modulate([0, 0, 0, 0, 1, 0, 1, 1])
    >>> [complex(round(s.real), round(s.imag)) for s in symbols * 10**0.5]
    [(1+1j), (-3+3j)]
    >>> (qam.demodulate(symbols, noise=0.1) < 0).astype(int).tolist()
    [0, 0, 0, 0, 1, 0, 1, 1]
    """

    def __init__(self, modulation: str) -> None:
        self._settings = Settings(modulation=modulation)

    def __repr__(self) -> str:
        return f"Constellation({self._settings.modulation!r})"

    @property
    def bits_per_symbol(self) -> int:
        return self._settings.bits_per_symbol

    @property
    def points(self) -> Complex:
        """(2^bits_per_symbol,) symbols. A symbol's first bit is the lowest bit of its index."""
        return points(self.bits_per_symbol).copy()

    def modulate(self, bits: ArrayLike) -> Complex:
        """(..., symbols * bits_per_symbol) zeros and ones to (..., symbols)."""
        given, size = checked_bits("bits", bits), self.bits_per_symbol
        if not given.ndim or given.shape[-1] % size:
            raise ValueError(
                f"the last axis of bits must hold whole symbols of {size} bits, "
                f"but the shape is {given.shape}"
            )
        by_symbol = given.reshape(*given.shape[:-1], given.shape[-1] // size, size)
        return points(size)[by_symbol @ (1 << np.arange(size, dtype=np.uint8))]

    def demodulate(self, received: ArrayLike, noise: ArrayLike) -> Floats:
        """Exact LLRs, ln P(0) / P(1), of y = s + n: (..., symbols * bits_per_symbol).

        received: (..., symbols). noise: the variance of the complex n, which is twice that of its
        real part; one number, or an array with the axes of `received`, each as long or of length 1.
        """
        y, variance = checked_array("received", received, "numbers"), checked_noise(noise)
        if not y.ndim:
            raise ValueError("received must have the shape (..., symbols), not ()")
        fits = (size in (1, whole) for size, whole in zip(variance.shape, y.shape, strict=True))
        if variance.ndim and not (variance.ndim == y.ndim and all(fits)):
            raise ValueError(
                f"noise must be one number or have the shape {y.shape}, in which any axis may be "
                f"1, not {variance.shape}"
            )
        if not (is_within(y, LARGEST * np.sqrt(variance)) and np.all(variance >= LARGEST**-2)):
            raise ValueError("received must be finite, and the symbols within 120 dB of the noise")
        matched, gain = y / variance, np.broadcast_to(1 / variance, y.shape)
        likelihoods = new_likelihoods(1, y.size)
        likelihoods[0, :, : y.size] = matched.real.ravel(), matched.imag.ravel(), gain.ravel()
        llrs = np.zeros((1, 1, y.size * self.bits_per_symbol), np.float32)
        demap(likelihoods, self.bits_per_symbol, np.ones((1, 1), bool), llrs)
        return llrs.reshape(*y.shape[:-1], y.shape[-1] * self.bits_per_symbol)
