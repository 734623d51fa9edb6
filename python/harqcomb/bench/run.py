"""What the rows of one run share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class LinkFlags(NamedTuple):
    """What `--link` gave: flags for a command, and the same as keywords of `Settings`."""

    words: list[str]
    settings: dict[str, Any]


@dataclass
class Run:
    """One run of the benchmark: its options, and what its rows have worked out for each other.

    folder: for temporary files. peer_python: the interpreter that may have Sionna. options: those
    of single rows that the user gave, by name.
    """

    folder: Path
    quick: bool
    peer_python: str
    options: dict[str, Any] = field(default_factory=dict)
    known: dict[Any, Any] = field(default_factory=dict)

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def option(self, name: str, full: T, quick: T) -> T:
        """What the user gave, or else the row's default for a full or a quick run."""
        value: T = self.options.get(name, quick if self.quick else full)
        return value

    @property
    def repeats(self) -> int:
        """Of a whole command or flowgraph. The median counts, so one that compiled does not."""
        return self.size(7, 3)

    @property
    def link(self) -> LinkFlags:
        link: LinkFlags = self.options.get("link", LinkFlags([], {}))
        return link

    @property
    def method(self) -> str:
        return f"samples on each antenna by the clock, on all cores, median of {self.repeats} turns"

    def in_turns(self, *measures: Callable[[], Any]) -> list[tuple[Any, ...]]:
        """The results of each. Taking turns, they meet the same drift in the machine's speed."""
        rounds = [[measure() for measure in measures] for _ in range(self.repeats)]
        return list(zip(*rounds, strict=True))


def once(function: Callable[Concatenate[Run, P], T]) -> Callable[Concatenate[Run, P], T]:
    """Keep a function's results for the other rows of the run."""

    @wraps(function)
    def remembering(run: Run, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        key = function, arguments, tuple(keywords.items())
        if key not in run.known:
            run.known[key] = function(run, *arguments, **keywords)
        result: T = run.known[key]
        return result

    return remembering
