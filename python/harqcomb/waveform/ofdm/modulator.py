"""The OFDM transmitter."""

from functools import lru_cache

import numpy as np

from harqcomb.simd import Complex, Integers, aligned_zeros, kernel
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.ofdm.layout import BodySegment, BurstLayout, Numerology
from harqcomb.waveform.sync.format import HEAD_SAMPLES, HeadModulator

_KEPT_SEGMENTS = 32


@kernel
def _place(
    symbols: Complex, first: int, rows: Integers, bins: Integers, scale: float, spectra: Complex
) -> None:
    """Put (tx, n) symbols from `first` on, then zeros, on the given rows of spectra.

    bins: (patterns, data subcarriers), which the rows take in turn.
    """
    factor, width = np.float32(scale), bins.shape[1]
    for t in range(len(symbols)):
        for i in range(len(rows)):
            source, target = symbols[t, first + i * width :], spectra[t, rows[i]]
            present, own = min(len(source), width), bins[i % len(bins)]
            for j in range(present):
                target[own[j]] = complex(source[j].real * factor, source[j].imag * factor)
            for j in range(present, width):
                target[own[j]] = 0


class Modulator:
    """Makes the samples of bursts of any shape. For one thread at a time."""

    def __init__(self, numerology: Numerology) -> None:
        self._grid = grid = numerology.grid
        self._head = HeadModulator(grid.tx, numerology.mean_power)
        self._scale = (numerology.reference_power / grid.size) ** 0.5
        self._bins = np.ascontiguousarray(grid.pattern_bins()[:, : grid.data], np.uint32)
        room = grid.tx * numerology.segment_symbols * grid.size
        self._results = aligned_zeros((room,), np.complex64)
        self._transform = lru_cache(_KEPT_SEGMENTS)(self._known_symbols)
        for placed in numerology.longest.segments:
            self._transform(placed.segment)

    def modulate(self, header: bytes, symbols: Complex, layout: BurstLayout) -> Complex:
        """symbols: contiguous (tx, at most layout.vectors). Gives (tx, layout.samples)."""
        grid = layout.grid
        burst = np.empty((grid.tx, layout.samples), np.complex64)
        burst[:, :HEAD_SAMPLES] = self._head.modulate(header, layout.shape)
        for segment, samples, vectors in layout.segments:
            transform = self._transform(segment)
            _place(symbols, vectors.start, segment.data, self._bins, self._scale, transform.source)
            transform.run()
            sent = burst[:, samples].reshape(grid.tx, -1, grid.stride)
            sent[..., : grid.prefix] = transform.result[..., -grid.prefix :]
            sent[..., grid.prefix :] = transform.result
        burst[:, layout.end :] = 0
        return burst

    def _known_symbols(self, segment: BodySegment) -> Transform:
        """A transform whose source already holds the training and the pilots."""
        grid, scale = self._grid, self._scale
        source = aligned_zeros((grid.tx, segment.symbols, grid.size), np.complex64)
        result = self._results[: source.size].reshape(source.shape)
        transform = Transform.between(source, result, inverse=True)
        pilots = grid.pattern_bins()[np.arange(len(segment.data)) % grid.patterns, grid.data :]
        for t, spectra in enumerate(source):
            teeth = grid.trained[t]
            rows = segment.slots[:, None] + grid.row[t, teeth]
            spectra[rows, grid.comb[t, teeth]] = segment.training[:, t, teeth] * scale
            spectra[segment.data[:, None], pilots] = segment.pilots[:, t] * scale
        return transform
