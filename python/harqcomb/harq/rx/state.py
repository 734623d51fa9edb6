"""The soft state of one HARQ process, and the four things that can be done with it."""

from collections import deque
from functools import cached_property
from typing import NamedTuple

import numpy as np

from harqcomb.coding.code_blocks import unpack
from harqcomb.coding.ldpc.int8 import LARGEST_LLR
from harqcomb.detection.base import Part, Priors
from harqcomb.detection.cancelling import cancel_others
from harqcomb.harq.grant import Transmission
from harqcomb.harq.history import History
from harqcomb.harq.rx.llr_buffer import LlrBuffer
from harqcomb.harq.rx.priors import fill_priors
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer, combines_symbols
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Codewords, Selection, Transport
from harqcomb.modem.demapping import demap
from harqcomb.observation import Observation
from harqcomb.simd import Bits, Bytes, Complex, Floats, Mask


class Pass(NamedTuple):
    """One turn of the detector and the decoder that a scheme asks for.

    symbols: what to detect from. wanted: (blocks, streams).
    soft: the decoder's output becomes the detector's priors in the next pass.
    guesses: symbols on the grid. If given, each is detected alone, with the others' cancelled.
    age: if given, the LLRs of the transmission so many ago are made anew, and nothing is decoded.
    second: by the search of `second_chance`, in place of the link's detector.
    """

    symbols: SymbolBuffer
    wanted: Mask
    soft: bool = False
    guesses: Complex | None = None
    age: int | None = None
    second: bool = False


class SoftState:
    """All that is known of one process's packets. It can combine, detect, decode and cancel.

    Buffers are made at their first use, so a stage block pays only for those of its own step.
    passed, pending: (blocks, streams) of the latest transmission, by whether they have passed their
    CRC. Also demanding a zero syndrome would waste good blocks. payloads: as in a `Frame`.
    recent: copies of the latest transmissions' symbols, newest first, for LLR refining.
    """

    transmission: Transmission
    observation: Observation
    symbols: SymbolBuffer

    def __init__(self, transport: Transport) -> None:
        self.transport, self.settings = transport, transport.settings
        self.history = History(transport.shape)
        self.passed = self.pending = np.zeros(transport.shape, bool)
        self.payloads = np.zeros((*transport.shape, transport.payload_size), np.uint8)
        self.recent: deque[SymbolBuffer] = deque(maxlen=self.settings.refine)
        self._remembers = combines_symbols(self.settings)
        self.cancellation = self.settings.cancellation
        self._guesses = self.cancellation in ("cshic", "cihic")
        #: For each MCS, the decoder's latest hard decisions. Only CSHIC and CIHIC keep them.
        self.decisions: Codewords = {}
        self._priors: dict[int, Priors] = {}

    @cached_property
    def llrs(self) -> LlrBuffer:
        return LlrBuffer(self.transport)

    @cached_property
    def own_symbols(self) -> SymbolBuffer:
        return SymbolBuffer(self.transport)

    def advance(self, transmission: Transmission, *, always: bool = False) -> bool:
        """Turn to a transmission. False if all of it has passed before, so that it is of no use.

        always: take it in even then.
        """
        self.transmission, self.earlier = transmission, self.history.earlier(transmission)
        self._active, self._priors = transmission.active, {}
        self._set_passed(self.passed & (self.earlier >= 0))
        useful = always or bool(np.count_nonzero(self.pending))
        if useful:
            self.history.record(transmission, self.earlier)
        return useful

    def combine(self, observation: Observation, workspace: Workspace | None = None) -> None:
        """Fold the transmission into `symbols`, which may be the workspace's if nothing is kept."""
        self.symbols = workspace.symbols if workspace and not self._remembers else self.own_symbols
        self.observation = self.transport.in_slots(self.transmission, observation)
        self.symbols.combine(self.transmission, self.earlier, self.observation)

    def detect(self, step: Pass, workspace: Workspace) -> None:
        """Replace the wanted blocks' LLRs."""
        belief, age = step.symbols.belief, step.age or 0
        parts = self._parts(step.symbols.transmission, step.wanted, age)
        if step.guesses is None:
            (workspace.second_detector if step.second else workspace.detector).detect(belief, parts)
        else:
            self._demap(cancel_others(belief.triangular(), step.guesses, belief.prior), parts)
        if step.age is not None:
            left = (~step.symbols.known).sum(axis=1)[step.wanted.any(axis=1)]
            left *= self.settings.layers_per_packet
            workspace.work["refinings"] += int(step.wanted.sum())
            workspace.work["refining_operations"] += int(
                np.sum(left**2 * (left + self.settings.rx))
            )
            return
        workspace.work["detections"] += int(np.count_nonzero(step.wanted))
        if self.settings.detector in ("lmmse", "zf"):
            for age, likelihoods in enumerate(belief.earlier_likelihoods(), 1):
                sent = step.wanted & (self.history.heard > age)
                self._demap(likelihoods, self._parts(self.transmission, sent, age))

    def _parts(self, transmission: Transmission, wanted: Mask, age: int) -> list[Part]:
        parts = []
        for layout, rounds in self.transport.constellations(transmission):
            bits = layout.bits_per_symbol
            own = wanted if self.transport.is_fixed else wanted[: len(rounds)] & (rounds >= 0)
            parts.append(Part(bits, own, self.llrs.of(bits, age), rounds, self._priors.get(bits)))
        return parts

    def _demap(self, likelihoods: Floats, parts: list[Part]) -> None:
        max_log = self.settings.llrs == "max-log"
        for part in parts:
            demap(likelihoods, part.bits_per_symbol, part.wanted, part.llrs, max_log)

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
    ) -> Floats:
        """llrs: (blocks, streams, n). If soft, gives the posteriors: (blocks * streams, n)."""
        mcs, layout, wanted = chosen
        rows, count = wanted.ravel(), len(wanted)
        decoded = workspace.decoder(mcs).decode(llrs.reshape(len(rows), -1), rows, soft=soft)
        passed, payloads = self.passed.copy(), self.payloads[:count, :, : layout.payload_size]
        keys, flat = self.transmission.keys[:count].ravel(), payloads.reshape(len(rows), -1)
        unpack(decoded.bits, keys, rows, flat, passed[:count].reshape(-1))
        self._set_passed(passed)
        if self._guesses:
            self._keep_decisions(chosen, decoded.bits.reshape(*wanted.shape, -1))
        workspace.work["decodings"] += int(np.count_nonzero(rows))
        workspace.work["iterations"] += sum(decoded.iterations.tolist())
        return decoded.posterior

    def _decode_softly(self, chosen: Selection, total: Floats, workspace: Workspace) -> None:
        # The fixed-point decoders saturate. Their output less a larger input would change sign.
        clipped = np.clip(total, -LARGEST_LLR, LARGEST_LLR)
        posterior = self.decode_llrs(chosen, clipped, workspace, soft=True).reshape(total.shape)
        layout, failed = chosen.layout, chosen.blocks & ~self.passed[: len(chosen.blocks)]
        if not failed.any():
            return
        for each, _ in () if self._priors else self.transport.constellations(self.transmission):
            zeros = np.zeros((2, *each.shape, each.coded_bits), np.float32)
            self._priors[each.bits_per_symbol] = Priors(*zeros)
        llrs = self.llrs.of(layout.bits_per_symbol), total, clipped, posterior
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

    def _set_passed(self, passed: Mask) -> None:
        self.passed, self.pending = passed, self._active & ~passed

    def cancel(self, symbols: SymbolBuffer, blocks: Mask) -> Mask:
        """Cancel the decoder's decisions on (blocks, streams). Gives those not cancelled before."""
        news = blocks & ~symbols.known & symbols.transmission.active
        if news.any():
            symbols.cancel(news, self.regenerate(news))
        return news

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

    def beside(self, blocks: Mask) -> Mask:
        """The blocks that share a vector with any of these. It broadcasts to (blocks, streams)."""
        return self.transport.beside(self.transmission, blocks)

    def posteriors(self, workspace: Workspace, wanted: Mask) -> Floats:
        """Decode (blocks, streams) of a fixed link again, for (count, coded bits) LLRs as sent."""
        (chosen,) = self.transport.select(self.transmission, wanted)
        total = self.llrs.combined(chosen, self.history.heard).reshape(wanted.size, -1)
        decoded = workspace.decoder(0).decode(total, wanted.ravel(), soft=True)
        rounds = self.transmission.rounds[wanted]
        return chosen.layout.as_sent(decoded.posterior[wanted.ravel()], rounds)
