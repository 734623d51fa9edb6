"""Files that grow by one entry a frame."""

import json
import math
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from harqcomb.settings import SettingsError


def plain(value: Any) -> Any:
    """As strict JSON can hold it. A number that is not finite becomes None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class _Log:
    def __init__(self, path: str | Path) -> None:
        try:
            self._file = Path(path).open("wb")  # noqa: SIM115
        except OSError as error:
            raise SettingsError(f"cannot write {path}: {error.strerror}.") from None
        # A flowgraph may be stopped and started again, so nothing else says when to close it.
        weakref.finalize(self, self._file.raw.close)

    def flush(self) -> None:
        self._file.flush()


class LineLog(_Log):
    """JSON Lines, which can be followed while they are written."""

    def add(self, entry: Mapping[str, Any]) -> None:
        self._file.write(json.dumps(plain(entry)).encode() + b"\n")
        self.flush()


class ArrayLog(_Log):
    """Arrays of one shape, as one .npy file with one more axis. It is whole after `flush`."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        if not self._file.seekable():
            raise SettingsError(f"cannot write {path}: it is not a regular file.")
        self._count = 0
        self._shape: tuple[int, ...] = ()

    def add(self, array: np.ndarray) -> None:
        if not self._count:
            self._shape = array.shape
            self.flush()
        if array.shape != self._shape:
            raise ValueError(f"the log holds arrays of shape {self._shape}, not {array.shape}")
        self._file.write(array.astype("<c8").tobytes())
        self._count += 1

    def flush(self) -> None:
        # NumPy pads the header, so that its length does not depend on the count.
        header = {"descr": "<c8", "fortran_order": False, "shape": (self._count, *self._shape)}
        self._file.seek(0)
        np.lib.format.write_array_header_1_0(self._file, header)
        self._file.seek(0, 2)
        super().flush()
