"""Error rates before the decoder."""

import numpy as np

from harqcomb.coding.blocks import pack
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Detector, Priors
from harqcomb.harq.layout import Layout
from harqcomb.harq.transmission import Transmission
from harqcomb.simd import Bits, Bytes, Floats, Integers, Mask, kernel


@kernel
def _count(
    llrs: Floats, places: Integers, sent: Bits, bits: int, wrong: Bytes, out: Integers
) -> None:
    """Add to `out` (blocks, 3) the wrong bits, the wrong symbols and all symbols of some blocks.

    places: (count, 2), each one's block and stream. sent: (count, coded bits). wrong: room for one.
    """
    for row in range(len(places)):
        heard, word = llrs[places[row, 0], places[row, 1]], sent[row]
        wrong_bits = wrong_symbols = np.int32(0)
        for i in range(len(wrong)):
            wrong[i] = np.uint8(heard[i] < 0) ^ word[i]
            wrong_bits = np.int32(wrong_bits + wrong[i])
        symbols = wrong.reshape(-1, bits)
        for i in range(len(symbols) if wrong_bits else 0):
            spoilt = 0
            for bit in range(bits):
                spoilt |= symbols[i, bit]
            wrong_symbols += spoilt
        out[places[row, 0], 0] += wrong_bits
        out[places[row, 0], 1] += wrong_symbols
        out[places[row, 0], 2] += len(symbols)


class UncodedErrors:
    """A detector that passes its work on, and checks the signs of the LLRs against what was sent.

    Only the first detection of a block's first transmission counts, so the decoder has had no say.
    counts: (blocks, 3), the wrong bits, the wrong symbols and all symbols, over all streams.
    """

    def __init__(self, detector: Detector, layout: Layout) -> None:
        self._detector, self._layout = detector, layout
        self._waiting = np.zeros(layout.shape, bool)
        self._in_order = np.array_equal(layout.positions[0], np.arange(layout.code.n))
        self._wrong = np.empty(layout.coded_bits, np.uint8)
        self.counts = np.zeros((layout.shape[0], 3), np.int64)

    def expect(self, transmission: Transmission, payloads: Bytes, counted: Mask) -> None:
        """Before each transmission is received. counted: (blocks, streams)."""
        self._keys, self._payloads = transmission.keys, payloads
        self._waiting = counted & (transmission.rounds == 0)

    def detect(
        self,
        belief: Belief,
        wanted: Mask,
        llrs: Floats,
        rounds: Integers,
        priors: Priors | None = None,
    ) -> None:
        self._detector.detect(belief, wanted, llrs, rounds, priors)
        first, layout = wanted & self._waiting, self._layout
        if not first.any():
            return
        if llrs.shape != (*layout.shape, layout.coded_bits):
            raise ValueError(f"{llrs.shape} LLRs do not fit the layout")
        self._waiting &= ~first
        sent = layout.code.encode(pack(self._payloads[first], self._keys[first], layout.code.k))
        sent = sent if self._in_order else sent.take(layout.positions[0], axis=1)
        places = np.ascontiguousarray(np.argwhere(first))
        _count(llrs, places, sent, layout.bits_per_symbol, self._wrong, self.counts)
