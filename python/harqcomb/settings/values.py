"""Parsers for the values of settings. Each takes text or a Python value, as people write them."""

import difflib
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

Parser = Callable[[Any], Any]
MAX_ANTENNAS = 64
_LONGEST_LIST = 1000
_MULTIPLIERS = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


class SettingsError(ValueError):
    """Settings or input that cannot work. The message is one line that names the cause."""


class SettingsWarning(UserWarning):
    """Settings that work, but may not do what was meant. The message is one line."""


def shown(value: Any) -> str:
    """The start of a value, for a message."""
    try:
        return f"{value!r:.60}"
    except (ValueError, RecursionError):  # Python prints no integer of over 4300 digits
        return "..."


def checked(name: str, value: Any, parse: Parser) -> Any:
    """A value parsed, or an error that starts with its name."""
    try:
        return parse(value)
    except SettingsError as error:
        raise SettingsError(f"{name} = {shown(value)} {error}.") from None


def suggestion(word: str, known: Iterable[str]) -> str:
    """' Did you mean ...?', or nothing if no known word is close."""
    close = difflib.get_close_matches(str(word)[:100].lower(), list(known), n=1)
    return f" Did you mean {close[0]}?" if close else ""


def _text(value: Any) -> str:
    try:
        return str(value).strip().lower()
    except (ValueError, RecursionError):
        raise SettingsError("is too large") from None


def _bare(word: Any) -> str:
    return re.sub(r"[-_\s]", "", _text(word))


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
            result = float(f"{text[:-1].rstrip()}e{math.log10(scale):.0f}" if scale else text)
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
        several = isinstance(value, Iterable) and not isinstance(value, Mapping)
        items = tuple(itertools.islice(value, _LONGEST_LIST + 1)) if several else (value,)
        if len(items) > _LONGEST_LIST:
            raise SettingsError(f"must have at most {_LONGEST_LIST} values")
        return tuple(map(item, items))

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
        head, colon, count = _text(value).partition(":")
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


def or_automatic(parse: Parser) -> Parser:
    """As `parse`, and gives None for None, empty text and `auto`."""
    return lambda value: None if value is None or _text(value) in ("", "auto") else parse(value)
