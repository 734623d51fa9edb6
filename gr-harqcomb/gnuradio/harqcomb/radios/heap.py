"""Zeroed memory for a C++ object that reads a member which it never initialised.

gr-soapy's sink does so with its count of a burst's remaining samples. With length tags, a positive
count loses the first bursts, and a negative one sends the block's input buffer round and round.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

_LIBC = ctypes.CDLL(None)
CAN_ZERO = hasattr(_LIBC, "gnu_get_libc_version")
_M_PERTURB = -6  # glibc fills each allocation with the complement of this setting
_CACHED_SIZES = range(24, 1033, 16)  # but not one that it takes from its cache of small chunks
_malloc = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_size_t)(("malloc", _LIBC))
_free = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(("free", _LIBC))


@contextmanager
def zeroed_allocations() -> Iterator[None]:
    """With glibc, this thread's next allocation of each size holds zeros."""
    if not CAN_ZERO:
        yield
        return
    _LIBC.mallopt(_M_PERTURB, 0xFF)
    try:
        # The cache gives back first what it got last. Twice, as the first may find it full.
        for size in (*_CACHED_SIZES, *_CACHED_SIZES):
            _free(ctypes.memset(_malloc(size), 0, size))
        yield
    finally:
        _LIBC.mallopt(_M_PERTURB, int(os.environ.get("MALLOC_PERTURB_") or 0))
