"""The parity and the CRC of 5G NR code blocks."""

import numpy as np

from harqcomb.simd import Bits, Integers, kernel, load_lanes, splat, store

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


@kernel
def _substitute(
    starts: Integers, reads: Integers, z: int, bits: Bits, columns: Bits, parity: Bits
) -> None:
    """Each row of `columns` holds a base column twice over, so that a rotation is a load."""
    rows, stride = len(starts) - 1, columns.shape[1]
    first = len(columns) - rows
    for block in range(len(bits)):
        for column in range(first):
            part = bits[block, column * z : (column + 1) * z]
            once, twice = columns[column], columns[column, z:]
            for i in range(len(part)):
                once[i] = part[i]
            for i in range(len(part)):
                twice[i] = part[i]
        for row in range(rows):
            # From the end, since the first copy overruns into the second.
            for lane in range((z - 1) // _STRIP * _STRIP, -1, -_STRIP):
                total = splat(0, np.uint8, _STRIP)
                for edge in range(starts[row], starts[row + 1]):
                    total ^= load_lanes(columns, reads[edge] + lane, _STRIP)
                store(columns, (first + row) * stride + lane, total)
                store(columns, (first + row) * stride + lane + z, total)
            solved, out = columns[first + row], parity[block, row * z :]
            for i in range(z):
                out[i] = solved[i]


class NrEncoder:
    """Gives each parity column as a sum of rotations of earlier columns.

    Summing the core rows cancels every parity column but the first, of which one block remains.
    Each other parity column is the last of some row, and is not rotated there.

    shifts: (rows, columns), as in `BaseMatrix`.
    """

    def __init__(self, shifts: Integers, z: int) -> None:
        rows, columns = shifts.shape
        self._z, self._rows, self._shape = z, rows, (columns, 2 * z + _STRIP)
        core, first = shifts[:CORE_ROWS], columns - rows
        odd_shift = core[1:-1, first].max()
        row, column = np.nonzero(core[:, :first] >= 0)
        sums = [column * self._shape[1] + (core[row, column] - odd_shift) % z]
        for check in np.delete(shifts, CORE_ROWS - 1, axis=0):
            column = np.flatnonzero(check >= 0)[:-1]
            sums.append(column * self._shape[1] + check[column])
        self._sums = np.cumsum([0, *map(len, sums)]), np.concatenate(sums)

    def parity(self, bits: Bits) -> Bits:
        """(count, size) bits of code blocks, without their fillers, to (count, rows * z)."""
        parity = np.empty((len(bits), self._rows * self._z), np.uint8)
        _substitute(*self._sums, self._z, bits, np.zeros(self._shape, np.uint8), parity)
        return parity
