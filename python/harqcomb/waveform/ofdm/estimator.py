"""The receiver of one segment: channel and noise from its training and pilots."""

from collections.abc import Callable
from functools import cache, partial
from operator import truediv
from typing import Any, NamedTuple

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.ofdm import tracking
from harqcomb.waveform.ofdm.advice import Spreads
from harqcomb.waveform.ofdm.buffers import SegmentBuffers
from harqcomb.waveform.ofdm.layout import BodySegment, Grid, round_up
from harqcomb.waveform.ofdm.priors import DOPPLERS, DelayBasis, doppler_bases, span_class
from harqcomb.waveform.ofdm.segment_kernels import estimate, find_delays

# Samples added to the span of delays seen, for paths that lie between taps.
_MARGIN = 3
_span_class = cache(span_class)


def _reach(grid: Grid) -> int:
    """How many taps before and after the middle of the prefix are searched for paths."""
    ring = grid.size // grid.spacing
    # A channel that moves between the two symbols of a training has a ghost half a ring away.
    return min((3 * ring // 8 if grid.depth == 1 else ring // 4) - 1, grid.longest_prefix + 16)


def longest_span(grid: Grid) -> int:
    """The most samples of delay spread that an estimator will ask a basis for."""
    return 2 * _reach(grid) + _MARGIN


class Fit(NamedTuple):
    """How the channel in an `Estimator` is to be read. Its arrays last until the next fit.

    delay: the middle of the paths, in samples. drift: its growth, in samples a sample.
    slot_times: (slots,) in samples. slot_phases: what was taken out of each training, in turns.
    course: (data symbols, functions of time), of which the first `rank` are used.
    noise: (rx,) as predicted for the data.
    span, floor, doppler: as in `Spreads`.
    channel: (tx, rows in use, carriers) as in `tracking`. It is a copy, which lasts.
    """

    delay: float
    drift: float
    slot_times: Floats
    slot_phases: Floats
    course: Floats
    rank: int
    noise: Floats
    span: int
    floor: float
    doppler: float
    channel: Floats

    @property
    def slot_delays(self) -> Floats:
        """(slots,) what was taken out of each training, in samples."""
        return self.delay + self.drift * self.slot_times


class SegmentReport(NamedTuple):
    """What was measured of one segment.

    signal, noise, interference: at each antenna, the power of a link, of white noise and of all
    else, in the spectra's units.
    began, ended: the signal at the first and the last training, summed over the antennas.
    cfo: what is left of it, in cycles a sample. drift: growth of the delay, in samples a sample.
    channel: gives the (used, rx, tx) channel of the middle symbol, in frequency order, for an FFT
    window opened so many samples early, and scaled by (rx,) factors.
    """

    signal: list[float]
    noise: list[float]
    interference: list[float]
    began: float
    ended: float
    cfo: float
    drift: float
    channel: Callable[[float, list[float]], Complex]
    spreads: Spreads


class Estimator:
    """The receiver of a segment in white noise.

    errors: (tx, rows, teeth), what the last fit left of the raw channel.
    motion: (2, data symbols), the delay and phase that are taken out of each.
    """

    def __init__(
        self,
        grid: Grid,
        segment: BodySegment,
        buffers: SegmentBuffers,
        basis: Callable[[int], DelayBasis],
        conditioner: Conditioner,
        *,
        alarm: bool = True,
    ) -> None:
        """alarm: it tests whether the noise is white and steady. If not, it takes that as given."""
        rx, prefix = buffers.rx, grid.longest_prefix
        self._grid, self._segment, self._basis, self.rx = grid, segment, basis, rx
        self._dopplers = doppler_bases(segment)
        self.transform = buffers.spectra.within(rx, segment.symbols, grid.size)
        slots, tx, teeth = segment.training.shape
        ring = grid.size // grid.spacing
        # A plan is valid only while its transform lives.
        self._buffers, shared = buffers, buffers.training(slots)

        # A Hann window, modulated to put the middle of the prefix in the middle of the ring.
        tooth = np.arange(teeth)
        window = np.sin(np.pi * np.minimum((tooth + 1) / (grid.teeth + 1), 1)) ** 2
        taper = window * np.exp(2j * np.pi * tooth * (prefix // 2 - ring // 2) / ring)
        self._training = (
            segment.slots,
            (grid.row * grid.size + grid.comb % grid.size).astype(np.int32),
            shared.inverse,
            taper.astype(np.complex64),
            np.argmax(grid.comb == 0, axis=1),
        )
        # The same for teeth that have been picked already.
        self._trained_teeth = grid.trained.astype(np.float32)
        self._picked = (
            np.arange(slots),
            np.arange(tx * teeth, dtype=np.int32).reshape(tx, teeth),
            shared.trained,
            *self._training[3:],
        )
        trained = int(grid.trained.sum())
        # Of one slot on one antenna, with the weight that `delay_profile` gives that antenna.
        self._noise_energy = trained / (slots * tx * float(np.sum(window**2)))
        comb = (grid.comb * grid.trained / grid.size).astype(np.float32)
        self._frequencies = (grid.carriers / grid.size).astype(np.float32)
        self._pilots = np.zeros((len(segment.data), tx, round_up(grid.pilots)), np.complex64)
        self._pilots[..., : grid.pilots] = segment.pilots
        self._seen = np.zeros((2, len(segment.data), rx, self._pilots.shape[2]), np.complex64)
        middle = segment.slot_times.mean()
        self._slot_times = (segment.slot_times - middle) * grid.stride
        self._duration = self._slot_times.item(-1) - self._slot_times.item(0)
        data_times = (segment.data - middle) * grid.stride

        self.errors, self._channel = shared.errors, shared.channel
        self._coefficients = shared.coefficients
        self._profile, weights = np.zeros(ring, np.float32), np.zeros(rx, np.float32)
        self._slot_phases, self.motion = np.zeros(slots), np.zeros((2, len(segment.data)))
        self._levels, self._limits = np.zeros((2 + slots, rx)), np.zeros((4, rx))

        # The kernels' arguments. numba types plain tuples much faster than named ones.
        self._conditioner, self._nothing = conditioner, Observation.zeros(0, rx, tx)
        one, to_taps = buffers.one_symbol, shared.to_taps
        self._front = conditioner.dc, conditioner.gain, one.source, one.result, one.plan
        taps = to_taps.source, to_taps.result, to_taps.plan
        self._search = shared.raw, *taps, self._profile, weights, _reach(grid)
        self._fitting = (
            *(shared.raw, weights, comb, self._slot_times, self._slot_phases, data_times),
            *(self.motion, trained, grid.period, tuple(self._dopplers), self._channel),
            *(self._levels, shared.fitted, self.errors),
        )
        self._following = (
            *(self.transform.result, segment.data, grid.bins, self._frequencies),
            *(self._trained_teeth, self._pilots, grid.pilots, self._seen, grid.patterns),
            *(self._limits, alarm),
        )

    def observe(
        self,
        samples: Complex,
        measured: tuple[int, int],
        first: int,
        cfo: float,
        received: Floats,
        gains: Floats,
    ) -> SegmentReport | None:
        """Fill the segment's tiles of an observation. None if its noise is not white and steady.

        samples: (rx, n). measured: the first column and the count of those from which to set DC and
        gain; 0 of them keeps both. first: where the first FFT window opens. cfo: cycles a sample.
        received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
        """
        grid = self._grid
        self._conditioner.check(samples, *measured)
        self._conditioner.check(
            samples, first, (self._segment.symbols - 1) * grid.stride + grid.size
        )
        self._check_tiles(received, gains)
        window, spectra = (*measured, first, grid.stride), self.transform.result
        paths = find_delays(
            samples, window, cfo, self._front, spectra, self._training, self._search
        )
        fit, filled = self._fit(paths, received, gains)
        if not filled:
            return None
        shares = map(truediv, fit.noise.tolist(), self._limits[0].tolist())
        return self.report(fit, 2 * sum(shares) / self.rx)

    def fit_teeth(self, raw: Complex) -> Fit:
        """Estimate the channel from its raw values at the teeth: (rx, slots, tx * teeth)."""
        if raw.shape != (self.rx, len(self._slot_times), self._trained_teeth.size):
            raise ValueError(f"{raw.shape} is not the shape of this segment's training")
        teeth, none = np.ascontiguousarray(raw, np.complex64), np.empty((0, 0), np.complex64)
        paths = find_delays(none, (0, 0, 0, 0), 0.0, self._front, teeth, self._picked, self._search)
        return self._fit(paths, self._nothing.received, self._nothing.channel)[0]

    def pilots(self, spectra: Complex, fit: Fit) -> Complex:
        """(2, data symbols, rx, pilots): as heard, less only `motion`, and as expected.

        spectra: (rx, symbols, size).
        """
        corrected = self.motion.copy()
        self._track(spectra, fit, corrected, fit.noise.copy())
        pilots = self._seen[..., : self._grid.pilots].copy()
        pilots[0] *= np.exp(2j * np.pi * (corrected[1] - self.motion[1]))[:, None, None]
        return pilots

    def fill(
        self, spectra: Complex, fit: Fit, noise: Floats, received: Floats, gains: Floats
    ) -> None:
        """Write the tiles of an observation, scaled for (rx,) noise variances.

        spectra: (rx, symbols, size). received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2,
        LANES).
        """
        self._check_tiles(received, gains)
        model = self._model(spectra, fit)
        tracking.observe(*model, self.motion, noise, received, gains, self._grid.patterns)

    def report(
        self, fit: Fit, surprise: float, to_antennas: Complex | None = None
    ) -> SegmentReport:
        """surprise: as in `Spreads`. to_antennas: (rx, rx), for a fit in another basis."""
        model = fit.channel, fit.course, fit.delay, to_antennas
        channel = partial(_in_frequency_order, self._grid, *model)
        cfo, trainings = fit.slot_phases.item(-1) / self._duration, len(self._slot_times)
        spreads = Spreads(
            self._profile.copy(),
            fit.floor,
            fit.span,
            fit.doppler,
            trainings,
            self._duration,
            surprise,
        )
        signals, noises, first, *_, last = self._levels.tolist()
        none = [0.0] * self.rx
        return SegmentReport(
            signals, noises, none, sum(first), sum(last), cfo, fit.drift, channel, spreads
        )

    def _check_tiles(self, received: Floats, gains: Floats) -> None:
        vectors = self._segment.vectors
        if len(received) != len(gains) or received.size != 2 * vectors * self.rx:
            raise ValueError(f"{received.shape} tiles do not hold {vectors} vectors")

    def _model(self, spectra: Complex, fit: Fit) -> tuple[Any, ...]:
        if spectra.shape != self.transform.result.shape:
            raise ValueError(f"{spectra.shape} is not the shape of this segment's spectra")
        places = self._segment.data, self._grid.bins, self._frequencies
        return spectra, *places, self._channel, fit.course, fit.rank

    def _track(self, spectra: Complex, fit: Fit, motion: Floats, noise: Floats) -> None:
        grid, model = self._grid, self._model(spectra, fit)
        tracking.track(*model, motion, self._pilots, grid.pilots, noise, self._seen, grid.patterns)

    def _fit(
        self, paths: tuple[int, int, float, int], received: Floats, gains: Floats
    ) -> tuple[Fit, bool]:
        """paths: from `find_delays`. Also gives whether the tiles, if any, have been filled."""
        first, last, floor, live = paths
        delay = self._grid.longest_prefix // 2 + (first + last) / 2
        span = _span_class(last - first + _MARGIN)
        basis, kept = self._basis(span), np.empty(self._channel.shape, np.float32)
        coefficients = self._coefficients(basis.variances.shape[1])
        arrays = (basis[:3], basis.at_teeth, coefficients), self._fitting, self._following
        drift, spread, rank, filled = estimate(
            delay, live * self._noise_energy, *arrays, kept, received, gains
        )
        times, course = self._slot_times, self._dopplers.synthesis[spread]
        doppler = DOPPLERS[spread] * (len(times) - 1) / self._duration
        motion = delay, drift, times, self._slot_phases
        channel = kept[:, : 2 * rank * self.rx]
        return Fit(*motion, course, rank, self._levels[1], span, floor, doppler, channel), filled


def _in_frequency_order(
    grid: Grid,
    planes: Floats,
    course: Floats,
    delay: float,
    to_antennas: Complex | None,
    lead: float,
    scales: list[float],
) -> Complex:
    weights = course[len(course) // 2, : planes.shape[1] // (2 * len(scales))]
    order = np.argsort(grid.carriers[: grid.used])
    parts = planes[..., order].reshape(grid.tx, len(weights), len(scales), 2, grid.used)
    real, imag = np.einsum("torpk,o->pkrt", parts, weights)
    channel = real + 1j * imag if to_antennas is None else to_antennas @ (real + 1j * imag)
    turns = grid.carriers[order] * (lead - delay) / grid.size
    return (channel * np.outer(np.exp(2j * np.pi * turns), scales)[..., None]).astype(np.complex64)
