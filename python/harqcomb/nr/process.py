"""NR's soft buffers, and the HARQ process that fills them."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Sequence

import numpy as np

from harqcomb.coding.base import Decoder
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.detection.base import Part
from harqcomb.harq.format import Codewords
from harqcomb.harq.grant import NO_ROUND, Transmission
from harqcomb.harq.rx.base import Pass, ProcessState
from harqcomb.harq.rx.schemes import run_passes
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.harq.rx.workspace import Detectors
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.layout import NrLayout
from harqcomb.nr.segmentation import segmentation
from harqcomb.nr.transport import NrTransport
from harqcomb.observation import Observation
from harqcomb.simd import Floats, Integers, Mask, aligned_zeros

_MOST_RUNS = 8
_numbers = itertools.count(1)


def _sum(one: Floats, others: Collection[Floats]) -> Floats:
    """Of (code blocks, any) LLRs, which go on with zeros."""
    if not others:
        return one
    total = np.zeros((len(one), max(each.shape[1] for each in (one, *others))), np.float32)
    for each in (one, *others):
        total[:, : each.shape[1]] += each
    return total


class TransportBlock:
    """All that one user's HARQ process knows of its transport block.

    A *run* is the rounds that were combined as symbols. Its newest LLRs hold them all, so they
    replace its earlier ones, and the decoder gets the sum over runs.

    passed: (code blocks,). payload: None until all have passed, and the whole block's CRC too.
    """

    def __init__(self, first: NrGrant) -> None:
        self.first, self.blocks, self.number = first, segmentation(first), next(_numbers)
        self.rounds = 0
        self.passed = np.zeros(self.blocks.count, bool)
        self.payload: bytes | None = None
        self._messages = np.zeros((self.blocks.count, self.blocks.code.k // 8), np.uint8)
        self._runs: dict[int, Floats] = {}

    @property
    def nbytes(self) -> int:
        return self._messages.nbytes + sum(llrs.nbytes for llrs in self._runs.values())

    def is_open(self, run: int) -> bool:
        """Whether the run's LLRs can still be replaced."""
        return self.payload is not None or run in self._runs

    def forget(self) -> None:
        self._runs.clear()
        self.passed[:] = False

    def guess(self) -> bytes:
        """The payload, or else the decoder's latest decisions on it."""
        return self.payload or self.blocks.payload(self._messages)[0]

    def decode(
        self, run: int, llrs: Floats, extent: int, decoder: Decoder, work: Counter[str]
    ) -> None:
        """Take a run's (code blocks, n) LLRs, zero from `extent` on. Decode what has not passed."""
        self._runs.pop(run, None)
        if len(self._runs) >= _MOST_RUNS:
            oldest = self._runs.pop(min(self._runs.keys() - {0}))
            self._runs[0] = _sum(oldest, [self._runs[0]] if 0 in self._runs else [])
        total, wanted = _sum(llrs, self._runs.values()), ~self.passed
        decoded = decoder.decode(total, wanted)
        work["decodings"] += int(np.count_nonzero(wanted))
        work["iterations"] += sum(decoded.iterations.tolist())
        if self.blocks.check(decoded.bits, wanted, self._messages, self.passed):
            # Bits of which nothing is known come out as zeros, and zeros pass these CRCs.
            blank = wanted & ~self._messages.any(axis=1)
            posterior = decoder.decode(total, blank, soft=True).posterior
            self.passed[blank] = (posterior[blank, : self.blocks.code.k] > 0).all(axis=1)
        if all(self.passed.tolist()):
            payload, holds = self.blocks.payload(self._messages)
            if holds:
                self.payload = payload
                self._runs.clear()
                return
            self.passed[:] = False
        self._runs[run] = llrs[:, :extent].copy()


class NrWorkspace(Detectors):
    """Detectors, and room for LLRs. The codes come with the grants.

    decoder_of: gives the decoder of a code. work: the counter to add to.
    llrs: by bits a symbol, the newest round's. Earlier ones are in the transport blocks.
    """

    def __init__(
        self, transport: NrTransport, decoder_of: Callable[[NrCode], Decoder], work: Counter[str]
    ) -> None:
        super().__init__(transport)
        self.decoder_of, self.work, self._room = decoder_of, work, aligned_zeros(0)
        self._written: Integers | None = None
        self.llrs = {
            bits: aligned_zeros((*transport.shape, transport.vectors * bits))
            for bits in sorted(set(transport.bits.tolist()))
        }

    def room(self, layout: NrLayout) -> Floats:
        """For the decoder's input, with zeros wherever this layout sends nothing."""
        if self._room.shape != layout.shape:
            self._room = aligned_zeros(layout.shape)
        elif self._written is not layout.runs:
            self._room.fill(0)
        self._written = layout.runs
        return self._room


class NrProcess(ProcessState[NrTransport, NrWorkspace]):
    """The receive loop for users who are detected together, with their symbol-level memory.

    Combining, detection and cancellation are those of every link. Only the steps between a layer's
    LLRs and a payload are NR's own.
    """

    def __init__(self, transport: NrTransport) -> None:
        super().__init__(transport)
        self._users: list[tuple[TransportBlock, NrLayout]] = []
        self._sent: list[object] = [None] * len(transport.layers)
        self._keys = np.zeros(transport.shape, np.uint64)
        self._llrs: dict[int, Floats] = {}

    def receive(
        self,
        grants: Sequence[NrGrant],
        blocks: Sequence[TransportBlock],
        observation: Observation,
        workspace: NrWorkspace,
    ) -> None:
        """Take one slot into each user's transport block."""
        self._llrs = workspace.llrs
        if self.advance(self._transmission(grants, blocks)):
            self.combine(observation, workspace)
            run_passes(self, workspace)

    def _transmission(
        self, grants: Sequence[NrGrant], blocks: Sequence[TransportBlock]
    ) -> Transmission:
        """Turn to these users' blocks. Those that repeat their symbols here keep their keys."""
        transport, settings = self.transport, self.settings
        self._keys, self._users = self._keys.copy(), []
        for user, (grant, block) in enumerate(zip(grants, blocks, strict=True)):
            layout = NrLayout(grant, block.blocks, len(transport.places[user]))
            self._users.append((block, layout))
            # With the transport format, these fix every symbol.
            sent = block.number, grant.rv, grant.data_scrambling_id, grant.tbs_lbrm_bits
            repeats = sent == self._sent[user] and block.is_open(self._run(user))
            if not (repeats and combines_symbols(settings)):
                self._keys[0, transport.layers[user]] = next(_numbers)
            self._sent[user] = sent
            if settings.combiner == "none" and block.payload is None:
                block.forget()
        rounds = np.zeros(transport.shape, np.int64)
        for layers, block in zip(transport.layers, blocks, strict=True):
            rounds[0, layers] = block.rounds - 1
        return Transmission(self._keys, rounds)

    def _run(self, user: int) -> int:
        return int(self._keys[0, self.transport.layers[user].start])

    def _parts(self, transmission: Transmission, wanted: Mask, age: int) -> list[Part]:
        if len(self._llrs) == 1:
            ((bits, llrs),) = self._llrs.items()
            return [Part(bits, wanted, llrs, transmission.rounds)]
        parts = []
        for bits, llrs in self._llrs.items():
            own = self.transport.bits == bits
            rounds = np.where(own, transmission.rounds, NO_ROUND)
            parts.append(Part(bits, wanted & own, llrs, rounds))
        return parts

    def decode(self, step: Pass, workspace: NrWorkspace) -> None:
        passed = self.passed.copy()
        for user, (block, layout) in enumerate(self._users):
            layers = self.transport.layers[user]
            if step.wanted[0, layers.start] and block.payload is None:
                sent, llrs = self._llrs[self.transport.bits[layers.start]], workspace.room(layout)
                layout.recover(sent.reshape(-1), self.transport.llr_places[user], llrs)
                block.decode(
                    self._run(user),
                    llrs,
                    layout.extent,
                    workspace.decoder_of(layout.code),
                    workspace.work,
                )
            passed[0, layers] = block.payload is not None
        self._set_passed(passed)

    def regenerate(self, blocks: Mask) -> Codewords:
        """The symbols of the chosen users, who have all passed."""
        return {
            user: layout.modulate(block.blocks.encode(block.payload))
            for user, (block, layout) in enumerate(self._users)
            if block.payload is not None and blocks[0, self.transport.layers[user].start]
        }
