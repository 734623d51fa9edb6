"""The channel, from training of which some cells were hit."""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import Complex, Floats, Mask
from harqcomb.waveform.interference.spatial import covariance, mix, separating_basis
from harqcomb.waveform.ofdm.estimator import Estimator, Fit
from harqcomb.waveform.ofdm.layout import BodySegment, Grid
from harqcomb.waveform.ofdm.robust.mending import mend_in_frequency, mend_in_time
from harqcomb.waveform.ofdm.robust.statistics import Covariances, local_mean, powers, quantile

_COHERENT = 0.3
_DEEPEST = 1e-6  # the least noise that is believed, relative to all that is there
_MOST_PASSES = 4
# Times the usual power, for a cell to count as hit. At first the signal's own peaks are in it.
_BLIND_EXCESS, _EXCESS = 6.0, 2.5
_ERASED = 1e4  # times the usual power
# Doppler spreads, in cycles from one training to the next, and how likely each is taken to be.
_DOPPLERS = (0.01, 0.8), (0.06, 0.19), (0.25, 0.01)


class TrainingFit(NamedTuple):
    """A channel estimate, in a basis of the receive antennas that sets the interference apart.

    basis: (rx, rx), whose rows make the branches. fitted, errors: (rx, slots, cells), the channel
    and what it leaves unexplained. hit, erased: (slots, cells).
    inflation: from the power of the errors to that of the noise which data will see.
    """

    fit: Fit
    basis: Complex
    fitted: Complex
    errors: Complex
    hit: Mask
    erased: Mask
    inflation: float


def _find_basis(errors: Complex, erased: Mask, least: float) -> Complex:
    """The usual cells are those that are about as quiet as the quietest third.

    least: the variance that is added to theirs, which may be 0 where samples were lost.
    """
    overall = Covariances(errors, ~erased).overall()
    scales = (1 / (overall.diagonal().real + 1e-30)).astype(np.float32)
    level = local_mean(np.einsum("r,rsk->sk", scales, powers(errors)))
    level[erased] = np.inf
    usual = level <= _EXCESS * quantile(level.ravel()[::3], 0.3)
    least = max(least, _DEEPEST * overall.trace().real)
    return separating_basis(
        Covariances(errors, usual).overall() + least * np.eye(len(errors)), overall
    )


def _shared_with_loudest(errors: Complex, erased: Mask) -> Complex | float:
    """What the last branch tells of the errors in the others, subcarrier by subcarrier.

    One basis cannot set apart an interferer whose direction changes across the band.
    """
    if len(errors) == 1:
        return 0.0
    local, _ = Covariances(errors, ~erased).local()
    variances = np.einsum("iik->ik", local).real
    coherent = powers(local[:, -1]) > _COHERENT * variances * variances[-1]
    coherent[-1] = False
    return (local[:, -1] * coherent / (variances[-1] + 1e-20))[:, None] * errors[-1]


def _find_noise(errors: Complex, erased: Mask, excess: float) -> tuple[Floats, Floats]:
    """Each cell's variance, and the (rx,) floor that they have where nothing stands out."""
    own = powers(errors)
    level = local_mean(own)
    np.copyto(level, np.inf, where=erased)
    # The quietest third of such means lies a sixth below their mean.
    floor = quantile(level.reshape(len(level), -1)[:, ::3], 0.3) * np.float32(1.2)
    floor = np.where(floor < np.inf, np.maximum(floor, 1e-6), 1)[:, None, None]
    noise = np.where(level > excess * floor, level, floor)
    # A lone cell is lost among its neighbours.
    np.copyto(noise, own, where=own > 4 * excess * noise)
    return np.minimum(noise, np.maximum(_ERASED * floor, 10 * own)), floor.ravel()


class RobustTraining:
    """Takes turns to estimate the channel, and to measure what that leaves of each cell.

    A cell is one trained tooth of one slot. carriers: (cells,) their subcarriers, rising.
    symbols: (slots, cells) where they lie.
    """

    def __init__(self, grid: Grid, segment: BodySegment, estimator: Estimator) -> None:
        self._estimator, self._shape = estimator, segment.training.shape
        used = np.flatnonzero(grid.trained)
        self._teeth = used[np.argsort(grid.comb.flat[used], kind="stable")]
        self.carriers = grid.comb.flat[self._teeth]
        self.symbols = segment.slots[:, None] + grid.row.flat[self._teeth]
        self._places = self.symbols * grid.size + self.carriers % grid.size
        sent = segment.training.reshape(len(segment.slots), -1)[:, self._teeth]
        self._inverse, self._boost = sent.conj() / np.float32(grid.period), grid.period
        self._frequencies = (self.carriers / grid.size).astype(np.float32)
        self._trained = grid.trained.astype(np.float32)
        # Each tooth's cell. One that is not trained takes any, since nothing reads it.
        self._cells = np.zeros(grid.trained.size, np.intp)
        self._cells[self._teeth] = np.arange(len(self._teeth))
        times = segment.slot_times / np.diff(segment.slot_times).mean()
        lags = times[:, None] - times
        self._correlation = sum(share * np.sinc(2 * spread * lags) for spread, share in _DOPPLERS)

    def estimate(self, spectra: Complex, erased: Mask) -> TrainingFit:
        """spectra: (rx, symbols, size). erased: (symbols, size), cells that hold nothing."""
        erased = erased.take(self._places)
        heard = spectra.reshape(len(spectra), -1).take(self._places, axis=1) * self._inverse

        # With no estimate yet, all that was heard counts as error.
        basis = _find_basis(heard, erased, 1e-12)
        raw = cleaned = mix(basis, heard)
        noise, floor = _find_noise(raw, erased, _BLIND_EXCESS)
        fit = self._fit(raw * (floor[:, None, None] / noise))
        rotation = self._rotation(fit)
        for number in range(_MOST_PASSES):
            mended = self._mend(cleaned * rotation, noise, floor) * rotation.conj()
            fit = self._fit(mended)
            rotation = self._rotation(fit)
            left = self._in_cells(self._estimator.errors) * rotation.conj()
            fitted = mended - left
            errors = raw - fitted
            # A basis is made for noise of unit variance. If much less is left, there is a better.
            settled = number > 0 and fit.noise.min() > 0.6 * self._boost
            if settled or number == _MOST_PASSES - 1:
                break
            change = _find_basis(errors, erased, 1e-4)
            basis, raw, errors = change @ basis, mix(change, raw), mix(change, errors)
            shared = _shared_with_loudest(errors, erased)
            cleaned, (noise, floor) = raw - shared, _find_noise(errors - shared, erased, _EXCESS)
        predicted = fit.noise / (covariance(left).diagonal().real + 1e-30)
        inflation = float(np.clip(predicted.min(), self._boost, 4 * self._boost))
        hit = (noise > floor[:, None, None]).any(axis=0)
        return TrainingFit(fit, basis, fitted, errors, hit, erased, inflation)

    def _mend(self, raw: Complex, noise: Floats, floor: Floats) -> Complex:
        """raw: held still."""
        shape = len(raw), *self._shape
        clean = raw[..., ::4] * (noise[..., ::4] <= floor[:, None, None])
        signal = (
            covariance(clean).diagonal().real
            * clean[0].size
            / (np.count_nonzero(clean, (1, 2)) + 1)
        )
        signal = np.maximum(signal, floor).astype(np.float32)
        values = raw.take(self._cells, axis=2).reshape(shape)
        noise = noise.take(self._cells, axis=2).reshape(shape)
        mend_in_time(values, noise, signal, self._correlation)
        mend_in_frequency(values, noise, self._trained, signal, floor)
        return values.reshape(*raw.shape[:2], -1).take(self._teeth, axis=2)

    def _fit(self, raw: Complex) -> Fit:
        return self._estimator.fit_teeth(raw.take(self._cells, axis=2))

    def _rotation(self, fit: Fit) -> Complex:
        """(slots, cells): what holds the raw channel still."""
        angles = (
            2 * np.pi * (np.outer(fit.slot_delays, self._frequencies) - fit.slot_phases[:, None])
        )
        rotation = np.empty(angles.shape, np.complex64)
        angles = angles.astype(np.float32)
        rotation.real, rotation.imag = np.cos(angles), np.sin(angles)
        return rotation

    def _in_cells(self, planes: Floats) -> Complex:
        """(rx, slots, cells) from the estimator's (tx, rows, teeth)."""
        slots, tx, teeth = self._shape
        rx = self._estimator.rx
        parts = planes[:, : 2 * slots * rx].reshape(tx, slots, rx, 2, teeth)
        values = np.empty((rx, slots, tx, teeth), np.complex64)
        values.real, values.imag = parts.transpose(3, 2, 1, 0, 4)
        return values.reshape(rx, slots, -1).take(self._teeth, axis=2)
