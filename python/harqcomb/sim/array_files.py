"""Results as MATLAB and NumPy files: an array for each key, and the JSON to load them from."""

import io
import itertools
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from harqcomb.files.matlab import COMPRESSED, elements
from harqcomb.sim import points as keys

_MAT, _NPZ = b"MATLAB", b"PK\x03\x04"
_WHOLE = "json"
# Types of a MAT-file's data elements.
_ENCODINGS = {2: "ascii", 4: "utf-16-le", 16: "utf-8", 17: "utf-16-le"}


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


def is_packed(data: bytes) -> bool:
    return data.startswith((_MAT, _NPZ))


def unpack_arrays(data: bytes, limit: int) -> str:
    """The JSON in a file from `pack`, if it is no longer than the limit. Else a ValueError."""
    try:
        text = (_from_mat if data.startswith(_MAT) else _from_npz)(data, limit)
    except Exception as error:  # the readers of both formats raise errors of many kinds
        raise ValueError(
            f"it is damaged, or of a form that cannot be read ({error!s:.80})"
        ) from None
    if text is None:
        raise ValueError(f"it has no text of up to {limit >> 20} MiB named {_WHOLE}")
    return text


def _from_mat(data: bytes, limit: int) -> str | None:
    """SciPy's reader crashes the process on some damaged files, and one text needs little of it."""
    if data[124:128] != b"\x00\x01IM":
        raise ValueError("save it with MATLAB's -v7")
    for kind, content in elements(data[128:]):
        if kind == COMPRESSED:
            kind, content = next(elements(zlib.decompressobj().decompress(content, limit)))
        # A matrix is its flags, its shape, its name and then its values.
        parts = list(itertools.islice(elements(content), 4))
        if len(parts) == 4 and parts[2][1] == _WHOLE.encode() and parts[3][0] in _ENCODINGS:
            return parts[3][1].decode(_ENCODINGS[parts[3][0]])
    return None


def _from_npz(data: bytes, limit: int) -> str | None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        name = f"{_WHOLE}.npy"
        if name not in archive.namelist() or archive.getinfo(name).file_size > limit:
            return None
        return str(np.load(io.BytesIO(archive.read(name)), allow_pickle=False).item().decode())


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
