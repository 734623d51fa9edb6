"""Results as MATLAB and NumPy files: an array for each key, and the JSON to load them from."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from harqcomb.files.arrays import read_arrays
from harqcomb.settings import SettingsError
from harqcomb.sim import points as keys

_WHOLE = "json"


def pack_arrays(
    suffix: str, points: Sequence[dict[str, Any]], settings: Sequence[dict[str, Any]], text: str
) -> bytes:
    """A `.mat` or `.npz` file. settings: of each point. text: the results as JSON."""
    numbers = [dict(keys.arrays(point)) for point in points]
    arrays = {
        name: _stacked([row.get(name) for row in numbers])
        for name in dict.fromkeys(name for row in numbers for name in row)
    }
    arrays["receiver"] = np.array([point["receiver"] for point in points], str)
    for name in dict.fromkeys(name for row in settings for name in row):
        arrays[f"setting_{name}"] = _setting([row.get(name) for row in settings])
    arrays = {_variable(name): array for name, array in arrays.items()}
    file = io.BytesIO()
    if suffix == ".npz":
        arrays[_WHOLE] = np.array(text.encode())
        np.savez_compressed(file, **arrays)  # type: ignore[arg-type]
    else:
        from scipy.io import savemat

        # As objects, strings become a cell array and are not padded to one length.
        cells = {name: a.astype(object) for name, a in arrays.items() if a.dtype.kind == "U"}
        savemat(file, arrays | cells | {_WHOLE: text}, oned_as="column")
    return file.getvalue()


def unpack_arrays(data: bytes, limit: int) -> str:
    """The JSON in a file from `pack_arrays`, if it unpacks within the limit. Else a ValueError."""
    try:
        whole = read_arrays(data, limit).get(_WHOLE)
    except SettingsError as error:
        raise ValueError(f"it {error}") from None
    text = whole.item() if whole is not None and whole.size == 1 else None
    if not isinstance(text, str | bytes):
        raise ValueError(f"it has no text named {_WHOLE}")
    return text if isinstance(text, str) else text.decode()


def _variable(name: str) -> str:
    """A name that MATLAB takes."""
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:63]


def _stacked(rows: list[np.ndarray | None]) -> np.ndarray:
    """NaN stands where a point lacks the key, or has fewer rounds than another."""
    shape = np.max([row.shape for row in rows if row is not None], axis=0).astype(int)
    result = np.full((len(rows), *shape), np.nan)
    for index, row in enumerate(rows):
        if row is not None:
            result[(index, *map(slice, row.shape))] = row
    return result


def _setting(column: list[Any]) -> np.ndarray:
    if all(each is None or isinstance(each, int | float) for each in column):
        return np.array(column, float)
    lists = (each if isinstance(each, list) else [each] for each in column)
    return np.array([",".join(map(str, each)) for each in lists], str)
