"""The OFDM waveform, put together."""

from collections.abc import Callable
from functools import lru_cache, partial
from threading import Lock
from typing import Any

import numpy as np

from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform.base import Demodulator, Response
from harqcomb.waveform.ofdm.advice import Adviser
from harqcomb.waveform.ofdm.body import OfdmBody
from harqcomb.waveform.ofdm.estimator import longest_span
from harqcomb.waveform.ofdm.known import observe_known
from harqcomb.waveform.ofdm.layout import BurstLayout, Grid, Numerology
from harqcomb.waveform.ofdm.modulator import Modulator
from harqcomb.waveform.ofdm.priors import DelayBasis, delay_basis, span_class
from harqcomb.waveform.shape import Overhead, Shape
from harqcomb.waveform.stream import StreamDemodulator
from harqcomb.waveform.sync.format import header_sizes

_LONGEST_PREPARED = 194  # samples of delay spread, which is all that the default prefix can give


@lru_cache(maxsize=4)
def _delay_bases(*grid: Any) -> Callable[[int], DelayBasis]:
    """Gives the basis for each span. All links with the same arguments of `Grid` share them."""
    return lru_cache(maxsize=32)(partial(delay_basis, Grid(*grid)))


class Ofdm:
    """A `Waveform`. docs/waveform.md gives its format."""

    def __init__(self, settings: Settings) -> None:
        self._rx, self._sample_rate = settings.rx, settings.sample_rate
        self._numerology = numerology = Numerology(settings)
        self._grid = grid = numerology.grid
        self._modulator, self._modulating = Modulator(numerology), Lock()
        self._adviser = Adviser(numerology, settings.rx)
        self._basis = _delay_bases(
            grid.size, grid.prefix, grid.tx, settings.allocation, settings.band
        )
        self.vectors, self.samples = numerology.longest.vectors, numerology.longest.samples
        self.vector_step = grid.data * grid.patterns
        self.reference_power = numerology.reference_power
        self.header_sizes = header_sizes(settings.tx)
        self.header_bytes = self.header_sizes[0]

    def modulate(self, header: bytes, symbols: Complex, overhead: int | None = None) -> Complex:
        symbols, tx = np.ascontiguousarray(symbols, np.complex64), self._grid.tx
        if symbols.ndim != 2 or len(symbols) != tx or symbols.shape[1] > self.vectors:
            raise ValueError(f"symbols must be ({tx}, at most {self.vectors}), not {symbols.shape}")
        if overhead is not None and len(header) == self.header_bytes:
            raise ValueError(f"a header of {len(header)} bytes has no room for the burst's shape")
        layout = self._layout(symbols.shape[1], overhead)
        with self._modulating:
            return self._modulator.modulate(header, symbols, layout)

    def burst_samples(self, vectors: int, overhead: int | None = None) -> int:
        return self._layout(vectors, overhead).samples

    def rotation(self, share: float, vectors: int | None = None) -> int:
        """Whole tiles. It moves a vector by as much of the frame in time."""
        grid, vectors = self._grid, self.vectors if vectors is None else vectors
        if not vectors:
            return 0
        return int(share * vectors / grid.data) * grid.data + grid.rotation(share)

    def demodulator(self, *, robust: bool = True) -> Demodulator:
        # Each takes longer than a frame, which a live receiver cannot spare. A frame that is cut
        # short or jammed may seem to have any spread.
        for span in range(min(longest_span(self._grid), _LONGEST_PREPARED) + 1):
            self._basis(span_class(span))
        body = OfdmBody(
            self._numerology, self._rx, self._sample_rate, self._basis, self._adviser, robust=robust
        )
        return StreamDemodulator(body, self._rx, self._grid.tx, robust=robust)

    def observe_known(
        self,
        samples: Complex,
        start: int,
        response: Response,
        noise: float,
        vectors: int = 0,
        overhead: int | None = None,
    ) -> Observation:
        samples = np.asarray(samples, np.complex64)
        if samples.ndim != 2 or len(samples) != self._rx:
            raise ValueError(f"samples must be ({self._rx}, n), not {samples.shape}")
        layout = self._layout(vectors, overhead)
        if not layout.vectors:
            return Observation.zeros(0, self._rx, self._grid.tx)
        return observe_known(layout, samples, start, response, noise)

    def _layout(self, vectors: int, overhead: int | None) -> BurstLayout:
        if not 0 <= vectors <= self.vectors:
            raise ValueError(f"a burst holds 0 to {self.vectors} vectors, not {vectors}")
        if overhead is None:
            return self._numerology.longest
        symbols = -(-vectors // self.vector_step) * self._grid.patterns
        return self._numerology.layout(Shape(int(symbols), Overhead.unpack(overhead).pack()))
