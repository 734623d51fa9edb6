"""Reading the arrays that NumPy and MATLAB save. SciPy's reader crashes on some damaged files."""

import io
import itertools
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from harqcomb.settings import SettingsError

MOST_ARRAYS = 1000
#: The name of the one array in a `.npy`.
UNNAMED = ""
_NPY, _NPZ, _MAT = b"\x93NUMPY", b"PK", b"MATLAB"
# Types of a MAT-file's data elements.
_MATRIX, _COMPRESSED = 14, 15
_NUMBERS = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 12: "<i8", 13: "<u8"}
_NUMBERS |= {7: "<f4", 9: "<f8"}
_ENCODINGS = {2: "latin-1", 4: "utf-16-le", 16: "utf-8", 17: "utf-16-le", 18: "utf-32-le"}
# Classes of its variables.
_TEXT, _NUMERIC, _OPAQUE = 4, range(6, 16), 17


class _Allowance:
    """The memory that a file's arrays may still take."""

    def __init__(self, limit: int) -> None:
        self._limit = self.left = limit

    def take(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise SettingsError(f"unpacks to more than the limit of {self._limit >> 20} MiB")


class _Element(NamedTuple):
    """A data element of a MAT-file of level 5."""

    kind: int
    content: memoryview


def holds_arrays(data: bytes) -> bool:
    """Whether a file starts as those of NumPy and MATLAB do."""
    return data.startswith((_NPY, _NPZ, _MAT))


def is_matlab(data: bytes) -> bool:
    return data.startswith(_MAT)


def is_numeric(array: np.ndarray) -> bool:
    return array.dtype.kind in "iufc"


def read_arrays(data: bytes, limit: int) -> dict[str, np.ndarray]:
    """The arrays of a `.npy`, `.npz` or `.mat`, by name. limit: on their bytes, once unpacked.

    Cells, structs and Python objects are never unpacked: each is an empty array of objects.
    MATLAB's text is an array of one string. An error's message goes on from the file's name.
    """
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise SettingsError("is HDF5, as from MATLAB's -v7.3: save it with -v7")
    if not holds_arrays(data) or (is_matlab(data) and data[124:128] != b"\x00\x01IM"):
        raise SettingsError("is not a file of NumPy, nor one that MATLAB or Octave saved with -v7")
    read = _from_matlab if is_matlab(data) else _from_numpy
    try:
        with warnings.catch_warnings(action="ignore"):
            found = list(itertools.islice(read(data, _Allowance(limit)), MOST_ARRAYS + 1))
    except SettingsError:
        raise
    except Exception as error:  # NumPy and zipfile raise a dozen kinds on a damaged file
        raise SettingsError(f"is damaged: {error!s:.80}") from None
    if len(found) > MOST_ARRAYS:
        raise SettingsError(f"holds more than the limit of {MOST_ARRAYS} arrays")
    return {name: array for name, array in found if name is not None}


def _unread() -> np.ndarray:
    return np.empty(0, object)


def _from_numpy(data: bytes, allowance: _Allowance) -> Iterator[tuple[str | None, np.ndarray]]:
    """A member that is no array has no name."""
    if data.startswith(_NPY):
        yield UNNAMED, _numpy_array(io.BytesIO(data), allowance)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                if file.read(len(_NPY)) == _NPY:
                    yield member.filename.removesuffix(".npy"), _numpy_array(file, allowance)
                else:
                    yield None, _unread()


def _numpy_array(file: IO[bytes], allowance: _Allowance) -> np.ndarray:
    npy = np.lib.format
    file.seek(0)
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return _unread()
    allowance.take(abs(math.prod(shape)) * dtype.itemsize)
    file.seek(0)
    return np.asarray(npy.read_array(file))


def _from_matlab(data: bytes, allowance: _Allowance) -> Iterator[tuple[str | None, np.ndarray]]:
    """What MATLAB stores for its own use has no name."""
    for kind, content in _elements(memoryview(data)[128:]):
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            unpacked = stream.decompress(content, allowance.left + 1)
            allowance.take(len(unpacked))
            if not stream.eof:  # and so its checksum has not been seen
                raise ValueError("it ends early")
            kind, content = next(_elements(memoryview(unpacked)))
        if kind != _MATRIX:
            raise ValueError("it has something other than a variable")
        yield _matlab_variable(content, allowance)


def _matlab_variable(content: memoryview, allowance: _Allowance) -> tuple[str | None, np.ndarray]:
    flags, *parts = itertools.islice(_elements(content), 5)
    variable_class, is_complex = flags.content[0], bool(flags.content[1] & 0x08)
    if variable_class == _OPAQUE:  # such as a datetime or a table, which states no shape
        return str(parts[0].content, "utf-8") or None, _unread()
    shape, name, *values = parts
    array = _unread()
    if variable_class == _TEXT:
        array = np.array(str(values[0].content, _ENCODINGS[values[0].kind], "replace"), object)
    elif variable_class in _NUMERIC:
        if len(values) != 1 + is_complex or any(each.kind not in _NUMBERS for each in values):
            raise ValueError("a variable's values are not numbers")
        array, *imaginary = (np.frombuffer(each.content, _NUMBERS[each.kind]) for each in values)
        if is_complex:
            array = _joined(array, imaginary[0], allowance)
        array = array.reshape(np.frombuffer(shape.content, "<u4").tolist(), order="F")
    return str(name.content, "utf-8") or None, array


def _joined(real: np.ndarray, imaginary: np.ndarray, allowance: _Allowance) -> np.ndarray:
    """MATLAB stores whole numbers in the smallest type that holds them, so this may be larger."""
    dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)
    allowance.take(len(real) * dtype.itemsize - real.nbytes - imaginary.nbytes)
    joined = real.astype(dtype)
    joined.imag = imaginary.reshape(real.shape)
    return joined


def _elements(data: memoryview) -> Iterator[_Element]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        if short := kind >> 16:  # up to four bytes share the tag
            yield _Element(kind & 0xFFFF, data[at + 4 : at + 8][:short])
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it ends early")
        yield _Element(kind, data[at + 8 : at + 8 + size])
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
