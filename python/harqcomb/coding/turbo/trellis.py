"""The 8-state constituent codes."""

from typing import NamedTuple

STATES = 8


class Trellis(NamedTuple):
    """A step takes `width` message bits and gives as many parity bits, first bit lowest.

    following and parity are indexed [state][input symbol]. A state is 4 s1 + 2 s2 + s3.
    A circular trellis ends in the state it started in. Any other starts and ends in state 0.
    """

    width: int
    circular: bool
    following: tuple[tuple[int, ...], ...]
    parity: tuple[tuple[int, ...], ...]


def _step(width: int, state: int, symbol: int) -> tuple[int, int]:
    s1, s2, s3 = state >> 2, state >> 1 & 1, state & 1
    a, b = symbol & 1, symbol >> 1
    if width == 1:
        fed = a ^ s2 ^ s3
        return 4 * fed + 2 * s1 + s2, fed ^ s1 ^ s3
    fed = a ^ b ^ s1 ^ s3
    return 4 * fed + 2 * (s1 ^ b) + (s2 ^ b), (fed ^ s2 ^ s3) + 2 * (fed ^ s3)


def _tabulate(width: int, *, circular: bool) -> Trellis:
    symbols = range(1 << width)
    following, parity = (
        tuple(tuple(_step(width, state, each)[part] for each in symbols) for state in range(STATES))
        for part in (0, 1)
    )
    return Trellis(width, circular, following, parity)


#: UMTS: feedback 1 + D^2 + D^3, parity 1 + D + D^3.
BINARY = _tabulate(1, circular=False)
#: 802.16e: inputs A and B, feedback 1 + D + D^3, parities Y = 1 + D^2 + D^3 and W = 1 + D^3.
DUO_BINARY = _tabulate(2, circular=True)
