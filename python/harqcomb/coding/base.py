"""What every code and decoder offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.coding.code_blocks import CodeBlocks, open_blocks
from harqcomb.simd import Bits, Floats, Integers, Mask


class Decoded(NamedTuple):
    """A decoder's output. Rows that were not wanted are zero.

    bits: (count, n) hard decisions; the first k are the message. iterations: (count,).
    posterior: (count, n) LLRs if they were asked for, otherwise (0, n).
    """

    bits: Bits
    iterations: Integers
    posterior: Floats


class Decoder(ABC):
    """A decoder with its own working memory, for use by one thread at a time."""

    def __init__(self, n: int, iterations: int) -> None:
        self.n, self.iterations = n, iterations

    def decode(self, llrs: ArrayLike, wanted: Mask | None = None, *, soft: bool = False) -> Decoded:
        """llrs: (count, n), positive for bit 0; NaN counts as 0. wanted: (count,) rows to do."""
        values, rows = self._checked(llrs, wanted)
        return self._decode_afresh(values, rows, soft=soft)

    def decode_blocks(self, llrs: ArrayLike, wanted: Mask | None, blocks: CodeBlocks) -> int:
        """As `decode`, but descramble each message and check its CRC, into the blocks' wanted rows.

        Gives the sum of the iterations.
        """
        values, rows = self._checked(llrs, wanted)
        return self._decode_blocks(values, rows, blocks)

    def _checked(self, llrs: ArrayLike, wanted: Mask | None) -> tuple[Floats, Mask]:
        values = np.ascontiguousarray(llrs, np.float32)
        if values.ndim != 2 or values.shape[1] != self.n:
            raise ValueError(f"llrs must be (count, {self.n}), not {values.shape}")
        count = len(values)
        rows = np.ones(count, bool) if wanted is None else np.ascontiguousarray(wanted, bool)
        if rows.shape != (count,):
            raise ValueError(f"wanted must be ({count},), not {rows.shape}")
        return values, rows

    def _decode_afresh(self, llrs: Floats, wanted: Mask, *, soft: bool) -> Decoded:
        posterior = np.zeros((len(llrs) if soft else 0, self.n), np.float32)
        result = Decoded(np.zeros(llrs.shape, np.uint8), np.zeros(len(llrs), np.int32), posterior)
        self._decode(llrs, wanted, result)
        return result

    def _decode_blocks(self, llrs: Floats, wanted: Mask, blocks: CodeBlocks) -> int:
        """A decoder may override this to spare the array of bits."""
        decoded = self._decode_afresh(llrs, wanted, soft=False)
        open_blocks(decoded.bits, wanted, blocks)
        return int(decoded.iterations.sum())

    @abstractmethod
    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        """Fill in the wanted rows of the result. llrs: (count, n). wanted: (count,)."""


class ChannelCode(ABC):
    """A systematic code: a codeword of n bits starts with its k message bits."""

    name: str
    k: int
    n: int

    @property
    def usual_bits(self) -> int:
        """How many bits a round sends, unless `coded-bits` is set."""
        return self.n

    def for_link(self, coded_bits: int | None, bits_per_symbol: int) -> "ChannelCode":
        """The member of the family that a link uses, where rate or modulation has a say in it."""
        return self

    def encode(self, messages: ArrayLike) -> Bits:
        """(count, k) bits to (count, n) codewords."""
        bits = np.ascontiguousarray(messages, np.uint8)
        if bits.ndim != 2 or bits.shape[1] != self.k:
            raise ValueError(f"messages must be (count, {self.k}), not {bits.shape}")
        codewords = np.empty((len(bits), self.n), np.uint8)
        codewords[:, : self.k] = bits
        self._add_parity(codewords)
        return codewords

    @abstractmethod
    def _add_parity(self, codewords: Bits) -> None:
        """Fill in all but the first k columns of codewords: (count, n)."""

    @abstractmethod
    def decoder(self, kind: str = "fixed", iterations: int = 20, scale: float = 0.75) -> Decoder:
        """A new decoder. The arguments are the settings decoder, iterations and min-sum-scale."""

    @abstractmethod
    def parity_order(self, per_round: int) -> Integers:
        """All parity positions, in the order to send them when a round has room for so many."""

    def sent_positions(self, retransmit: str, coded_bits: int, rounds: int) -> Integers:
        """(rounds, coded_bits) positions in the codeword. Past the mother code they wrap around.

        The first round sends the message and the most useful parity. `chase` sends the same again,
        `ir` the message with the next parity, and `full-ir` goes on where the last round stopped.
        A code may override this with its standard's redundancy versions.
        """
        parity = self.parity_order(coded_bits - self.k)
        return walk_circle(np.arange(self.k), parity, retransmit, coded_bits, rounds)


def walk_circle(
    message: Integers, parity: Integers, retransmit: str, coded_bits: int, rounds: int
) -> Integers:
    """`ChannelCode.sent_positions`, from the positions that may be sent.

    message, parity: (positions,) each, in the order to send them. Gives (rounds, coded_bits).
    """
    circle, steps = np.concatenate([message, parity]), np.arange(rounds)[:, None]
    if retransmit == "full-ir":
        return circle[(steps * coded_bits + np.arange(coded_bits)) % len(circle)]
    positions = np.tile(circle[np.arange(coded_bits) % len(circle)], (rounds, 1))
    if retransmit == "ir" and coded_bits < len(circle):
        per_round = coded_bits - len(message)
        following = steps * per_round + np.arange(per_round)
        positions[:, len(message) :] = parity[following % len(parity)]
    return positions
