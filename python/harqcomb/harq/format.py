"""What the receiver asks of a transport format."""

from typing import Protocol

import numpy as np

from harqcomb.harq.grant import Transmission
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Bytes, Complex, Floats, Integers, Mask

#: What some blocks sent, in arrays that only their transport format can turn into symbols.
Codewords = dict[int, np.ndarray]


class TransportFormat(Protocol):
    """Which symbols belong to which blocks: all that combining, detection and cancellation need.

    The links' `Transport` is one, and NR's shared channels have another. *The grid* is (layers,
    vectors filled to whole tiles).

    shape: (blocks, streams), of every array with an entry for each block.
    is_aligned: the blocks of a row share their vectors, and no others.
    always_repeats: every round of a block sends the same symbols.
    """

    settings: Settings
    shape: tuple[int, int]
    vectors: int
    is_aligned: bool
    always_repeats: bool

    def in_slots(self, transmission: Transmission, observation: Observation) -> Observation:
        """What was received, with each symbol where it lay in the first round."""

    def changes(self, transmission: Transmission, earlier: Integers) -> Bytes:
        """On the grid, whether each symbol is new, repeated or silent.

        earlier: the round in which each block was last combined, or NO_ROUND.
        """

    def is_repeated(self, transmission: Transmission, earlier: Integers) -> Mask:
        """The blocks that send all the same symbols as in their earlier round."""

    def beside(self, transmission: Transmission, blocks: Mask) -> Mask:
        """The blocks that share a vector with any of the chosen. It broadcasts to `shape`."""

    def block_sums(self, transmission: Transmission, values: Floats) -> Floats:
        """The sum of (vectors, layers) values over each block's symbols."""

    def symbol_mask(self, transmission: Transmission, blocks: Mask) -> Bytes:
        """On the grid, 1 for every symbol of the chosen blocks, and 0 for the rest."""

    def modulate(self, transmission: Transmission, codewords: Codewords, blocks: Mask) -> Complex:
        """On the grid, the symbols of the chosen blocks, and zeros for the rest."""
