"""What the soak puts a receiver through: a second sender, interferers and spoiled samples."""

from collections.abc import Iterable, Sequence

import numpy as np

from gnuradio import harqcomb
from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import Pmt
from gnuradio.harqcomb.blocks.gaps import mark_gap
from harqcomb.harq.grant import Frame
from harqcomb.link import feedback
from harqcomb.settings import Settings
from harqcomb.simd import Complex
from harqcomb.waveform import make_waveform

SAMPLE_FAULTS = "tagged gap", "untagged gap", "silence", "junk"
FRAMES_BETWEEN_FAULTS, LONGEST_FAULT_FRAMES = 100, 3
_CHANCE_OF_A_NEW_TURN = 0.5
_CARRIER_SPACING = 1e-4  # between one sender and the next, in cycles a sample


def interferers(settings: Settings) -> list[str]:
    """A tone on 3 frames of every 60, and a short wide burst on one of every 20."""
    frame = make_waveform(settings).samples / settings.sample_rate
    tone = f"frequency={settings.sample_rate / 8}:duration={3 * frame}:period={60 * frame}"
    return [f"tone:level=10:{tone}", f"noise:level=10:duration={frame / 10}:period={20 * frame}"]


class SendersInTurn(harqcomb.HarqTransmitter):
    """Several senders that share the air, in turns of random length. All hear all feedback.

    Each has a carrier of its own, and an order of antennas, and so a channel, of its own.
    sources: the PDUs of each, whose place in the list is its session.
    """

    def __init__(self, settings: Settings, sources: Sequence[Iterable[bytes]]) -> None:
        super().__init__(settings, source=())
        self._ends = []
        for session, source in enumerate(sources):
            self._begin(source, session)
            self._ends.append((self._sender, self._pacer))
        self.senders = [sender for sender, _ in self._ends]
        turns = np.outer(range(len(sources)), range(self._framing.waveform.samples))
        self._carriers = np.exp(2j * np.pi * _CARRIER_SPACING * turns).astype(np.complex64)
        self._turn, self._random = 0, np.random.default_rng(2)

    def _on_feedback(self, pdu: Pmt) -> None:
        message = pdus.to_bytes(pdu, feedback.MAX_BYTES)
        for sender in self.senders:
            sender.hear(message)

    def _next_frame(self) -> Frame | None:
        first = self._turn + int(self._random.random() < _CHANCE_OF_A_NEW_TURN)
        for turn in range(first, first + len(self._ends)):
            self._turn = turn % len(self._ends)
            self._sender, self._pacer = self._ends[self._turn]
            if frame := super()._next_frame():
                return frame
        # The block is woken for polls only while its pacer waits.
        self._sender, self._pacer = max(self._ends, key=lambda end: end[1].waiting)
        return None

    def _next_burst(self) -> Complex | None:
        burst = super()._next_burst()
        if burst is None or not self._turn:
            return burst
        moved, carrier = np.empty_like(burst), self._carriers[self._turn, : burst.shape[1]]
        for antenna, row in enumerate(burst):
            np.multiply(row, carrier, out=moved[(antenna + self._turn) % len(burst)])
        return moved

    def _exhausted(self) -> bool:
        return all(sender.finished for sender in self.senders)


class FaultyChannel(harqcomb.MimoChannel):
    """The channel emulator, with seeded faults in the samples behind it.

    injected: how many there have been of each kind.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.injected = dict.fromkeys(SAMPLE_FAULTS, 0)
        self._clean = self._emulator.process
        vars(self._emulator)["process"] = self._spoil
        self._frame, self._random = make_waveform(settings).samples, np.random.default_rng(1)
        self._kind, self._left = "", FRAMES_BETWEEN_FAULTS * self._frame

    def _spoil(self, rows: Sequence[Complex]) -> Complex:
        """rows: a (samples,) array for each transmit antenna. Gives (rx, samples)."""
        rest = self._clean(rows)
        if not self._kind and rest.shape[1] <= self._left:
            self._left -= rest.shape[1]
            return rest
        pieces = [rest[:, :0]]
        while rest.size:
            if not self._left:
                self._draw(self._produced + sum(piece.shape[1] for piece in pieces))
            piece, rest = rest[:, : self._left], rest[:, self._left :]
            self._left -= piece.shape[1]
            if self._kind == "silence":
                piece[:] = 0
            elif self._kind == "junk":
                # In place, or these arrays would count as the receiver's growth.
                for parts in piece.view(np.float32):
                    self._random.random(dtype=np.float32, out=parts)
                    parts *= 2
                    parts -= 1
            if "gap" not in self._kind:
                pieces.append(piece)
        return np.concatenate(pieces, axis=1)

    def _draw(self, offset: int) -> None:
        self._kind = "" if self._kind else str(self._random.choice(SAMPLE_FAULTS))
        frames = LONGEST_FAULT_FRAMES if self._kind else 2 * FRAMES_BETWEEN_FAULTS
        self._left = int(self._random.integers(1, frames * self._frame))
        if self._kind:
            self.injected[self._kind] += 1
        if self._kind == "tagged gap":
            mark_gap(self, offset, self._left)
