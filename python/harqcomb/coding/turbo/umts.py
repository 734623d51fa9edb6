"""The turbo code of UMTS (3GPP TS 25.212, 4.2.3.2)."""

from itertools import count, islice
from math import gcd

import numpy as np

from harqcomb.coding.turbo.code import TurboCode
from harqcomb.coding.turbo.puncturing import hsdpa_version, resonates, spread_order
from harqcomb.coding.turbo.trellis import BINARY
from harqcomb.simd import Integers

_TAIL_BITS = 12
_PRIMES = [p for p in range(7, 258) if all(p % divisor for divisor in range(2, p))]
_USUAL_ROWS = (19, 9, 14, 4, 0, 2, 5, 7, 12, 18, 10, 8, 13, 17, 3, 1, 16, 6, 15, 11)
_OTHER_ROWS = (19, 9, 14, 4, 0, 2, 5, 7, 12, 18, 16, 13, 17, 15, 3, 1, 6, 11, 8, 10)
# Each value of r falls midway between those before it.
_VERSIONS = (0, 2, 1, 3)


class UmtsCode(TurboCode):
    """A codeword is the message, the two parities in turn, and the standard's 12 tail bits."""

    def __init__(self, parameters: str) -> None:
        self.name = f"umts:{parameters}"
        k = int(parameters)
        inputs = np.stack([np.arange(k), interleaver(k)])
        body = np.stack([inputs, np.arange(k, 3 * k).reshape(k, 2).T], axis=2)
        tails = 3 * k + np.arange(_TAIL_BITS).reshape(2, 3, 2)
        super().__init__(BINARY, k, np.concatenate([body, tails], axis=1))

    def parity_order(self, per_round: int) -> Integers:
        """Each round takes half its bits from each constituent, spread over those not yet sent.

        The tail bits count as the last six of a constituent's parity bits.
        """
        streams = [np.append(taps[: self.k, 1], taps[self.k :]) for taps in self.taps]
        order = np.stack(
            [
                stream[spread_order(len(stream), per_round / 2, phase)]
                for stream, phase in zip(streams, (0.25, 0.75), strict=True)
            ],
            axis=1,
        ).ravel()
        rounds = np.arange(len(order)) // max(per_round, 1)
        return order[np.lexsort((order, rounds))].astype(np.int64)

    def sent_positions(self, retransmit: str, coded_bits: int, rounds: int) -> Integers:
        """`ir` sends HSDPA's versions with s = 1, and `full-ir` those with s = 1 and 0 in turn.

        At the few rates where its even puncturing ruins the code, ours stands in for s = 1.
        """
        length = self.k + _TAIL_BITS // 3
        if retransmit == "chase" or not length < coded_bits < self.n:
            return super().sent_positions(retransmit, coded_bits, rounds)
        tails = np.arange(3 * self.k, self.n).reshape(-1, 3).T
        parity = np.arange(self.k, 3 * self.k).reshape(-1, 2).T
        streams = np.hstack([np.vstack([np.arange(self.k), parity]), tails])
        turns = 2 if retransmit == "full-ir" else 1
        versions = [(i % turns == 0, _VERSIONS[i // turns % len(_VERSIONS)]) for i in range(rounds)]
        positions = np.sort([streams[hsdpa_version(length, coded_bits, *v)] for v in versions])
        if resonates(2 * length / (coded_bits - length)):
            positions[::turns] = super().sent_positions("ir", coded_bits, -(-rounds // turns))
        return positions


def interleaver(k: int) -> Integers:
    """The message bit that the second constituent takes at each step (4.2.3.2.3)."""
    special = 481 <= k <= 530
    rows = 5 if k < 160 else 10 if k <= 200 or special else 20
    prime = 53 if special else next(p for p in _PRIMES if k <= rows * (p + 1))
    columns = prime if special else max(-(-k // rows), prime - 1)
    if rows < 20:
        row_order = np.arange(rows)[::-1]
    else:
        row_order = np.array(_OTHER_ROWS if 2281 <= k <= 2480 or 3161 <= k <= 3210 else _USUAL_ROWS)
    cycles = ([pow(root, i, prime) for i in range(prime - 1)] for root in count(2))
    powers = np.array(next(cycle for cycle in cycles if len(set(cycle)) == prime - 1))
    strides = [1, *islice((p for p in _PRIMES if gcd(p, prime - 1) == 1), rows - 1)]
    within = powers[np.outer(strides, np.arange(prime - 1)) % (prime - 1)] - (columns < prime)
    within = np.hstack([within, np.tile([0, prime], (rows, 1))])[:, :columns]
    if columns > prime and k == rows * columns:
        within[0, [0, prime]] = within[0, [prime, 0]]
    order = (columns * row_order[:, None] + within).T.ravel()
    return order[order < k]
