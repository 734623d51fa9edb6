"""Output that takes its name only once it is whole."""

import errno
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from harqcomb.settings import SettingsError

_LONGEST_STEM = 240  # bytes; most file systems take names of 255


def is_stream(path: str | Path) -> bool:
    """Whether something other than a file has that name, such as a pipe or a device."""
    return Path(path).exists() and not Path(path).is_file()


def write_error(path: str | Path, error: OSError) -> Exception:
    """A full disk fails the run. Any other reason not to open a file is in the user's input."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return OSError(error.errno, error.strerror, str(path))
    return SettingsError(f"cannot write {path}: {error.strerror}.")


def _names_beside(target: Path, ending: str) -> Iterator[Path]:
    stem = os.fsdecode(os.fsencode(target.name)[:_LONGEST_STEM])
    for number in itertools.chain([""], itertools.count(2)):
        yield target.with_name(f"{stem}.{ending}{number}")


class PartialFile:
    """A new file beside `target`: NAME.partial, or NAME.partial2 if that exists, and so on."""

    def __init__(self, target: Path) -> None:
        self.target = Path(os.path.realpath(target))
        if is_stream(self.target):
            raise SettingsError(f"cannot write {target}: it is not a regular file.")
        if self.target.exists() and not os.access(self.target, os.W_OK):
            raise SettingsError(f"cannot write {target}: Permission denied.")
        for path in _names_beside(self.target, "partial"):
            try:
                self.path, self.file = path, path.open("xb")
                return
            except FileExistsError:
                continue
            except OSError as error:
                raise write_error(target, error) from None

    @contextmanager
    def named_errors(self) -> Iterator[None]:
        """An error in writing to an open file does not say which file that is."""
        try:
            yield
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.target)) from None

    def write(self, data: bytes | memoryview) -> None:
        with self.named_errors():
            self.file.write(data)

    def sync(self) -> None:
        """Put it on the disk. If the disk is full, this is the last step that can say so."""
        with self.named_errors():
            self.file.flush()
            os.fsync(self.file.fileno())
            if self.target.exists():
                shutil.copymode(self.target, self.path)

    def commit(self) -> None:
        """Give it its name. The file stays open."""
        self.sync()
        self.path.replace(self.target)

    def close(self) -> None:
        """What has not been flushed is dropped, since a full disk would only fail again."""
        self.file.raw.close()

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        self.close()


def commit_pair(data: PartialFile, description: PartialFile) -> None:
    """Two renames are not one step, so the earlier pair first moves to NAME.earlier. Wherever a
    kill falls, it is then still whole, and neither description is beside the other's data."""
    data.sync()
    description.sync()
    earlier = []
    with ExitStack() as undo:
        for part in (description, data):
            if part.target.exists():
                names = _names_beside(part.target, "earlier")
                earlier.append(next(name for name in names if not os.path.lexists(name)))
                undo.callback(part.target.replace(earlier[-1]).replace, part.target)
        for part in (data, description):
            undo.callback(part.path.replace(part.target).replace, part.path)
        undo.pop_all()
    for path in earlier:
        path.unlink()
