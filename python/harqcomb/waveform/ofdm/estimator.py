"""The receiver of one segment: channel and noise from its training and pilots."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harqcomb.simd import Complex, Floats, aligned_zeros
from harqcomb.waveform.delays import delay_profile
from harqcomb.waveform.fourier import Transform
from harqcomb.waveform.ofdm import alarm, smoothing, tracking, training
from harqcomb.waveform.ofdm.advice import Spreads
from harqcomb.waveform.ofdm.layout import BodySegment, Grid, round_up
from harqcomb.waveform.ofdm.priors import DOPPLERS, DelayBasis, doppler_bases, span_class

# Samples added to the span of delays seen, for paths that lie between taps.
_MARGIN = 3


class Fit(NamedTuple):
    """How the channel in an `Estimator` is to be read. Its arrays last until the next fit.

    delay: the middle of the paths, in samples. drift: its growth, in samples a sample.
    slot_delays, slot_phases: (slots,) what was taken out of each training, in samples and turns.
    course: (data symbols, functions of time), of which the first `rank` are used.
    noise: (rx,) as predicted for the data.
    span, floor, doppler: as in `Spreads`.
    """

    delay: float
    drift: float
    slot_delays: Floats
    slot_phases: Floats
    course: Floats
    rank: int
    noise: Floats
    span: int
    floor: float
    doppler: float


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
    """The receiver of a segment in white noise. Fill `transform.source`, then call `observe`.

    errors: (tx, rows, teeth), what the last fit left of the raw channel.
    motion: (2, data symbols), the delay and phase that are taken out of each.
    """

    def __init__(
        self, grid: Grid, segment: BodySegment, room: Transform, basis: Callable[[int], DelayBasis]
    ) -> None:
        """room: of (rx, at least the segment's symbols, size), whose buffers it may share."""
        rx, prefix = len(room.source), grid.longest_prefix
        self._grid, self._segment, self._basis, self.rx = grid, segment, basis, rx
        self._dopplers = doppler_bases(segment)
        self.transform = room.within(rx, segment.symbols, grid.size)
        slots, tx, teeth = segment.training.shape
        ring = grid.size // grid.spacing
        self._to_taps = Transform(rx, slots * tx, ring, inverse=True)
        # A channel that moves between the two symbols of a training has a ghost half a ring away.
        self._reach = min((3 * ring // 8 if grid.depth == 1 else ring // 4) - 1, prefix + 16)

        # A Hann window, modulated to put the middle of the prefix in the middle of the ring.
        tooth = np.arange(teeth)
        window = np.sin(np.pi * np.minimum((tooth + 1) / (grid.teeth + 1), 1)) ** 2
        taper = window * np.exp(2j * np.pi * tooth * (prefix // 2 - ring // 2) / ring)
        self._training = (
            segment.slots,
            (grid.row * grid.size + grid.comb % grid.size).astype(np.int32),
            segment.training.conj() / np.float32(grid.period),
            taper.astype(np.complex64),
            np.argmax(grid.comb == 0, axis=1),
        )
        # The same for teeth that have been picked already.
        self._trained_teeth = grid.trained.astype(np.float32)
        self._picked = (
            np.arange(slots),
            np.arange(tx * teeth, dtype=np.int32).reshape(tx, teeth),
            np.tile(grid.trained.astype(np.complex64), (slots, 1, 1)),
            *self._training[3:],
        )
        self._trained = int(grid.trained.sum())
        # Of one slot on one antenna, with the weight that `delay_profile` gives that antenna.
        self._noise_energy = self._trained / (slots * tx * float(np.sum(window**2)))
        self._comb = (grid.comb * grid.trained / grid.size).astype(np.float32)
        self._frequencies = (grid.carriers / grid.size).astype(np.float32)
        self._pilots = np.zeros((len(segment.data), tx, round_up(grid.pilots)), np.complex64)
        self._pilots[..., : grid.pilots] = segment.pilots
        self._seen = np.zeros((2, len(segment.data), rx, self._pilots.shape[2]), np.complex64)
        middle = segment.slot_times.mean()
        self._slot_times = (segment.slot_times - middle) * grid.stride
        self._duration = self._slot_times.item(-1) - self._slot_times.item(0)
        self._data_times = (segment.data - middle) * grid.stride

        rows = round_up(2 * slots * rx, smoothing.ROWS_AT_ONCE)
        self._raw, self._fitted, self.errors = aligned_zeros((3, tx, rows, teeth))
        self._work: dict[int, Floats] = {}
        self._channel = aligned_zeros((tx, rows, len(grid.carriers)))
        self._profile, self._weights = np.zeros(ring, np.float32), np.zeros(rx, np.float32)
        self._slot_phases, self.motion = np.zeros(slots), np.zeros((2, len(segment.data)))
        self._levels = np.zeros((2 + slots, rx))

    def observe(self, received: Floats, gains: Floats) -> SegmentReport | None:
        """Fill the segment's tiles of an observation. None if its noise is not white and steady.

        received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
        """
        self.transform.run()
        spectra, boost = self.transform.result, self._grid.period
        fit = self._fit(spectra, self._training)
        harmless = self._levels[0] * (alarm.HARMLESS * self._grid.tx)
        slots = len(fit.slot_phases)
        if alarm.training_is_hit(self.errors, slots, self._trained_teeth, harmless / boost):
            return None
        most = 2 * fit.noise
        self._track(spectra, fit, self.motion, fit.noise)
        if alarm.pilots_are_hit(
            self._seen, self._grid.pilots, np.minimum(fit.noise, most), harmless
        ):
            return None
        self.fill(spectra, fit, fit.noise, received, gains)
        return self.report(fit, 2 * sum((fit.noise / most).tolist()) / self.rx)

    def fit_teeth(self, raw: Complex) -> Fit:
        """Estimate the channel from its raw values at the teeth: (rx, slots, tx * teeth)."""
        if raw.shape != (self.rx, len(self._slot_times), self._trained_teeth.size):
            raise ValueError(f"{raw.shape} is not the shape of this segment's training")
        return self._fit(np.ascontiguousarray(raw, np.complex64), self._picked)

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
        vectors = self._segment.vectors
        if len(received) != len(gains) or received.size != 2 * vectors * self.rx:
            raise ValueError(f"{received.shape} tiles do not hold {vectors} vectors")
        model = self._model(spectra, fit)
        tracking.observe(*model, self.motion, noise, received, gains, self._grid.patterns)

    def report(
        self, fit: Fit, surprise: float, to_antennas: Complex | None = None
    ) -> SegmentReport:
        """surprise: as in `Spreads`. to_antennas: (rx, rx), for a fit in another basis."""
        kept = self._channel[:, : 2 * fit.rank * self.rx].copy()
        channel = partial(_in_frequency_order, self._grid, kept, fit.course, fit.delay, to_antennas)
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

    def _model(self, spectra: Complex, fit: Fit) -> tuple[Any, ...]:
        if spectra.shape != self.transform.result.shape:
            raise ValueError(f"{spectra.shape} is not the shape of this segment's spectra")
        places = self._segment.data, self._grid.bins, self._frequencies
        return spectra, *places, self._channel, fit.course, fit.rank

    def _track(self, spectra: Complex, fit: Fit, motion: Floats, noise: Floats) -> None:
        grid, model = self._grid, self._model(spectra, fit)
        tracking.track(*model, motion, self._pilots, grid.pilots, noise, self._seen, grid.patterns)

    def _fit(self, spectra: Complex, places: tuple[Any, ...]) -> Fit:
        delay, span, floor, live = self._find_delays(spectra, places)
        noise_energy = live * self._noise_energy
        times, phases = self._slot_times, self._slot_phases
        drift = training.align(
            self._raw, self._weights, noise_energy, self._comb, times, delay, phases
        )
        training.extend_to_data(times, phases, delay, drift, self._data_times, self.motion)
        spread, rank = self._smooth(self._basis(span))
        course, noise = self._dopplers.synthesis[spread], self._levels[1]
        doppler = DOPPLERS[spread] * (len(times) - 1) / self._duration
        delays = delay + drift * times
        return Fit(delay, drift, delays, phases, course, rank, noise, span, floor, doppler)

    def _find_delays(
        self, spectra: Complex, places: tuple[Any, ...]
    ) -> tuple[float, int, float, int]:
        """The middle and length of the paths' span of delays, the profile's floor, and how many
        antennas are live."""
        to_taps = self._to_taps
        training.pick_training(spectra, *places, self._raw, to_taps.source)
        to_taps.run()
        live = delay_profile(to_taps.result, self._profile, self._weights)
        terms = max(live, 1) * to_taps.result.shape[1]
        first, last, floor = training.find_span(self._profile, terms, self._reach)
        middle = self._grid.longest_prefix // 2 + (first + last) / 2
        return middle, span_class(last - first + _MARGIN), floor, live

    def _smooth(self, basis: DelayBasis) -> tuple[int, int]:
        """Fill channel, levels and errors. Gives the Doppler spread, and its functions to use."""
        size = basis.variances.shape[1]
        if size not in self._work:
            self._work[size] = aligned_zeros((2, *self._raw.shape[:2], size))
        # numba types plain tuples much faster than named ones.
        bases, work = (basis[:3], tuple(self._dopplers)), self._work[size]
        spread, rank = smoothing.smooth(
            self._raw, self._trained, self._grid.period, *bases, work, self._channel, self._levels
        )
        in_time = self._dopplers.analysis[spread]
        smoothing.subtract_fit(
            self._raw, work[1], basis.at_teeth, in_time, rank, self.rx, self._fitted, self.errors
        )
        return spread, rank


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
