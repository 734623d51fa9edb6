"""The OFDM waveform, put together."""

from functools import lru_cache, partial
from threading import Lock

import numpy as np

from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform.base import Demodulator, Response
from harqcomb.waveform.ofdm.body import Receiver
from harqcomb.waveform.ofdm.known import observe_known
from harqcomb.waveform.ofdm.layout import Layout
from harqcomb.waveform.ofdm.modulator import Modulator
from harqcomb.waveform.ofdm.priors import delay_basis, span_class
from harqcomb.waveform.stream import StreamDemodulator
from harqcomb.waveform.sync.format import HeadFormat

_LONGEST_PREPARED = 100  # samples of delay spread


class Ofdm:
    """A `Waveform`. docs/waveform.md gives its format."""

    def __init__(self, settings: Settings) -> None:
        self._rx, self._sample_rate = settings.rx, settings.sample_rate
        self._layout = layout = Layout(settings)
        self._head = HeadFormat(settings.tx)
        self._modulator, self._modulating = Modulator(layout, self._head), Lock()
        self._basis = lru_cache(maxsize=32)(partial(delay_basis, layout.grid))
        self.vectors, self.samples = layout.vectors, layout.samples
        self.reference_power, self.header_bytes = layout.reference_power, self._head.header_bytes

    def modulate(self, header: bytes, symbols: Complex) -> Complex:
        with self._modulating:
            return self._modulator.modulate(header, symbols)

    def rotation(self, share: float) -> int:
        """Whole tiles. It moves a vector by as much of the frame in time."""
        grid = self._layout.grid
        return int(share * self.vectors / grid.data) * grid.data + grid.rotation(share)

    def demodulator(self) -> Demodulator:
        # Each takes longer than a frame, which a live receiver cannot spare.
        for span in range(min(self._layout.grid.prefix + 20, _LONGEST_PREPARED)):
            self._basis(span_class(span))
        body = Receiver(self._layout, self._rx, self._sample_rate, self._basis)
        return StreamDemodulator(self._head, body, self._rx)

    def observe_known(
        self, samples: Complex, start: int, response: Response, noise: float
    ) -> Observation:
        samples = np.asarray(samples, np.complex64)
        if samples.ndim != 2 or len(samples) != self._rx:
            raise ValueError(f"samples must be ({self._rx}, n), not {samples.shape}")
        return observe_known(self._layout, samples, start, response, noise)
