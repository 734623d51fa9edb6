"""The single-carrier waveform, put together."""

from threading import Lock

import numpy as np

from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.settings.groups.waveform import BLOCK_SYMBOLS
from harqcomb.simd import Complex
from harqcomb.waveform.base import Demodulator, Response
from harqcomb.waveform.shape import Shape
from harqcomb.waveform.single_carrier.blocks import best_window, new_observation, observe
from harqcomb.waveform.single_carrier.body import SingleCarrierBody
from harqcomb.waveform.single_carrier.layout import LEAD, STRIDE, TAPS, SoundedLayout
from harqcomb.waveform.stream import StreamDemodulator
from harqcomb.waveform.sync.format import HEAD_SAMPLES, HeadModulator, header_sizes

_FREQUENCIES = 512  # more than any channel has taps
_COARSE = np.fft.fftfreq(64)


class SingleCarrier:
    """A `Waveform` whose vector is one block of all antennas: see docs/qr-combining.md.

    Its bursts all have one length, whatever overhead code they are given.
    """

    def __init__(self, settings: Settings) -> None:
        self._layout = layout = SoundedLayout(settings)
        self._sample_rate = settings.sample_rate
        self._head_modulator, self._modulating = HeadModulator(settings.tx, layout.power), Lock()
        self._known = layout.known_samples() * np.float32(layout.power**0.5)
        self.vectors, self.samples = len(layout.blocks), layout.samples
        self.vector_step, self.header_sizes = self.vectors, header_sizes(settings.tx)
        self.reference_power, self.header_bytes = layout.power, self.header_sizes[0]

    def modulate(self, header: bytes, symbols: Complex, overhead: int | None = None) -> Complex:
        """symbols: (layers, at most `vectors`). An antenna has neighbouring layers."""
        layout, symbols = self._layout, np.asarray(symbols)
        layers = layout.tx * BLOCK_SYMBOLS
        if symbols.ndim != 2 or len(symbols) != layers or symbols.shape[1] > self.vectors:
            raise ValueError(
                f"symbols must be ({layers}, at most {self.vectors}), not {symbols.shape}"
            )
        burst = self._known.copy()
        with self._modulating:
            burst[:, :HEAD_SAMPLES] = self._head_modulator.modulate(header, Shape(self.vectors))
        places = np.arange(BLOCK_SYMBOLS)[:, None] + layout.blocks[: symbols.shape[1]]
        burst[:, places] = symbols.reshape(layout.tx, *places.shape) * layout.power**0.5
        return burst

    def burst_samples(self, vectors: int, overhead: int | None = None) -> int:
        return self.samples

    def rotation(self, share: float, vectors: int | None = None) -> int:
        """Every block fills the band."""
        return 0

    def demodulator(self, *, robust: bool = True) -> Demodulator:
        body = SingleCarrierBody(self._layout, self._sample_rate)
        return StreamDemodulator(body, self._layout.rx, self._layout.tx, robust=robust)

    def observe_known(
        self,
        samples: Complex,
        start: int,
        response: Response,
        noise: float,
        vectors: int = 0,
        overhead: int | None = None,
    ) -> Observation:
        layout, samples = self._layout, np.asarray(samples)
        if samples.ndim != 2 or len(samples) != layout.rx:
            raise ValueError(f"samples must be ({layout.rx}, n), not {samples.shape}")
        if not 0 <= start <= samples.shape[1] - layout.end:
            raise ValueError(f"a burst from sample {start} on does not fit {samples.shape}")
        gains = response(layout.blocks + STRIDE / 2, np.fft.fftfreq(_FREQUENCIES))
        lags = np.roll(np.fft.ifft(np.moveaxis(gains, 1, 3)), LEAD, axis=3) * layout.power**0.5
        taps, beyond = lags[..., :TAPS], (abs(lags[..., TAPS:]) ** 2).sum(axis=(2, 3))
        # The channel moves within a block, and the system has only that of its middle.
        before, after = (response(layout.blocks + end, _COARSE) for end in (0.0, STRIDE))
        drift = (abs(after - before) ** 2).sum(axis=3).mean(axis=1) * layout.power
        first = best_window(taps)
        moved = drift[..., None] * ((np.arange(STRIDE) + first - LEAD) / STRIDE - 0.5) ** 2
        places = start + layout.blocks[:, None] + first - LEAD + np.arange(STRIDE)
        out = new_observation(self.vectors, layout.rx, layout.tx)
        untold = noise + beyond[..., None] + moved
        observe(samples[:, places].swapaxes(0, 1), taps, first, untold, out)
        return out
