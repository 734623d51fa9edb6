"""Decorators that compile kernels, with a disk cache that can be trusted."""

from collections.abc import Callable
from typing import Any

from numba import njit

from harqcomb.simd.cache import KernelCache
from harqcomb.simd.internals import ONLY_FOR_KERNELS, compile_target, set_cache
from harqcomb.simd.naming import rename

Kernel = Callable[..., Any]


def target_has(feature: str) -> bool:
    """Whether kernels are compiled for a processor with a feature, as LLVM names it."""
    return feature in compile_target()[1]


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls. It has no bounds checks and releases the GIL.

    To specialise on a constant, define the kernel inside a cached factory function. Define the
    `inline` helpers that it calls above it.
    """
    return _compile(function, nogil=True)


def short_kernel(function: Kernel) -> Kernel:
    """A kernel of a few microseconds. It keeps the GIL, which can take longer to get back."""
    return _compile(function, nogil=False)


def _compile(function: Kernel, *, nogil: bool) -> Kernel:
    rename(function)
    compiled = njit(nogil=nogil, error_model="numpy")(function)
    set_cache(compiled, KernelCache(function))
    return compiled


def uncompiled(helper: Any) -> Kernel:
    """An `inline` helper on scalars, as Python can call it."""
    return helper.py_func


def inline(function: Kernel) -> Kernel:
    """Compile a helper that only kernels call. It may take and return vectors."""
    rename(function)
    return njit(forceinline=True, error_model="numpy", **ONLY_FOR_KERNELS)(function)
