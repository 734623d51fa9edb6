"""NR's soft buffers, and the HARQ process that fills them."""

import itertools
from collections.abc import Callable, Sequence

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
from harqcomb.nr.layout import NrLayout, segmentation
from harqcomb.nr.transport import NrTransport
from harqcomb.observation import Observation
from harqcomb.simd import Floats, Mask, aligned_zeros

_MOST_RUNS = 8
_numbers = itertools.count(1)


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

    def decode(self, run: int, llrs: Floats, decoder: Decoder) -> None:
        """Take a run's (code blocks, n) LLRs, and decode the code blocks that have not passed."""
        self._runs.pop(run, None)
        if len(self._runs) >= _MOST_RUNS:
            oldest = self._runs.pop(min(self._runs.keys() - {0}))
            self._runs[0] = oldest + self._runs.get(0, 0)
        total = sum(self._runs.values(), llrs)
        self._runs[run] = llrs
        wanted, k = ~self.passed, self.blocks.code.k
        messages = np.packbits(decoder.decode(total, wanted).bits[:, :k], axis=1)
        good = wanted & self.blocks.check(messages)
        # Bits of which nothing is known come out as zeros, and zeros pass these CRCs.
        if (blank := good & ~messages.any(axis=1)).any():
            posterior = decoder.decode(total, blank, soft=True).posterior
            good[blank] = (posterior[blank, :k] > 0).all(axis=1)
        self._messages[good] = messages[good]
        self.passed |= good
        if self.passed.all():
            self.payload = self.blocks.join(self._messages)
            if self.payload is None:
                self.passed[:] = False
            else:
                self._runs.clear()


class NrWorkspace(Detectors):
    """A workspace whose codes come with the grants. decoder_of: gives the decoder of a code."""

    def __init__(self, transport: NrTransport, decoder_of: Callable[[NrCode], Decoder]) -> None:
        super().__init__(transport)
        self.decoder_of = decoder_of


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
        #: By bits a symbol, the newest round's LLRs. Earlier ones are in the transport blocks.
        self._llrs = {
            bits: aligned_zeros((*transport.shape, transport.vectors * bits))
            for bits in sorted(set(transport.bits.tolist()))
        }

    def receive(
        self,
        grants: Sequence[NrGrant],
        blocks: Sequence[TransportBlock],
        observation: Observation,
        workspace: NrWorkspace,
    ) -> None:
        """Take one slot into each user's transport block."""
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
            layout = NrLayout(grant, block.blocks, transport.places[user], transport.vectors)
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
                llrs = self._llrs[self.transport.bits[layers.start]][0, layers]
                decoder = workspace.decoder_of(layout.code)
                block.decode(self._run(user), layout.recover(llrs), decoder)
            passed[0, layers] = block.payload is not None
        self._set_passed(passed)

    def regenerate(self, blocks: Mask) -> Codewords:
        """The symbols of the chosen users, who have all passed."""
        return {
            user: layout.modulate(block.blocks.encode(block.payload))
            for user, (block, layout) in enumerate(self._users)
            if block.payload is not None and blocks[0, self.transport.layers[user].start]
        }
