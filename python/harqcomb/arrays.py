"""Checks on arrays that come from users' code. Kernels have none of their own."""

import numpy as np
from numpy.typing import ArrayLike

# What an array may hold, and NumPy's letters for those types.
_KINDS = {"booleans": "b", "real numbers": "iuf", "numbers": "iufc"}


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
    """Whether no real or imaginary part is NaN, or larger than `limit` in size."""
    return all(np.all(abs(part.astype(float)) <= limit) for part in (array.real, array.imag))
