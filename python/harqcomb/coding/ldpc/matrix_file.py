"""Reading a parity-check matrix: an alist, a base matrix, or plain zeros and ones.

docs/codes.md describes the formats. Nothing ambiguous is guessed.
"""

import io
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from harqcomb.coding.ldpc.graph import BaseMatrix, Checks
from harqcomb.settings import SettingsError
from harqcomb.settings.text import decode
from harqcomb.simd import Mask

_MOST_COLUMNS = _MOST_ROWS = 1 << 16
_MOST_ONES = 1 << 20
_COMMENT = re.compile(r"#|%|//")
_LIFTING_SIZE = re.compile(
    r"[#%/\s]*zc?\s*[=:]\s*([0-9]{1,9})[\s;,]*([#%].*)?", re.IGNORECASE | re.S
)
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]\s*[-\w]")
# What a spreadsheet writes for a cell that it cannot work out. It would pass for a comment.
_ERROR_CELL = re.compile(r"#(N/A|(DIV/0|NULL|NUM|REF|SPILL|VALUE)!|NAME\?)")
_SEPARATOR_LINE = re.compile(r'"?sep=.?"?\s*')
_NUMBER = re.compile(r"[-+]?[0-9]{1,9}(\.[0-9]*)?([eE]\+?0?[0-9])?")
_PLAIN = str.maketrans(
    dict.fromkeys(',;[]{}"\x1a\ufeff', " ")
    | dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}", "-")
)


class Matrix(NamedTuple):
    """A parity-check matrix, as a file gives it.

    punctured: (columns,) those that are never sent.
    """

    checks: BaseMatrix | Checks
    punctured: Mask


class _Line(NamedTuple):
    """The numbers on one line of a file, with its line number for messages."""

    number: int
    values: list[int]


def _error(line: int, problem: str) -> SettingsError:
    return SettingsError(f"line {line}: {problem}.")


def _value(word: str, line: int) -> int:
    if word.isascii() and word.isdigit() and len(word) < 10:
        return int(word)
    if word == "-" or word.lower() == "nan":
        return -1
    if not _NUMBER.fullmatch(word) or not float(word).is_integer():
        raise _error(line, f"{word!r:.30} is not a whole number of up to 9 digits")
    return int(float(word))


class _Lines:
    """The lines that hold numbers. They are parsed on demand, so that a refusal comes early."""

    def __init__(self, data: bytes) -> None:
        #: Every `Z = ...` that was passed.
        self.lifting_sizes: list[_Line] = []
        self._last = 1
        # Comments come in any code page, and all else is ASCII.
        self._rest = self._parse(decode(data, "replace"))
        self.next = next(self._rest, None)

    def _parse(self, text: str) -> Iterator[_Line]:
        for self._last, line in enumerate(io.StringIO(text), 1):
            if len(line) < 200 and (stated := _LIFTING_SIZE.fullmatch(line)):
                self.lifting_sizes.append(_Line(self._last, [int(stated[1])]))
                continue
            if self._last == 1 and _SEPARATOR_LINE.fullmatch(line):
                continue
            content = _COMMENT.split(line, maxsplit=1)[0]
            if cell := _ERROR_CELL.match(line, len(content)):
                raise _error(self._last, f"a cell holds the spreadsheet error {cell[0]}")
            words = content.translate(_PLAIN).split(maxsplit=_MOST_COLUMNS)
            if len(words) > _MOST_COLUMNS:
                raise _error(self._last, f"over {_MOST_COLUMNS} numbers")
            if ("," in content or ";" in content) and _EMPTY_CELL.search("".join(content.split())):
                raise _error(self._last, "a cell is empty; a zero block is -1")
            if words:
                yield _Line(self._last, [_value(word, self._last) for word in words])

    def take(self, what: str) -> _Line:
        if self.next is None:
            raise _error(self._last, f"the file ends before {what}")
        line, self.next = self.next, next(self._rest, None)
        return line

    def finish(self) -> None:
        if self.next:
            raise _error(self.next.number, "there are more numbers after the end of the matrix")


def _check_size(line: int, columns: int, rows: int, ones: int) -> None:
    if not (0 < columns <= _MOST_COLUMNS and 0 < rows <= _MOST_ROWS):
        limits = f"1 to {_MOST_COLUMNS} of each"
        raise _error(line, f"{columns} columns and {rows} rows are outside the limits of {limits}")
    if ones > _MOST_ONES:
        raise _error(line, f"the matrix has more ones than the limit of {_MOST_ONES}")


def _checks(n: int, rows: list[list[int]]) -> Matrix:
    starts = np.cumsum([0, *(len(row) for row in rows if row)])
    bits = np.fromiter(chain.from_iterable(map(sorted, rows)), np.int64)
    return Matrix(Checks(n, starts, bits), np.zeros(n, bool))


def _weights(lines: _Lines, name: str, count: int, largest: int) -> list[int]:
    """They may be wrapped over several lines."""
    first, weights = lines.take(f"the {name} weights")
    on_first = len(weights)
    while len(weights) < count and lines.next:
        weights += lines.take(f"the {name} weights").values
    if len(weights) != count:
        raise _error(first, f"expected {count} {name} weights, not {on_first}")
    if not 0 <= min(weights) <= max(weights) <= largest:
        raise _error(first, f"a {name} weight is not from 0 to the stated largest, {largest}")
    _check_size(first, count, count, sum(weights))
    return weights


def _lists(lines: _Lines, name: str, weights: list[int], size: int) -> Iterator[_Line]:
    """Each column's or row's entries, from 0 and without padding."""
    for index, weight in enumerate(weights, 1):
        if not weight and (not lines.next or any(lines.next.values)):
            yield _Line(0, [])  # an unpadded list of nothing is a blank line
            continue
        number, values = lines.take(f"{name} {index}")
        entries = [value - 1 for value in values if value]
        if len(entries) != weight:
            problem = f"lists {len(entries)} entries, counted from 1, but its weight is {weight}"
            raise _error(number, f"{name} {index} {problem}")
        if entries and not 0 <= min(entries) <= max(entries) < size:
            raise _error(number, f"{name} {index} has an entry outside 1 to {size}")
        if len(set(entries)) != weight:
            raise _error(number, f"{name} {index} lists an entry twice")
        yield _Line(number, entries)


def _alist(lines: _Lines, header: _Line, option: str) -> Matrix:
    sizes, names = header.values, ["column", "row"]
    _check_size(header.number, sizes[0], sizes[1], 0)
    if option.startswith("z"):
        raise _error(header.number, "this is an alist, which takes no lifting size")
    if option == "rows-first":
        names.reverse()
    elif sizes[0] < sizes[1] and not option:
        raise _error(
            header.number,
            f"{sizes[0]} columns are fewer than {sizes[1]} rows. Add :rows-first to the path if "
            "the file is transposed, or :columns-first if it is not",
        )
    number, largest = lines.take("the largest weights")
    if len(largest) != 2:
        raise _error(number, f"expected an alist's 2 largest weights, not {len(largest)} numbers")
    weights = [_weights(lines, *each) for each in zip(names, sizes, largest, strict=True)]
    firsts = list(_lists(lines, names[0], weights[0], sizes[1]))
    seconds: list[list[int]] = [[] for _ in range(sizes[1])]
    for index, line in enumerate(firsts):
        for entry in line.values:
            seconds[entry].append(index)
    for index, line in enumerate(_lists(lines, names[1], weights[1], sizes[0])):
        if sorted(line.values) != seconds[index]:
            odd = min(set(line.values) ^ set(seconds[index]))
            numbers = [each for each in (line.number, firsts[odd].number) if each]
            other = f", on line {numbers[1]}," if len(numbers) > 1 else ""
            pair = f"{names[1]} {index + 1} and {names[0]} {odd + 1}{other}"
            raise _error(numbers[0], f"{pair} disagree on whether they meet")
    lines.finish()
    if option == "rows-first":
        return _checks(sizes[1], [line.values for line in firsts])
    return _checks(sizes[0], seconds)


def _table(lines: _Lines, first: _Line) -> list[_Line]:
    table, width = [first], len(first.values)
    while lines.next:
        table.append(line := lines.take("a row"))
        if len(line.values) != width:
            problem = f"{len(line.values)} entries, but line {first.number} has {width}"
            raise _error(line.number, problem)
        _check_size(line.number, width, len(table), 0)
    return table


def _headed_table(lines: _Lines, header: _Line) -> tuple[list[_Line], list[int]]:
    """The rows after `columns rows Z`, and which columns are sent."""
    table = _table(lines, lines.take("the base matrix"))
    width, sizes = len(table[0].values), header.values[:2]
    if width not in sizes:
        raise _error(table[0].number, f"{width} entries, but the header gives {max(sizes)} columns")
    rows = sum(sizes) - width
    lines.lifting_sizes.append(_Line(header.number, header.values[2:]))
    if len(table) == rows + 1 > 1 and set(table[-1].values) <= {0, 1}:
        return table[:-1], table[-1].values
    if len(table) != rows:
        raise _error(header.number, f"the header gives {rows} rows, but {len(table)} follow")
    return table, [1] * width


def _base_matrix(lines: _Lines, first: _Line, option: str) -> Matrix:
    if option.endswith("first"):
        raise _error(first.number, f":{option} is for an alist, which starts with two numbers")
    if len(first.values) == 3:
        table, sent = _headed_table(lines, first)
    else:
        table, sent = _table(lines, first), [1] * len(first.values)
    shifts = np.array([line.values for line in table], np.int64)
    binary = shifts.min() >= 0 and shifts.max() <= 1
    stated = lines.lifting_sizes
    if not option and not stated:
        if not binary:
            problem = "a base matrix needs its lifting size: add :z27, say, to the path"
            raise _error(first.number, f"{problem}, or a line Z = 27 to the file")
        _check_size(first.number, len(sent), len(table), int(shifts.sum()))
        return _checks(len(sent), [np.flatnonzero(row).tolist() for row in shifts])
    z = int(option[1:]) if option else stated[0].values[0]
    for number, (other,) in stated:
        if other != z:
            raise _error(number, f"the lifting size is {other} here, but was given as {z}")
    if binary:
        raise _error(first.number, "a matrix of just 0 and 1 has no shifts to lift")
    _check_size(first.number, len(sent) * z, len(table) * z, int((shifts >= 0).sum()) * z)
    for number, values in table:
        # Standards reduce larger shifts in different ways: some by remainder, some by scaling.
        if wrong := [shift for shift in values if not -1 <= shift < z]:
            raise _error(number, f"shift {wrong[0]} is not from -1 to {z - 1}, as Z = {z} needs")
    return Matrix(BaseMatrix(shifts, z), np.repeat(np.equal(sent, 0), z))


def read_matrix(data: bytes, option: str = "") -> Matrix:
    """option: `zN`, `rows-first`, `columns-first` or nothing. An error starts with its line."""
    lines = _Lines(data)
    first = lines.take("any matrix")
    matrix = (_alist if len(first.values) == 2 else _base_matrix)(lines, first, option)
    checks = matrix.checks
    if not (checks.bits.size if isinstance(checks, Checks) else (checks.shifts >= 0).any()):
        raise _error(first.number, "the matrix is all zeros")
    return matrix
