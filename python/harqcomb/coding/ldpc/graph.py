"""Parity-check matrices."""

from typing import NamedTuple

import numpy as np

from harqcomb.simd import Integers


class Checks(NamedTuple):
    """Any matrix of n columns. Check c meets `bits[starts[c] : starts[c + 1]]`."""

    n: int
    starts: Integers
    bits: Integers


def expand(shifts: Integers, z: int) -> Checks:
    """The checks of a base matrix, a base row at a time. `shifts` is as in `BaseMatrix`."""
    lanes, columns = np.arange(z)[:, None], [np.flatnonzero(row >= 0) for row in shifts]
    rows = [met * z + (lanes + row[met]) % z for row, met in zip(shifts, columns, strict=True)]
    starts = np.cumsum([0, *np.repeat([len(met) for met in columns], z)])
    return Checks(shifts.shape[1] * z, starts, np.concatenate(rows, axis=None))


class BaseMatrix(NamedTuple):
    """A quasi-cyclic matrix.

    shifts: (rows, columns); check r of a block meets bit (r + shift) mod z; -1 is no block.
    """

    shifts: Integers
    z: int

    @property
    def degrees(self) -> Integers:
        """(rows,) the blocks of each row."""
        return np.asarray((self.shifts >= 0).sum(axis=1))
