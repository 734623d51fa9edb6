"""One transmission on its way through the receiver: the steps that every scheme is made of."""

from collections import Counter
from dataclasses import dataclass

from harqcomb.coding.base import Decoded
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Detector
from harqcomb.harq.block_decoder import BlockDecoder
from harqcomb.harq.layout import Layout
from harqcomb.harq.soft_buffer import SoftBuffer
from harqcomb.harq.symbol_buffer import SymbolBuffer
from harqcomb.harq.transmission import Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Mask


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

    def detect(self, belief: Belief, wanted: Mask) -> None:
        """Replace this transmission's LLRs of the wanted blocks."""
        self.detector.detect(belief, wanted, self.soft.llrs())
        self.work["detections"] += int(wanted.sum())

    def decode(self, wanted: Mask, *, soft: bool = False) -> Decoded:
        decoded = self.blocks.decode(self.soft.combined(wanted), wanted, soft=soft)
        self.work["decodings"] += int(wanted.sum())
        self.work["iterations"] += int(decoded.iterations.sum())
        return decoded

    def cancel(self, symbols: SymbolBuffer, blocks: Mask) -> Mask:
        """Cancel the decoder's decisions on some blocks. Gives those not cancelled before."""
        news = blocks & ~symbols.known
        return symbols.cancel(news, self.blocks.codewords(news)) if news.any() else news
