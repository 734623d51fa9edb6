"""The simulator's one ARQ loop: a sender and a receiver, with feedback that is never lost."""

import time
from functools import partial
from typing import NamedTuple

import numpy as np

from harqcomb.detection.choice import make_detector
from harqcomb.harq.grant import Slot, Verdict
from harqcomb.harq.rx.memory import check_memory
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.tx.adaptation import make_adaptation
from harqcomb.harq.tx.process import SendingProcess
from harqcomb.link.pieces import PIECE_PREFIX_BYTES
from harqcomb.sim.media import Medium
from harqcomb.sim.uncoded import UncodedErrors
from harqcomb.simd import Bytes, Integers, Mask


class Turn(NamedTuple):
    """One transmission of one process. The arrays are (groups, streams).

    new: the packets that began with it. waiting: those that were not yet acknowledged.
    decoded: those that the receiver has now. verdict: None if it missed the frame.
    seconds: of the receiver's thread, from combiner to CRC and any report.
    """

    sender: SendingProcess
    new: Mask
    rounds: Integers
    waiting: Mask
    decoded: Mask
    verdict: Verdict | None
    seconds: float


class SimulatedLink:
    """Both ends of a medium's links, which always have data to send.

    As on the air, the feedback on a frame counts from its process's next turn.
    frames: sent so far. fed_back: bits of channel output and state.
    uncoded: counts errors before the decoder, if it was asked for.
    """

    def __init__(
        self, medium: Medium, seed: np.random.SeedSequence, *, uncoded: bool = False
    ) -> None:
        self.medium, transport, numbers = medium, medium.transport, range(medium.processes)
        check_memory(transport, medium.processes)
        self._rng, self.frames, self.fed_back = np.random.default_rng(seed), 0, 0
        self.senders = [SendingProcess(number, transport, medium.reports) for number in numbers]
        self.receivers = [HarqProcess(transport, medium.reports) for _ in numbers]
        self.uncoded = None
        if uncoded and transport.is_fixed:
            detector = make_detector(transport.settings, transport.vectors)
            self.uncoded = UncodedErrors(detector, transport.widest)
        self.workspace = Workspace(transport, self.uncoded).prepare()
        self.workspace.spares_decoder = False  # a bit error rate needs every guess
        self._adaptation = make_adaptation(transport, PIECE_PREFIX_BYTES)
        self._last_turns: dict[int, Turn] = {}

    def turn(self, number: int, *, counted: bool = True) -> Turn:
        """Send a process's next frame. counted: its new packets' uncoded errors count."""
        sender, transport = self.senders[number], self.medium.transport
        new = self._fill(sender)
        frame = sender.next_frame(0, self.frames, new)
        slot, verdict, seconds = self.medium.carry(frame), None, 0.0
        decoded = np.zeros(new.shape, bool)
        if slot:
            if self.uncoded and counted:
                self.uncoded.expect(slot.transmission, frame.payloads, transport)
            started = time.thread_time()
            verdict = self._receive(slot, sender)
            seconds = time.thread_time() - started
            if verdict:
                decoded = transport.decoded(slot.transmission, verdict.passed)
        schedule = sender.schedule
        turn = Turn(sender, new, schedule.rounds, ~schedule.acknowledged, decoded, verdict, seconds)
        schedule.settle(decoded)
        self.frames += 1
        if self._adaptation and verdict:
            self._last_turns[number] = turn
        return turn

    def _receive(self, slot: Slot, sender: SendingProcess) -> Verdict | None:
        receiver = self.receivers[sender.number]
        verdict = receiver.receive(slot, self.workspace)
        if verdict is None:
            return None
        self.fed_back += 8 * len(verdict.report)
        self.fed_back += self.medium.answer(
            receiver.pending, partial(receiver.posteriors, self.workspace)
        )
        if sender.shaper and self.medium.reports and verdict.report:
            sender.shaper.report = self.medium.reports.read(verdict.report)
        return verdict

    def _fill(self, sender: SendingProcess) -> Mask:
        """Put random data into the vacant places, and give those.

        It is drawn for every place, so that the generator's state does not depend on the receiver.
        """
        new, transport = sender.schedule.vacant(), self.medium.transport
        if self._adaptation is None:
            drawn, blocks = self._draw(sender.payloads.shape), transport.by_block(new, bool)
            sender.payloads[blocks] = drawn[blocks]
            return new
        if (last := self._last_turns.pop(sender.number, None)) and last.verdict:
            self._adaptation.learn(
                sender.number, sender.mcs, last.rounds, last.decoded, last.verdict.cqi
            )
        new = new & self._adaptation.usable(sender.schedule.rounds)
        drawn = self._draw((*new.shape, max(transport.packet_bytes)))
        for group, stream in np.argwhere(new).tolist():
            sender.mcs[group, stream] = self._adaptation.choose(sender.number, stream)
            packet = sender.packet(group, stream)
            packet[:] = drawn[group, stream, : packet.size].reshape(packet.shape)
        return new

    def _draw(self, shape: tuple[int, ...]) -> Bytes:
        size = int(np.prod(shape))
        words = self._rng.bit_generator.random_raw(-(-size // 8))
        return words.view(np.uint8)[:size].reshape(shape)
