"""The MIMO Channel block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import Block, buffer_samples, live_settings
from harqcomb.channel import Emulator
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform


class MimoChannel(Block):
    """A stream in for each transmit antenna; fading, interferers, noise and radio impairments; a
    stream out for each receive antenna. Its time is counted in samples, and it passes no tags."""

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        settings = live_settings(settings, changes)
        with warm_up.compiling():
            waveform = make_waveform(settings)
            self._emulator, spare = (
                Emulator(
                    settings, reference_power=waveform.reference_power, period=waveform.samples
                )
                for _ in range(2)
            )
            spare.process(np.zeros((settings.tx, 4096), np.complex64))
        self._piece = buffer_samples(waveform.samples) // 4
        super().__init__("MIMO Channel", settings.tx, settings.rx, 4 * self._piece)
        # A clock offset can give more samples than there is room for.
        self._rest = np.zeros((settings.rx, 0), np.complex64)
        self._consumed = self._produced = 0

    def counters(self) -> dict[str, Any]:
        # In this order, so that another thread never finds samples taken whose output is missing.
        return {"samples_in": self._consumed, "samples_out": self._produced}

    def set_snr(self, snr: float) -> None:
        """In dB. It may be called while the flowgraph runs."""
        self._emulator.snr = snr

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._rest.size else 1] * ninputs

    def _work(self, inputs: Sequence[Complex], outputs: Sequence[Complex]) -> int:
        room = min(map(len, outputs))
        if not self._rest.size:
            taken = min(room, self._piece, *map(len, inputs))
            self._rest = self._emulator.process([row[:taken] for row in inputs])
            self._produced += self._rest.shape[1]
            self._consumed += taken
            self.consume_each(taken)
        count = min(room, self._rest.shape[1])
        for output, row in zip(outputs, self._rest, strict=True):
            output[:count] = row[:count]
        self._rest = self._rest[:, count:]
        return count
