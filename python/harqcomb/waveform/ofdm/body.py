"""The receiver of a burst's OFDM body."""

from collections.abc import Callable
from functools import partial
from operator import add

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import LANES, Complex
from harqcomb.waveform.base import Burst, mean_ratio
from harqcomb.waveform.conditioning import Conditioner
from harqcomb.waveform.interference.spectrogram import OVERHANG
from harqcomb.waveform.ofdm.estimator import Estimator
from harqcomb.waveform.ofdm.layout import Layout
from harqcomb.waveform.ofdm.priors import DelayBasis
from harqcomb.waveform.ofdm.robust.segment import RobustReceiver
from harqcomb.waveform.sync.lock import Lock

# A burst whose last training has less than this share of its first one's power was cut short.
_VANISHED = 0.25


class Receiver:
    """The `Body` of a stream demodulator."""

    def __init__(
        self, layout: Layout, rx: int, sample_rate: float, basis: Callable[[int], DelayBasis]
    ) -> None:
        self._layout, self._sample_rate, grid = layout, sample_rate, layout.grid
        self.spread, self.length = grid.prefix, layout.end + layout.drift
        self.reach = self.length + OVERHANG
        self._conditioner = Conditioner(rx)
        self._observation = seen = Observation.zeros(layout.vectors, rx, grid.tx)
        estimators = {kind: Estimator(grid, kind, rx, basis) for kind in layout.kinds.values()}
        robust = {
            kind: RobustReceiver(grid, kind, estimator, self._conditioner)
            for kind, estimator in estimators.items()
        }
        self._segments = []
        for segment, sample, vector in layout.segments:
            tiles = slice(vector // LANES, (vector + segment.vectors) // LANES)
            views = seen.received[tiles], seen.channel[tiles]
            self._segments.append(
                (estimators[segment], robust[segment], sample, segment.samples, views)
            )

    def receive(self, samples: Complex, lock: Lock, origin: int) -> tuple[Burst, bool]:
        layout, grid, conditioner = self._layout, self._layout.grid, self._conditioner
        conditioner.measure(samples, lock.start, layout.end)
        lead = grid.lead(lock.earliest, lock.latest)
        cfo, slip = lock.cfo, 0.0
        estimates = []
        for estimator, robust, sample, length, tiles in self._segments:
            # The window follows the clock's drift from one segment to the next.
            late = min(max(round(slip), -layout.drift), layout.drift)
            first = lock.start + sample + grid.prefix - lead + late
            conditioner.cut(samples, first, grid.stride, cfo, estimator.transform.source)
            estimate = estimator.observe(*tiles)
            if estimate is None:
                estimate = robust.observe(samples, first, cfo, *tiles)
            cfo, slip = cfo + estimate.cfo, slip + estimate.drift * length
            estimates.append(estimate)
        whole = estimates[-1].ended > _VANISHED * estimates[0].began

        # For so few numbers, lists are several times as fast as arrays.
        signals, noises, others = (
            [sum(values) / len(estimates) for values in zip(*by_segment, strict=True)]
            for by_segment in zip(*(each[:3] for each in estimates), strict=True)
        )
        # From the units of the spectra back to those of the samples.
        scales = [1 / (g * grid.size**0.5) if g else 0.0 for g in conditioner.gain.tolist()]
        variances = np.array([noises, others]) * [scale * scale for scale in scales]
        burst = Burst(
            header=lock.header,
            observation=self._observation,
            start=origin + lock.start,
            cfo=cfo * self._sample_rate,
            clock_offset=1e6 * slip / (layout.end - layout.segments[0][1]),
            snr=mean_ratio(signals, noises),
            sinr=mean_ratio(signals, map(add, noises, others)),
            noise=variances[0],
            interference=variances[1],
            channel=partial(
                estimates[0].channel, lead, [s / layout.reference_power**0.5 for s in scales]
            ),
        )
        return burst, whole
