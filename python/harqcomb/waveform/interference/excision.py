"""Cutting strong interference out of the samples, before a demodulator's FFT can spread it."""

import numpy as np

from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Mask,
    any_lane,
    inline,
    kernel,
    load,
    power,
    scratch,
    splat,
    store,
    total,
    where,
)
from harqcomb.waveform.interference.spatial import covariance
from harqcomb.waveform.interference.spectrogram import BINS, HOP, Spectrogram

# Times a frame's median bin. A channel's own peaks stay below the first. The second is the skirt
# around such a peak that goes with it.
_PEAK, _SKIRT = 20.0, 3.0
_SKIRT_BINS = 12
# Lengths in samples, and how many times the usual power a signal of our own never has for so long.
_PULSES = (4, 10.0), (32, 4.0)
_STEP = 4


@kernel
def _smoothed_power(spectra: Complex, plain: Floats, smooth: Floats) -> None:
    """plain: (frames, BINS + 2), summed over the antennas, with the far bin repeated at each end.
    smooth: (frames, BINS), its mean over the neighbours in time and frequency."""
    rx, frames, _ = spectra.shape
    for frame in range(frames):
        for at in range(0, BINS, LANES):
            summed = splat(0, np.float32, LANES)
            for r in range(rx):
                summed += power(load(spectra, (r * frames + frame) * BINS + at))
            store(plain, frame * (BINS + 2) + 1 + at, summed)
        plain[frame, 0], plain[frame, BINS + 1] = plain[frame, BINS], plain[frame, 1]
    for frame in range(frames):
        for at in range(0, BINS, LANES):
            summed = splat(0, np.float32, LANES)
            for near in (max(frame - 1, 0), frame, min(frame + 1, frames - 1)):
                for offset in range(3):
                    summed += load(plain, near * (BINS + 2) + at + offset)
            store(smooth, frame * BINS + at, summed * (1 / 9))


@inline
def _median(smooth: Floats, first: int) -> float:
    """Of BINS powers, to a few percent, by bisection between twice their mean and 60 dB less."""
    summed = splat(0, np.float32, LANES)
    for at in range(first, first + BINS, LANES):
        summed += load(smooth, at)
    guess, factor = total(summed) / BINS * 2e-3, 1e3**0.5
    for _ in range(8):
        below = splat(0, np.float32, LANES)
        for at in range(first, first + BINS, LANES):
            below += where(load(smooth, at) < guess, splat(1, np.float32, LANES), 0)
        guess = guess * factor if total(below) < BINS / 2 else guess / factor
        factor = np.sqrt(factor)
    return guess


@kernel
def _mark_peaks(smooth: Floats, marks: Mask) -> int:
    """Mark (frames, BINS) peaks and their skirts. Gives how many frames have any."""
    found = 0
    for frame in range(len(smooth)):
        row, first = smooth[frame], frame * BINS
        usual = _median(smooth, first)
        marks[frame], any_peak = False, False
        for at in range(0, BINS, LANES):
            if not any_lane(load(smooth, first + at) > _PEAK * usual):
                continue
            any_peak = True
            for peak in range(at, at + LANES):
                if row[peak] > _PEAK * usual:
                    marks[frame, peak] = True
                    for side in (-1, 1):
                        for distance in range(1, _SKIRT_BINS):
                            near = (peak + side * distance) % BINS
                            if not _SKIRT * usual < row[near] <= _PEAK * usual:
                                break
                            marks[frame, near] = True
        found += any_peak
    return found


@kernel
def _erase(spectra: Complex, marks: Mask, removed: Floats) -> None:
    """removed: (rx,) gets the energy that was in the marked cells."""
    removed[:] = 0
    for frame in range(len(marks)):
        for at in range(BINS):
            if marks[frame, at]:
                for r in range(len(spectra)):
                    removed[r] += spectra[r, frame, at].real ** 2 + spectra[r, frame, at].imag ** 2
                    spectra[r, frame, at] = 0


@kernel
def _step_powers(samples: Complex, powers: Floats) -> None:
    """powers: for every _STEP samples, their energy over all antennas."""
    spread = scratch(LANES, np.float32)
    for at in range(0, samples.shape[1], LANES):
        summed = splat(0, np.float32, LANES)
        for r in range(len(samples)):
            summed += power(load(samples, r * samples.shape[1] + at))
        store(spread, 0, summed)
        for step in range(LANES // _STEP):
            energy = np.float32(0)
            for lane in range(step * _STEP, (step + 1) * _STEP):
                energy += spread[lane]
            powers[at // _STEP + step] = energy


@kernel
def _mark_pulses(powers: Floats, steps: int, threshold: float, loud: Mask) -> None:
    """Set the middles of those runs of so many steps whose mean power passes the threshold."""
    summed = 0.0
    for step in range(len(powers)):
        summed += powers[step] - (powers[step - steps] if step >= steps else 0)
        if summed > threshold * steps:
            loud[max(step - steps // 2, 0)] = True


class Excision:
    """Takes narrow peaks and short pulses out of a spectrogram's samples.

    marks: (frames, BINS), the cells that were taken out. removed: (rx,) their energy.
    """

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram, frames = spectrogram, spectrogram.frames
        self.marks = np.zeros((frames, BINS), bool)
        self.removed = np.zeros(len(spectrogram.samples))

    def remove_peaks(self) -> bool:
        """Zero them in the spectra. False if there are none."""
        spectra, frames = self._spectrogram.spectra, self._spectrogram.frames
        smooth = np.empty((frames, BINS), np.float32)
        _smoothed_power(spectra, np.empty((frames, BINS + 2), np.float32), smooth)
        found = _mark_peaks(smooth, self.marks)
        _erase(spectra, self.marks, self.removed)
        return bool(found)

    def remove_pulses(self, longest: int) -> bool:
        """Take those of at most so many samples out of the samples. False if there are none.

        Zeroing part of a symbol disturbs all of it, so first only the pulses' direction is taken
        out. That harms no other direction, and a spare antenna then loses nothing.
        """
        samples = self._spectrogram.samples
        hit = self._find_pulses(longest)
        if not len(hit):
            return False
        before = samples[:, hit]
        usual = covariance(samples[:, HOP:-HOP:7])
        direction = np.linalg.eigh(covariance(before) - usual)[1][:, -1:].astype(np.complex64)
        samples[:, hit] = before - direction @ (direction.conj().T @ before)
        samples[:, self._find_pulses(longest)] = 0
        self.removed += (abs(before) ** 2 - abs(samples[:, hit]) ** 2).sum(axis=1)
        return True

    def _find_pulses(self, longest: int) -> np.ndarray:
        """The columns of the samples that they hit."""
        powers = np.empty(self._spectrogram.samples.shape[1] // _STEP, np.float32)
        loud = np.zeros(len(powers) + 2, bool)
        _step_powers(self._spectrogram.samples, powers)
        usual = float(np.median(powers.reshape(-1, HOP // _STEP).sum(axis=1))) * _STEP / HOP
        for length, level in _PULSES:
            _mark_pulses(powers, length // _STEP, level * usual, loud[1:-1])
        if not loud.any():
            return np.zeros(0, int)
        edges = np.flatnonzero(loud[1:] != loud[:-1]).reshape(-1, 2)
        for first, end in edges[(edges[:, 1] - edges[:, 0]) * _STEP > longest]:
            loud[first + 1 : end + 1] = False
        # A mean over many samples reaches beyond the pulse, where nothing need be lost.
        return np.flatnonzero((loud[1:-1] & (powers > 1.5 * usual)).repeat(_STEP))
