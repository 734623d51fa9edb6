"""One segment, from its samples to its observation, with interference."""

import numpy as np

from harqcomb.observation import to_tiles
from harqcomb.simd import LANES, Complex, Floats, Mask
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.interference.excision import Excision
from harqcomb.waveform.interference.spatial import covariance, mix, white_part
from harqcomb.waveform.interference.spectrogram import BINS, HOP, OVERHANG, Spectrogram
from harqcomb.waveform.ofdm.buffers import SegmentBuffers
from harqcomb.waveform.ofdm.estimator import Estimator, SegmentReport
from harqcomb.waveform.ofdm.layout import BodySegment, Grid
from harqcomb.waveform.ofdm.robust.fitting import RobustTraining, TrainingFit
from harqcomb.waveform.ofdm.robust.statistics import local_mean, powers
from harqcomb.waveform.ofdm.robust.whitening import (
    SteadyNoise,
    cholesky,
    passing_noise,
    steady_noise,
    whiten_tiles,
)

# If excision takes more than this share of the subcarriers for good, nulling may do better.
_MUCH = 0.15
# What is left of the pilots is the channel's own doing if it moves by more than so many cycles
# between trainings, and more than this share of the symbols is hit. An interferer comes and goes.
_FAST, _MOST = 0.2, 0.6


class RobustReceiver:
    """Excises what is strong and narrow or short, estimates the channel from the cells that are
    left, and weights every cell by its own noise."""

    def __init__(
        self,
        grid: Grid,
        segment: BodySegment,
        estimator: Estimator,
        buffers: SegmentBuffers,
        conditioner: Conditioner,
    ) -> None:
        self._conditioner = conditioner
        self._grid, self._segment, self._estimator = grid, segment, estimator
        self._training = RobustTraining(grid, segment, estimator)
        self._length = segment.symbols * grid.stride - grid.prefix
        self._interval = float(np.diff(segment.slots).mean()) * grid.stride
        self._spectrogram = Spectrogram(estimator.rx, self._length + OVERHANG, buffers.spectrogram)
        self._excision = Excision(self._spectrogram)
        self._unit = Conditioner(estimator.rx)
        self._unit.gain[:] = 1
        self._nowhere = np.zeros((len(segment.data), estimator.rx, estimator.rx), np.complex64)
        self._white = to_tiles(np.tile(np.eye(estimator.rx), (LANES, 1, 1)))

        # A cell is erased if a frame that is centred in or near its symbol lost the nearest bin.
        starts = np.arange(segment.symbols) * grid.stride
        margin = HOP // 2
        first, last = -((margin - starts) // HOP), (starts + grid.size + margin) // HOP
        last = np.minimum(last, self._spectrogram.frames - 1)
        steps = np.arange((last - first).max() + 1)
        self._frames = np.minimum(first[:, None] + steps, last[:, None])
        self._bins = np.rint(np.arange(grid.size) * BINS / grid.size).astype(np.intp) % BINS

        carriers = grid.carriers.reshape(grid.patterns, -1)[:, : grid.used]
        data, pilots = np.split(carriers, [grid.data], axis=1)
        pattern, trained = np.arange(len(segment.data)) % grid.patterns, self._training.carriers
        order = np.argsort(pilots, axis=1)
        pilots = np.take_along_axis(pilots, order, axis=1)
        self._pattern, self._pilot_order = pattern, order[pattern][..., None]
        self._data_cells = np.searchsorted(trained, data.ravel()).clip(max=len(trained) - 1)
        self._pilot_cells = np.searchsorted(trained, pilots).clip(max=len(trained) - 1)
        rows = np.arange(len(pattern))[:, None]
        gaps = np.array([np.searchsorted(*pair) for pair in zip(pilots, data, strict=True)])
        self._gaps = rows * (grid.pilots + 1) + gaps[pattern]
        self._data_places = segment.data[:, None] * grid.size + data[pattern] % grid.size
        self._pilot_places = segment.data[:, None] * grid.size + pilots[pattern] % grid.size

    def observe(
        self, samples: Complex, first: int, cfo: float, received: Floats, gains: Floats
    ) -> SegmentReport:
        """Fill the segment's tiles of an observation. The estimator holds the segment's spectra.

        first: the column of (rx, n) samples where its first FFT window opens.
        received, gains: (tiles, rx, 2, LANES) and (tiles, rx, tx, 2, LANES).
        """
        estimator, erased = (
            self._estimator,
            np.zeros((self._segment.symbols, self._grid.size), bool),
        )
        plain = estimator.transform.result.copy()
        if not self._excise(samples, first, cfo):
            return self._observe(plain, erased, received, gains)
        lost = self._excision.marks[self._frames].any(axis=1)
        # What a symbol had in an excised bin is missed in the bins beside it too.
        lost = (lost | np.roll(lost, 1, axis=1) | np.roll(lost, -1, axis=1)).take(
            self._bins, axis=1
        )
        removed = self._excision.removed * self._grid.size / self._length
        report = self._observe(estimator.transform.result, lost, received, gains, removed)
        always = np.broadcast_to(lost.all(axis=0), lost.shape)
        if estimator.rx > 1 and always.take(self._data_places[0]).mean() > _MUCH:
            nulled = np.empty_like(received), np.empty_like(gains)
            other = self._observe(plain, lost & ~always, *nulled)
            if _information(nulled[1]) > _information(gains):
                received[:], gains[:] = nulled
                return other
        return report

    def _excise(self, stream: Complex, first: int, cfo: float) -> bool:
        """Make the estimator's spectra again without peaks and pulses, if there are any."""
        spectrogram, excision, grid = self._spectrogram, self._excision, self._grid
        samples, end = spectrogram.samples, (HOP + self._length + OVERHANG) // LANES * LANES
        self._conditioner.cut_run(stream, first - HOP, cfo, samples, end)
        spectrogram.fade_out(end)
        spectrogram.analyse()
        peaks = excision.remove_peaks()
        if peaks:
            spectrogram.synthesise()
        if not (excision.remove_pulses(grid.size // 4) or peaks):
            return False
        self._unit.cut(samples, HOP, grid.stride, 0.0, self._estimator.transform.source)
        self._estimator.transform.run()
        return True

    def _observe(
        self,
        spectra: Complex,
        erased: Mask,
        received: Floats,
        gains: Floats,
        removed: Floats | float = 0.0,
    ) -> SegmentReport:
        """spectra: (rx, symbols, size). erased: (symbols, size). removed: (rx,) excised power."""
        estimator = self._estimator
        training = self._training.estimate(spectra, erased)
        spectra, steady = mix(training.basis, spectra), steady_noise(training)
        lost, covariances = erased.take(self._pilot_places), steady.covariances
        factors = cholesky(covariances[self._pilot_cells])
        errors = self._follow_pilots(spectra, lost, training, steady)
        inverses = np.linalg.inv(factors).astype(np.complex64)[self._pattern]
        passing = passing_noise(np.einsum("spij,spj->spi", inverses, errors), lost)

        estimator.fill(spectra, training.fit, np.ones(estimator.rx), received, gains)
        covariances = covariances[self._data_cells] * np.float32(passing.scale)
        levels = np.negative(erased.take(self._data_places), dtype=np.float32)
        whiten_tiles(to_tiles(covariances), self._nowhere, levels, received, gains)
        if passing.directions.any():
            levels = passing.levels.take(self._gaps) / np.float32(passing.scale)
            whiten_tiles(self._white, passing.directions, levels, received, gains)

        # Back from the branches to the antennas.
        back = np.linalg.inv(training.basis)
        hit = passing.directions.any(axis=(1, 2))
        in_passing = errors[hit].reshape(-1, estimator.rx)
        signal, in_steady, in_passing = (
            np.einsum("ri,ij,rj->r", back, each, back.conj()).real
            for each in (
                covariance(training.fitted),
                covariances.mean(axis=0),
                in_passing.T @ in_passing.conj() / lost.size,
            )
        )
        bands = back @ covariances[:: max(len(covariances) // 16, 1)] @ back.conj().T
        usual = back @ steady.usual @ back.conj().T * passing.scale
        noise = np.maximum(white_part(usual, bands, self._conditioner.gain), 1e-12)
        interference = np.maximum(in_steady + in_passing - noise, 0)
        if training.fit.doppler * self._interval > _FAST and hit.mean() > _MOST:
            noise, interference = noise + in_passing, np.maximum(in_steady - noise, 0)
        interference *= self._grid.used / self._grid.size
        report = estimator.report(training.fit, np.inf, back)
        return report._replace(
            signal=signal.tolist(),
            noise=noise.tolist(),
            interference=(interference + removed).tolist(),
            ended=report.ended * (steady.passing[-1].mean() < 0.5),
        )

    def _follow_pilots(
        self, spectra: Complex, erased: Mask, training: TrainingFit, steady: SteadyNoise
    ) -> Complex:
        """Correct each symbol's phase by its pilots. Gives their (symbols, pilots, rx) errors.

        spectra: (rx, symbols, size). erased: (symbols, pilots).
        """
        pairs = self._estimator.pilots(spectra, training.fit).swapaxes(2, 3)
        heard, expected = (np.take_along_axis(each, self._pilot_order, axis=1) for each in pairs)
        level = local_mean(powers(heard - expected).swapaxes(1, 2), 2)
        floors = np.einsum("kii->ki", steady.covariances).real[self._pilot_cells][self._pattern]
        weights = ~erased[..., None] / np.maximum(level.swapaxes(1, 2), floors + 1e-20)
        angles = np.angle((heard * expected.conj() * weights).sum(axis=(1, 2)))
        variances = 0.5 / ((powers(expected) * weights).sum(axis=(1, 2)) + 1e-3)
        # The phases are believed as far as they scatter more than their noise would make them.
        wander = max(float(np.average(angles**2 - 1.3 * variances, weights=1 / variances)), 0)
        angles *= wander / (wander + variances)
        self._estimator.motion[1] += angles / (2 * np.pi)
        errors = heard * np.exp(-1j * angles).astype(np.complex64)[:, None, None] - expected
        return errors


def _information(gains: Floats) -> float:
    """A measure of what an observation's tiles can carry, with a linear detector."""
    some = gains[::7]
    channel = np.moveaxis(some[..., 0, :] + 1j * some[..., 1, :], 3, 1)[:, ::3]
    gram = channel.conj().swapaxes(2, 3) @ channel + np.eye(channel.shape[3])
    sinr = 1 / np.einsum("...ii->...i", np.linalg.inv(gram)).real
    # No constellation carries more than its bits.
    return float(np.log(np.minimum(sinr, 100)).mean())
