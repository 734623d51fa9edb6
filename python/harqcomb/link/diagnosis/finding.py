"""What a diagnosis is made of."""

import math
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """One thing that is wrong with a link. docs/diagnosis.md lists the kinds and their figures.

    text: a sentence or two for people. figures: what was measured, for programs.
    """

    kind: str
    text: str
    figures: dict[str, Any]

    def to_mapping(self) -> dict[str, Any]:
        return {"kind": self.kind, "text": self.text, **self.figures}


def decibels(ratio: float) -> float:
    """Of a ratio of powers, to a tenth, and within +-200 so that JSON can hold it."""
    return round(10 * math.log10(min(max(float(ratio), 1e-20), 1e20)), 1)


def hertz(value: float, sign: str = "") -> str:
    """sign: "+" to print it always."""
    scale, unit = (1e6, "MHz") if abs(value) >= 1e6 else (1e3, "kHz")
    return f"{value / scale:{sign}.4g} {unit}"
