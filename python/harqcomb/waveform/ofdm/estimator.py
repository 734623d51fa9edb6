"""The receiver of one segment: channel and noise from its training and pilots."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from harqcomb.simd import Complex, Floats, aligned_zeros
from harqcomb.waveform.delays import delay_profile
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.ofdm import smoothing, tracking, training
from harqcomb.waveform.ofdm.layout import Grid, Segment, round_up
from harqcomb.waveform.ofdm.priors import DelayBasis, doppler_bases, span_class

# Samples added to the span of delays seen, for paths that lie between taps.
_MARGIN = 3


class Estimate(NamedTuple):
    """signal, noise: at each antenna, the power of a link and of noise, in the spectra's units.
    powers: the signal at each training, summed over the antennas.
    cfo: what is left of it, in cycles a sample. drift: growth of the delay, in samples a sample.
    channel: gives the (used, rx, tx) channel of the middle symbol, in frequency order, for an FFT
    window opened so many samples early, and scaled by (rx,) factors.
    """

    signal: list[float]
    noise: list[float]
    powers: list[float]
    cfo: float
    drift: float
    channel: Callable[[float, list[float]], Complex]


class Estimator:
    """Fill `transform.source` with a segment's symbols, then call `observe`."""

    def __init__(
        self, grid: Grid, segment: Segment, rx: int, basis: Callable[[int], DelayBasis]
    ) -> None:
        self._grid, self._segment, self._basis = grid, segment, basis
        self._dopplers = doppler_bases(segment)
        self.transform = Transform(rx, segment.symbols, grid.size)
        slots, tx, teeth = segment.training.shape
        ring = grid.size // grid.spacing
        self._to_taps = Transform(rx, slots * tx, ring, inverse=True)
        # A channel that moves between the two symbols of a training has a ghost half a ring away.
        self._reach = min((3 * ring // 8 if grid.depth == 1 else ring // 4) - 1, grid.prefix + 16)

        # A Hann window, modulated to put the middle of the prefix in the middle of the ring.
        tooth = np.arange(teeth)
        window = np.sin(np.pi * np.minimum((tooth + 1) / (grid.teeth + 1), 1)) ** 2
        taper = window * np.exp(2j * np.pi * tooth * (grid.prefix // 2 - ring // 2) / ring)
        self._training = (
            segment.slots,
            (grid.row * grid.size + grid.comb % grid.size).astype(np.int32),
            segment.training.conj() / np.float32(grid.period),
            taper.astype(np.complex64),
            np.argmax(grid.comb == 0, axis=1),
        )
        self._trained = int(grid.trained.sum())
        # Of one slot on one antenna, with the weight that `delay_profile` gives that antenna.
        self._noise_energy = self._trained / (slots * tx * float(np.sum(window**2)))
        self._comb = (grid.comb * grid.trained / grid.size).astype(np.float32)
        self._frequencies = (grid.carriers / grid.size).astype(np.float32)
        self._pilots = np.zeros((len(segment.data), tx, round_up(grid.pilots)), np.complex64)
        self._pilots[..., : grid.pilots] = segment.pilots
        middle = segment.slot_times.mean()
        self._slot_times = (segment.slot_times - middle) * grid.stride
        self._data_times = (segment.data - middle) * grid.stride

        rows = round_up(2 * slots * rx, smoothing.ROWS_AT_ONCE)
        self._raw = aligned_zeros((tx, rows, teeth))
        self._work: dict[int, Floats] = {}
        self._channel = aligned_zeros((tx, rows, len(grid.carriers)))
        self._profile, self._weights = np.zeros(ring, np.float32), np.zeros(rx, np.float32)
        self._slot_phases, self._motion = np.zeros(slots), np.zeros((2, len(segment.data)))
        self._levels = np.zeros((2 + slots, rx))

    def observe(self, received: Floats, gains: Floats) -> Estimate:
        """Fill the segment's tiles of an observation."""
        grid, segment = self._grid, self._segment
        if len(received) != len(gains) or received.size != 2 * segment.vectors * len(self._weights):
            raise ValueError(f"{received.shape} tiles do not hold {segment.vectors} vectors")
        self.transform.run()
        delay, span, live = self._find_delays()
        noise_energy = live * self._noise_energy
        times, phases = self._slot_times, self._slot_phases
        drift = training.align(
            self._raw, self._weights, noise_energy, self._comb, times, delay, phases
        )
        training.extend_to_data(times, phases, delay, drift, self._data_times, self._motion)
        course, rank = self._smooth(self._basis(span))
        spectra, noise = self.transform.result, self._levels[1]
        model = spectra, segment.data, grid.bins, self._frequencies, self._channel, course, rank
        tracking.track(*model, self._motion, self._pilots, grid.pilots, noise, grid.patterns)
        tracking.observe(*model, self._motion, noise, received, gains, grid.patterns)

        kept = self._channel[:, : 2 * rank * len(noise)].copy()
        channel = partial(_in_frequency_order, grid, kept, course, delay)
        cfo = phases.item(-1) / (times.item(-1) - times.item(0))
        signals, noises, *powers = self._levels.tolist()
        return Estimate(signals, noises, list(map(sum, powers)), cfo, drift, channel)

    def _find_delays(self) -> tuple[float, int, int]:
        """The middle and length of the paths' span of delays, and how many antennas are live."""
        to_taps = self._to_taps
        training.pick_training(self.transform.result, *self._training, self._raw, to_taps.source)
        to_taps.run()
        live = delay_profile(to_taps.result, self._profile, self._weights)
        terms = max(live, 1) * to_taps.result.shape[1]
        first, last = training.find_span(self._profile, terms, self._reach)
        middle = self._grid.prefix // 2 + (first + last) / 2
        return middle, span_class(last - first + _MARGIN), live

    def _smooth(self, basis: DelayBasis) -> tuple[Floats, int]:
        """Fill the channel and the levels. Gives the functions of time, and how many to use."""
        size = basis.variances.shape[1]
        if size not in self._work:
            self._work[size] = aligned_zeros((2, *self._raw.shape[:2], size))
        # numba types plain tuples much faster than named ones.
        bases = tuple(basis), tuple(self._dopplers)
        outputs = self._work[size], self._channel, self._levels
        spread, rank = smoothing.smooth(
            self._raw, self._trained, self._grid.period, *bases, *outputs
        )
        return self._dopplers.synthesis[spread], rank


def _in_frequency_order(
    grid: Grid, planes: Floats, course: Floats, delay: float, lead: float, scales: list[float]
) -> Complex:
    weights = course[len(course) // 2, : planes.shape[1] // (2 * len(scales))]
    order = np.argsort(grid.carriers[: grid.used])
    parts = planes[..., order].reshape(grid.tx, len(weights), len(scales), 2, grid.used)
    real, imag = np.einsum("torpk,o,r->pkrt", parts, weights, scales)
    turns = grid.carriers[order] * (lead - delay) / grid.size
    return ((real + 1j * imag) * np.exp(2j * np.pi * turns)[:, None, None]).astype(np.complex64)
