"""Error rates before the decoder."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from harqcomb.coding.code_blocks import pack
from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector
from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout
from harqcomb.simd import Bits, Bytes, Floats, Integers, Kernel, kernel


@cache
def _counter(bits: int) -> Kernel:
    @kernel
    def count(llrs: Floats, places: Integers, sent: Bits, out: Integers) -> None:
        """Add to `out`, which is as `UncodedErrors.counts`, the errors of some blocks.

        places: (count, 2), each one's block and stream. sent: (count, coded bits).
        """
        symbols = sent.shape[1] // bits
        for row in range(len(places)):
            block = places[row, 0]
            heard, word = llrs[block, places[row, 1]], sent[row]
            # Narrow sums and unsigned indices let the compiler use vectors.
            wrong_bits = wrong_symbols = np.int32(0)
            for symbol in range(symbols):
                wrong = np.int32(0)
                for bit in range(bits):
                    at = np.uint64(symbol * bits + bit)
                    wrong = np.int32(wrong + ((heard[at] < 0) != (word[at] != 0)))
                wrong_bits = np.int32(wrong_bits + wrong)
                wrong_symbols = np.int32(wrong_symbols + (wrong > 0))
            out[block, 0] += wrong_bits
            out[block, 1] += wrong_symbols
            out[block, 2] += symbols

    return count


class UncodedErrors(SoftDetector):
    """A detector that passes its work on, and checks the signs of the LLRs against what was sent.

    Only the first detection of a block's first transmission counts, so the decoder has had no say.
    counts: (blocks, 3), the wrong bits, the wrong symbols and all symbols, over all streams.
    """

    def __init__(self, detector: SoftDetector, layout: Layout) -> None:
        self._detector, self._layout = detector, layout
        self._waiting = np.zeros(layout.shape, bool)
        self._in_order = np.array_equal(layout.positions[0], np.arange(layout.code.n))
        self.counts = np.zeros((layout.shape[0], 3), np.int64)

    def expect(self, transmission: Transmission, payloads: Bytes) -> None:
        """Before a transmission is received whose new packets are to count."""
        self._keys, self._payloads = transmission.keys, payloads
        self._waiting = transmission.rounds == 0

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        self._detector.detect(belief, parts)
        first, llrs, layout = parts[0].wanted & self._waiting, parts[0].llrs, self._layout
        if not first.any():
            return
        if llrs.shape != (*layout.shape, layout.coded_bits):
            raise ValueError(f"{llrs.shape} LLRs do not fit the layout")
        self._waiting &= ~first
        sent = layout.code.encode(pack(self._payloads[first], self._keys[first], layout.code.k))
        sent = sent if self._in_order else sent.take(layout.positions[0], axis=1)
        places = np.ascontiguousarray(np.argwhere(first))
        _counter(layout.bits_per_symbol)(llrs, places, sent, self.counts)
