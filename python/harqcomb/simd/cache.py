"""Compiled kernels on disk, in one folder that all of a user's copies of the package share.

A kernel is one file, named by a digest of all that its machine code depends on. So copies of any
version, on any processor, can use the folder at once, and none needs a lock. A file holds code that
will be run, so it is read only if nobody but the user could have written it.
"""

import logging
import os
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from harqcomb.simd import internals
from harqcomb.simd.naming import digest_of

#: Beyond this, the kernels that were used longest ago are deleted.
MOST_BYTES = 500_000_000
NO_FOLDER = "no folder that is the user's alone can keep kernels. Set NUMBA_CACHE_DIR to one."
_SUFFIX, _CHECK_BYTES = ".kernel", 4


def _user() -> int:
    return os.geteuid() if os.name == "posix" else 0


def _is_private(status: os.stat_result) -> bool:
    shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return os.name != "posix" or (status.st_uid == _user() and not shared)


def _parents() -> Iterator[Path]:
    if chosen := internals.chosen_cache_folder():
        yield Path(chosen).absolute()
    for home in (Path(os.environ.get("XDG_CACHE_HOME", "")), Path("~/.cache")):
        with suppress(RuntimeError):  # an account without a home
            if home.expanduser().is_absolute():
                yield home.expanduser()
    yield Path(__file__).parents[1] / "__pycache__"


@cache
def kernel_folder() -> Path | None:
    """The first that can be written to, by this user and no other."""
    for parent in _parents():
        for folder in (parent / "harqcomb", parent / f"harqcomb-{_user()}"):
            with suppress(OSError):
                folder.mkdir(0o700, parents=True, exist_ok=True)
                if _is_private(folder.stat()) and os.access(folder, os.W_OK | os.X_OK):
                    return folder
    return None


@cache
def _warn(reason: str) -> None:
    logging.getLogger("harqcomb").warning("harqcomb: each run will compile anew, since %s", reason)


def _check(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECK_BYTES, "little")


def _read(path: Path) -> bytes | None:
    """None for a file that is missing, damaged or open to others. It is then written anew."""
    try:
        with path.open("rb") as file:
            if not _is_private(os.fstat(file.fileno())):
                return None
            check, content = file.read(_CHECK_BYTES), file.read()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    return content if content and check == _check(content) else None


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)  # the user may delete it at any time
    descriptor, name = tempfile.mkstemp(_SUFFIX, "unfinished-", path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(_check(content) + content)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def _trim(folder: Path) -> None:
    files = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(FileNotFoundError):  # another process may be trimming too
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)


class KernelCache(internals.NoCache):
    """One kernel's compiled forms, as numba asks for them. function: has been through `rename`."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def _path(self, signature: Any) -> Path | None:
        function, folder = self._function, kernel_folder()
        kernel = function.__module__, function.__qualname__, internals.describe_types(signature)
        name = f"{function.__name__}-{digest_of((kernel, internals.describe_compiler()))}{_SUFFIX}"
        return folder / name if folder else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature)
        content = _read(path) if path else None
        return internals.load_code(content, context) if content else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature)
        if path is None:
            _warn(NO_FOLDER)
        elif content := internals.dump_code(compiled):
            try:
                _write(path, content)
                _trim(path.parent)
            except OSError as error:
                _warn(f"{path.parent} cannot keep kernels: {error.strerror}.")
