"""The receiver of a burst's OFDM body."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from operator import add, mul
from typing import Any

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import LANES, Complex
from harqcomb.waveform.base import Burst, mean_ratio
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.ofdm.advice import Adviser
from harqcomb.waveform.ofdm.buffers import SegmentBuffers
from harqcomb.waveform.ofdm.estimator import Estimator, SegmentReport
from harqcomb.waveform.ofdm.layout import BodySegment, BurstLayout, Grid, Numerology
from harqcomb.waveform.ofdm.priors import DelayBasis
from harqcomb.waveform.ofdm.robust.segment import RobustReceiver
from harqcomb.waveform.ofdm.sounding import HeadSounder
from harqcomb.waveform.shape import Shape
from harqcomb.waveform.sync.lock import Lock

# A burst whose last training has less than this share of its first one's power was cut short.
_VANISHED = 0.25
_KEPT_ESTIMATORS, _KEPT_ROBUST = 32, 4


def _mean_levels(reports: list[SegmentReport]) -> Sequence[list[float]]:
    """Signal, noise and interference. For so few numbers, lists are much faster than arrays."""
    if len(reports) == 1:
        return reports[0][:3]
    return [
        [sum(values) / len(reports) for values in zip(*by_segment, strict=True)]
        for by_segment in zip(*(each[:3] for each in reports), strict=True)
    ]


class OfdmBody:
    """The `Body` of a stream demodulator, for bursts of every shape that the settings allow."""

    def __init__(
        self,
        numerology: Numerology,
        rx: int,
        sample_rate: float,
        basis: Callable[[int], DelayBasis],
        adviser: Adviser,
        *,
        robust: bool,
    ) -> None:
        self._numerology, self._sample_rate, self._adviser = numerology, sample_rate, adviser
        grid, longest = numerology.grid, numerology.longest
        self.spread, self.longest = grid.prefix, longest.end + longest.drift
        self._conditioner = Conditioner(rx)
        self.observation = Observation.zeros(longest.vectors, rx, grid.tx)
        carriers = np.sort(grid.carriers[: grid.used]) / grid.size
        self._sounder = HeadSounder(rx, grid.tx, carriers, numerology.mean_power, sample_rate)
        shared: dict[str, Any] = {
            "buffers": SegmentBuffers(numerology, rx),
            "conditioner": self._conditioner,
        }
        self._estimator = lru_cache(_KEPT_ESTIMATORS)(
            partial(Estimator, basis=basis, alarm=robust, **shared)
        )
        self._robust = lru_cache(_KEPT_ROBUST)(partial(RobustReceiver, **shared))
        for segment, _, _ in longest.segments:
            self._robust(longest.grid, segment, self._estimator(longest.grid, segment))

    def extent(self, lock: Lock) -> tuple[int, int]:
        layout = self._layout(lock)
        return layout.end + layout.drift, layout.vectors

    def receive(self, samples: Complex, lock: Lock, origin: int) -> Burst:
        layout, conditioner = self._layout(lock), self._conditioner
        if not layout.segments:
            return self._sounder.receive(samples, lock, origin, layout.samples)
        grid, seen = layout.grid, self.observation
        if layout.vectors < seen.vectors:
            seen = seen.head(layout.vectors)
        lead = grid.lead(lock)
        cfo, slip = lock.cfo, 0.0
        reports: list[SegmentReport] = []
        for segment, place, vectors in layout.segments:
            # The window follows the clock's drift from one segment to the next.
            late = min(max(round(slip), -layout.drift), layout.drift)
            first = lock.start + place.start + grid.prefix - lead + late
            tiles = slice(vectors.start // LANES, vectors.stop // LANES)
            measured = lock.start, 0 if reports else layout.end
            report = self._observe(samples, measured, first, cfo, grid, segment, tiles)
            cfo, slip = cfo + report.cfo, slip + report.drift * (place.stop - place.start)
            reports.append(report)

        signals, noises, others = _mean_levels(reports)
        # From the units of the spectra back to those of the samples.
        scales = [1 / (g * grid.size**0.5) if g else 0.0 for g in conditioner.gain.tolist()]
        squares = [scale * scale for scale in scales]
        snr, length = mean_ratio(signals, noises), layout.end - layout.segments[0].samples.start
        spreads = [each.spreads for each in reports]
        return Burst(
            header=lock.header,
            observation=seen,
            start=origin + lock.start,
            samples=layout.samples,
            overhead=layout.shape.overhead,
            cfo=cfo * self._sample_rate,
            clock_offset=1e6 * slip / length,
            snr=snr,
            sinr=mean_ratio(signals, map(add, noises, others)),
            noise=np.array(list(map(mul, noises, squares))),
            interference=np.array(list(map(mul, others, squares))),
            channel=partial(
                reports[0].channel, lead, [s / layout.reference_power**0.5 for s in scales]
            ),
            advice=partial(self._adviser.advise, spreads, lock, lead, snr, slip / length),
            whole=reports[-1].ended > _VANISHED * reports[0].began,
        )

    def _layout(self, lock: Lock) -> BurstLayout:
        """Of a burst that only other settings can make, the head alone is received."""
        numerology = self._numerology
        if lock.shape is None:
            return numerology.longest
        return numerology.layout(lock.shape if numerology.allows(lock.shape) else Shape(0))

    def _observe(
        self,
        samples: Complex,
        measured: tuple[int, int],
        first: int,
        cfo: float,
        grid: Grid,
        segment: BodySegment,
        tiles: slice,
    ) -> SegmentReport:
        """Fill a segment's tiles from (rx, n) samples. The rest is as for `Estimator.observe`."""
        estimator = self._estimator(grid, segment)
        received, gains = self.observation.received[tiles], self.observation.channel[tiles]
        report = estimator.observe(samples, measured, first, cfo, received, gains)
        if report is None:
            robust = self._robust(grid, segment, estimator)
            report = robust.observe(samples, first, cfo, received, gains)
        return report
