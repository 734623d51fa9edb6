"""Reading a power delay profile from a table: a path on each line."""

import re
from functools import lru_cache

import numpy as np

from harqcomb.settings import SettingsError
from harqcomb.settings.pinned import PinnedFile
from harqcomb.settings.text import decode
from harqcomb.settings.values import number
from harqcomb.simd import Floats

_MOST_PATHS = 256
_MOST_BYTES = 1 << 20
_LONGEST = 1e5  # ns
_NANOSECONDS = {"ns": 1, "us": 1e3, "\N{GREEK SMALL LETTER MU}s": 1e3, "ms": 1e6, "s": 1e9}
_value = number(-1e12, 1e12)


@lru_cache(maxsize=8)
def read_profile(file: PinnedFile) -> tuple[Floats, Floats]:
    """Each path's delay in ns after the first, and its power in dB."""
    try:
        return _parse(decode(file.read(_MOST_BYTES)[0], "replace"))
    except SettingsError as error:
        raise SettingsError(f"channel = file:{file.path} {error}.") from None


def _fields(line: str) -> list[str]:
    # Where a semicolon or a tab parts the columns, a comma is the decimal mark.
    if re.search("[;\t]", line):
        cells = re.split("[;\t]", line.replace(",", "."))
    else:
        cells = line.split("," if "," in line else None)
    return [text for cell in cells if (text := cell.strip().strip("\"'").strip())]


def _parse(text: str) -> tuple[Floats, Floats]:
    header: list[str] = []
    marks: set[str] = set()
    rows: list[list[float]] = []
    for index, line in enumerate(text.split("\n"), 1):
        if re.search(r"#([A-Z/0]+[!?]|N/A)", line):
            raise SettingsError(f"has a spreadsheet's error value on line {index}")
        content, _, comment = line.replace("%", "#").partition("#")
        cells = _fields(content.strip())
        if not cells or line.lower().startswith("sep="):
            # NumPy writes the header as a comment.
            if not rows and len(named := _fields(comment)) == 2 and "delay" in comment.lower():
                header = named
            continue
        if len(cells) != 2:
            raise SettingsError(f"needs just two columns, delay and power, on line {index}")
        if not rows and not any(re.match(r"[-+.\d\N{MINUS SIGN}]", cell) for cell in cells):
            header = cells
            continue
        marks.update(re.findall("[.,]", content) if re.search("[;\t]", content.strip()) else ())
        if len(marks) > 1:
            raise SettingsError(f"has both points and commas in its numbers, by line {index}")
        try:
            rows.append([_value(cell) for cell in cells])
        except SettingsError:
            raise SettingsError(f"has something other than a number on line {index}") from None
        if len(rows) > _MOST_PATHS:
            raise SettingsError(f"has more than {_MOST_PATHS} paths")
    if not rows:
        raise SettingsError("has no paths: give a delay in ns and a power in dB on each line")
    return _in_units(np.array(rows).T, [cell.casefold() for cell in header] or ["", ""])


def _in_units(columns: Floats, header: list[str]) -> tuple[Floats, Floats]:
    if "delay" in header[1] and "delay" not in header[0]:
        columns, header = columns[::-1], header[::-1]
    delays, powers = columns
    if delays.min() < 0:
        raise SettingsError("has a negative delay: the columns are delay, then power")
    units = [word for word in re.findall(r"[^\W\d_]+", header[0]) if word in _NANOSECONDS]
    if units:
        scale = _NANOSECONDS[units[-1]]
    elif delays.max() < 1e-3:
        scale = _NANOSECONDS["s"]
    elif delays.max() < 20:
        raise SettingsError("has delays too short to be ns: name the unit, as in delay_us,power_db")
    else:
        scale = 1
    delays = (delays - delays.min()) * scale
    if delays.max() > _LONGEST:
        raise SettingsError(f"has a delay of {delays.max():g} ns, and the most is {_LONGEST:g}")
    if "lin" in header[1]:
        if powers.min() < 0 or not powers.any():
            raise SettingsError("has linear powers that are negative, or all zero")
        delays, powers = delays[powers > 0], 10 * np.log10(powers[powers > 0])
    order = np.argsort(delays, kind="stable")
    return delays[order], np.maximum(powers - powers.max(), -200)[order]
