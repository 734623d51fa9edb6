"""Output that takes its name only once it is whole."""

import itertools
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from harqcomb.files.atomic import same_file
from harqcomb.settings import SettingsError


class PartialFile:
    """A new file beside `target`: NAME.partial, or NAME.partial2 if that exists, and so on."""

    def __init__(self, target: Path) -> None:
        self._target = Path(os.path.realpath(target))
        if self._target.exists() and not self._target.is_file():
            raise SettingsError(f"cannot write {target}: it is not a regular file.")
        if self._target.exists() and not os.access(self._target, os.W_OK):
            raise SettingsError(f"cannot write {target}: Permission denied.")
        for number in itertools.chain([""], itertools.count(2)):
            self.path = self._target.with_name(f"{self._target.name}.partial{number}")
            try:
                self.file = self.path.open("xb")
                return
            except FileExistsError:
                continue
            except OSError as error:
                raise SettingsError(f"cannot write {target}: {error.strerror}.") from None

    def sync(self) -> None:
        """Put it on the disk. If the disk is full, this is the last step that can say so."""
        self.file.flush()
        os.fsync(self.file.fileno())

    def commit(self) -> None:
        self.sync()
        self.file.close()
        if self._target.exists():
            shutil.copymode(self._target, self.path)
        self.path.replace(self._target)

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self.file.raw.close()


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
    """An output need not exist yet, so where the names lead counts too."""
    return same_file(one, other) or os.path.realpath(one) == os.path.realpath(other)
