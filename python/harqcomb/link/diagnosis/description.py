"""A recording whose bytes hold the signal, but not in the way that it is described."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from harqcomb.files.datatypes import TYPES, part_type, to_floats
from harqcomb.link.diagnosis.finding import Finding
from harqcomb.link.diagnosis.preambles import Preamble, find_preambles, repetitions
from harqcomb.link.diagnosis.raw_samples import power, usable
from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import Complex

#: From a sample's index and a size: the bytes from there on, their datatype and their channels.
Stored = Callable[[int, int], tuple[bytes, str, int]]

_BYTES = 4 << 20
_VALUES = 1 << 19  # of I and Q, to search in each way
_DATATYPES = [
    f"{name}_{order}" for name in TYPES for order in ("le", "be")[: 1 if "8" in name else 2]
]


class Rereading(NamedTuple):
    """Another way to read the bytes, and the preambles that it gives."""

    finding: Finding
    same_type: bool
    preambles: list[Preamble]


def clarity(preambles: list[Preamble]) -> float:
    """The median SNR of the preambles, not in dB."""
    return float(np.median([np.divide(*each.powers()) for each in preambles] or [0]))


def _readings(data: bytes, described: str) -> Iterator[tuple[str, int, Complex]]:
    """Each datatype and number of channels that gives numbers like those of a signal."""
    for datatype in _DATATYPES:
        kind = part_type(datatype)
        count = min(len(data) // kind.itemsize, _VALUES)
        parts = to_floats(np.frombuffer(data, kind, count).copy())
        with np.errstate(invalid="ignore"):
            sizes = abs(parts[parts != 0])
            if not len(sizes) or not sizes.max() < min(1e5 * np.median(sizes), 1e12):
                continue
        for channels in range(1, MAX_ANTENNAS_ON_AIR + 1):
            whole = parts[: count // (2 * channels) * 2 * channels]
            yield datatype, channels, whole.view(np.complex64).reshape(-1, channels).T
            if datatype == described:
                real = whole.reshape(-1, channels).T.astype(np.complex64)
                yield f"r{datatype[1:]}", channels, real


def reread(stored: Stored, first: int) -> Rereading | None:
    """The reading of the bytes from sample `first` on that gives the clearest preambles, unless
    it is the one described."""
    data, datatype, channels = stored(first, _BYTES)
    ranked = []
    for other, count, samples in _readings(data, datatype):
        if samples.size and (places := repetitions(cleaned := usable(samples)[0])):
            plain = float(other == datatype) + (count == channels)
            # Noise fills an integer's range, unless the signal is in its upper bytes.
            plain -= 20 * float(power(samples).mean() > 0.4 and other[1] != "f")
            ranked.append((places[0][0] + 0.002 * plain, other, count, cleaned))
            ranked = sorted(ranked, key=lambda each: -each[0])[:6]
    found = [
        (other, count, find_preambles(samples, quick=True)) for _, other, count, samples in ranked
    ]
    found = [each for each in found if each[2]]
    if not found:
        return None
    best = max(max(each.match for each in preambles) for _, _, preambles in found)
    clear = [each for each in found if max(p.match for p in each[2]) > 0.9 * best]
    # Two real channels also pass for one complex channel, but are no clearer that way.
    other, count, preambles = min(clear, key=lambda each: each[0][0] != "r")
    if (other, count) == (datatype, channels):
        return None
    return Rereading(_finding(other, count, datatype, channels), other == datatype, preambles)


def _finding(datatype: str, channels: int, described: str, stated: int) -> Finding:
    wrongs = []
    if datatype[0] == "r":
        wrongs.append("it is real-valued, and the receiver needs complex I/Q")
    elif datatype != described:
        what = "byte order" if datatype[:-3] == described[:-3] else "datatype"
        names = [
            name.removesuffix("_le") if "8" in name else name for name in (datatype, described)
        ]
        wrongs.append(f"its {what} is that of {names[0]}, not {names[1]}")
    if channels != stated:
        wrongs.append(f"it has {channels} channel{'s' * (channels > 1)}, not {stated}")
    return Finding(
        "description",
        f"the recording is described wrongly: {', and '.join(wrongs)}. Read in that way, it has "
        "clear preambles.",
        {"datatype": datatype, "channels": channels},
    )
