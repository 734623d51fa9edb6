"""Reading a power delay profile from a table: a path on each line."""

import itertools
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
# Each unit of delay, in ns. A micro sign from a legacy code page has become the replacement.
_UNITS = {
    r"ps|psecs?|picosec\w*": 1e-3,
    r"ns|nsecs?|nanosec\w*": 1,
    r"[u\N{GREEK SMALL LETTER MU}\N{REPLACEMENT CHARACTER}](s|secs?)|microsec\w*": 1e3,
    r"ms|msecs?|millisec\w*": 1e6,
    r"s|secs?|seconds?": 1e9,
}
_NUMBER = re.compile(r"[-+.\d\N{MINUS SIGN}]")
_value = number(-1e12, 1e12)


@lru_cache(maxsize=8)
def read_profile(file: PinnedFile) -> tuple[Floats, Floats]:
    """Each path's delay in ns after the first, and its power in dB."""
    try:
        return _parse(decode(file.read(_MOST_BYTES)[0], "replace"))
    except SettingsError as error:
        raise SettingsError(f"channel = file:{file.path} {error}.") from None


def _cells(line: str) -> list[str]:
    """Without empty ones at the end."""
    # Where a semicolon or a tab parts the columns, a comma is the decimal mark.
    if re.search("[;\t]", line):
        cells = re.split(";" if ";" in line else "\t+", line.replace(",", "."))
    else:
        cells = line.split("," if "," in line else None)
    text = "\n".join(cell.strip().strip("\"'").strip() for cell in cells).rstrip()
    return text.split("\n") if text else []


def _parse(text: str) -> tuple[Floats, Floats]:
    header: list[str] = []
    marks: set[str] = set()
    rows: list[list[float]] = []
    for index, line in enumerate(text.split("\n"), 1):
        if re.search(r"#([A-Z/0]+[!?]|N/A)", line):
            raise SettingsError(f"has a spreadsheet's error value on line {index}")
        content, _, comment = line.casefold().replace("%", "#").partition("#")
        cells = _cells(content := content.strip())
        if not cells or line.lower().startswith(("sep=", "```")):
            # NumPy writes the header as a comment.
            if not rows and len(named := _cells(comment)) == 2 and "delay" in comment:
                header = named
            continue
        if not rows and not any(map(_NUMBER.match, cells)):
            header = _header(header, cells)
            continue
        if not header:
            cells = list(itertools.dropwhile(lambda cell: not cell, cells))
        marks.update(re.findall("[.,]", content) if re.search("[;\t]", content) else ())
        if len(marks) > 1:
            raise SettingsError(f"has both points and commas in its numbers, by line {index}")
        rows.append(_path(cells, header, index))
        if len(rows) > 1 and _has_thousands_mark(cells[_columns(header)[0]], rows[-2][0]):
            raise SettingsError(f"seems to mark thousands on line {index}: leave the mark out")
        if len(rows) > _MOST_PATHS:
            raise SettingsError(f"has more than {_MOST_PATHS} paths")
    if not rows:
        raise SettingsError("has no paths: give a delay in ns and a power in dB on each line")
    delays, powers = np.array(rows).T
    delay_name, power_name = (header[at] if header else "" for at in _columns(header))
    delays, powers = _nanoseconds(delays, delay_name), _decibels(powers, power_name)
    order = [at for at in np.argsort(delays, kind="stable") if powers[at] > -np.inf]
    return delays[order], np.maximum(powers - powers.max(), -200)[order]


def _header(above: list[str], cells: list[str]) -> list[str]:
    """The columns' names after one more line of text: a title, the names, or their units."""
    if any("delay" in name for name in above) and len(above) == len(cells):
        is_title = any("delay" in cell for cell in cells)
        return cells if is_title else [f"{a:.200} {b}" for a, b in zip(above, cells, strict=True)]
    return cells if len(cells) > 1 else above


def _columns(header: list[str]) -> tuple[int, int]:
    """Those of the delay and of the power."""
    delays = [at for at, name in enumerate(header) if "delay" in name]
    if len(header) <= 2:
        return (1, 0) if delays == [1] else (0, 1)
    powers = [at for at, name in enumerate(header) if re.search("power|gain|db", name)]
    if len(delays) != 1 or len(powers) != 1 or delays == powers:
        raise SettingsError("needs a header that names one column delay and one power")
    return delays[0], powers[0]


def _path(cells: list[str], header: list[str], index: int) -> list[float]:
    """The delay and power on a line."""
    if len(cells) != max(len(header), 2):
        wanted = f"the {len(header)} columns of its header" if header else "two columns"
        raise SettingsError(f"needs {wanted}, with a delay and a power, on line {index}")
    columns = _columns(header)
    try:
        return [_value(cells[at]) for at in columns]
    except SettingsError:
        raise SettingsError(f"has something other than a number on line {index}") from None


def _has_thousands_mark(delay: str, previous: float) -> bool:
    """Whether a delay such as 1.410 follows the one before only if it is 1410."""
    fits = re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", delay)
    return bool(fits) and previous.is_integer() and float(delay) < previous < 1000 * float(delay)


def _nanoseconds(delays: Floats, name: str) -> Floats:
    """After the first path. name: of their column."""
    if delays.min() < 0:
        raise SettingsError("has a negative delay: the columns are delay, then power")
    words = re.findall(r"(?:[^\W\d_]|\N{REPLACEMENT CHARACTER})+", name)
    units = [ns for word in words for unit, ns in _UNITS.items() if re.fullmatch(unit, word)]
    if units:
        scale = units[-1]
    elif re.search("sample|chip|normali", name):
        raise SettingsError("has delays in no unit of time: give them in ns")
    elif delays.max() < 1e-3:
        scale = 1e9
    elif delays.max() < 20:
        raise SettingsError("has delays too short to be ns: name the unit, as in delay_us,power_db")
    else:
        scale = 1
    delays = (delays - delays.min()) * scale
    if delays.max() > _LONGEST:
        raise SettingsError(f"has a delay of {delays.max():g} ns, and the most is {_LONGEST:g}")
    return delays


def _decibels(powers: Floats, name: str) -> Floats:
    """name: of their column. A path with no power has minus infinity."""
    if re.search("loss|atten", name) or ("db" not in name and re.search("ampl|magn", name)):
        raise SettingsError(f"has the column {name:.40}: give powers, in dB or linear")
    if re.search("(?<![a-z])lin(ear)?(?![a-z])", name):
        if powers.min() < 0 or not powers.any():
            raise SettingsError("has linear powers that are negative, or all zero")
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(powers))
    if "db" not in name and 0 <= powers.min() < powers.max() <= 1:
        raise SettingsError("has powers from 0 to 1: name them power_linear, or power_db")
    return powers
