"""SigMF's types of complex samples."""

import numpy as np

from harqcomb.simd import Floats

TYPES = "cf32", "cf64", "ci32", "ci16", "ci8", "cu32", "cu16", "cu8"


def part_type(datatype: str) -> np.dtype:
    """That of I or Q in a datatype with its byte order, such as `ci16_le`."""
    name, order = datatype.split("_")
    return np.dtype(f"{'>' if order == 'be' else '<'}{name[1]}{int(name[2:]) // 8}")


def to_floats(parts: np.ndarray) -> Floats:
    """Values of I and Q as they are stored, in any shape, in shares of full scale."""
    with np.errstate(over="ignore", invalid="ignore"):
        floats = parts.astype("<f4", copy=False)
    if parts.dtype.kind != "f":
        floats *= 2.0 ** (1 - 8 * parts.itemsize)
        floats -= float(parts.dtype.kind == "u")
    return floats
