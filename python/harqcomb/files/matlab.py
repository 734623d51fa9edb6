"""The numeric arrays of a MAT-file of level 5. SciPy's reader crashes on some damaged ones."""

import itertools
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from harqcomb.settings import SettingsError

COMPRESSED = 15
_MATRIX, _NUMERIC_CLASSES = 14, range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8"}


def elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and content of each data element of a MAT-file of level 5."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from("<II", data, at)
        if short := kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 4 + short]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it ends early")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == COMPRESSED else -size % 8)


def read_matlab(data: bytes, limit: int) -> dict[str, np.ndarray]:
    """By name. limit: on the bytes of all of them. Cells, structs and text are passed over."""
    if data[124:128] != b"\x00\x01IM":
        raise ValueError("save it with MATLAB's -v7")
    arrays, room = {}, limit
    for kind, content in elements(data[128:]):
        if kind == COMPRESSED:
            unpacked = zlib.decompressobj().decompress(content, room + 1)
            if (room := room - len(unpacked)) < 0:
                raise SettingsError(f"unpacks to more than the limit of {limit >> 20} MiB")
            kind, content = next(elements(unpacked))
        # A matrix is its flags, its shape, its name, its real part and any imaginary part.
        parts = list(itertools.islice(elements(content), 5)) if kind == _MATRIX else []
        if len(parts) < 4 or parts[0][1][0] not in _NUMERIC_CLASSES:
            continue
        real, *imag = (np.frombuffer(values, _TYPES[form]) for form, values in parts[3:])
        if imag and 8 * len(real) > limit:
            raise SettingsError(f"unpacks to more than the limit of {limit >> 20} MiB")
        array = real.astype(np.float32) + np.complex64(1j) * imag[0].astype("f4") if imag else real
        shape = np.frombuffer(parts[1][1], "<i4").tolist()
        arrays[parts[2][1].decode()] = array.reshape(shape, order="F")
    return arrays
