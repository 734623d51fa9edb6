"""Between a transport block's bytes and its code blocks: 3GPP TS 38.212, sections 5.1 and 5.2.2."""

from functools import cache, lru_cache

import numpy as np

from harqcomb.coding.ldpc.nr import NrCode, block_count
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.tables import LARGEST_SMALL_BLOCK, base_graph
from harqcomb.settings import SettingsError
from harqcomb.simd import (
    Bits,
    Bytes,
    Integers,
    Lanes,
    Mask,
    convert,
    inline,
    load_lanes,
    reinterpret,
    short_kernel,
    store,
)

# The polynomials, each at the top of a register of three bytes.
_CRC24A, _CRC24B, _CRC16 = 0x864CFB, 0x800063, 0x102100
_STEP = 8  # bytes that are divided at once


@cache
def _crc_tables(polynomial: int) -> Integers:
    """(_STEP, 256): the remainder of each byte, when so many zero bytes follow it."""
    tables, table = [], np.arange(256) << 16
    for _ in range(_STEP):
        for _ in range(8):
            table = (table << 1 ^ (table >> 23) * polynomial) & 0xFFFFFF
        tables.append(table)
    return np.array(tables, np.uint32)


@inline
def _remainder(tables: Integers, row: Bytes) -> int:
    crc, whole = 0, len(row) - len(row) % _STEP
    for at in range(0, whole, _STEP):
        following = 0
        for i in range(_STEP - 1, -1, -1):
            byte = row[np.uint64(at + i)] ^ (crc >> 16 - 8 * i if i < 3 else 0)
            following ^= tables[_STEP - 1 - i, np.uint8(byte)]
        crc = following
    for at in range(whole, len(row)):
        crc = (crc << 8 & 0xFFFFFF) ^ tables[0, np.uint8(crc >> 16 ^ row[at])]
    return crc


@short_kernel
def _divide(tables: Integers, rows: Bytes, remainders: Bytes) -> None:
    for row in range(len(rows)):
        crc = _remainder(tables, rows[row])
        for i in range(3):
            remainders[row, i] = crc >> 16 - 8 * i & 255


def _crc(polynomial: int, rows: Bytes) -> Bytes:
    """(count, bytes) to the (count, 2 or 3) bytes that follow them."""
    remainders = np.empty((len(rows), 3), np.uint8)
    _divide(_crc_tables(polynomial), np.array(rows, order="C"), remainders)
    return remainders[:, :2] if polynomial == _CRC16 else remainders


@inline
def _packed(bits: Lanes) -> Lanes:
    """The product gathers the lowest bit of each of eight bytes, the first highest."""
    return convert(reinterpret(bits, np.uint64) * np.uint64(0x8040201008040201) >> 56, np.uint8)


@short_kernel
def _check(tables: Integers, bits: Bits, wanted: Mask, messages: Bytes, good: Mask) -> bool:
    has_blank, size = False, messages.shape[1]
    for row in range(len(bits)):
        if wanted[row]:
            source, message = row * bits.shape[1], messages[row]
            for i in range(0, size - 7, 8):
                store(message, i, _packed(load_lanes(bits, source + 8 * i, 64)))
            for i in range(size - size % 8, size):
                store(message, i, _packed(load_lanes(bits, source + 8 * i, 8)))
            good[row] = _remainder(tables, message) == 0
            has_blank |= good[row] and not message.any()
    return has_blank


class Segmentation:
    """How a transport block of `size` bits becomes `count` codewords of one LDPC `code`."""

    def __init__(self, size: int, graph: int) -> None:
        self.size = size
        self._polynomial = _CRC24A if size > LARGEST_SMALL_BLOCK else _CRC16
        length = size + (24 if size > LARGEST_SMALL_BLOCK else 16)
        self.count = block_count(graph, length)
        if length % (8 * self.count):
            raise SettingsError(
                f"tbs_bits = {size} is no size of the standard: with its CRC it does not split "
                f"into {self.count} code blocks of whole bytes."
            )
        self._share = length // self.count // 8
        self._tables = _crc_tables(_CRC24B if self.count > 1 else self._polynomial)
        self.code = NrCode(f"{8 * self._share + (24 if self.count > 1 else 0)}:bg{graph}")

    def encode(self, payload: bytes) -> Bits:
        """(count, n) codewords."""
        whole = np.frombuffer(payload, np.uint8)[None]
        messages = np.hstack([whole, _crc(self._polynomial, whole)]).reshape(self.count, -1)
        if self.count > 1:
            messages = np.hstack([messages, _crc(_CRC24B, messages)])
        return self.code.encode(np.unpackbits(messages, axis=1))

    def check(self, bits: Bits, wanted: Mask, messages: Bytes, good: Mask) -> bool:
        """Pack the wanted rows of (count, n) decisions into (count, k / 8) messages, and mark in
        `good` whether their CRCs hold. Gives whether any of them is all zeros."""
        shapes = (self.count, self.code.n), (self.count, self.code.k // 8), (self.count,)
        if (bits.shape, messages.shape, good.shape) != shapes or wanted.shape != good.shape:
            raise ValueError(f"expected decisions, messages and masks of {shapes}")
        return bool(_check(self._tables, bits, wanted, messages, good))

    def payload(self, messages: Bytes) -> tuple[bytes, bool]:
        """What all (count, k / 8) messages hold, and whether the transport block's CRC does."""
        whole = messages[:, : self._share].reshape(1, -1)
        return whole[0, : self.size // 8].tobytes(), not any(_crc(self._polynomial, whole)[0])


_segmentation = lru_cache(maxsize=64)(Segmentation)


def segmentation(first: NrGrant) -> Segmentation:
    """That of a transport block, which the grant of its first round fixes."""
    return _segmentation(
        first.payload_bits, base_graph(first.payload_bits, (first.rate_x1024 or 0) / 1024)
    )
