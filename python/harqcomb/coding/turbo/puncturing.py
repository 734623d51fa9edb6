"""Puncturing patterns for the UMTS turbo code."""

from functools import lru_cache

import numpy as np

from harqcomb.simd import Integers, Mask

_PERIOD = 7  # of the constituent's response to a single one
_RECENT = 4  # so many sent bits in a row should differ modulo the period
_VERSIONS = 4  # r_max, as for QPSK


@lru_cache(maxsize=32)
def spread_order(length: int, per_round: float, phase: float) -> Integers:
    """All of a parity stream, each `per_round` bits spread evenly over those that are left.

    phase: from 0 to 1, where in its share of the stream a bit lies. A bit moves by one place if
    that varies the places modulo 7. Bits 7 apart all miss the same error events, however long.
    """
    unsent, order = np.arange(length), list[int]()
    last_used = [-_PERIOD] * _PERIOD
    rounds = 0
    while len(unsent):
        rounds += 1
        count = min(max(int(rounds * per_round + 1 - phase) - len(order), 1), len(unsent))
        share, chosen = len(unsent) / count, []
        for i in range(count):
            low, high = i * len(unsent) // count, (i + 1) * len(unsent) // count
            ideal = min(int((i + phase) * share), high - 1)
            near = [at for at in (ideal, ideal + 1, ideal - 1) if low <= at < high]
            used = [max(last_used[unsent[at] % _PERIOD], len(order) - _RECENT) for at in near]
            best = near[used.index(min(used))]
            last_used[unsent[best] % _PERIOD] = len(order)
            order.append(unsent[best])
            chosen.append(best)
        unsent = np.delete(unsent, chosen)
    return np.array(order)


def resonates(spacing: float) -> bool:
    """Whether parity bits sent at this even spacing dwell on one or two places modulo 7."""
    whole, half = (abs(spacing - max(round(spacing / p), 1) * p) for p in (_PERIOD, _PERIOD / 2))
    return whole < 0.6 or half < 0.1


def hsdpa_version(length: int, coded_bits: int, systematic_first: bool, r: int) -> Mask:
    """(3, length): the bits of the systematic and two parity streams that a version (s, r) sends.

    This is the second rate matching of TS 25.212, 4.5.4.3, for puncturing.
    """
    systematic = min(length, coded_bits) if systematic_first else max(coded_bits - 2 * length, 0)
    parity = coded_bits - systematic
    kept = np.array([[systematic], [parity // 2], [parity - parity // 2]])
    weight = np.array([[1], [2], [1]])
    e_plus, e_minus = weight * length, weight * (length - kept)
    e_initial = (length - r * e_plus // _VERSIONS - 1) % e_plus + 1
    dropped_so_far = (np.arange(length + 1) * e_minus - e_initial) // e_plus
    return np.diff(dropped_so_far) == 0
