"""Decorators that compile kernels, with a disk cache that can be trusted."""

import logging
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.extending import is_jitted

from harqcomb.simd.internals import ONLY_FOR_KERNELS, cache_by_name, checks_bounds, compile_target

Kernel = Callable[..., Any]


def target_has(feature: str) -> bool:
    """Whether kernels are compiled for a processor with a feature, as LLVM names it."""
    return feature in compile_target()[1]


@cache
def _file_digest(path: str) -> int:
    return zlib.crc32(Path(path).read_bytes())


def _sources(function: Any, found: set[str]) -> None:
    """Collect the files of a function and of every compiled function that it can call."""
    found.add(function.__code__.co_filename)
    reachable = [function.__globals__.get(name) for name in function.__code__.co_names]
    for value in reachable + [cell.cell_contents for cell in function.__closure__ or ()]:
        if is_jitted(value):
            _sources(value.py_func, found)


def _rename(function: Any) -> None:
    """Put what a kernel depends on into its name, and so into its cache key and symbol.

    numba notices changes only in the file that defines a kernel. It also gives two closures over
    different constants the same symbol if they were compiled in different processes, and then
    runs whichever was loaded first.
    """
    files = {str(path) for path in Path(__file__).parent.glob("*.py")}
    _sources(function, files)
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    constants += [value for value in named if isinstance(value, int | float) or is_jitted(value)]
    constants.append(checks_bounds())
    described = [
        value.py_func.__qualname__ if is_jitted(value) else _describe(value) for value in constants
    ]
    digests = sorted(_file_digest(path) for path in files if Path(path).is_file())
    function.__qualname__ += f"_{zlib.crc32(repr((digests, described)).encode()):08x}"


def _describe(constant: Any) -> Any:
    return constant.tolist() if hasattr(constant, "tolist") else constant


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger("harqcomb").warning(
        "harqcomb: no folder can keep kernels, so each run compiles them. Set NUMBA_CACHE_DIR."
    )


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
    _rename(function)
    compiled = njit(nogil=nogil, error_model="numpy")(function)
    try:
        cache_by_name(compiled)  # the name already says all that the code depends on
    except RuntimeError:  # neither the package nor the user's home is writable
        _warn_of_no_cache()
    return compiled


def uncompiled(helper: Any) -> Kernel:
    """An `inline` helper on scalars, as Python can call it."""
    return helper.py_func


def inline(function: Kernel) -> Kernel:
    """Compile a helper that only kernels call. It may take and return vectors."""
    _rename(function)
    return njit(forceinline=True, error_model="numpy", **ONLY_FOR_KERNELS)(function)
