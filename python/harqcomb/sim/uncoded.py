"""Error rates before the decoder."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector
from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.transport import Transport
from harqcomb.simd import Bits, Bytes, Floats, Integers, Kernel, Mask, kernel


@cache
def _counter(bits: int) -> Kernel:
    @kernel
    def count(llrs: Floats, chosen: Mask, sent: Bits, out: Integers) -> None:
        """Add to `out`, which is as `UncodedErrors.counts`, the errors of some blocks.

        chosen: (blocks, streams). llrs, sent: (blocks, streams, coded bits).
        """
        symbols = sent.shape[2] // bits
        for row in range(chosen.size):
            block, stream = divmod(row, chosen.shape[1])
            if not chosen[block, stream]:
                continue
            heard, word = llrs[block, stream], sent[block, stream]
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

    def expect(self, transmission: Transmission, payloads: Bytes, transport: Transport) -> None:
        """Before a transmission is received whose new packets are to count."""
        keys, layout, last = transmission.keys, self._layout, transport.last_encoded
        self._waiting = transmission.rounds == 0
        if not np.count_nonzero(self._waiting):
            return
        if last and np.array_equal(last[0], keys):
            sent = last[1][0]
        else:  # a frame that is built on a report is encoded elsewhere
            sent = layout.codewords(payloads, keys, self._waiting)
        self._sent = sent if self._in_order else sent.take(layout.positions[0], axis=2)

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        self._detector.detect(belief, parts)
        first, llrs, layout = parts[0].wanted & self._waiting, parts[0].llrs, self._layout
        if not np.count_nonzero(first):
            return
        if llrs.shape != (*layout.shape, layout.coded_bits):
            raise ValueError(f"{llrs.shape} LLRs do not fit the layout")
        self._waiting &= ~first
        _counter(layout.bits_per_symbol)(llrs, first, self._sent, self.counts)
