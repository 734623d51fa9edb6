"""The process that the soak starts: `harqcomb` as it is, but for faults behind its channel."""

import json
import runpy
from collections import Counter
from collections.abc import Sequence

import numpy as np

from gnuradio import harqcomb
from gnuradio.harqcomb.blocks.gaps import mark_gap
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform

SAMPLE_FAULTS = "tagged gap", "untagged gap", "silence", "junk"
FRAMES_BETWEEN_FAULTS, LONGEST_FAULT_FRAMES = 100, 3

_injected: Counter[str] = Counter()


class FaultyChannel(harqcomb.MimoChannel):
    """The channel emulator, with seeded faults in the samples behind it."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._clean = self._emulator.process
        vars(self._emulator)["process"] = self._spoil
        self._frame, self._random = make_waveform(settings).samples, np.random.default_rng(1)
        self._kind, self._left = "", FRAMES_BETWEEN_FAULTS * self._frame

    def _spoil(self, rows: Sequence[Complex]) -> Complex:
        """rows: a (samples,) array for each transmit antenna. Gives (rx, samples)."""
        rest = self._clean(rows)
        pieces = [rest[:, :0]]
        while rest.size:
            if not self._left:
                self._draw(self._produced + sum(piece.shape[1] for piece in pieces))
            piece, rest = rest[:, : self._left], rest[:, self._left :]
            self._left -= piece.shape[1]
            if self._kind == "silence":
                piece[:] = 0
            elif self._kind == "junk":
                piece[:] = self._random.uniform(-1, 1, (*piece.shape[::-1], 2)).dot([1, 1j]).T
            if "gap" not in self._kind:
                pieces.append(piece)
        return np.concatenate(pieces, axis=1)

    def _draw(self, offset: int) -> None:
        self._kind = "" if self._kind else str(self._random.choice(SAMPLE_FAULTS))
        frames = LONGEST_FAULT_FRAMES if self._kind else 2 * FRAMES_BETWEEN_FAULTS
        self._left = int(self._random.integers(1, frames * self._frame))
        _injected[self._kind] += 1
        if self._kind == "tagged gap":
            mark_gap(self, offset, self._left)


if __name__ == "__main__":
    vars(harqcomb)["MimoChannel"] = FaultyChannel
    try:
        runpy.run_module("harqcomb", run_name="__main__")
    finally:
        print(json.dumps({kind: _injected[kind] for kind in SAMPLE_FAULTS}))
