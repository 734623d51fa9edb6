"""The LDPC codes of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2, 5.4.2, 5.5 and 7.2.2.

A codeword is the message, then each code block's CRC if there are several, then each block's
parity. It has the two punctured columns, which are never sent, but no filler bits.
"""

from functools import cache, lru_cache

import numpy as np

from harqcomb.coding.base import ChannelCode, Decoder, walk_circle
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.mapped import FILLER
from harqcomb.coding.ldpc.nr_decoder import NrDecoder
from harqcomb.coding.ldpc.nr_encoder import CRC_BITS, NrEncoder, crc24b
from harqcomb.coding.ldpc.nr_tables import BASE_GRAPHS
from harqcomb.settings import SettingsError
from harqcomb.simd import Bits, Integers

#: The set of each lifting size.
_SETS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}
_LARGEST_BLOCK = {1: 8448, 2: 3840}
_PUNCTURED_COLUMNS = 2
#: The column of the circular buffer at which each redundancy version starts.
_VERSION_STARTS = {1: (0, 17, 33, 56), 2: (0, 13, 25, 43)}
_VERSION_ORDER = 0, 2, 3, 1


def _base_graph(k: int, coded_bits: int) -> int:
    """The standard's sizes of 292 and 3824 leave out its CRC, of 16 bits. Here k counts the CRC."""
    rate = k / coded_bits
    return 2 if k <= 308 or (k <= 3840 and rate <= 0.67) or rate <= 0.25 else 1


def _lifting_size(graph: int, k: int, block_bits: int) -> int:
    columns = 22 if graph == 1 else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    return min(z for z in _SETS if columns * z >= block_bits)


def block_count(graph: int, k: int) -> int:
    return 1 if k <= _LARGEST_BLOCK[graph] else -(-k // (_LARGEST_BLOCK[graph] - CRC_BITS))


@cache
def _shifts(graph: int, z: int) -> Integers:
    entries = np.array(BASE_GRAPHS[graph].split(), np.int64).reshape(-1, 10)
    shifts = np.full(entries[:, :2].max(axis=0) + 1, -1)
    shifts[entries[:, 0], entries[:, 1]] = entries[:, 2 + _SETS[z]] % z
    return shifts


class NrCode(ChannelCode):
    """A transport block, from its `K` or `K:bgN`. `shifts` is base graph `graph` lifted by `z`.

    coded_bits chooses the base graph if the name does not. bits_per_symbol sets the interleaver.
    places: (code blocks, columns), the bit of the codeword that each column of the matrix is.
    """

    def __init__(
        self, parameters: str, coded_bits: int | None = None, bits_per_symbol: int = 1
    ) -> None:
        size, _, graph = parameters.lower().partition(":bg")
        self._parameters, self._bits_per_symbol, self.k = parameters, bits_per_symbol, int(size)
        self.graph = int(graph or _base_graph(self.k, coded_bits or self.usual_bits))
        self.name = f"nr:{self.k}:BG{self.graph}"
        blocks = self._equal_blocks()
        self._crc_bits = CRC_BITS if blocks > 1 else 0
        self._block_bits = self.k // blocks + self._crc_bits
        self.z = _lifting_size(self.graph, self.k, self._block_bits)
        self.shifts = _shifts(self.graph, self.z)
        parity, total = (self.z * size for size in self.shifts.shape)
        self.n = blocks * (self._block_bits + parity)
        message, crcs, parities = np.split(np.arange(self.n), [self.k, blocks * self._block_bits])
        fillers = np.full(blocks * (total - parity - self._block_bits), FILLER)
        parts = message, crcs, fillers, parities
        self.places = np.hstack([part.reshape(blocks, len(part) // blocks) for part in parts])
        self._encoder = NrEncoder(self.shifts, self.z)

    def _equal_blocks(self) -> int:
        """The standard's transport block sizes all divide evenly, so it has no rule for others."""
        blocks = block_count(self.graph, self.k)
        if self.k % blocks:
            fitting = (k for k in range(self.k, 0, -1) if k % block_count(self.graph, k) == 0)
            raise SettingsError(
                f"code = nr:{self.k} does not split into {blocks} equal code blocks on base graph "
                f"{self.graph}. Use nr:{next(fitting)}."
            )
        return blocks

    @property
    def usual_bits(self) -> int:
        return 2 * self.k

    def for_link(self, coded_bits: int | None, bits_per_symbol: int) -> ChannelCode:
        return _cached_code(self._parameters, coded_bits, bits_per_symbol)

    def _add_parity(self, codewords: Bits) -> None:
        count, blocks = len(codewords), len(self.places)
        first = blocks * self._block_bits
        bits = np.ascontiguousarray(codewords[:, : self.k]).reshape(-1, self.k // blocks)
        if self._crc_bits:
            crcs = crc24b(bits)
            codewords[:, self.k : first] = crcs.reshape(count, first - self.k)
            bits = np.hstack([bits, crcs])
        self._encoder.add_parity(bits.reshape(count, blocks, self._block_bits), codewords)

    def decoder(self, kind: str = "fixed", iterations: int = 20, scale: float = 0.75) -> Decoder:
        matrix = BaseMatrix(self.shifts, self.z)
        return NrDecoder(matrix, self.places, self.n, kind, iterations, scale)

    def parity_order(self, per_round: int) -> Integers:
        """The order of the circular buffers, taking from each code block in turn."""
        by_column = self.places.T.ravel()
        return by_column[by_column >= self.k]

    def circle(self, version: int, block: int = 0, limit: int | None = None) -> Integers:
        """One turn of a code block's circular buffer from a version's start, as positions in the
        codeword. limit: N_ref, the most bits that a limited buffer holds."""
        whole = self.places[block, _PUNCTURED_COLUMNS * self.z :]
        buffer = whole[:limit]
        start = _VERSION_STARTS[self.graph][version] * len(buffer) // len(whole) * self.z
        circle = np.roll(buffer, -start)
        return np.asarray(circle[circle != FILLER])

    def redundancy_version(self, version: int, coded_bits: int) -> Integers:
        """(coded_bits,) positions in the codeword, after the bit interleaver."""
        sent = []
        for block, (_, size) in enumerate(self._buffers(coded_bits)):
            selected = np.resize(self.circle(version, block), size)
            sent.append(selected.reshape(self._bits_per_symbol, -1).T.ravel())
        return np.concatenate(sent)

    def sent_positions(self, retransmit: str, coded_bits: int, rounds: int) -> Integers:
        """`chase` is version 0 in every round, and `full-ir` versions 0, 2, 3, 1 in turn.

        No two versions share a symbol, so `ir` is not the standard's. It sends the bits of version
        0, then the same message bits with the next parity. It leaves out the interleaver, which
        would put parity into the message's symbols and keep them from repeating.
        """
        if retransmit != "ir":
            order = _VERSION_ORDER if retransmit == "full-ir" else (0,)
            versions = [self.redundancy_version(version, coded_bits) for version in order]
            return np.resize(versions, (rounds, coded_bits))
        sent = []
        for buffer, size in self._buffers(coded_bits):
            message_bits = min(self._block_bits - _PUNCTURED_COLUMNS * self.z, size)
            message, parity = np.split(buffer[buffer != FILLER], [message_bits])
            sent.append(walk_circle(message, parity, retransmit, size, rounds))
        return np.hstack(sent)

    def _buffers(self, coded_bits: int) -> list[tuple[Integers, int]]:
        """Each code block's circular buffer, and its share of the bits. The last get any more."""
        symbols, rest = divmod(coded_bits, self._bits_per_symbol)
        if rest:
            raise ValueError(f"{coded_bits} bits are not whole symbols of {self._bits_per_symbol}")
        buffers = self.places[:, _PUNCTURED_COLUMNS * self.z :]
        return [
            (buffer, (symbols + block) // len(buffers) * self._bits_per_symbol)
            for block, buffer in enumerate(buffers)
        ]


_cached_code = lru_cache(maxsize=64)(NrCode)
