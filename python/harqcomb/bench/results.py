"""What a row of the benchmark reports."""

from dataclasses import dataclass, field
from typing import NamedTuple


class BenchError(RuntimeError):
    """A measurement could not be made, or would not be true."""


class AbsentPeerError(Exception):
    """A peer, or a tool that a row needs, is not installed. The message starts with its name."""


class Figure(NamedTuple):
    """One measured value. details: error rates and the like, which show what the work was."""

    name: str
    value: float
    unit: str
    details: dict[str, float]


class Check(NamedTuple):
    """A value beside its target. bound: `at least` or `at most`."""

    name: str
    value: float
    bound: str
    target: float
    met: bool


@dataclass
class Result:
    """All that one row reports.

    work: what was measured. method: how. skipped: what was left out, and why.
    """

    work: str = ""
    method: str = ""
    figures: list[Figure] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    error: str | None = None

    def add(self, name: str, value: float, unit: str, **details: float) -> float:
        """Gives the value back."""
        plain = {key: float(each) for key, each in details.items()}
        self.figures.append(Figure(name, float(value), unit, plain))
        return float(value)

    def at_least(self, name: str, value: float, target: float) -> None:
        self.checks.append(Check(name, float(value), "at least", target, bool(value >= target)))

    def at_most(self, name: str, value: float, target: float) -> None:
        self.checks.append(Check(name, float(value), "at most", target, bool(value <= target)))

    def flat_memory(self, before: float, after: float) -> None:
        """Flat means that ten times the input takes at most a tenth more."""
        self.at_most("memory at ten times the input, as a ratio", after / before, 1.1)
