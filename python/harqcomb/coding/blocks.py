"""Payload bytes to message bits and back: CRC-32, then scrambling.

A message of k bits holds k // 8 - 4 payload bytes, their CRC-32 (as in Ethernet and zlib, low byte
first) and zeros to fill, each byte low bit first. All of it is scrambled by a sequence made from a
key. A block read with the wrong key fails its CRC, and so does one decoded from no signal.
"""

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.simd import Bits, Bytes, Integers, Mask, inline, kernel

CRC_BYTES = 4


def payload_size(k: int) -> int:
    return k // 8 - CRC_BYTES


def _crc_tables() -> Integers:
    """Row i is the CRC of a byte followed by i zero bytes, so that eight go at a time."""
    tables = np.zeros((8, 256), np.uint32)
    value = np.arange(256, dtype=np.uint32)
    for row in tables:
        for _ in range(8):
            value = np.where(value & 1, value >> 1 ^ np.uint32(0xEDB88320), value >> 1)
        row[:] = value
    return tables


_TABLES = _crc_tables()


@inline
def _crc32(tables: Integers, words: Integers, size: int) -> np.int64:
    """The CRC of the first `size` bytes of little-endian 64-bit words."""
    crc = np.uint64(0xFFFFFFFF)
    for i in range(size // 8):
        mixed, crc = words[i] ^ crc, np.uint64(0)
        for byte in range(8):
            crc ^= tables[7 - byte, mixed >> np.uint64(8 * byte) & np.uint64(255)]
    for byte in range(size % 8):
        mixed = words[size // 8] >> np.uint64(8 * byte) ^ crc
        crc = tables[0, mixed & np.uint64(255)] ^ crc >> np.uint64(8)
    return np.int64(crc) ^ 0xFFFFFFFF


@inline
def _mix(state: Integers) -> Integers:
    """The output function of SplitMix64."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@inline
def _scramble(words: Integers, key: Integers) -> None:
    state = _mix(key)
    for i in range(len(words)):
        state += np.uint64(0x9E3779B97F4A7C15)
        words[i] ^= _mix(state)


@kernel
def _seal(tables: Integers, size: int, keys: Integers, words: Integers, octets: Bytes) -> None:
    for row in range(len(words)):
        crc = _crc32(tables, words[row], size)
        for byte in range(CRC_BYTES):
            octets[row, size + byte] = crc >> 8 * byte & 255
        _scramble(words[row], keys[row])


@kernel
def _open(
    tables: Integers, size: int, keys: Integers, words: Integers, octets: Bytes, passed: Mask
) -> None:
    for row in range(len(words)):
        _scramble(words[row], keys[row])
        crc = _crc32(tables, words[row], size)
        for byte in range(CRC_BYTES):
            crc ^= np.int64(octets[row, size + byte]) << 8 * byte
        passed[row] = crc == 0


def _workspace(count: int, k: int, keys: ArrayLike) -> tuple[Integers, Integers, Bytes]:
    key_array = np.ascontiguousarray(keys, np.uint64)
    if key_array.shape != (count,) or payload_size(k) < 0:
        raise ValueError(f"need {count} keys and k >= 32, not {key_array.shape} and k = {k}")
    words = np.zeros((count, -(-k // 64)), np.uint64)
    return key_array, words, words.view(np.uint8)


def pack(payloads: Bytes, keys: ArrayLike, k: int) -> Bits:
    """payloads: (count, payload_size(k)). keys: (count,) 64-bit. Gives (count, k) bits."""
    key_array, words, octets = _workspace(len(payloads), k, keys)
    octets[:, : payload_size(k)] = payloads
    _seal(_TABLES, payload_size(k), key_array, words, octets)
    return np.unpackbits(octets, axis=1, count=k, bitorder="little")


def unpack(bits: Bits, keys: ArrayLike, k: int) -> tuple[Bytes, Mask]:
    """The payloads in the first k columns of the bits, and which of them passed the CRC."""
    key_array, words, octets = _workspace(len(bits), k, keys)
    octets[:, : k // 8] = np.packbits(bits[:, : k // 8 * 8], axis=1, bitorder="little")
    passed = np.empty(len(bits), bool)
    _open(_TABLES, payload_size(k), key_array, words, octets, passed)
    return octets[:, : payload_size(k)], passed
