"""Between codewords and symbols: rate matching, scrambling and the layer map.

3GPP TS 38.212, section 5.4.2, and TS 38.211, sections 6.3.1 and 7.3.1. A user's symbols are counted
through its layers, and then through its vectors.
"""

from functools import lru_cache

import numpy as np

from harqcomb.modem.constellation import points
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.resources import gold
from harqcomb.nr.segmentation import Segmentation
from harqcomb.settings import SettingsError
from harqcomb.simd import (
    LANES,
    Bits,
    Bytes,
    Complex,
    Floats,
    Integers,
    gather,
    kernel,
    load,
    store,
    where,
)


@lru_cache(maxsize=256)
def _circle(blocks: Segmentation, version: int, tbs_lbrm_bits: int | None) -> list[range]:
    """One turn of the circular buffer from a version's start, as runs of a codeword's bits."""
    limit = tbs_lbrm_bits and 3 * tbs_lbrm_bits // (2 * blocks.count)
    if limit is not None and limit < blocks.code.k:
        raise SettingsError(
            f"tbs_lbrm_bits = {tbs_lbrm_bits} makes a buffer too small for a block of "
            f"{blocks.size} bits."
        )
    circle = blocks.code.circle(version, limit=limit)
    runs = np.split(circle, np.flatnonzero(np.diff(circle) != 1) + 1)
    return [range(run[0], run[-1] + 1) for run in runs]


@lru_cache(maxsize=256)
def _runs(
    blocks: Segmentation, version: int, limit: int | None, vectors: int, layers: int, bits: int
) -> Integers:
    """(runs, 6): a code block and a start in it, whose bits are one bit of each of a run of
    symbols; then that bit, the first of those symbols, their count, and whether the buffer has
    wrapped around, so that they were sent before."""
    circle, found, first = _circle(blocks, version, limit), [], 0
    for block in range(blocks.count):
        end, turn, left = first + layers * ((vectors + block) // blocks.count), 0, circle[0]
        for bit in range(bits):
            symbol = first
            while symbol < end:
                if not left:
                    turn += 1
                    left = circle[turn % len(circle)]
                count = min(end - symbol, len(left))
                found.append((block, left[0], bit, symbol, count, turn >= len(circle)))
                symbol, left = symbol + count, left[count:]
        first = end
    return np.array(found, np.int64)


@lru_cache(maxsize=32)
def _scrambling(seed: int, symbols: int, bits: int) -> Bits:
    """(bits, symbols)."""
    return gold(seed, symbols * bits).reshape(symbols, bits).T.copy()


@kernel
def _select(runs: Integers, scrambling: Bits, codewords: Bits, labels: Bytes) -> None:
    for run in runs:
        block, start, bit, first, count, _ = run
        word, flips, out = codewords[block, start:], scrambling[bit, first:], labels[first:]
        for i in range(count):
            out[i] |= (word[i] ^ flips[i]) << bit


@kernel
def _recover(
    runs: Integers, scrambling: Bits, places: Integers, llrs: Floats, codewords: Floats
) -> None:
    for run in range(len(runs)):
        block, start, bit = runs[run, 0], runs[run, 1], runs[run, 2]
        first, count, is_repeat = runs[run, 3], runs[run, 4], runs[run, 5]
        to, flips = block * codewords.shape[1] + start, bit * scrambling.shape[1] + first
        for i in range(0, count - LANES + 1, LANES):
            sent = gather(llrs, bit, places, first + i)
            sent = where(load(scrambling, flips + i) != 0, -sent, sent)
            store(codewords, to + i, load(codewords, to + i) + sent if is_repeat else sent)
        for i in range(count - count % LANES, count):
            one = llrs[places[first + i] + bit] * (1 - 2 * np.int8(scrambling[bit, first + i]))
            codewords[block, start + i] = codewords[block, start + i] + one if is_repeat else one


class NrLayout:
    """Where the bits of one user's codewords lie in one round, over so many vectors.

    runs: the same object for layouts that send the same bits of the same codewords, as a rule.
    extent: no later bit of a codeword is sent.
    """

    def __init__(self, grant: NrGrant, blocks: Segmentation, vectors: int) -> None:
        self.code, self._layers, self._bits = blocks.code, grant.layers, grant.bits_per_symbol
        self.shape = blocks.count, blocks.code.n
        sizes = vectors, grant.layers, self._bits
        self.runs = _runs(blocks, grant.rv, grant.tbs_lbrm_bits, *sizes)
        self.extent = int((self.runs[:, 1] + self.runs[:, 4]).max())
        seed = (grant.rnti << 15) + grant.data_scrambling_id
        self._scrambling = _scrambling(seed, vectors * grant.layers, self._bits)

    @staticmethod
    def check(grant: NrGrant, blocks: Segmentation) -> None:
        """Refuse a grant that cannot carry these code blocks."""
        _circle(blocks, grant.rv, grant.tbs_lbrm_bits)

    def modulate(self, codewords: Bits) -> Complex:
        """(count, n) codewords to (layers, vectors) symbols."""
        if codewords.shape != self.shape:
            raise ValueError(f"expected {self.shape} codewords")
        labels = np.zeros(self._scrambling.shape[1], np.uint8)
        _select(self.runs, self._scrambling, codewords, labels)
        return np.asarray(points(self._bits).take(labels.reshape(-1, self._layers).T))

    def recover(self, llrs: Floats, places: Integers, codewords: Floats) -> None:
        """Fill in the (count, n) LLRs of the bits that were sent, and leave the rest as they are.

        llrs: flat. places: (symbols,), where each symbol's LLRs start in it, the last one last.
        """
        fits = codewords.shape == self.shape and places.shape == self._scrambling.shape[1:]
        if not (fits and places[-1] + self._bits <= len(llrs)):
            raise ValueError(f"expected the LLRs of {self._scrambling.shape} bits by symbols")
        _recover(self.runs, self._scrambling, places, llrs, codewords)
