"""The soft state of a link's HARQ process: its LLRs, and the code blocks decoded from them."""

from functools import cached_property

import numpy as np

from harqcomb.coding.code_blocks import CodeBlocks, open_blocks
from harqcomb.coding.ldpc.int8 import LARGEST_LLR
from harqcomb.detection.base import Part, Priors
from harqcomb.harq.format import Codewords
from harqcomb.harq.grant import Transmission
from harqcomb.harq.rx.base import Pass, ProcessState
from harqcomb.harq.rx.llr_buffer import LlrBuffer
from harqcomb.harq.rx.priors import fill_priors
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Selection, Transport
from harqcomb.simd import Bits, Bytes, Floats, Mask


class SoftState(ProcessState[Transport, Workspace]):
    """The state of a link's process, with the steps between its LLRs and its payloads.

    Buffers are made at their first use, so a stage block pays only for those of its own step.
    A block has passed if its CRC holds: also demanding a zero syndrome would waste good blocks.
    payloads: as in a `Frame`.
    """

    def __init__(self, transport: Transport) -> None:
        super().__init__(transport)
        self.payloads = np.zeros((*transport.shape, transport.payload_size), np.uint8)
        self._guesses = self.cancellation in ("cshic", "cihic")
        #: For each MCS, the decoder's latest hard decisions. Only CSHIC and CIHIC keep them.
        self.decisions: Codewords = {}

    @cached_property
    def llrs(self) -> LlrBuffer:
        return LlrBuffer(self.transport)

    def _parts(self, transmission: Transmission, wanted: Mask, age: int) -> list[Part]:
        parts = []
        for layout, rounds in self.transport.constellations(transmission):
            bits = layout.bits_per_symbol
            own = wanted if self.transport.is_fixed else wanted[: len(rounds)] & (rounds >= 0)
            llrs = self.llrs.room_for(bits, age, own)
            parts.append(Part(bits, own, llrs, rounds, self._priors.get(bits)))
        return parts

    def detect(self, step: Pass, workspace: Workspace) -> None:
        super().detect(step, workspace)
        self.llrs.settle()

    def decode(self, step: Pass, workspace: Workspace) -> None:
        """Decode the wanted blocks from the LLRs of all their rounds, and check their CRCs."""
        self._priors = {}
        for chosen in self.transport.select(self.transmission, step.wanted):
            if workspace.spares_decoder and not step.soft:
                # LLRs may be too modest, so a packet is never given up on without a try.
                last = self.transmission.rounds == self.settings.rounds - 1
                reached = self.llrs.within_reach(chosen, self.history.heard)
                chosen = chosen._replace(blocks=reached | (chosen.blocks & last))
                if not chosen.blocks.any():
                    continue
            if step.soft:
                total = self.llrs.combined(chosen, self.history.heard)
                self._decode_softly(chosen, total, workspace)
            else:
                total = self.llrs.combined(chosen, self.history.heard, workspace.llr_room)
                self.decode_llrs(chosen, total, workspace)

    def decode_llrs(
        self, chosen: Selection, llrs: Floats, workspace: Workspace, *, soft: bool = False
    ) -> Floats | None:
        """llrs: (blocks, streams, n). If soft, gives the posteriors: (blocks * streams, n)."""
        mcs, layout, wanted = chosen
        decoder, rows, passed = workspace.decoder(mcs), wanted.ravel(), self.passed.copy()
        count, posterior = len(rows), None
        keys, payloads = self.transmission.keys.ravel(), self.payloads.reshape(passed.size, -1)
        blocks = CodeBlocks(
            keys[:count], payloads[:count], passed.ravel()[:count], layout.payload_size
        )
        if soft or self._guesses:
            bits, iterations, posterior = decoder.decode(llrs.reshape(count, -1), rows, soft=soft)
            open_blocks(bits, rows, blocks)
            workspace.work["iterations"] += int(iterations.sum())
            if self._guesses:
                self._keep_decisions(chosen, bits.reshape(*wanted.shape, -1))
        else:
            workspace.work["iterations"] += decoder.decode_blocks(
                llrs.reshape(count, -1), rows, blocks
            )
        self._set_passed(passed)
        workspace.work["decodings"] += int(np.count_nonzero(rows))
        return posterior

    def _decode_softly(self, chosen: Selection, total: Floats, workspace: Workspace) -> None:
        # The fixed-point decoders saturate. Their output less a larger input would change sign.
        clipped = np.clip(total, -LARGEST_LLR, LARGEST_LLR)
        posterior = self.decode_llrs(chosen, clipped, workspace, soft=True)
        assert posterior is not None
        layout, failed = chosen.layout, chosen.blocks & ~self.passed[: len(chosen.blocks)]
        if not failed.any():
            return
        for each, _ in () if self._priors else self.transport.constellations(self.transmission):
            zeros = np.zeros((2, *each.shape, each.coded_bits), np.float32)
            self._priors[each.bits_per_symbol] = Priors(*zeros)
        own = np.ascontiguousarray(self.llrs.of(layout.bits_per_symbol))
        llrs = own, total, clipped, posterior.reshape(total.shape)
        priors = self._priors[layout.bits_per_symbol]
        fill_priors(layout, failed, self.transmission.rounds, llrs, priors)

    def _keep_decisions(self, chosen: Selection, bits: Bits) -> None:
        kept = self.decisions.setdefault(chosen.mcs, bits)
        kept[chosen.blocks] = bits[chosen.blocks]

    def adopt(self, passed: Mask, payloads: Bytes | None, decisions: Bits | None) -> None:
        """Take the results of decoding that was done elsewhere, as by another stage block."""
        self._set_passed(passed)
        if payloads is not None:
            self.payloads[:] = payloads
        if decisions is not None:
            self.decisions = {0: decisions.copy()}

    def regenerate(self, blocks: Mask) -> Codewords:
        """The best guess of what the chosen (blocks, streams) sent.

        A block can pass its CRC with wrong parity bits, so those that passed are encoded again.
        """
        codewords = self.transport.codewords(self.transmission, self.payloads, blocks & self.passed)
        guessed = blocks & ~self.passed
        for mcs, layout, own in self.transport.select(self.transmission, guessed):
            if own.any():
                bits = self.decisions[mcs][own]
                if self.settings.regenerate == "message":
                    bits = layout.code.encode(bits[:, : layout.code.k])
                codewords.setdefault(mcs, np.zeros_like(self.decisions[mcs]))[own] = bits
        return codewords

    def posteriors(self, workspace: Workspace, wanted: Mask) -> Floats:
        """Decode (blocks, streams) of a fixed link again, for (count, coded bits) LLRs as sent."""
        (chosen,) = self.transport.select(self.transmission, wanted)
        total = self.llrs.combined(chosen, self.history.heard).reshape(wanted.size, -1)
        decoded = workspace.decoder(0).decode(total, wanted.ravel(), soft=True)
        rounds = self.transmission.rounds[wanted]
        return chosen.layout.as_sent(decoded.posterior[wanted.ravel()], rounds)
