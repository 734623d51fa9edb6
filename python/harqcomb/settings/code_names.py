"""The value of the setting `code`, which may name a file."""

import hashlib
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from harqcomb.settings.text import read_bounded
from harqcomb.settings.values import SettingsError

_LARGEST_FILE = 16 << 20
_FILE = "file:"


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
        # Unlike Path.is_file, this does not raise for a name that is too long.
        if not os.path.isfile(self.path):  # noqa: PTH113
            raise SettingsError("is not a file")
        try:
            data = read_bounded(self.path, _LARGEST_FILE)
        except OSError as error:
            raise SettingsError(f"cannot be read: {error.strerror}") from None
        if self.digest not in ("", _digest(data)):
            raise SettingsError(f"has changed: its digest is {_digest(data)}, not {self.digest}")
        return data

    def pinned(self) -> str:
        """The name that means this content in any working directory, to workers and results."""
        option = self.option and f":{self.option}"
        return f"{_FILE}{self.path}{option}#{self.digest or _digest(self.read())}"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


def code_name(value: Any) -> str:
    """A code's name in its usual spelling. The coding package checks that it exists."""
    if not isinstance(value, str):
        raise SettingsError("must be text, such as wimax:576:1/2")
    family, _, path = value.partition(":")
    if family.strip().lower() == "file":
        return CodeFile.parse(path).pinned()
    family, *rest = "".join(value.split()).split(":")
    return ":".join([family.lower(), *(part.upper() for part in rest)])


def code_path(name: str) -> str | None:
    """The file that a name from `code_name` reads, if it reads one."""
    return CodeFile.parse(name.removeprefix(_FILE)).path if name.startswith(_FILE) else None
