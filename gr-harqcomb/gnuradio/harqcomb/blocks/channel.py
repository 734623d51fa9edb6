"""The MIMO Channel block."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import buffer_samples, live_settings
from gnuradio.harqcomb.blocks.changes import CHANNEL, RECEIVER, Adjustable, differences
from harqcomb.channel import Emulator
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform


class MimoChannel(Adjustable):
    """A stream in for each transmit antenna; fading, interferers, noise and radio impairments; a
    stream out for each receive antenna. Its time is counted in samples, and it passes no tags."""

    _live, _ignored = CHANNEL, RECEIVER | {"hopping"}

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        self._settings = settings = live_settings(settings, changes)
        with warm_up.compiling():
            self._waveform = make_waveform(settings)
        # The newest waits in `_next` for its turn.
        self._emulator = self._newest = self._emulate(settings)
        self._next: deque[Emulator] = deque(maxlen=1)
        self._piece = buffer_samples(self._waveform.samples) // 4
        super().__init__("MIMO Channel", settings.tx, settings.rx, 4 * self._piece)
        # A clock offset can give more samples than there is room for.
        self._rest = np.zeros((settings.rx, 0), np.complex64)
        self._consumed = self._produced = 0

    def counters(self) -> dict[str, Any]:
        # In this order, so that another thread never finds samples taken whose output is missing.
        return {"samples_in": self._consumed, "samples_out": self._produced}

    def set_snr(self, snr: float) -> None:
        """In dB. It may be called while the flowgraph runs."""
        self._settings = replace(self._settings, snr=snr)
        self._newest.snr = snr

    def _emulate(self, settings: Settings) -> Emulator:
        power, period = self._waveform.reference_power, self._waveform.samples
        with warm_up.compiling():
            emulator, spare = (
                Emulator(settings, reference_power=power, period=period) for _ in range(2)
            )
            spare.process(np.zeros((settings.tx, 4096), np.complex64))
        return emulator

    def _adjust(self, settings: Settings) -> None:
        if differences(self._settings, settings) == ["snr"]:
            self._newest.snr = settings.snr
        else:
            self._newest = self._emulate(settings)
            self._next.append(self._newest)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._rest.size else 1] * ninputs

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        room = min(map(len, outputs))
        if not self._rest.size:
            taken = min(room, self._piece, *map(len, inputs))
            # Block fading changes between bursts, and so must the emulator.
            if self._next and (to_go := -self._consumed % self._waveform.samples):
                taken = min(taken, to_go)
            elif self._next and not self._consumed % self._waveform.samples:
                self._emulator = self._next.pop()
            self._rest = self._emulator.process([row[:taken] for row in inputs])
            self._produced += self._rest.shape[1]
            self._consumed += taken
            self.consume_each(taken)
        count = min(room, self._rest.shape[1])
        for output, row in zip(outputs, self._rest, strict=True):
            output[:count] = row[:count]
        self._rest = self._rest[:, count:]
        return count
