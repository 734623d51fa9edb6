"""What is kept of a running link, in case it has to be diagnosed."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from harqcomb.link.diagnosis.finding import decibels
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats, aligned_zeros
from harqcomb.waveform import Burst, make_waveform

_LEAST_WINDOW = 1 << 19  # samples
_RECENT = 64  # frames whose figures are kept
_CHANNELS, _CHANNEL_EVERY = 8, 256  # estimates kept; frames from one to the next
# While frames are heard, one window in so many is copied: as a rule, and if some are spoiled.
_ROUTINE, _ALARMED = 32, 4
_SPOILED_DB = 3.0


class FrameFigures(NamedTuple):
    """The measurements of one frame, as in `Burst`."""

    snr: float
    sinr: float
    cfo: float
    noise: Floats
    interference: Floats


@dataclass
class Snapshot:
    """A window of the stream.

    samples: (rx, n). first: its place in the stream. frames: how many were heard in it.
    sinr: the lowest of theirs. power: the mean, summed over the antennas.
    """

    samples: Complex
    first: int = 0
    frames: int = 0
    sinr: float = math.inf
    power: float = 0.0

    def tells_more_than(self, kept: "Snapshot") -> bool:
        stale = self.first - kept.first >= _ROUTINE * kept.samples.shape[1]
        if self.frames:
            return not kept.frames or self.sinr < kept.sinr or stale
        # The silence after a sender has stopped must not replace its signal, but a jammer may.
        return self.power > kept.power * (1.5 if kept.frames else 0.8 if stale else 1.0)


class Monitor:
    """Keeps the figures of recent frames, and the window of samples that tells most.

    It holds two windows of at least two bursts each. One thread feeds it, and any may read it.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._burst = make_waveform(settings).samples
        self._length = max(_LEAST_WINDOW, 9 * self._burst // 4)
        self._readings: deque[FrameFigures] = deque(maxlen=_RECENT)
        self._channels: deque[tuple[Complex, Floats]] = deque(maxlen=_CHANNELS)
        self._frames = self._position = self._passed_over = 0
        self._snr_sum = self._sinr_sum = 0.0
        self._has_bodies = False
        # Both are filled now, since mapping their pages would hold a stream up for many frames.
        first, self._spare = aligned_zeros((2, settings.rx, self._length), np.complex64)
        self._window, self._copying = Snapshot(first), True
        self._kept: Snapshot | None = None
        self._lock = threading.Lock()

    def add_burst(self, burst: Burst) -> None:
        """A frame of this link was heard. A head alone measures less, so its figures count only
        until a frame with a body has come."""
        self._window.frames += 1
        if burst.observation.vectors and not self._has_bodies:
            self._has_bodies, self._frames, self._snr_sum, self._sinr_sum = True, 0, 0.0, 0.0
            self._readings.clear()
            self._channels.clear()
        if self._has_bodies and not burst.observation.vectors:
            return
        self._readings.append(
            FrameFigures(burst.snr, burst.sinr, burst.cfo, burst.noise, burst.interference)
        )
        if len(self._channels) < _CHANNELS or not self._frames % _CHANNEL_EVERY:
            self._channels.append((burst.channel(), burst.noise))
        self._frames += 1
        self._snr_sum += burst.snr
        self._sinr_sum += burst.sinr
        self._window.sinr = min(self._window.sinr, burst.sinr)

    def add_samples(self, rows: Sequence[Complex] | Complex) -> None:
        """An array for each antenna, after the bursts that ended in them. rows: (rx, n)."""
        done, count = 0, len(rows[0])
        while done < count:
            at = self._position - self._window.first
            size = min(count - done, self._length - at)
            if self._copying:
                for kept, row in zip(self._window.samples, rows, strict=True):
                    kept[at : at + size] = row[done : done + size]
            done, self._position = done + size, self._position + size
            if at + size == self._length:
                with self._lock:
                    self._next_window()

    def _next_window(self) -> None:
        window, room = self._window, self._window.samples
        self._passed_over = 0 if self._copying else self._passed_over + 1
        if self._copying:
            window.power = _power(window.samples, self._length)
            if self._kept is None or window.tells_more_than(self._kept):
                room, self._kept = self._kept.samples if self._kept else self._spare, window
        spoiled = window.sinr < self._snr_sum / max(self._frames, 1) - _SPOILED_DB
        every = 1 if not window.frames else _ALARMED if spoiled else _ROUTINE
        self._window, self._copying = Snapshot(room, self._position), self._passed_over + 1 >= every

    def snapshot(self) -> Snapshot:
        """A copy of the window that tells most."""
        with self._lock:
            window, filled = self._window, self._position - self._window.first
            best = replace(window, samples=window.samples[:, : filled * self._copying])
            best.power = _power(best.samples, self._length)
            if kept := self._kept:
                # A window that has just begun may hold only the end of its frames.
                enough = filled >= (self._length // 2 if kept.frames else self._burst)
                best = best if enough and best.power and best.tells_more_than(kept) else kept
            return replace(best, samples=best.samples.copy())

    def readings(self) -> list[FrameFigures]:
        return list(self._readings.copy())

    def channels(self) -> list[tuple[Complex, Floats]]:
        """Of some frames: the (subcarriers, rx, tx) estimate and the (rx,) noise."""
        return list(self._channels.copy())

    def summary(self) -> dict[str, Any]:
        """The means over all frames of their SNR and SINR in dB, and of recent ones' offset and
        each antenna's noise and interference. Nothing if no frame was heard."""
        frames, readings = self._frames, self.readings()
        if not (frames and readings):
            return {}
        _, _, cfos, noises, interferences = zip(*readings, strict=True)
        return {
            "snr_db": round(self._snr_sum / frames, 2),
            "sinr_db": round(self._sinr_sum / frames, 2),
            "cfo_hz": round(float(np.mean(cfos)), 1),
            "noise_dbfs": list(map(decibels, np.mean(noises, axis=0))),
            "interference_dbfs": [
                decibels(each) if each else None for each in np.mean(interferences, axis=0)
            ],
        }


def _power(samples: Complex, length: int) -> float:
    """From every 16th sample, which is enough to find a burst."""
    some = np.ascontiguousarray(samples[:, ::16]).view(np.float32).ravel()
    power = 16 * float(np.einsum("i,i", some, some)) / length
    return power if math.isfinite(power) else 0.0
