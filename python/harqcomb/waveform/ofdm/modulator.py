"""The OFDM transmitter."""

import numpy as np

from harqcomb.simd import Complex, Integers, inline, kernel
from harqcomb.waveform.fourier import Plan, Transform, run_plan
from harqcomb.waveform.ofdm.layout import BurstLayout, Grid, Numerology
from harqcomb.waveform.sync.format import HEAD_SAMPLES, HeadModulator


@inline
def _scatter(values: Complex, bins: Integers, factor: np.float32, spectrum: Complex) -> None:
    """Put scaled values, then zeros, on the given bins of a (size,) spectrum."""
    present = min(len(values), len(bins))
    for j in range(present):
        spectrum[bins[j]] = complex(values[j].real * factor, values[j].imag * factor)
    for j in range(present, len(bins)):
        spectrum[bins[j]] = 0


@inline
def _copy(source: Complex, target: Complex) -> None:
    """Faster than a slice's assignment, which must allow for overlap."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def _modulate_segment(
    symbols: Complex,
    first: int,
    segment: tuple[Integers, int, Complex],
    grid: tuple[Integers, Complex, float],
    transform: tuple[Complex, Complex, Plan],
    prefix: int,
    burst: Complex,
    start: int,
) -> None:
    """From (tx, n) symbols, `first` on, to the (tx, samples) of a burst, `start` on.

    It makes one OFDM symbol at a time, to stay in cache.
    segment: the numbers of its data symbols, the count of all, and (data symbols, tx, pilots).
    grid: (patterns, used) bins for data and then pilots, which data symbols take in turn; the
    (training symbols, tx, size) spectra, in their order; and the scale of all else.
    transform: the (tx, size) source and result of the plan.
    """
    data_rows, rows, pilots = segment
    bins, training, scale = grid
    spectra, results, plan = transform
    tx, size = spectra.shape
    factor, width, done = np.float32(scale), bins.shape[1] - pilots.shape[2], 0
    for row in range(rows):
        is_data = done < len(data_rows) and data_rows[done] == row
        for t in range(tx):
            if is_data:
                own = bins[done % len(bins)]
                _scatter(symbols[t, first + done * width :], own[:width], factor, spectra[t])
                _scatter(pilots[done, t], own[width:], factor, spectra[t])
            else:
                _copy(training[row - done, t], spectra[t])
        if is_data:
            done += 1
        run_plan(plan)
        at = start + row * (prefix + size)
        for t in range(tx):
            _copy(results[t, size - prefix :], burst[t, at:])
            _copy(results[t], burst[t, at + prefix :])


def _training_spectra(grid: Grid, scale: float) -> Complex:
    """(training symbols, tx, size), in the order in which a segment sends them."""
    spectra = np.zeros((len(grid.training), grid.depth, grid.tx, grid.size), np.complex64)
    for t, teeth in enumerate(grid.trained):
        spectra[:, grid.row[t, teeth], t, grid.comb[t, teeth]] = grid.training[:, t, teeth] * scale
    return spectra.reshape(-1, grid.tx, grid.size)


class Modulator:
    """Makes the samples of bursts of any shape. For one thread at a time."""

    def __init__(self, numerology: Numerology) -> None:
        grid = numerology.grid
        self._head = HeadModulator(grid.tx, numerology.mean_power)
        scale = (numerology.reference_power / grid.size) ** 0.5
        bins = np.ascontiguousarray(grid.pattern_bins(), np.uint32)
        self._grid = bins, _training_spectra(grid, scale), scale
        self._transform = Transform(grid.tx, grid.size, inverse=True)

    def modulate(self, header: bytes, symbols: Complex, layout: BurstLayout) -> Complex:
        """symbols: contiguous (tx, at most layout.vectors). Gives (tx, layout.samples)."""
        grid, transform = layout.grid, self._transform
        burst = np.empty((grid.tx, layout.samples), np.complex64)
        burst[:, :HEAD_SAMPLES] = self._head.modulate(header, layout.shape)
        for segment, samples, vectors in layout.segments:
            _modulate_segment(
                symbols,
                vectors.start,
                (segment.data, segment.symbols, segment.pilots),
                self._grid,
                (transform.source, transform.result, transform.plan),
                grid.prefix,
                burst,
                samples.start,
            )
        burst[:, layout.end :] = 0
        return burst
