"""From messages to the bits that each round sends, and from their LLRs back."""

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.arrays import LARGEST, checked_bits, checked_llrs
from harqcomb.coding.codes import link_code
from harqcomb.coding.ldpc.int8 import LARGEST_LLR
from harqcomb.coding.rate_matching import sent_positions
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.unused import warn_of_unused
from harqcomb.simd import Bits, Floats, Integers

_SETTINGS = (
    "coded_bits",
    "modulation",
    "retransmit",
    "rounds",
    "decoder",
    "iterations",
    "min_sum_scale",
)


class Code:
    """An LDPC or turbo code with its rate matching and its decoder, for one thread at a time.

    It takes `k` message bits to `n` bits a round. It adds no CRC and does not scramble.
    LLRs are ln P(0) / P(1), and must be at their true scale.

    code: wimax:N:RATE, nr:K, umts:K, ctc:K or file:PATH.
    settings: coded_bits, retransmit, rounds, decoder, iterations and min_sum_scale, with the
    defaults of `Settings`. modulation sets NR's bit interleaver, and rounds `n` up to whole
    symbols; by default it is bpsk, which does neither.

    >>> code = Code("nr:100", coded_bits=150, retransmit="full-ir")
    >>> messages = np.random.default_rng(0).integers(0, 2, (3, code.k))
    >>> sent = np.stack([code.encode(messages, round=1), code.encode(messages, round=2)], axis=1)
    >>> sent.shape
    (3, 2, 150)
    >>> np.array_equal(code.decode(4.0 - 8.0 * sent), messages)
    True
    """

    def __init__(self, code: str, **settings: Any) -> None:
        for name in settings.keys() - _SETTINGS:
            raise SettingsError(f"a Code takes {', '.join(_SETTINGS)}, and not {name}.")
        given = {"code": code, "modulation": "bpsk", "antennas": "1x1", **settings}
        link = Settings.from_mapping(given, simulation=True)
        if link.retransmit == "linear-feedback":
            raise SettingsError("retransmit = linear-feedback sends no bits: use chase.")
        self._code = link_code(link)
        n = _bits_a_round(link, self._code.k, self._code.usual_bits)
        self._positions = sent_positions(self._code, link.retransmit, n, link.rounds)
        self._decoder = self._code.decoder(link.decoder, link.iterations, link.min_sum_scale)
        warn_of_unused([link], simulation=True)

    @property
    def k(self) -> int:
        """Bits of a message."""
        return int(self._code.k)

    @property
    def n(self) -> int:
        """Bits that a round sends of a codeword."""
        return int(self._positions.shape[1])

    def positions(self, round: int = 1) -> Integers:
        """(n,): the place of each bit that a round sends in the whole codeword, whose first k bits
        are the message. Rounds count from 1."""
        rounds = len(self._positions)
        if isinstance(round, bool) or not (isinstance(round, Integral) and 1 <= round <= rounds):
            raise ValueError(f"round must be from 1 to rounds = {rounds}, not {round!r:.30}")
        return self._positions[round - 1].copy()

    def encode(self, messages: ArrayLike, round: int = 1) -> Bits:
        """(codewords, k) zeros and ones to the (codewords, n) bits that a round sends."""
        bits, positions = checked_bits("messages", messages), self.positions(round)
        if bits.ndim != 2 or bits.shape[1] != self.k:
            raise ValueError(
                f"messages must have the shape (codewords, {self.k}), not {bits.shape}"
            )
        if not len(bits):
            return np.zeros((0, self.n), np.uint8)
        return self._code.encode(bits).take(positions, axis=1)

    def decode(self, llrs: ArrayLike) -> Bits:
        """The (codewords, k) most likely message bits.

        llrs: (codewords, n) of round 1, or (codewords, rounds, n) from round 1 on, which are added
        up. Give zeros for a round that was not heard.
        """
        total = self._add_up(self._checked(llrs))
        return self._decoder.decode(total).bits[:, : self.k].copy()

    def extrinsic(self, llrs: ArrayLike) -> Floats:
        """What the code and all other LLRs say of each sent bit: a detector's priors.

        llrs: as for `decode`. The result has their shape. Add them to it for the posterior.
        """
        given = self._checked(llrs)
        total = self._add_up(given)
        # The fixed-point decoders saturate. Their output less a larger input would change sign.
        clipped = total.clip(-LARGEST_LLR, LARGEST_LLR)
        learnt = self._decoder.decode(clipped, soft=True).posterior - clipped
        places = self._positions[0] if given.ndim == 2 else self._positions[: given.shape[1]]
        return learnt.take(places, axis=1) + (total.take(places, axis=1) - given)

    def _checked(self, llrs: ArrayLike) -> Floats:
        given, rounds = checked_llrs("llrs", llrs, LARGEST), len(self._positions)
        by_round = given.ndim == 3 and 1 <= given.shape[1] <= rounds
        if not (given.ndim == 2 or by_round) or given.shape[-1] != self.n:
            raise ValueError(
                f"llrs must have the shape (codewords, {self.n}) or (codewords, rounds, {self.n}) "
                f"with up to {rounds} rounds, not {given.shape}"
            )
        return given

    def _add_up(self, llrs: Floats) -> Floats:
        """(codewords, bits of the whole codeword). One round may send a bit more than once."""
        by_round = llrs[:, None] if llrs.ndim == 2 else llrs
        places = self._positions[: by_round.shape[1]].ravel()
        total = np.empty((len(llrs), self._code.n), np.float32)
        for row, heard in zip(total, by_round, strict=True):
            row[:] = np.bincount(places, heard.ravel(), len(row))
        return total


def _bits_a_round(link: Settings, k: int, usual: int) -> int:
    asked, symbol = link.coded_bits, link.bits_per_symbol
    if asked is None:
        return -(-usual // symbol) * symbol
    if asked < k or asked % symbol:
        raise SettingsError(
            f"coded-bits = {asked} must be at least the {k} bits of the message, "
            f"and fill whole symbols of {link.modulation}."
        )
    return asked
