"""The parity and the CRC of 5G NR code blocks."""

import numpy as np

from harqcomb.coding.unrolling import rolled
from harqcomb.simd import Bits, Integers, inline, kernel, load_lanes, splat, store

CORE_ROWS = 4  # each later row has a parity column to itself
CRC_BITS = 24
_CRC_POLYNOMIAL = 0x800063
_STRIP = 64


@kernel
def _crc24b(bits: Bits, crcs: Bits) -> None:
    for block in range(len(bits)):
        crc = 0
        for i in range(bits.shape[1]):
            feedback = (crc >> CRC_BITS - 1 ^ bits[block, i]) & 1
            crc = crc << 1 ^ -feedback & _CRC_POLYNOMIAL
        for i in range(CRC_BITS):
            crcs[block, i] = crc >> CRC_BITS - 1 - i & 1


def crc24b(bits: Bits) -> Bits:
    """(count, size) bits to the (count, 24) that follow them (TS 38.212, 5.1)."""
    crcs = np.empty((len(bits), CRC_BITS), np.uint8)
    _crc24b(bits, crcs)
    return crcs


@inline
def _copy(source: Bits, start: int, count: int, target: Bits, to: int) -> None:
    """By flat indices, and without going past either end."""
    whole = count - count % _STRIP
    for at in range(0, whole, _STRIP):
        rolled()
        store(target, to + at, load_lanes(source, start + at, _STRIP))
    for at in range(whole, count):
        rolled()
        store(target, to + at, load_lanes(source, start + at, 1))


@kernel
def _substitute(
    starts: Integers, reads: Integers, z: int, bits: Bits, memory: tuple, codewords: Bits
) -> None:
    """bits: (count, blocks, size). The parity of a row's blocks ends its row of codewords.

    memory: a block's columns in a line, zero at first; and a row for each message or core column,
    which holds it twice over, so that a rotation is a load.
    """
    line, doubled = memory
    (count, blocks, size), rows, stride = bits.shape, len(starts) - 1, doubled.shape[1]
    first, strips = len(doubled) - CORE_ROWS, -(-z // _STRIP)
    for block in range(count * blocks):
        _copy(bits, block * size, size, line, 0)
        for column in range(first + rows):
            for strip in range(strips if column >= first else 0):
                rolled()
                total = splat(0, np.uint8, _STRIP)
                for edge in range(starts[column - first], starts[column - first + 1]):
                    rolled()
                    total ^= load_lanes(doubled, reads[np.uint64(edge)] + strip * _STRIP, _STRIP)
                store(line, column * z + strip * _STRIP, total)
            # The first copy overruns into the second, and so comes first.
            for copy in range(2 if column < len(doubled) else 0):
                for strip in range(strips):
                    rolled()
                    part = load_lanes(line, column * z + strip * _STRIP, _STRIP)
                    store(doubled, column * stride + copy * z + strip * _STRIP, part)
        end = (block // blocks + 1) * codewords.shape[1] - (blocks - 1 - block % blocks) * rows * z
        _copy(line, first * z, rows * z, codewords, end - rows * z)


class NrEncoder:
    """Gives each parity column as a sum of rotations of earlier columns.

    Summing the core rows cancels every parity column but the first, of which one block remains.
    Each other parity column is the last of some row, and is not rotated there.

    shifts: (rows, columns), as in `BaseMatrix`.
    """

    def __init__(self, shifts: Integers, z: int) -> None:
        rows, columns = shifts.shape
        self._z, self._length = z, columns * z + _STRIP
        self._shape = columns - rows + CORE_ROWS, 2 * z + _STRIP
        core, first = shifts[:CORE_ROWS], columns - rows
        odd_shift = core[1:-1, first].max()
        row, column = np.nonzero(core[:, :first] >= 0)
        sums = [column * self._shape[1] + (core[row, column] - odd_shift) % z]
        for check in np.delete(shifts, CORE_ROWS - 1, axis=0):
            column = np.flatnonzero(check >= 0)[:-1]
            sums.append(column * self._shape[1] + check[column])
        self._sums = np.cumsum([0, *map(len, sums)]), np.concatenate(sums)

    def add_parity(self, bits: Bits, codewords: Bits) -> None:
        """From (count, blocks, size) bits without fillers, to the ends of (count, n) codewords."""
        memory = np.zeros(self._length, np.uint8), np.empty(self._shape, np.uint8)
        _substitute(*self._sums, self._z, bits, memory, codewords)
