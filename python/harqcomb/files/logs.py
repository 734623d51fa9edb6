"""Files that grow by one entry a frame."""

import json
import math
import weakref
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from harqcomb.files.partial import PartialFile, write_error
from harqcomb.settings import SettingsError

FORMAT = 1


def plain(value: Any) -> Any:
    """As strict JSON can hold it. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _holds_data(path: Path) -> bool:
    return path.is_file() and path.stat().st_size > 0


class _Log:
    """An earlier file of that name stays until `flush`, and for good if a write has failed."""

    def __init__(self, path: str | Path) -> None:
        self._path, self._failed = Path(path), False
        self._partial = PartialFile(self._path) if _holds_data(self._path) else None
        try:
            self._file = self._partial.file if self._partial else self._path.open("wb")
        except OSError as error:
            raise write_error(path, error) from None
        # A flowgraph may be stopped and started again, so nothing else says when to close it.
        weakref.finalize(self, self._file.raw.close)

    @contextmanager
    def _writing(self) -> Iterator[BinaryIO]:
        try:
            yield self._file
            self._file.flush()
        except OSError as error:
            self._failed = True
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def flush(self) -> None:
        """The stream has stopped."""
        if self._partial and not self._failed:
            self._partial.commit()
            self._partial = None


class LineLog(_Log):
    """JSON Lines, which can be followed while they are written."""

    def add(self, entry: Mapping[str, Any]) -> None:
        with self._writing() as file:
            file.write(json.dumps({"format": FORMAT} | plain(entry)).encode() + b"\n")


class ArrayLog(_Log):
    """Arrays of one shape, as one .npy file with one more axis. It is whole after each one."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        if not self._file.seekable():
            raise SettingsError(f"cannot write {path}: it is not a regular file.")
        self._count = 0
        self._shape: tuple[int, ...] = ()

    def add(self, array: np.ndarray) -> None:
        """array: of any shape, but that of the first one."""
        if not self._count:
            self._shape = array.shape
            self._write_header()
        if array.shape != self._shape:
            raise ValueError(f"the log holds arrays of shape {self._shape}, not {array.shape}")
        with self._writing() as file:
            file.write(array.astype("<c8").tobytes())
        self._count += 1
        self._write_header()

    def flush(self) -> None:
        if not self._count:
            self._write_header()
        super().flush()

    def _write_header(self) -> None:
        # NumPy pads the header, so that its length does not depend on the count.
        header = {"descr": "<c8", "fortran_order": False, "shape": (self._count, *self._shape)}
        with self._writing() as file:
            file.seek(0)
            np.lib.format.write_array_header_1_0(file, header)
            file.seek(0, 2)


@contextmanager
def held_back(path: str | Path | None) -> Iterator[str | Path | None]:
    """A name to log to. An earlier log is replaced when the run ends, or is interrupted once it
    has something to show, but not if it fails."""
    if not path or not _holds_data(Path(path)):
        yield path
        return
    with closing(PartialFile(Path(path))) as partial:
        try:
            yield partial.path
        except BaseException as error:
            if not partial.path.stat().st_size:
                partial.discard()
            elif isinstance(error, KeyboardInterrupt):
                partial.commit()
            raise
        partial.commit()
