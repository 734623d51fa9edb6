"""A digest of a user's function or class, and of all that it can reach.

Pickles, and Dask's tokens, refer to whatever can be imported by its name alone, so they miss a
weight that is changed in a module. This follows code, globals, closures and attributes by value.
"""

import dis
import hashlib
import sys
import types
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba.extending import is_jitted

#: Packages whose functions and classes are known by name and version, beside Python's own.
_LIBRARIES = {"harqcomb", "numpy", "scipy", "numba", "torch", "jax", "tensorflow", "sklearn"}
#: Code that uses one of these names may read what no object holds: a file, or a global by its text.
_OUTSIDE = {
    *("open", "load", "loadtxt", "loadmat", "genfromtxt", "fromfile", "memmap", "File"),
    *("read", "read_text", "read_bytes", "read_csv", "environ", "getenv"),
    *("globals", "eval", "exec", "modules", "__import__", "import_module"),
}
#: What Python keeps on a class or module for its own use.
_BOOKKEEPING = {
    *("__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "__slotnames__"),
    *("__annotations__", "__dataclass_fields__", "__dataclass_params__", "__orig_bases__"),
    *("__builtins__", "__spec__", "__loader__", "__file__", "__cached__", "__path__"),
    *("__warningregistry__", "_abc_impl"),
}
_PLAIN = type(None), type(...), bool, int, float, complex, str
_DESCRIPTORS = types.MemberDescriptorType, types.GetSetDescriptorType
_CACHED: Any = type(cache(len))
_MOST_OBJECTS = 200_000


def digest(target: Any) -> str | None:
    """Equal for equal code with equal data, in any process. None if there is no telling."""
    try:
        return _Walk().digest(target).hex()[:16]
    except Exception:  # a user's object may raise anything when it is asked for its state
        return None


class _Walk:
    """One pass over all the objects that a value refers to, to digest them."""

    def __init__(self) -> None:
        # By id. Each object is kept, so that no other can take its id.
        self._seen: dict[int, tuple[Any, bytes]] = {}
        self._depth = 0

    def digest(self, value: Any) -> bytes:
        if type(value) in _PLAIN:
            return hashlib.sha256(ascii(value).encode()).digest()
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(b"\0" + value).digest()
        if id(value) not in self._seen:
            if len(self._seen) > _MOST_OBJECTS:
                raise LookupError("too much to follow")
            self._seen[id(value)] = value, b"cycle to depth %d" % self._depth
            self._depth += 1
            parts = [self.digest(part) for part in _parts(value)]
            self._depth -= 1
            # A set's order changes from one process to the next.
            parts = sorted(parts) if type(value) in (set, frozenset) else parts
            whole = hashlib.sha256(type(value).__name__.encode() + b"".join(parts))
            self._seen[id(value)] = value, whole.digest()
        return self._seen[id(value)][1]


def _parts(value: Any) -> Any:
    """The objects that decide how this one behaves."""
    if type(value) in (tuple, list, set, frozenset):
        return value
    if type(value) in (dict, types.MappingProxyType):
        return [part for item in value.items() for part in item]
    if type(value) in (np.ndarray, np.memmap):
        content = value.tolist() if value.dtype.hasobject else value.tobytes()
        return str(value.dtype), value.shape, content
    if name := _library_name(value):
        return [name]
    if isinstance(value, types.FunctionType):
        return list(_function_parts(value))
    if isinstance(value, types.CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_argcount
        return value.co_code, value.co_exceptiontable, value.co_consts, names
    if isinstance(value, type | types.ModuleType):
        own = {name: each for name, each in vars(value).items() if name not in _BOOKKEEPING}
        return value.__name__, getattr(value, "__bases__", ()), own
    return _instance_parts(value)


def _instance_parts(value: Any) -> Any:
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, _DESCRIPTORS):
        return [value.__name__]
    if is_jitted(value) or isinstance(value, _CACHED):  # they do what the function in them does
        return [value.__wrapped__]
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        raise LookupError("known by its name alone")
    items = [list(each) for each in reduced[3:5] if each is not None]
    # Its attributes too, since a pickle may leave some out.
    return type(value), reduced[:3], items, getattr(value, "__dict__", None)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    if _is_library(function.__globals__.get("__name__")) and "__file__" in function.__globals__:
        return  # a library's decorator made it, and what that wraps is in the closure
    for step in _instructions(function.__code__):
        loads = step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        named = loads or step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        if loads and step.argval in function.__globals__:
            yield function.__globals__[step.argval]
        if named and step.argval in _OUTSIDE:
            raise LookupError(f"it uses {step.argval}")
        if step.opname == "IMPORT_NAME" and not _is_library(step.argval):
            raise LookupError(f"it imports {step.argval} as it runs")


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """With those of its comprehensions and inner functions."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _is_library(module: Any) -> bool:
    package = str(module).partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def _library_name(value: Any) -> str:
    """The name and version of a library's module, or of what it holds under that name."""
    if isinstance(value, types.ModuleType):
        module, name = value.__name__, ""
    else:
        name = str(getattr(value, "__qualname__", getattr(value, "__name__", "")))
        # A ufunc does not say where it is from.
        homes = str(getattr(value, "__module__", "")), "numpy", "scipy.special"
        module = next((at for at in homes if getattr(sys.modules.get(at), name, None) is value), "")
    if not _is_library(module):
        return ""
    version = getattr(sys.modules.get(module.partition(".")[0]), "__version__", "")
    return f"{module} {version} {name}"
