"""Reading the text files that people and other programs save."""

import json
import os
from pathlib import Path
from typing import Any

from harqcomb.settings.values import SettingsError, shown

_PIECE = 1 << 20


def read_bounded(path: str | Path, limit: int) -> bytes:
    """A whole file or pipe. An error's message goes on from the file's name."""
    too_large = SettingsError(f"is larger than the limit of {limit >> 20} MiB")
    data = bytearray()
    with Path(path).open("rb") as file:
        if os.fstat(file.fileno()).st_size > limit:
            raise too_large
        # One read of the limit would set that much memory aside, however short the file.
        while piece := file.read(_PIECE):
            data += piece
            if len(data) > limit:
                raise too_large
    return bytes(data)


def decode(data: bytes, errors: str) -> str:
    """UTF-8, or UTF-16 or UTF-32 with or without a mark. Every line then ends in a newline."""
    text = data.decode(json.detect_encoding(data), errors)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_file(path: str | Path, limit: int) -> bytes:
    """As `read_bounded`, with errors that name the file."""
    try:
        return read_bounded(path, limit)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}.") from None
    except SettingsError as error:
        raise SettingsError(f"{path} {error}.") from None


def read_text(path: str | Path, limit: int, errors: str = "strict") -> str:
    """errors: as for `bytes.decode`."""
    return to_text(path, read_file(path, limit), errors)


def to_text(path: str | Path, data: bytes, errors: str = "strict") -> str:
    """The text in what was read from a file."""
    try:
        text = decode(data, errors)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: not UTF-8 text. Save it as UTF-8.") from None
    if "\0" in text:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text


def check_format(path: str | Path, found: Any, known: int) -> None:
    """Refuse a file whose stated format this release cannot read."""
    if type(found) not in (int, float) or not found >= 1:
        raise SettingsError(f"{path} has format {shown(found)}, which is not a number from 1 up.")
    if found != known:
        raise SettingsError(
            f"{path} has format {shown(found)}, and this release reads {known}. "
            "Use a later gr-harqcomb."
        )
