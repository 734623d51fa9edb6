"""The OFDM transmitter."""

import numpy as np

from harqcomb.simd import Complex, Integers, kernel
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.ofdm.layout import Grid, Layout, Segment
from harqcomb.waveform.sync.format import HEAD_SAMPLES, HeadFormat, HeadModulator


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


def _known_symbols(grid: Grid, segment: Segment, scale: float) -> Transform:
    """A transform whose source already holds the training and the pilots."""
    transform = Transform(grid.tx, segment.symbols, grid.size, inverse=True)
    for t, spectra in enumerate(transform.source):
        teeth = grid.trained[t]
        rows = segment.slots[:, None] + grid.row[t, teeth]
        spectra[rows, grid.comb[t, teeth]] = segment.training[:, t, teeth] * scale
        pilots = grid.pattern_bins()[np.arange(len(segment.data)) % grid.patterns, grid.data :]
        spectra[segment.data[:, None], pilots] = segment.pilots[:, t] * scale
    return transform


class Modulator:
    """For one thread at a time."""

    def __init__(self, layout: Layout, head: HeadFormat) -> None:
        self._layout, grid = layout, layout.grid
        self._head = HeadModulator(head, layout.mean_power)
        self._scale = (layout.reference_power / grid.size) ** 0.5
        self._bins = np.ascontiguousarray(grid.pattern_bins()[:, : grid.data], np.uint32)
        self._transforms = {
            segment: _known_symbols(grid, segment, self._scale) for segment in layout.kinds.values()
        }

    def modulate(self, header: bytes, symbols: Complex) -> Complex:
        layout, grid = self._layout, self._layout.grid
        symbols = np.ascontiguousarray(symbols, np.complex64)
        if symbols.ndim != 2 or len(symbols) != grid.tx or symbols.shape[1] > layout.vectors:
            raise ValueError(
                f"symbols must be ({grid.tx}, at most {layout.vectors}), not {symbols.shape}"
            )
        burst = np.empty((grid.tx, layout.samples), np.complex64)
        burst[:, :HEAD_SAMPLES] = self._head.modulate(header)
        for segment, sample, vector in layout.segments:
            transform = self._transforms[segment]
            _place(symbols, vector, segment.data, self._bins, self._scale, transform.source)
            transform.run()
            sent = burst[:, sample : sample + segment.samples].reshape(grid.tx, -1, grid.stride)
            sent[..., : grid.prefix] = transform.result[..., -grid.prefix :]
            sent[..., grid.prefix :] = transform.result
        burst[:, layout.end :] = 0
        return burst
