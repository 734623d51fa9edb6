"""A name for each compiled function that holds a digest of all that its code depends on.

numba notices changes only in the file that defines a kernel. It also gives two closures over
different constants the same symbol if they were compiled in different processes, and then runs
whichever was loaded first. No path goes into a digest, so equal sources anywhere give equal names.
"""

import hashlib
import inspect
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

from harqcomb.simd.internals import checks_bounds, definition_of

_WITHOUT_EFFECT_ON_CODE = "cache.py", "naming.py"
_CONSTANTS = int, float, complex, str, bytes, np.generic, np.dtype, type(None)


def digest_of(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:16]


@cache
def _file_digest(path: str) -> str:
    return digest_of(Path(path).read_bytes()) if Path(path).is_file() else ""


@cache
def _simd_digest() -> str:
    """Any kernel may use the operators on vectors, which it does not name."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return digest_of([_file_digest(str(x)) for x in paths if x.name not in _WITHOUT_EFFECT_ON_CODE])


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that code uses, also in the functions within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_beside(module: str | None, function: Any) -> bool:
    """Whether a module is of the same package as a function."""
    return str(module).partition(".")[0] == str(function.__module__).partition(".")[0]


def _describe_function(function: Any, seen: set[Any]) -> Any:
    """Its place in its file, and all that it names. seen: functions that are described already."""
    if function in seen:
        return function.__qualname__
    seen.add(function)
    code, names = function.__code__, dict.fromkeys(_names(function.__code__))
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [function.__defaults__, *(function.__globals__.get(name) for name in names)]
    for module in [each for each in used if isinstance(each, ModuleType)]:
        if _is_beside(module.__name__, function):
            used += [vars(module).get(name) for name in names]
    described = [_describe(value, function, seen) for value in used]
    return _file_digest(code.co_filename), code.co_firstlineno, described


def _describe(value: Any, user: Any, seen: set[Any]) -> Any:
    """user: the function that names the value."""
    if is_jitted(value):
        return value.py_func.__qualname__, _file_digest(value.py_func.__code__.co_filename)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_describe(each, user, seen) for each in value]
    if isinstance(value, _CONSTANTS):
        return type(value).__name__, str(value)
    if isinstance(value, type):
        return value.__qualname__, getattr(value, "_fields", ())
    function = inspect.unwrap(definition_of(value))
    if isinstance(function, FunctionType) and _is_beside(function.__module__, user):
        is_simd = function.__module__.startswith(f"{__package__}.")
        return function.__qualname__ if is_simd else _describe_function(function, seen)
    return getattr(value, "__name__", None) or repr(value)


def rename(function: Any) -> None:
    """Put the digest into a function's name, and so into its symbol and its place in the cache."""
    description = _simd_digest(), checks_bounds(), _describe_function(function, set())
    function.__qualname__ += f"_{digest_of(description)}"
