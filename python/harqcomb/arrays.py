"""Checks on arrays that come from users' code. Kernels have none of their own."""

import numpy as np
from numpy.typing import ArrayLike

# 120 dB above the noise. Beyond it the stacked solution loses its digits, and in the end float32
# overflows.
LARGEST = 1e6
# What an array may hold, and NumPy's letters for those types.
_KINDS = {"booleans": "b", "bits": "biuf", "real numbers": "iuf", "numbers": "iufc"}


def checked_array(name: str, value: ArrayLike, holds: str, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as an array of that kind and, if any are given, of one of those shapes."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} must be an array of {holds}, with rows of one length") from None
    if array.dtype.kind not in _KINDS[holds]:
        found = array.dtype if array.ndim or array.dtype != object else type(value).__name__
        raise ValueError(f"{name} must be an array of {holds}, not {found}")
    if shapes and array.shape not in shapes:
        allowed = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"{name} must have the shape {allowed}, not {array.shape}")
    return array


def is_within(array: np.ndarray, limit: float | np.ndarray) -> bool:
    """Whether no real or imaginary part is NaN, or larger than `limit` in size.

    array: any shape. limit: a number, or an array that broadcasts to it.
    """
    return all(np.all(abs(part.astype(float)) <= limit) for part in (array.real, array.imag))


def checked_bits(name: str, value: ArrayLike) -> np.ndarray:
    """`value`, of any shape, as uint8, if it holds only zeros and ones."""
    array = checked_array(name, value, "bits")
    if not np.all((array == 0) | (array == 1)):
        raise ValueError(f"{name} must hold only 0 and 1")
    return array.astype(np.uint8)


def checked_llrs(name: str, value: ArrayLike, limit: float, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as float32, clipped at `limit`: infinities of both signs would add up to NaN."""
    array = checked_array(name, value, "real numbers", *shapes)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN")
    return array.astype(float).clip(-limit, limit).astype(np.float32)


def checked_noise(value: ArrayLike, *shapes: tuple[int, ...]) -> np.ndarray:
    """`value` as float64 variances."""
    variance = checked_array("noise", value, "real numbers", *shapes)
    if not np.all((variance > 0) & np.isfinite(variance)):
        raise ValueError("noise must be a positive and finite variance")
    return variance.astype(float)
