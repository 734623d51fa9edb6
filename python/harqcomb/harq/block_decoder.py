"""Decoding and CRC checks for one HARQ process."""

import numpy as np

from harqcomb.coding import blocks
from harqcomb.coding.base import Decoded, Decoder
from harqcomb.harq.grant import History, Transmission
from harqcomb.harq.layout import Layout
from harqcomb.settings import Settings
from harqcomb.simd import Bits, Floats, Mask


def new_decoder(settings: Settings, layout: Layout) -> Decoder:
    iterations = settings.iterations
    if settings.cancellation == "cihic":
        # As in Park 2024, the passes share one budget of iterations.
        iterations = max(iterations // settings.passes, 1)
    return layout.code.decoder(settings.decoder, iterations, settings.min_sum_scale)


class BlockDecoder:
    """Remembers the blocks that passed, so that they are not decoded again.

    A block passes on its CRC alone. Also demanding a zero syndrome would waste good blocks.
    All arrays start with the axes (blocks, streams).
    """

    def __init__(self, layout: Layout, decoder: Decoder) -> None:
        self._layout, self._decoder, self._history = layout, decoder, History()
        self.passed = np.zeros(layout.shape, bool)
        #: Blocks of this transmission that have yet to pass.
        self.pending = np.zeros(layout.shape, bool)
        self.payloads = np.zeros((*layout.shape, layout.payload_size), np.uint8)
        #: The decoder's latest hard decisions.
        self.bits = np.zeros((*layout.shape, layout.code.n), np.uint8)

    def advance(self, transmission: Transmission) -> None:
        self.passed = self.passed & (self._history.follow(transmission) >= 0)
        self._keys, self._active = transmission.keys.ravel(), transmission.active
        self.pending = self._active > self.passed

    def decode(self, llrs: Floats, wanted: Mask, *, soft: bool = False) -> Decoded:
        """llrs: (blocks, streams, n). The result has a row for each block of each stream."""
        rows = wanted.ravel()
        decoded = self._decoder.decode(llrs.reshape(len(rows), -1), rows, soft=soft)
        if np.count_nonzero(rows) == len(rows):
            self.bits = decoded.bits.reshape(self.bits.shape)
        else:
            self.bits[wanted] = decoded.bits[rows]
        payloads = self.payloads.reshape(len(rows), -1)
        blocks.unpack(decoded.bits, self._keys, rows, payloads, self.passed.reshape(-1))
        self.pending = self._active > self.passed
        return decoded

    def codewords(self, encode: Mask) -> Bits:
        """The hard decisions, with the parity of some blocks replaced by that of their message."""
        code = self._layout.code
        self.bits[encode] = code.encode(self.bits[encode, : code.k])
        return self.bits
