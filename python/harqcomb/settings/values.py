"""Parsers for the values of settings. Each takes text or a Python value, as people write them."""

import difflib
import hashlib
import math
import numbers
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

Parser = Callable[[Any], Any]
MAX_ANTENNAS = 64
_LARGEST_CODE_FILE = 16 << 20
_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


class SettingsError(ValueError):
    """Settings or input that cannot work. The message is one line that names the cause."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing if no known word is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _bare(word: Any) -> str:
    return re.sub(r"[-_\s]", "", str(word)).lower()


def choice(*words: str) -> Parser:
    """One of the words, in any case and with any hyphens."""
    known = {_bare(word): word for word in words}

    def parse(value: Any) -> str:
        if _bare(value) not in known:
            raise SettingsError(f"must be one of {', '.join(words)}")
        return known[_bare(value)]

    return parse


def _finite(value: Any) -> float:
    try:
        if isinstance(value, str):
            text = value.strip().replace("\N{MINUS SIGN}", "-")
            scale = _MULTIPLIERS.get(text[-1:])
            result = float(f"{text[:-1]}e{math.log10(scale):.0f}" if scale else text)
        elif isinstance(value, numbers.Real) and not isinstance(value, bool):
            result = float(value)
        else:
            raise ValueError
    except (ValueError, OverflowError):
        raise SettingsError("must be a number") from None
    if not math.isfinite(result):
        raise SettingsError("must be finite")
    return result


def number(low: float, high: float) -> Parser:
    """A real number in a closed range. Text may end in k, M or G."""

    def parse(value: Any) -> float:
        result = _finite(value)
        if not low <= result <= high:
            raise SettingsError(f"must be from {low:g} to {high:g}")
        return result

    return parse


def integer(low: int, high: int) -> Parser:
    """A whole number in a closed range."""

    def parse(value: Any) -> int:
        result = _finite(value)
        if not result.is_integer() or not low <= result <= high:
            raise SettingsError(f"must be a whole number from {low} to {high}")
        return int(result)

    return parse


def quantiser_bits(value: Any) -> int:
    """1 to 8, or 32."""
    result = _finite(value)
    if result not in (*range(1, 9), 32):
        raise SettingsError("must be a whole number from 1 to 8, or 32 for no quantisation")
    return int(result)


def switch(value: Any) -> bool:
    """True or false."""
    word = _bare(value)
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise SettingsError("must be true or false")
    return word in ("true", "yes", "on", "1")


def listed(item: Parser) -> Parser:
    """A list, or text with commas between the items. Empty text and `none` are the empty list."""

    def parse(value: Any) -> tuple[Any, ...]:
        if isinstance(value, str):
            value = [] if _bare(value) in ("", "none") else value.split(",")
        return tuple(map(item, value if isinstance(value, Iterable) else [value]))

    return parse


def subset(*words: str) -> Parser:
    """A list of the words, in which order and repeats do not matter."""

    def parse(value: Any) -> tuple[str, ...]:
        chosen = listed(choice(*words))(value)
        return tuple(word for word in words if word in chosen)

    return parse


def counted(words: tuple[str, ...], name: str, most: int) -> Parser:
    """One of the words, or `name:N`."""

    def parse(value: Any) -> str:
        head, colon, count = str(value).partition(":")
        if colon and _bare(head) == name:
            return f"{name}:{integer(1, most)(count)}"
        return str(choice(*words, f"{name}:N")(value))

    return parse


def antennas(value: Any) -> str:
    """TXxRX."""
    match = re.fullmatch(r"(\d{1,4})\s*[x\N{MULTIPLICATION SIGN}]\s*(\d{1,4})", _text(value))
    if not match or not all(1 <= int(count) <= MAX_ANTENNAS for count in match.groups()):
        raise SettingsError(f"must be TXxRX, such as 2x2, with 1 to {MAX_ANTENNAS} antennas a side")
    return f"{int(match[1])}x{int(match[2])}"


class CodeFile(NamedTuple):
    """What follows `file:` in a code's name: `PATH[:OPTION][#DIGEST]`."""

    path: str
    option: str
    digest: str

    @classmethod
    def parse(cls, text: str) -> "CodeFile":
        form = r"(.*?)(?::(z[0-9]{1,9}|rows-first|columns-first))?(?:#([0-9a-f]{8}))?"
        match = re.fullmatch(form, text.strip(), re.IGNORECASE | re.DOTALL)
        assert match
        path, option, digest = match.groups("")
        if path.startswith("~/"):
            path = str(Path.home() / path[2:])
        return cls(str(Path(path).absolute()), option.lower(), digest.lower())

    def read(self) -> bytes:
        try:
            if not Path(self.path).is_file():
                raise SettingsError("is not a file")
            with Path(self.path).open("rb") as file:
                data = file.read(_LARGEST_CODE_FILE + 1)
        except OSError as error:
            raise SettingsError(f"cannot be read: {error.strerror}") from None
        if len(data) > _LARGEST_CODE_FILE:
            raise SettingsError(f"is larger than the limit of {_LARGEST_CODE_FILE >> 20} MiB")
        if self.digest not in ("", _digest(data)):
            raise SettingsError(f"has changed: its digest is {_digest(data)}, not {self.digest}")
        return data

    def pinned(self) -> str:
        """The name that means this content in any working directory, to workers and results."""
        option = self.option and f":{self.option}"
        return f"file:{self.path}{option}#{self.digest or _digest(self.read())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


def code(value: Any) -> str:
    """A code's name in its usual spelling. The coding package checks that it exists."""
    family, _, path = str(value).partition(":")
    if _text(family) == "file":
        return CodeFile.parse(path).pinned()
    family, *rest = _text(value).replace(" ", "").split(":")
    return ":".join([family, *(part.upper() for part in rest)])


def _text(value: Any) -> str:
    return str(value).strip().lower()
