"""Decoding a codeword whose bits are not in the order of the matrix's columns."""

from typing import NamedTuple

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.simd import Floats, Integers, Mask, kernel

FILLER = -1
_WORDS_AT_ONCE = 128


class Mapping(NamedTuple):
    """How a codeword of n bits holds one or more words of a matrix.

    places: (words, columns), the bit that each column is, or FILLER for one known to be zero.
    Every word has its fillers in the same columns. Bits that no column names are decoded as zero.
    """

    places: Integers
    n: int

    @classmethod
    def plain(cls, n: int) -> "Mapping":
        return cls(np.arange(n)[None], n)


def runs_of(places: Integers) -> Integers:
    """(runs, 3): the first bit, first column and length of each stretch of places: (columns,)."""
    columns = np.flatnonzero(places != FILLER)
    bits = places[columns]
    jumps = (np.diff(columns, prepend=-2) != 1) | (np.diff(bits, prepend=-2) != 1)
    starts = np.flatnonzero(jumps)
    return np.stack([bits[starts], columns[starts], np.diff(starts, append=len(bits))], axis=1)


@kernel
def _copy(source: Floats, rows: Integers, runs: Integers, target: Floats, to: Integers) -> None:
    """From some rows to others. A run is (start in the source, start in the target, length)."""
    for index in range(len(rows)):
        old, new = source[rows[index]], target[to[index]]
        for run in range(len(runs)):
            start, goal = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
            for i in range(np.uint64(runs[run, 2])):
                new[goal + i] = old[start + i]


class _MappedDecoder(Decoder):
    """A decoder that reorders bits for another."""

    def __init__(self, inner: Decoder, mapping: Mapping) -> None:
        super().__init__(mapping.n, inner.iterations)
        self._inner, self._size = inner, mapping.places.size
        self._fillers = np.flatnonzero(mapping.places == FILLER)
        self._inward = runs_of(mapping.places.ravel())
        self._outward = np.ascontiguousarray(self._inward[:, [1, 0, 2]])

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        chosen, soft = np.flatnonzero(wanted), len(result.posterior) > 0
        for first in range(0, len(chosen), _WORDS_AT_ONCE):
            rows = chosen[first : first + _WORDS_AT_ONCE]
            count, own = len(rows), np.arange(len(rows))
            columns = np.empty((count, self._size), np.float32)
            columns[:, self._fillers] = np.inf
            _copy(llrs, rows, self._inward, columns, own)
            decoded = self._inner.decode(columns.reshape(-1, self._inner.n), soft=soft)
            _copy(decoded.bits.reshape(count, -1), own, self._outward, result.bits, rows)
            result.iterations[rows] = decoded.iterations.reshape(count, -1).max(axis=1)
            if soft:
                posterior = decoded.posterior.reshape(count, -1)
                _copy(posterior, own, self._outward, result.posterior, rows)


def mapped(inner: Decoder, mapping: Mapping | None) -> Decoder:
    """A decoder of whole codewords. The iterations reported are those of the slowest word."""
    if mapping is None or np.array_equal(mapping.places, np.arange(mapping.n)[None]):
        return inner
    return _MappedDecoder(inner, mapping)
