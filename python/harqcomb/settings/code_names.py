"""The value of the setting `code`, which may name a file."""

import re
from collections.abc import Container
from pathlib import Path
from typing import Any, NamedTuple

from harqcomb.settings.pinned import FILE, PinnedFile, content_digest
from harqcomb.settings.values import SettingsError

_LARGEST_FILE = 16 << 20
_FORMS = "wimax:N:RATE, nr:K, umts:K, ctc:K, file:PATH"
_WIMAX_RATES = "1/2", "2/3A", "2/3B", "3/4A", "3/4B", "5/6"
_CTC_SIZES = 48, 72, 96, 144, 192, 216, 240, 288, 360, 384, 432, 480, 960, 1920, 2880, 3840, 4800
#: For each family: a pattern of what follows its name, the sizes in that, and both in words.
_FAMILIES: dict[str, tuple[str, Container[int], str]] = {
    "wimax": (
        f"([1-9][0-9]{{2,3}}):(?:{'|'.join(_WIMAX_RATES)})",
        range(576, 2305, 96),
        "wimax:N:RATE, with N from 576 to 2304 in steps of 96 and RATE one of "
        + ", ".join(_WIMAX_RATES),
    ),
    "nr": (
        "([0-9]{1,6})(?::(?i:bg)[12])?",
        range(40, (1 << 17) + 1),
        f"nr:K, nr:K:bg1 or nr:K:bg2, with K from 40 to {1 << 17}",
    ),
    "umts": ("([1-9][0-9]{1,3})", range(40, 5115), "umts:K, with K from 40 to 5114"),
    "ctc": (
        "([1-9][0-9]{1,3})",
        _CTC_SIZES,
        f"ctc:K, with K one of {', '.join(map(str, _CTC_SIZES))}",
    ),
}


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
        return PinnedFile(self.path, self.digest).read(_LARGEST_FILE)[0]

    def pinned(self) -> str:
        """The name that means this content in any working directory, to workers and results."""
        option = self.option and f":{self.option}"
        return f"{FILE}{self.path}{option}#{self.digest or content_digest([self.read()])}"


def code_name(value: Any) -> str:
    """A code's name in its usual spelling. The coding package checks what a file holds."""
    if not isinstance(value, str):
        raise SettingsError("must be text, such as wimax:576:1/2")
    family, _, path = value.partition(":")
    if family.strip().lower() == "file":
        return CodeFile.parse(path).pinned()
    family, *rest = "".join(value.split()).split(":")
    return standard_name(":".join([family.lower(), *(part.upper() for part in rest)]))


def standard_name(name: str) -> str:
    """The same name, if one of the standards has such a code."""
    family, _, parameters = name.partition(":")
    if family not in _FAMILIES:
        raise SettingsError(f"must be one of {_FORMS}")
    pattern, sizes, form = _FAMILIES[family]
    if not (match := re.fullmatch(pattern, parameters)) or int(match[1]) not in sizes:
        raise SettingsError(f"must be {form}")
    return name


def code_path(name: str) -> str | None:
    """The file that a name from `code_name` reads, if it reads one."""
    return CodeFile.parse(name.removeprefix(FILE)).path if name.startswith(FILE) else None
