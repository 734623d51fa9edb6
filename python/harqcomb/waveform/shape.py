"""What an elastic burst says of itself: its length, and how much of it is overhead."""

from collections.abc import Iterable
from typing import NamedTuple

SHAPE_BYTES = 2
#: The cyclic prefix in eighths of the setting `prefix`.
PREFIX_EIGHTHS = (8, 7, 6, 5, 4, 3, 2, 1)
#: The interval between trainings, as a multiple of the one that the settings give.
INTERVAL_FACTORS = (1, 2, 3, 6)
#: An overhead code is less than this.
OVERHEADS = len(PREFIX_EIGHTHS) * len(INTERVAL_FACTORS)


def shortened_prefix(prefix: int, step: int) -> int:
    """What a step of PREFIX_EIGHTHS leaves of the setting `prefix`, rounded up."""
    return -(-prefix * PREFIX_EIGHTHS[step] // 8)


class Overhead(NamedTuple):
    """The two parts of an overhead code. For each, a lower step is safer and takes more samples.

    prefix_step: an index into PREFIX_EIGHTHS. interval_step: one into INTERVAL_FACTORS.
    """

    prefix_step: int = 0
    interval_step: int = 0

    def pack(self) -> int:
        return self.prefix_step + len(PREFIX_EIGHTHS) * self.interval_step

    @classmethod
    def unpack(cls, code: int) -> "Overhead":
        if code not in range(OVERHEADS):
            raise ValueError(f"an overhead code is from 0 to {OVERHEADS - 1}, not {code!r}")
        interval_step, prefix_step = divmod(int(code), len(PREFIX_EIGHTHS))
        return cls(prefix_step, interval_step)


def safest_overhead(codes: Iterable[int | None]) -> int:
    """The code with the longest prefix and the most training of any. With none to go by, 0."""
    parts = [Overhead.unpack(code) for code in codes if code is not None] or [Overhead()]
    return Overhead(*map(min, zip(*parts, strict=True))).pack()


class Shape(NamedTuple):
    """The shape of a burst's body, which ends each long header.

    symbols: how many OFDM symbols or single-carrier blocks hold data. overhead: a code.
    """

    symbols: int
    overhead: int = 0

    def pack(self) -> bytes:
        return (self.symbols * OVERHEADS + self.overhead).to_bytes(SHAPE_BYTES, "little")

    @classmethod
    def unpack(cls, octets: bytes) -> "Shape":
        return cls(*divmod(int.from_bytes(octets, "little"), OVERHEADS))
