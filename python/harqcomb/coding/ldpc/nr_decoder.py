"""Decoding 5G NR on just the rows whose parity was heard.

A row past the core has a parity column to itself. While that column's LLRs are all zero, the row's
messages to every other bit are zero too, so leaving it out changes nothing for them.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.code_blocks import CodeBlocks
from harqcomb.coding.ldpc.choice import check_kind, matrix_decoder
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.mapped import FILLER, Mapping
from harqcomb.coding.ldpc.nr_encoder import CORE_ROWS
from harqcomb.simd import Floats, Integers, Mask, kernel

# Each code needs one for each set of redundancy versions. An adaptive link meets hundreds of those
# in time, at up to 0.2 MB each, so one limit holds for all codes together.
_KEPT_DECODERS = 64
_UNWANTED = 0


@kernel
def _rows_heard(llrs: Floats, wanted: Mask, starts: Integers, z: int, sets: Integers) -> None:
    """A bit for each row to use. starts: (code blocks, rows), where each parity column begins."""
    for word in range(len(llrs)):
        if not wanted[word]:
            continue
        heard = (1 << CORE_ROWS) - 1
        for block in range(len(starts)):
            for row in range(CORE_ROWS, starts.shape[1]):
                column = llrs[word, starts[block, row] :]
                found = abs(column[0]) > 0
                for i in range(0 if found else z):
                    found |= abs(column[i]) > 0
                heard |= int(found) << row
        sets[word] = heard


class NrDecoder(Decoder):
    """An NR LDPC decoder that leaves out the rows whose parity was never heard.

    Parity of those rows is zero in the result. places: (words, columns), as in a `Mapping`.
    """

    def __init__(
        self,
        matrix: BaseMatrix,
        places: Integers,
        n: int,
        kind: str,
        iterations: int,
        scale: float,
    ) -> None:
        super().__init__(n, iterations)
        check_kind(kind)
        self._matrix, self._choice = matrix, (kind, iterations, scale)
        self._places = places.reshape(len(places), -1, matrix.z)
        self._starts = np.ascontiguousarray(self._places[:, -len(matrix.shifts) :, 0])

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        for decoder, rows in self._by_rows_heard(llrs, wanted):
            decoder._decode(llrs, rows, result)

    def _decode_blocks(self, llrs: Floats, wanted: Mask, blocks: CodeBlocks) -> int:
        parts = self._by_rows_heard(llrs, wanted)
        return sum(decoder._decode_blocks(llrs, rows, blocks) for decoder, rows in parts)

    def _by_rows_heard(self, llrs: Floats, wanted: Mask) -> Iterator[tuple[Decoder, Mask]]:
        """Each decoder that is needed, with the (count,) codewords that are for it."""
        sets = np.full(len(llrs), _UNWANTED, np.int64)
        _rows_heard(llrs, wanted, self._starts, self._matrix.z, sets)
        for heard in set(sets.tolist()) - {_UNWANTED}:
            yield self._for_rows(heard), sets == heard

    @lru_cache(_KEPT_DECODERS)  # noqa: B019 (it keeps no more than so many alive)
    def _for_rows(self, heard: int) -> Decoder:
        shifts, z = self._matrix
        shifts = shifts[heard >> np.arange(len(shifts)) & 1 == 1]
        columns = (shifts >= 0).any(axis=0) & (self._places[0, :, 0] != FILLER)
        mapping = Mapping(self._places[:, columns].reshape(len(self._places), -1), self.n)
        return matrix_decoder(BaseMatrix(shifts[:, columns], z), *self._choice, mapping)
