"""CRC-32, as in Ethernet and zlib, for kernels. Bytes are held in little-endian 64-bit words."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from harqcomb.coding.unrolling import rolled
from harqcomb.simd import Integers, inline, load_lanes, store, target_has
from harqcomb.simd.vector import call_llvm

RESIDUE = 0x2144DF1C  # the CRC of any bytes followed by their CRC
_POLYNOMIAL, _ONES = 0xEDB88320, 0xFFFFFFFF


def _tables() -> Integers:
    """Row i is the CRC of a byte followed by i zero bytes, so that eight go at a time."""
    tables = np.zeros((8, 256), np.uint32)
    value = np.arange(256, dtype=np.uint32)
    for row in tables:
        for _ in range(8):
            value = np.where(value & 1, value >> 1 ^ np.uint32(_POLYNOMIAL), value >> 1)
        row[:] = value
    return tables


def _power(exponent: int) -> int:
    """x to that power modulo the polynomial, with x^0 in bit 32."""
    value = 1 << 31
    for _ in range(exponent):
        value = value >> 1 ^ _POLYNOMIAL * (value & 1)
    return value << 1


_TABLES = _tables()
_FACTORS = np.array([_power(128 + 32), _power(128 - 32)], np.uint64)  # move 16 bytes on by 16


@inline
def _divide(words: Integers, first: int, size: int, remainder: int) -> np.int64:
    """Go on from a word to the end of the first `size` bytes, and give their CRC."""
    crc = np.uint64(remainder)
    for i in range(first, size // 8):
        rolled()
        mixed, crc = words[i] ^ crc, np.uint64(0)
        for byte in range(8):
            crc ^= _TABLES[7 - byte, mixed >> np.uint64(8 * byte) & np.uint64(255)]
    for byte in range(size % 8):
        rolled()
        mixed = words[size // 8] >> np.uint64(8 * byte) ^ crc
        crc = _TABLES[0, mixed & np.uint64(255)] ^ crc >> np.uint64(8)
    return np.int64(crc) ^ _ONES


@inline
def crc32(words: Integers, size: int) -> np.int64:
    """Of the first `size` bytes."""
    return _divide(words, 0, size, _ONES)


@intrinsic
def _multiply(_: Any, left: Any, right: Any) -> Any:
    """The sum of the carry-less products of two pairs of words."""

    def emit(context: Any, builder: Any, typed: Any, args: Any) -> Any:
        halves = (ir.IntType(8)(each) for each in (0x00, 0x11))
        return builder.xor(
            *(call_llvm(builder, "x86.pclmulqdq", left.llvm, *args, x) for x in halves)
        )

    return left(left, right), emit


@inline
def _folded_crc32(words: Integers, size: int) -> np.int64:
    """Each 16 bytes are replaced by what they leave in the next 16, which has the same CRC."""
    words[0] ^= np.uint64(_ONES)
    state, last = load_lanes(words, 0, 2), 2 * max(size // 16 - 1, 0)
    for at in range(2, last + 1, 2):
        rolled()
        state = _multiply(state, load_lanes(_FACTORS, 0, 2)) ^ load_lanes(words, at, 2)
    store(words, last, state)
    return _divide(words, last, size, 0)


#: As `crc32`, and faster. It needs four bytes or more in two words or more, and spoils them.
folded_crc32 = _folded_crc32 if target_has("pclmul") else crc32
