"""Which prefix and how much training give the most goodput on the channel that a burst met."""

from collections.abc import Sequence
from functools import lru_cache
from math import log2, pi
from typing import NamedTuple

import numpy as np

from harqcomb.simd import Floats
from harqcomb.waveform.ofdm.layout import BodySegment, Numerology
from harqcomb.waveform.shape import INTERVAL_FACTORS, PREFIX_EIGHTHS, Overhead, Shape
from harqcomb.waveform.sync.lock import Lock

# Losses are predicted from one burst and for later ones, so they count this many times.
_CAUTION = 6.0
_LEAST_SNR = -12.0  # in dB. No header is read below it, so the body of such a burst was lost.
_DOPPLER_MARGIN = 1.2
_DOPPLER_STEPS = 4  # in an octave, for which interpolation errors are worked out
# If the pilots hold this much more noise than the training foretold, it missed some change.
_MOST_SURPRISE = 1.3
# Turns by which the clock may move one half of the band against the other between two trainings.
_MOST_SLIP = 0.3


class Spreads(NamedTuple):
    """What the training of one segment tells of the channel's spread in delay and Doppler shift.

    profile: (taps,) power by delay in units of its noise, with half the longest prefix in the
    middle. floor: what noise alone stays below in it. span: of the delays, in samples.
    doppler: the likeliest largest shift, in cycles a sample. duration: in samples, from the first
    training to the last. surprise: noise on the pilots over that foretold; infinite if not white.
    """

    profile: Floats
    floor: float
    span: int
    doppler: float
    trainings: int
    duration: float
    surprise: float


class Adviser:
    """Weighs the samples that each overhead code saves on the longest burst against its SNR loss.

    Goodput is taken as log(1 + SNR) over the samples. Threads may share it.
    """

    def __init__(self, numerology: Numerology, rx: int) -> None:
        self._grid, self._grids, self._rx = numerology.grid, numerology.grids, rx
        self._prefixes = np.array([grid.prefix for grid in self._grids])
        self._interpolation = lru_cache(maxsize=256)(self._interpolation_modes)
        self._longest = [
            [
                numerology.layout(Shape(numerology.symbols, Overhead(prefix, interval).pack()))
                for prefix in range(len(PREFIX_EIGHTHS))
            ]
            for interval in range(len(INTERVAL_FACTORS))
        ]
        self._samples = np.array([[each.samples for each in row] for row in self._longest])

    def advise(
        self, segments: Sequence[Spreads], lock: Lock, lead: int, snr: float, drift: float
    ) -> int:
        """lead: how early the FFT window opened. snr: in dB. drift: of the clock, as a ratio."""
        if snr < _LEAST_SNR:
            return Overhead().pack()
        ratio = 10 ** (snr / 10)
        by_interval = self._estimation_errors(segments, ratio, drift)
        by_prefix = np.mean([self._spill(each, lock, lead) for each in segments], axis=0)
        errors = np.add.outer(by_interval, by_prefix) * (self._grid.tx * ratio)
        goodput = np.log1p(ratio / (1 + _CAUTION * errors)) / self._samples
        interval_step, prefix_step = divmod(int(goodput.argmax()), len(self._prefixes))
        return Overhead(prefix_step, interval_step).pack()

    def _spill(self, spreads: Spreads, lock: Lock, lead: int) -> Floats:
        """(prefixes,) share of the signal that would leak between symbols and subcarriers."""
        taps = np.flatnonzero(spreads.profile > spreads.floor)
        if not len(taps):
            return np.where(self._prefixes < self._grid.prefix, np.inf, 0)
        powers = spreads.profile[taps] - 1
        delays = taps + (self._grid.prefix // 2 - len(spreads.profile) // 2 - lead)
        placed = np.add.outer([grid.lead(lock) for grid in self._grids], delays)
        outside = np.maximum(np.maximum(-placed, placed - self._prefixes[:, None]), 0)
        return np.asarray(outside @ powers * (2 / self._grid.size / powers.sum()))

    def _estimation_errors(self, segments: Sequence[Spreads], snr: float, drift: float) -> Floats:
        """(intervals,) error of the channel estimate, as a share of the channel's power."""
        grid, errors = self._grid, np.full(len(INTERVAL_FACTORS), np.inf)
        if max(each.surprise for each in segments) > _MOST_SURPRISE:
            errors[0] = 0
            return errors
        paths = max(each.span for each in segments) * grid.used / grid.size
        path_snr = snr * grid.period * grid.teeth / paths
        doppler = max(self._doppler(each, path_snr, paths) for each in segments)
        doppler_class = round(_DOPPLER_STEPS * log2(doppler * grid.stride))
        for step, layouts in enumerate(self._longest):
            segment = layouts[0].segments[0].segment
            slip = abs(drift) * np.diff(segment.slots).max() * grid.stride / 2
            if step and slip > _MOST_SLIP:
                break
            variances, reaches = self._interpolation(segment, doppler_class)
            errors[step] = max(1 - reaches @ (1 / (variances + 1 / path_snr)), 0)
        return errors

    def _doppler(self, spreads: Spreads, path_snr: float, paths: float) -> float:
        """In cycles a sample. A short or weak burst cannot show that the channel is still."""
        evidence = spreads.trainings * path_snr * (paths * self._rx * self._grid.tx) ** 0.5
        unseen = (100 / evidence) ** 0.5 / (2 * pi * spreads.duration)
        return max(_DOPPLER_MARGIN * spreads.doppler, unseen)

    @staticmethod
    def _interpolation_modes(segment: BodySegment, doppler_class: int) -> tuple[Floats, Floats]:
        """For each (trainings,) eigenvector of a flat Doppler spectrum at the trainings: its
        variance, and its mean squared covariance with the channel at the data symbols."""
        band, times = 2 * 2 ** (doppler_class / _DOPPLER_STEPS), segment.slot_times
        variances, vectors = np.linalg.eigh(np.sinc(band * (times[:, None] - times)))
        covariances = np.sinc(band * (segment.data[:, None] - times)) @ vectors
        return np.maximum(variances, 0), (covariances**2).mean(axis=0)
