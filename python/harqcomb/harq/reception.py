"""One transmission on its way through the receiver: the steps that every scheme is made of."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from harqcomb.coding.base import Decoded
from harqcomb.coding.ldpc.int8 import LARGEST_LLR
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Detector, Priors
from harqcomb.harq.block_decoder import BlockDecoder
from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.rx.llr_buffer import SoftBuffer
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bits, Floats, Integers, Mask, kernel


@kernel
def _priors_as_sent(
    failed: Mask,
    rounds: Integers,
    positions: Integers,
    signs: Floats | None,
    own: Floats,
    total: Floats,
    clipped: Floats,
    decoded: Floats,
    extrinsic: Floats,
    posterior: Floats,
) -> None:
    """Fill in the failed blocks' priors, in one pass where NumPy would take ten.

    own: this transmission's LLRs, in the order sent. total: those of all rounds, in the order of
    the codeword, as are the decoder's input `clipped` and its output `decoded`.
    """
    blocks, streams, count = own.shape
    for block in range(blocks):
        for stream in range(streams):
            if not failed[block, stream]:
                continue
            word, sent = (block, stream), rounds[block, stream]
            heard, given, found = total[word], clipped[word], decoded[word]
            said, outside, whole = own[word], extrinsic[word], posterior[word]
            for i in range(count):
                at = positions[sent, i]
                sign = np.float32(1) if signs is None else signs[sent, i]
                outside[i] = sign * (found[at] - given[at] + heard[at]) - said[i]
                whole[i] = sign * found[at]


@dataclass
class Reception:
    """A process's buffers, once the transmission has been combined into `symbols`."""

    settings: Settings
    layout: Layout
    detector: Detector
    work: Counter[str]
    transmission: Transmission
    observation: Observation
    symbols: SymbolBuffer
    soft: SoftBuffer
    blocks: BlockDecoder

    def detect(self, belief: Belief, wanted: Mask, priors: Priors | None = None) -> None:
        """Replace this transmission's LLRs of the wanted blocks."""
        self.detector.detect(belief, wanted, self.soft.llrs(), self.transmission.rounds, priors)
        self.work["detections"] += int(np.count_nonzero(wanted))

    def decode(self, wanted: Mask) -> None:
        self._decode(self.soft.combined(wanted), wanted, soft=False)

    def decode_softly(self, wanted: Mask) -> Priors | None:
        """Also gives what the decoder learnt of the wanted blocks that did not pass, if any."""
        total = self.soft.combined(wanted)
        # The fixed-point decoders saturate. Their output less a larger input would change sign.
        clipped = np.clip(total, -LARGEST_LLR, LARGEST_LLR)
        posterior = self._decode(clipped, wanted, soft=True).posterior.reshape(total.shape)
        failed = wanted & ~self.blocks.passed
        if not failed.any():
            return None
        layout, own, rounds = self.layout, self.soft.llrs(), self.transmission.rounds
        if rounds.shape != own.shape[:2] or rounds.max() >= len(layout.positions):
            raise ValueError(f"expected rounds of this link for {layout.shape} blocks")
        priors = Priors(*np.zeros((2, *own.shape), np.float32))
        order = layout.positions.view(np.uint64), layout.signs
        _priors_as_sent(failed, rounds, *order, own, total, clipped, posterior, *priors)
        return priors

    def _decode(self, llrs: Floats, wanted: Mask, *, soft: bool) -> Decoded:
        decoded = self.blocks.decode(llrs, wanted, soft=soft)
        self.work["decodings"] += int(np.count_nonzero(wanted))
        self.work["iterations"] += sum(decoded.iterations.tolist())
        return decoded

    def cancel(self, symbols: SymbolBuffer, blocks: Mask) -> Mask:
        """Cancel the decoder's decisions on some blocks. Gives those not cancelled before."""
        news = blocks & ~symbols.known
        return symbols.cancel(news, self.regenerate(news)) if news.any() else news

    def regenerate(self, blocks: Mask) -> Bits:
        """(blocks, streams, n): the best guess of what the chosen blocks sent.

        A block can pass its CRC with wrong parity bits, so those that passed are encoded again.
        """
        trusted = self.blocks.passed | (self.settings.regenerate == "message")
        return self.blocks.codewords(blocks & trusted)
