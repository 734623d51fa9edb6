"""The recursive-QR paper's two cases, which force what the two users send in two slots.

Case 1: both repeat their packets. Case 2: user 0 repeats its packet, and user 1, whose first was
decoded, sends a new one. The ordinary receiver takes both slots. Only the outcome of the first is
forced, through its LLRs, so the receiver itself decodes user 1's first packet and cancels it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector
from harqcomb.detection.choice import make_detector
from harqcomb.harq.grant import Frame, Grant, Slot
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.settings import Settings
from harqcomb.sim.batch import batch_seed
from harqcomb.sim.media import make_medium
from harqcomb.sim.tally import RunCounts, Tally
from harqcomb.simd import Bytes, Floats, Integers

_EPISODES = 4  # of each link in a batch
_CERTAIN_LLR = 20.0
# For each kind of packet: the users' rounds in the last slot, and which users are counted.
PACKETS = {
    "first": ((0, 0), (True, True)),
    "repeated": ((1, 1), (True, True)),
    "combined": ((1, 0), (True, False)),
    "new": ((1, 0), (False, True)),
}


class _ForcedDetector(SoftDetector):
    """The link's detector, except in a slot whose outcome is forced.

    What LLR combining would have kept of that slot is held back, and added in the next.
    """

    def __init__(self, settings: Settings, vectors: int) -> None:
        self._detector = make_detector(settings, vectors)
        self._keeps_llrs = not combines_symbols(settings)
        self._held: Floats | None = None
        #: LLRs to give in place of the detector's: zeros to fail, and the bits sent to pass.
        self.forced: Floats | None = None

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        llrs, rounds = parts[0].llrs, parts[0].rounds
        if self.forced is None or self._keeps_llrs:
            self._detector.detect(belief, parts)
        if self.forced is not None:
            self._held = llrs.copy() if self._keeps_llrs else None
            llrs[:] = self.forced
        elif self._held is not None:
            llrs[rounds > 0] += self._held[rounds > 0]


def forced_batch(packet: str, regularised: bool, settings: Settings, number: int) -> Tally:
    """Error rates of one kind of packet. Every round of the tally holds that of the last slot.

    regularised: False leaves the prior out of R, as the paper does.
    """
    channel_seed, data_seed = batch_seed(settings, number).spawn(2)
    medium, rng = make_medium(settings, channel_seed), np.random.default_rng(data_seed)
    transport, layout = medium.transport, medium.transport.widest
    detector = _ForcedDetector(settings, layout.vectors)
    # A process made for zero forcing keeps a belief with no prior, whatever detector it is given.
    receiving = settings if regularised else replace(settings, detector="zf")
    process = HarqProcess(Transport(receiving, transport.vectors, transport.groups))
    workspace = Workspace(process.transport, detector)

    def carry(packets: Integers, rounds: Integers, payloads: Bytes) -> Slot:
        grant = Grant(0, 0, 0, tuple(packets.ravel().tolist()), tuple(rounds.ravel().tolist()))
        slot = medium.carry(Frame(grant, payloads))
        assert slot
        return slot

    last, counted = (np.tile(each, (medium.links, 1)) for each in PACKETS[packet])
    repeats = last > 0
    two_slots = bool((repeats & (counted | combines_symbols(settings))).any())
    failed, errors, undetected = np.zeros((3, medium.links), np.int64)
    for episode in range(_EPISODES):
        payloads = rng.integers(256, size=(*layout.shape, layout.payload_size), dtype=np.uint8)
        if two_slots:
            other = rng.integers(256, size=payloads.shape, dtype=np.uint8)
            first, sent = np.zeros_like(last), np.where(repeats[..., None], payloads, other)
            slot = carry(first + 2 * episode, first, sent)
            words = layout.codewords(sent, slot.transmission.keys, slot.transmission.active)
            certain = _CERTAIN_LLR * (1 - 2.0 * words[..., layout.positions[0]])
            detector.forced = np.where(repeats[..., None], 0, certain)
            process.receive(slot, workspace)
            assert np.array_equal(process.passed, ~repeats)
        detector.forced = None
        blocks = process.receive(carry(2 * episode + 1 - last, last, payloads), workspace)
        assert blocks
        wrong = np.unpackbits(blocks.payloads ^ payloads, axis=2).sum(axis=2, dtype=int) * counted
        failed += (counted & ~blocks.passed).sum(axis=1)
        errors += wrong.sum(axis=1)
        undetected += (blocks.passed & (wrong > 0)).sum(axis=1)
    tried = _EPISODES * counted.sum(axis=1)
    every = np.ones(settings.rounds, np.int64)
    by_round = np.outer(tried, every), np.outer(failed, every), np.outer(errors, every)
    counts = RunCounts(*by_round, tried, tried, undetected)
    frames = _EPISODES * medium.links * (1 + two_slots)
    return Tally.of_runs(counts, 8 * layout.payload_size, {"frames": frames})
