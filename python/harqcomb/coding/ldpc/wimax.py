"""The LDPC codes of IEEE 802.16e."""

import numpy as np

from harqcomb.coding.base import ChannelCode, Decoder
from harqcomb.coding.ldpc.choice import matrix_decoder
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.wimax_tables import BASE_MATRICES
from harqcomb.simd import Bits, Integers, kernel, load_lanes, splat, store

_COLUMNS = 24
_LARGEST_Z = 96
_WIDTH = 128  # holds a circulant. LLVM takes a vector apart unless its width is a power of two.
_ONE_VECTOR = 64
_PIECE = 32  # divides every length


class WimaxCode(ChannelCode):
    """One of the 114 codes, from its `N:RATE`. `shifts` is the base matrix at lifting size `z`."""

    def __init__(self, parameters: str) -> None:
        self.name = f"wimax:{parameters}"
        length, _, rate = parameters.partition(":")
        self.n = int(length)
        self.z = self.n // _COLUMNS
        base = np.array(BASE_MATRICES[rate].replace("-", "-1").split(), int).reshape(-1, _COLUMNS)
        scaled = base % self.z if rate == "2/3A" else base * self.z // _LARGEST_Z
        self.shifts = np.where(base < 0, -1, scaled)
        self.k = self.n - len(base) * self.z

    def _add_parity(self, codewords: Bits) -> None:
        _add_parity(self.shifts, self.z, codewords)

    def decoder(self, kind: str = "fixed", iterations: int = 20, scale: float = 0.75) -> Decoder:
        shifts = self.shifts[self.row_order(kind)]
        return matrix_decoder(BaseMatrix(shifts, self.z), kind, iterations, scale)

    def row_order(self, kind: str) -> list[int]:
        """The order in which a decoder takes the base rows.

        A row of the fixed decoder that fits one vector has to wait for the stores of the row
        before, if they share a column. So for those, each row shares as few as it can.
        """
        used, order = (self.shifts >= 0).astype(int), [0]
        if kind != "fixed" or self.z > _ONE_VECTOR:
            return list(range(len(used)))
        while len(order) < len(used):
            shared = used @ (len(used) * used[order[-1]] + used[order[-2:][0]])
            shared[order] = shared.max() + 1
            order.append(int(shared.argmin()))
        return order

    def parity_order(self, per_round: int) -> Integers:
        """Whole circulants, spread evenly over those not yet sent.

        The parity bits form a chain. A run of punctured circulants is recovered slowly, one link
        an iteration, and puncturing inside circulants is worse still.
        """
        unsent, order = list(range(len(self.shifts))), []
        while unsent:
            count = min(max(-(-per_round // self.z), 1), len(unsent))
            chosen = [unsent[(2 * i + 1) * len(unsent) // (2 * count)] for i in range(count)]
            order += chosen
            unsent = [block for block in unsent if block not in chosen]
        return (self.k + np.array(order)[:, None] * self.z + np.arange(self.z)).ravel()


@kernel
def _add_parity(shifts: Integers, z: int, codewords: Bits) -> None:
    """Back-substitution through the dual diagonal, in time linear in the length.

    Summing all rows cancels every parity column but the first, of which one block remains.
    """
    rows, n = len(shifts), codewords.shape[1]
    first = _COLUMNS - rows
    odd_shift = shifts[1 : rows - 1, first].max()
    word = np.zeros(n + _WIDTH, np.uint8)
    doubled = np.zeros((first + 1, 2 * _WIDTH), np.uint8)
    sums = np.zeros((rows, _WIDTH), np.uint8)
    for index in range(len(codewords)):
        for at in range(0, n, _PIECE):
            store(word, at, load_lanes(codewords, index * n + at, _PIECE))
        for column in range(first):
            for at in (0, z):
                store(doubled, column * 2 * _WIDTH + at, load_lanes(word, column * z, _WIDTH))
        overall = splat(0, np.uint8, _WIDTH)
        for row in range(rows):
            row_sum = splat(0, np.uint8, _WIDTH)
            for column in range(first):
                if shifts[row, column] >= 0:
                    at = column * 2 * _WIDTH + shifts[row, column]
                    row_sum ^= load_lanes(doubled, at, _WIDTH)
            store(sums, row * _WIDTH, row_sum)
            overall ^= row_sum
        last = first * 2 * _WIDTH
        store(doubled, last, overall)
        store(doubled, last + z, overall)
        store(word, first * z, load_lanes(doubled, last + (z - odd_shift) % z, _WIDTH))
        chain = splat(0, np.uint8, _WIDTH)
        for row in range(rows - 1):
            chain ^= load_lanes(sums, row * _WIDTH, _WIDTH)
            if shifts[row, first] >= 0:
                chain ^= load_lanes(doubled, last + (shifts[row, first] - odd_shift) % z, _WIDTH)
            store(word, (first + 1 + row) * z, chain)
        for at in range(0, n, _PIECE):
            store(codewords, index * n + at, load_lanes(word, at, _PIECE))
