"""From a transport block's bytes to its symbols and back: 3GPP TS 38.212, sections 6.2 and 7.2."""

from functools import cache, lru_cache

import numpy as np

from harqcomb.coding.ldpc.nr import NrCode, block_count
from harqcomb.modem.constellation import points
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.resources import gold
from harqcomb.nr.tables import LARGEST_SMALL_BLOCK, base_graph
from harqcomb.settings import SettingsError
from harqcomb.simd import Bits, Bytes, Complex, Floats, Integers, Kernel, Mask, kernel

# The polynomials, each at the top of a register of three bytes.
_CRC24A, _CRC24B, _CRC16 = 0x864CFB, 0x800063, 0x102100


@cache
def _crc_table(polynomial: int) -> Integers:
    table = np.arange(256) << 16
    for _ in range(8):
        table = (table << 1 ^ (table >> 23) * polynomial) & 0xFFFFFF
    return table


@kernel
def _divide(table: Integers, rows: Bytes, remainders: Bytes) -> None:
    for row in range(len(rows)):
        crc = 0
        for i in range(rows.shape[1]):
            crc = (crc << 8 & 0xFFFFFF) ^ table[np.uint8(crc >> 16 ^ rows[row, i])]
        for i in range(3):
            remainders[row, i] = crc >> 16 - 8 * i & 255


def _crc(polynomial: int, rows: Bytes) -> Bytes:
    """(count, bytes) to the (count, 2 or 3) bytes that follow them."""
    remainders = np.empty((len(rows), 3), np.uint8)
    _divide(_crc_table(polynomial), np.array(rows, order="C"), remainders)
    return remainders[:, :2] if polynomial == _CRC16 else remainders


class Segmentation:
    """How a transport block of `size` bits becomes `count` codewords of one LDPC `code`."""

    def __init__(self, size: int, graph: int) -> None:
        self.size = size
        self._polynomial = _CRC24A if size > LARGEST_SMALL_BLOCK else _CRC16
        total = size + (24 if size > LARGEST_SMALL_BLOCK else 16)
        self.count = block_count(graph, total)
        if total % (8 * self.count):
            raise SettingsError(
                f"tbs_bits = {size} is no size of the standard: with its CRC it does not split "
                f"into {self.count} code blocks of whole bytes."
            )
        self._share = total // self.count // 8
        self.code = NrCode(f"{8 * self._share + (24 if self.count > 1 else 0)}:bg{graph}")

    def encode(self, payload: bytes) -> Bits:
        """(count, n) codewords."""
        whole = np.frombuffer(payload, np.uint8)[None]
        messages = np.hstack([whole, _crc(self._polynomial, whole)]).reshape(self.count, -1)
        if self.count > 1:
            messages = np.hstack([messages, _crc(_CRC24B, messages)])
        return self.code.encode(np.unpackbits(messages, axis=1))

    def check(self, messages: Bytes) -> Mask:
        """Which of some code blocks' (rows, k / 8) messages have the right CRC."""
        return ~_crc(_CRC24B if self.count > 1 else self._polynomial, messages).any(axis=1)

    def join(self, messages: Bytes) -> bytes | None:
        """The payload in all (count, k / 8) messages, if the transport block's CRC is right."""
        whole = messages[:, : self._share].reshape(1, -1)
        return None if _crc(self._polynomial, whole).any() else whole[0, : self.size // 8].tobytes()


_segmentation = lru_cache(maxsize=64)(Segmentation)


def segmentation(first: NrGrant) -> Segmentation:
    """That of a transport block, which the grant of its first round fixes."""
    return _segmentation(first.size, base_graph(first.size, (first.rate_x1024 or 0) / 1024))


@cache
def _matcher(bits: int, receiving: bool) -> Kernel:
    @kernel
    def match(
        circle: Integers, scrambling: Bits, places: Integers, sent: Floats, codewords: Floats
    ) -> None:
        """Walk each code block's circular buffer, through the bit interleaver and the layer map.

        sent: (layers, all vectors * bits). places: the vectors in use. codewords: (count, n).
        """
        layers, count, first = len(sent), len(codewords), 0
        for block in range(count):
            word, length = codewords[block], (len(places) + block) // count
            for bit in range(bits):
                for layer in range(layers):
                    row, at = sent[layer], (bit * length * layers + layer) % len(circle)
                    for vector in range(first, first + length):
                        flip = scrambling[np.uint64((vector * layers + layer) * bits + bit)]
                        here, there = np.uint64(places[vector] * bits + bit), circle[np.uint64(at)]
                        if receiving:
                            word[there] += row[here] * np.float32(1 - 2 * np.int32(flip))
                        else:
                            row[here] = word[there] != flip
                        at += layers
                        if at >= len(circle):
                            at -= len(circle)
            first += length

    return match


@lru_cache(maxsize=256)
def _circle(blocks: Segmentation, version: int, tbs_lbrm_bits: int | None) -> Integers:
    limit = tbs_lbrm_bits and 3 * tbs_lbrm_bits // (2 * blocks.count)
    if limit is not None and limit < blocks.code.k:
        raise SettingsError(
            f"tbs_lbrm_bits = {tbs_lbrm_bits} makes a buffer too small for a block of "
            f"{blocks.size} bits."
        )
    return blocks.code.circle(version, limit=limit).astype(np.uint32)


_scrambling = lru_cache(maxsize=32)(gold)


class NrLayout:
    """Where the bits of one user's codewords lie in one round.

    places: the numbers of its vectors, among the `vectors` of all who are detected with it.
    """

    def __init__(
        self, grant: NrGrant, blocks: Segmentation, places: Integers, vectors: int
    ) -> None:
        self.code, self.places, self._bits = blocks.code, places, grant.bits_per_symbol
        self._sent = grant.layers, vectors * self._bits
        self._codewords = blocks.count, blocks.code.n
        seed = (grant.rnti << 15) + grant.data_scrambling_id
        scrambling = _scrambling(seed, len(places) * grant.layers * self._bits)
        self._tables = _circle(blocks, grant.rv, grant.tbs_lbrm_bits), scrambling, places

    @staticmethod
    def check(grant: NrGrant, blocks: Segmentation) -> None:
        """Refuse a grant that cannot carry these code blocks."""
        _circle(blocks, grant.rv, grant.tbs_lbrm_bits)

    def modulate(self, codewords: Bits) -> Complex:
        """(count, n) codewords to the (layers, places) symbols."""
        sent = np.zeros(self._sent, np.uint8)
        self._match(sent, codewords, receiving=False)
        by_symbol = sent.reshape(len(sent), -1, self._bits)
        labels = by_symbol @ (1 << np.arange(self._bits)).astype(np.uint8)
        return np.asarray(points(self._bits)[labels[:, self.places]])

    def recover(self, llrs: Floats) -> Floats:
        """(layers, vectors * bits) LLRs as they were sent, to those of the (count, n) codewords."""
        codewords = np.zeros(self._codewords, np.float32)
        self._match(llrs, codewords, receiving=True)
        return codewords

    def _match(self, sent: np.ndarray, codewords: np.ndarray, *, receiving: bool) -> None:
        if (sent.shape, codewords.shape) != (self._sent, self._codewords):
            raise ValueError(f"expected {self._sent} bits of {self._codewords} codewords")
        _matcher(self._bits, receiving)(*self._tables, sent, codewords)
