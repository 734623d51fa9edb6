"""One transmission on its way through the receiver: the steps that every scheme is made of."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from harqcomb.coding.base import Decoded
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Detector, Priors
from harqcomb.harq.block_decoder import BlockDecoder
from harqcomb.harq.layout import Layout
from harqcomb.harq.soft_buffer import SoftBuffer
from harqcomb.harq.symbol_buffer import SymbolBuffer
from harqcomb.harq.transmission import Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bits, Floats, Mask

_LARGEST_INPUT = 11.0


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
        self.work["detections"] += int(wanted.sum())

    def decode(self, wanted: Mask) -> None:
        self._decode(self.soft.combined(wanted), wanted, soft=False)

    def decode_softly(self, wanted: Mask) -> Priors | None:
        """Also gives what the decoder learnt of the wanted blocks that did not pass, if any."""
        total = self.soft.combined(wanted)
        # The fixed-point decoders saturate. Their output less a larger input would change sign.
        clipped = np.clip(total, -_LARGEST_INPUT, _LARGEST_INPUT)
        posterior = self._decode(clipped, wanted, soft=True).posterior.reshape(total.shape)
        failed = wanted & ~self.blocks.passed
        if not failed.any():
            return None
        rounds = self.transmission.rounds[failed]
        priors = Priors(*np.zeros((2, *self.soft.llrs().shape), np.float32))
        outside = self.layout.as_sent(posterior[failed] - clipped[failed] + total[failed], rounds)
        priors.extrinsic[failed] = outside - self.soft.llrs()[failed]
        priors.posterior[failed] = self.layout.as_sent(posterior[failed], rounds)
        return priors

    def _decode(self, llrs: Floats, wanted: Mask, *, soft: bool) -> Decoded:
        decoded = self.blocks.decode(llrs, wanted, soft=soft)
        self.work["decodings"] += int(wanted.sum())
        self.work["iterations"] += int(decoded.iterations.sum())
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
