"""When a point has been measured well enough."""

from dataclasses import dataclass
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.values import Parser, integer, number
from harqcomb.sim.tally import Tally

DEFAULT_ERRORS = 100
DEFAULT_PACKETS = 100_000
_PACKETS_FOR_ERRORS = 10_000_000
FEWEST_RUNS = 4  # for an interval that means something


def parsed_option(name: str, value: Any, parse: Parser) -> Any:
    """An optional argument, parsed."""
    return None if value is None else values.checked(name, value, parse)


@dataclass(frozen=True)
class Stop:
    """A point ends at the first of its limits. `errors` counts packets undecoded at the end."""

    packets: int | None
    errors: int | None
    seconds: float | None

    @classmethod
    def given(cls, packets: Any, errors: Any, seconds: Any) -> "Stop":
        """The limits that a user gave, with defaults that make every point end."""
        packets = parsed_option("packets", packets, integer(1, 10**12))
        errors = parsed_option("errors", errors, integer(1, 10**12))
        seconds = parsed_option("seconds", seconds, number(0.001, 1e8))
        if packets is None and seconds is None:
            packets = _PACKETS_FOR_ERRORS if errors else DEFAULT_PACKETS
            errors = errors or DEFAULT_ERRORS
        return cls(packets, errors, seconds)

    def progress(self, tally: Tally, rounds: int, seconds: float) -> float:
        """How far a point has come. It is finished from 1 on."""
        counted = max(
            tally.packets / self.packets if self.packets else 0,
            tally.undecoded(rounds) / self.errors if self.errors else 0,
        )
        timed = seconds / self.seconds if self.seconds and tally.batches else 0
        return max(min(counted, tally.runs / FEWEST_RUNS) if counted else 0, timed)
