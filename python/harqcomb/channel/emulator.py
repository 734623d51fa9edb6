"""A MIMO radio channel on a stream of samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.channel.delay import PIECE, ROW
from harqcomb.channel.fading import Fading
from harqcomb.channel.frontend import FrontEnd
from harqcomb.channel.interference import Interference
from harqcomb.channel.multipath import Multipath
from harqcomb.channel.noise import branch
from harqcomb.channel.sampling import Sampler
from harqcomb.settings import Settings, SettingsError
from harqcomb.simd import Complex, aligned_zeros


class Emulator:
    """Multipath fading, then the receiver's sampling, the interferers, and the front end.

    reference_power: the noise variance of a sample at 0 dB. period: samples from the start of one
    burst to the next; `block`, `uniform:L` and a trace change at each multiple of it.
    seed: of one run among many, which starts anywhere in a trace. By default it is the settings'.
    `delay` is the latency of the interpolation filters in samples.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        reference_power: float,
        period: int,
        seed: np.random.SeedSequence | None = None,
    ) -> None:
        if settings.waveform == "none":
            raise SettingsError("waveform = none has no samples for the channel emulator.")
        if not 0 < reference_power < np.inf:
            raise ValueError(f"reference_power must be positive, not {reference_power}")
        if not 1 <= period < 2**52 or period != int(period):
            raise ValueError(f"period must be a positive number of samples, not {period}")
        rewound = seed is None
        if seed is None:
            seed = np.random.SeedSequence(settings.seed)
        self._settings, self._reference_power = settings, float(reference_power)
        self._multipath = Multipath(
            settings, Fading(settings, int(period), branch(seed, 0), rewound)
        )
        resampled = settings.clock_offset or any(settings.antenna_delay)
        self._sampler = Sampler(settings) if resampled else None
        self._front_end = FrontEnd(settings, self._reference_power**0.5, branch(seed, 1))
        self._foreign = Interference(settings, branch(seed, 2)) if settings.interferer else None
        self._work = aligned_zeros((settings.rx, ROW), np.complex64)
        self.delay = self._multipath.delay + (self._sampler.delay if self._sampler else 0)

    @property
    def snr(self) -> float:
        """In dB. It may be set while the stream runs, also from another thread."""
        return self._settings.snr

    @snr.setter
    def snr(self, value: float) -> None:
        self._settings = replace(self._settings, snr=value)

    def process(self, samples: Sequence[Complex] | Complex) -> Complex:
        """The next (tx, n) samples in, a new (rx, m) array out. Only a clock offset makes m != n.

        The output does not depend on how the stream is cut into calls.
        """
        rows = [np.asarray(row) for row in samples]
        tx, sampler, work = self._settings.tx, self._sampler, self._work
        if len(rows) != tx or any(row.shape != (rows[0].size,) for row in rows):
            shapes = [row.shape for row in rows[:8]]
            raise ValueError(f"expected {tx} rows of equal length, got {len(rows)}: {shapes}")
        length = rows[0].size
        noise = self._reference_power / 10 ** (self.snr / 10)
        out = np.empty((len(work), sampler.output_count(length) if sampler else length), work.dtype)
        done = 0
        for start in range(0, length, PIECE):
            count = min(PIECE, length - start)
            self._multipath.process([row[start:] for row in rows], count, work)
            if sampler:
                count = sampler.process(work, count)
            if self._foreign:
                self._foreign.add(work[:, :count])
            self._front_end.process(work, count, noise)
            out[:, done : done + count] = work[:, :count]
            done += count
        return out

    def response(self, times: ArrayLike, frequencies: ArrayLike) -> Complex:
        """The true channel, (times, frequencies, rx, tx), at any time past or to come.

        times: (times,) numbers of input samples. frequencies: (frequencies,) cycles a sample. It
        includes antenna delay and phase. It leaves out `delay`, the oscillator, clock drift and I/Q
        imbalance.
        """
        when, where = np.asarray(times, float), np.asarray(frequencies, float)
        if when.ndim != 1 or where.ndim != 1 or not when.size:
            raise ValueError(f"times and frequencies must be lists, not {when.shape, where.shape}")
        if not np.all((when >= 0) & (when < 2**52)):
            raise ValueError("times must be sample numbers, from 0 on")
        gains = self._multipath.gains(when) * self._front_end.phases.astype(np.complex64)[:, None]
        steering = self._multipath.steering(where).astype(np.complex64)
        flat = steering @ gains.reshape(*gains.shape[:2], -1)
        response = flat.reshape(len(when), len(where), *gains.shape[2:])
        if self._sampler:
            response *= self._sampler.response(where).astype(np.complex64)[..., None]
        return response
