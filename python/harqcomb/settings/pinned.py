"""A file that a setting names, with a digest of its content."""

import hashlib
import os
import re
from pathlib import Path
from typing import NamedTuple

from harqcomb.settings.text import read_bounded
from harqcomb.settings.values import SettingsError

FILE = "file:"
LARGEST_FILE = 256 << 20
_SIGMF_PAIR = ".sigmf-meta", ".sigmf-data"


class PinnedFile(NamedTuple):
    """`PATH#DIGEST`: the same content in any working directory, to workers and to results."""

    path: str
    digest: str

    @classmethod
    def parse(cls, text: str) -> "PinnedFile":
        """From `PATH[#DIGEST]`. The file is read only if the digest is missing."""
        match = re.fullmatch(r"(.*)#([0-9a-f]{8})", text.strip(), re.DOTALL)
        path, digest = match.groups() if match else (text.strip(), "")
        found = cls(str(Path(os.path.expanduser(path)).absolute()), digest)  # noqa: PTH111
        return found if digest else found._replace(digest=content_digest(found.read()))

    def __str__(self) -> str:
        return f"{FILE}{self.path}#{self.digest}"

    @property
    def suffix(self) -> str:
        return Path(self.path).suffix.lower()

    @property
    def paths(self) -> list[str]:
        """The file, or both files of a SigMF recording."""
        if self.suffix in _SIGMF_PAIR:
            return [str(Path(self.path).with_suffix(suffix)) for suffix in _SIGMF_PAIR]
        return [self.path]

    def read(self, limit: int = LARGEST_FILE) -> list[bytes]:
        """The content of each of `paths`. An error's message goes on from the file's name."""
        contents = []
        for path in self.paths:
            if not os.path.isfile(path):  # noqa: PTH113 (Path raises for a name that is too long)
                raise SettingsError("is not a file" if path == self.path else f"needs {path}")
            try:
                contents.append(read_bounded(path, limit))
            except OSError as error:
                raise SettingsError(f"cannot be read: {error.strerror}") from None
        if self.digest and (found := content_digest(contents)) != self.digest:
            raise SettingsError(f"has changed: its digest is {found}, not {self.digest}")
        return contents


def content_digest(contents: list[bytes]) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()[:8]
