"""No command may write over a file that it reads, or write one file twice."""

import os
from collections.abc import Iterable
from pathlib import Path

from harqcomb.settings import SettingsError


def check_distinct(
    inputs: Iterable[str | Path | None], outputs: Iterable[str | Path | None]
) -> None:
    """Refuse an output that is also an input or another output, under whatever name."""
    seen = [Path(path) for path in inputs if path is not None]
    for output in (Path(path) for path in outputs if path is not None):
        if not output.is_char_device() and any(_same(output, other) for other in seen):
            raise SettingsError(f"{output} would be overwritten: it is also read or written here.")
        seen.append(output)


def _same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    # An output need not exist yet, so where the names lead counts too.
    return os.path.realpath(one) == os.path.realpath(other)
