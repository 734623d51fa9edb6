"""Payload bytes to message bits and back: CRC-32, then scrambling.

A message of k bits holds k // 8 - 4 payload bytes, their CRC-32 (as in Ethernet and zlib, low byte
first) and zeros to fill, each byte low bit first. All of it is scrambled by a sequence made from a
key. A block read with the wrong key fails its CRC, and so does one decoded from no signal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.coding.crc import RESIDUE, crc32, folded_crc32
from harqcomb.coding.unrolling import pointers, rolled
from harqcomb.simd import (
    Bits,
    Bytes,
    Integers,
    Mask,
    bitmask,
    inline,
    kernel,
    load_lanes,
    reinterpret,
    store,
)

CRC_BYTES = 4


class CodeBlocks(NamedTuple):
    """What it takes to read decoded messages, and where the results go. Arrays are contiguous.

    keys: (count,) uint64. passed: (count,), whether each CRC holds.
    payloads: (count, at least size), of which each row's first `size` bytes are written.
    """

    keys: Integers
    payloads: Bytes
    passed: Mask
    size: int

    def flat(self, count: int, n: int) -> tuple:
        """For kernels that read (count, n) bits: with flat payloads, and then their width."""
        keys, payloads, passed, size = self
        rows = keys.shape == passed.shape == payloads.shape[:-1] == (count,)
        if not rows or not 0 <= size <= min(payloads.shape[-1], payload_size(n)):
            raise ValueError(
                f"{count, n} bits and {keys.shape} keys do not give {size} bytes a row of "
                f"{payloads.shape} payloads, and {passed.shape} verdicts"
            )
        if not all(each.flags.c_contiguous for each in (keys, payloads, passed)):
            raise ValueError("keys, payloads and verdicts must be contiguous")
        return keys, payloads.ravel(), passed.view(np.uint8), size, payloads.shape[1]


def payload_size(k: int) -> int:
    return k // 8 - CRC_BYTES


_WORDS = 8  # are scrambled at a time
_INCREMENTS = np.arange(1, _WORDS + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(state: Integers) -> Integers:
    """The output function of SplitMix64."""
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state ^ state >> np.uint64(31)


@inline
def _scramble(words: Integers, count: int, key: Integers) -> None:
    """At least so many words, in whole vectors."""
    states = load_lanes(_INCREMENTS, 0, _WORDS) + _mix(key)
    for i in range(0, count, _WORDS):
        rolled()
        store(words, i, load_lanes(words, i, _WORDS) ^ _mix(states))
        states += _INCREMENTS[-1]


@kernel
def _seal(size: int, keys: Integers, words: Integers, octets: Bytes) -> None:
    for row in range(len(words)):
        crc = crc32(words[row], size)
        for byte in range(CRC_BYTES):
            octets[row, size + byte] = crc >> 8 * byte & 255
        _scramble(words[row], words.shape[1], keys[row])


@inline
def open_block(bits: Bits, start: int, row: int, blocks: tuple, words: Integers) -> None:
    """Fill in a row of `CodeBlocks.flat`, from the bits at flat index `start`. words: `room`."""
    keys, payloads, passed, size, width = blocks
    count, first = size + CRC_BYTES, row * width
    for i in range(count // 8):
        rolled()
        words[i] = bitmask(load_lanes(bits, start + 64 * i, 64) != 0)
    last = np.uint64(0)
    for i in range(count - 1, count // 8 * 8 - 1, -1):
        rolled()
        last = last << np.uint64(8) | bitmask(load_lanes(bits, start + 8 * i, 8) != 0)
    words[count // 8] = last
    _scramble(words, count // 8 + 1, keys[row])
    for i in range(size // 8):
        rolled()
        store(payloads, first + 8 * i, reinterpret(load_lanes(words, i, 1), np.uint8))
    for i in range(size % 8):
        rolled()
        payloads[first + size // 8 * 8 + i] = words[size // 8] >> np.uint64(8 * i)
    passed[row] = folded_crc32(words, count) == RESIDUE


def room(n: int) -> Integers:
    """Working memory for `open_block`, on up to n bits."""
    return np.zeros(n // 64 + _WORDS, np.uint64)


@kernel
def _open(bits: Bits, wanted: Mask, blocks: tuple, words: Integers) -> None:
    for row in range(len(bits)):
        if wanted[row]:
            open_block(bits, row * bits.shape[1], row, pointers(blocks), words)


def open_blocks(bits: Bits, wanted: Mask, blocks: CodeBlocks) -> None:
    """Fill in the wanted rows of the blocks. bits: (count, at least k). wanted: (count,)."""
    flat = blocks.flat(*bits.shape)
    if wanted.shape != blocks.keys.shape:
        raise ValueError(f"wanted must be {blocks.keys.shape}, not {wanted.shape}")
    _open(bits, wanted, flat, room(bits.shape[1]))


def pack(payloads: Bytes, keys: ArrayLike, k: int) -> Bits:
    """payloads: (count, payload_size(k)). keys: (count,) 64-bit. Gives (count, k) bits."""
    count, key_array = len(payloads), np.ascontiguousarray(keys, np.uint64)
    if key_array.shape != (count,) or payload_size(k) < 0:
        raise ValueError(f"need {count} keys and k >= 32, not {key_array.shape} and k = {k}")
    words = np.zeros((count, -(-k // (64 * _WORDS)) * _WORDS), np.uint64)
    octets = words.view(np.uint8)
    octets[:, : payload_size(k)] = payloads
    _seal(payload_size(k), key_array, words, octets)
    return np.unpackbits(octets, axis=1, count=k, bitorder="little")
