"""Payload bytes to message bits and back: CRC-32, then scrambling.

A message of k bits holds k // 8 - 4 payload bytes, their CRC-32 (as in Ethernet and zlib, low byte
first) and zeros to fill, each byte low bit first. All of it is scrambled by a sequence made from a
key. A block read with the wrong key fails its CRC, and so does one decoded from no signal.
"""

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.simd import Bits, Bytes, Integers, Mask, bitmask, inline, kernel, load_lanes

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
    tables: Integers, bits: Bits, keys: Integers, wanted: Mask, payloads: Bytes, passed: Mask
) -> None:
    size = payloads.shape[1]
    count = 8 * (size + CRC_BYTES)
    words = np.empty(-(-count // 64), np.uint64)
    octets = words.view(np.uint8)
    for row in range(len(bits)):
        if not wanted[row]:
            continue
        for i in range(count // 64):
            words[i] = bitmask(load_lanes(bits, row * bits.shape[1] + 64 * i, 64) != 0)
        for i in range(count // 64 * 8, count // 8):
            octets[i] = bitmask(load_lanes(bits, row * bits.shape[1] + 8 * i, 8) != 0)
        _scramble(words, keys[row])
        crc = _crc32(tables, words, size)
        for byte in range(CRC_BYTES):
            crc ^= np.int64(octets[size + byte]) << 8 * byte
        passed[row], payload = crc == 0, payloads[row]
        for i in range(size):
            payload[i] = octets[i]


def pack(payloads: Bytes, keys: ArrayLike, k: int) -> Bits:
    """payloads: (count, payload_size(k)). keys: (count,) 64-bit. Gives (count, k) bits."""
    count, key_array = len(payloads), np.ascontiguousarray(keys, np.uint64)
    if key_array.shape != (count,) or payload_size(k) < 0:
        raise ValueError(f"need {count} keys and k >= 32, not {key_array.shape} and k = {k}")
    words = np.zeros((count, -(-k // 64)), np.uint64)
    octets = words.view(np.uint8)
    octets[:, : payload_size(k)] = payloads
    _seal(_TABLES, payload_size(k), key_array, words, octets)
    return np.unpackbits(octets, axis=1, count=k, bitorder="little")


def unpack(bits: Bits, keys: Integers, wanted: Mask, payloads: Bytes, passed: Mask) -> None:
    """Fill in the wanted rows' payloads, from the start of their bits, and whether they passed.

    bits: (count, at least k). payloads: (count, payload_size(k)). The others: (count,).
    """
    rows = keys.shape == wanted.shape == passed.shape == bits.shape[:1] == payloads.shape[:1]
    if not rows or 8 * (payloads.shape[1] + CRC_BYTES) > bits.shape[1]:
        raise ValueError(f"{bits.shape} bits and {keys.shape} keys are not {payloads.shape} bytes")
    _open(_TABLES, bits, keys, wanted, payloads, passed)
