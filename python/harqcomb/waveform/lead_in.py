"""A filler ahead of each burst, for amplifiers and switches that are slow to turn on."""

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats
from harqcomb.waveform.base import Demodulator, Response, Waveform

_BAND = 0.8  # of the sample rate, which is within the head's band


def chirp(length: int) -> Complex:
    """The (length,) samples of a lead-in, of unit power."""
    times = np.arange(length)
    return np.exp(2j * np.pi * (_BAND / 2 * times * (times / length - 1)))


class WithLeadIn:
    """A `Waveform` whose bursts begin with one chirp across the band, of their own mean power.

    It carries nothing and never repeats itself, so a receiver takes it for noise and need not know.
    """

    def __init__(self, waveform: Waveform, length: int, power: float) -> None:
        self._waveform = waveform
        self._filler = (power**0.5 * chirp(length)).astype(np.complex64)
        self.vectors, self.samples = waveform.vectors, waveform.samples + length
        self.reference_power, self.header_bytes = waveform.reference_power, waveform.header_bytes
        self.vector_step, self.header_sizes = waveform.vector_step, waveform.header_sizes

    def modulate(self, header: bytes, symbols: Complex, overhead: int | None = None) -> Complex:
        burst = self._waveform.modulate(header, symbols, overhead)
        return np.hstack([np.broadcast_to(self._filler, (len(burst), len(self._filler))), burst])

    def burst_samples(self, vectors: int, overhead: int | None = None) -> int:
        return self._waveform.burst_samples(vectors, overhead) + len(self._filler)

    def rotation(self, share: float, vectors: int | None = None) -> int:
        return self._waveform.rotation(share, vectors)

    def demodulator(self, *, robust: bool = True) -> Demodulator:
        return self._waveform.demodulator(robust=robust)

    def observe_known(
        self,
        samples: Complex,
        start: int,
        response: Response,
        noise: float,
        vectors: int = 0,
        overhead: int | None = None,
    ) -> Observation:
        length = len(self._filler)

        def later(times: Floats, frequencies: Floats) -> Complex:
            return response(times + length, frequencies)

        return self._waveform.observe_known(
            samples, start + length, later, noise, vectors, overhead
        )
