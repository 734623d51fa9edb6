"""Reading one slot from a file: arrays of NumPy and MATLAB, and raw complex floats."""

import stat
from pathlib import Path

import numpy as np

from harqcomb.files.arrays import UNNAMED, read_arrays
from harqcomb.nr.grant import MOST_PRBS, PRB, SYMBOLS
from harqcomb.nr.receiver import MOST_ANTENNAS
from harqcomb.settings import SettingsError
from harqcomb.settings.pinned import LARGEST_FILE
from harqcomb.simd import Complex

PACKED = ".npz", ".npy", ".mat"


def _size(path: Path) -> int:
    """A pipe or a device could block for ever."""
    try:
        status = path.stat()
    except OSError as error:
        raise SettingsError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise SettingsError("is not a possible name of a file") from None
    if not stat.S_ISREG(status.st_mode):
        raise SettingsError("is not a regular file")
    return status.st_size


def read_raw(path: Path, offset: int, count: int) -> Complex:
    """So many complex64 values. An error's message goes on from the file's name, as all here do."""
    held = _size(path) // 8
    if held < offset + count:
        raise SettingsError(
            f"holds {held} complex floats, and the slot needs {count} from number {offset} on"
        )
    return np.fromfile(path, "<c8", count, offset=8 * offset)


def _read_array(path: Path) -> np.ndarray:
    """The complex array called `grid` or `samples`, or else the only one."""
    if _size(path) > LARGEST_FILE:
        raise SettingsError(f"is larger than the limit of {LARGEST_FILE >> 20} MiB")
    arrays = read_arrays(path.read_bytes(), LARGEST_FILE)
    found = [each for name, each in arrays.items() if name.lower() in ("grid", "samples", UNNAMED)]
    found = found or [array for array in arrays.values() if array.dtype.kind == "c"]
    if len(found) != 1:
        held = ", ".join(arrays) or "none"
        raise SettingsError(f"needs one complex array, or one named grid. It has: {held:.80}")
    if found[0].dtype.kind != "c":
        raise SettingsError(f"holds {found[0].dtype} values, and must hold complex ones")
    return found[0]


class ArrayFiles:
    """Keeps the latest arrays, since one file of samples may hold many slots."""

    def __init__(self) -> None:
        self._kept: dict[Path, np.ndarray] = {}

    def read(self, path: Path) -> np.ndarray:
        if path not in self._kept:
            array = _read_array(path)
            held = sum(each.nbytes for each in (array, *self._kept.values()))
            if held > LARGEST_FILE or len(self._kept) >= MOST_ANTENNAS:
                self._kept.clear()
            self._kept[path] = array
        return self._kept[path]


def as_grid(array: np.ndarray, prbs: int | None) -> Complex:
    """(antennas, symbols, subcarriers), from that order or from MATLAB's, which is the reverse.

    No carrier has 14 subcarriers, but 12 or 24 could be antennas. The first order then wins.
    """
    shape = array.shape
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    for grid in (array, array.T):
        grid = grid[None] if grid.ndim == 2 else grid
        if grid.ndim != 3 or grid.shape[1] != SYMBOLS or len(grid) > MOST_ANTENNAS:
            continue
        if grid.shape[2] > PRB * MOST_PRBS:
            raise SettingsError(
                f"has the shape {shape}, past the limit of {MOST_PRBS} resource blocks"
            )
        if grid.shape[2] == PRB * (prbs or grid.shape[2] // PRB):
            return grid
    width = f"{PRB * prbs} subcarriers for carrier_prbs = {prbs}" if prbs else "subcarriers"
    raise SettingsError(
        f"has the shape {shape}, and a grid is (up to {MOST_ANTENNAS} antennas, {SYMBOLS} symbols, "
        f"{width}) or the reverse. Samples need sample_rate"
    )
