"""All that leans on private parts of numba. Importing it checks that they exist."""

import pickle
import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import llvmlite
import numba
import numpy as np

from harqcomb.installation import VersionError, missing_names, release_of

#: The oldest release that the package asks for, and the newest in which these were checked.
_OLDEST, _NEWEST = (0, 61), (0, 68)
_NEEDED = {
    "numba.core.caching": ["NullCache.load_overload", "NullCache.save_overload"],
    "numba.core.cgutils": ["do_boundscheck", "get_or_insert_function", "make_anonymous_struct"],
    "numba.core.codegen": ["CPUCodegen.magic_tuple"],
    "numba.core.compiler": ["CompileResult._rebuild", "CompileResult._reduce"],
    "numba.core.compiler_lock": ["global_compiler_lock"],
    "numba.core.config": ["BOUNDSCHECK", "CACHE_DIR"],
    "numba.core.extending": ["_Intrinsic"],
    "numba.core.registry": ["cpu_target"],
    "numba.core.serialize": ["dumps"],
    "numba.core.typing.templates": ["AbstractTemplate", "infer_global"],
}
#: numba's settings that change the machine code.
_CODE_SETTINGS = "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML"


def _missing_in(module: str) -> list[str]:
    try:
        return [f"{module}.{x}" for x in missing_names(import_module(module), _NEEDED[module])]
    except ImportError:
        return [module]


def check_numba() -> None:
    """A later release is taken as long as it has every name."""
    version = numba.__version__
    cure = "Install one that works: {} -m pip install 'numba>={}.{},<{}.{}'".format(
        sys.executable, *_OLDEST, _NEWEST[0], _NEWEST[1] + 1
    )
    if release_of(version) < _OLDEST:
        raise VersionError(f"numba {version} is too old. {cure}")
    if missing := [name for module in _NEEDED for name in _missing_in(module)]:
        raise VersionError(f"numba {version} lacks {', '.join(missing)}. {cure}")


check_numba()

from numba.core import (  # noqa: E402
    caching,
    cgutils,
    compiler,
    compiler_lock,
    config,
    extending,
    registry,
    serialize,
)
from numba.core.typing import templates  # noqa: E402

#: For the code that intrinsics emit.
check_index = cgutils.do_boundscheck
declare_function = cgutils.get_or_insert_function
make_struct = cgutils.make_anonymous_struct

#: The base of a cache, which keeps nothing.
NoCache: Any = caching.NullCache

#: Held while any thread compiles or loads a kernel.
COMPILER_LOCK = compiler_lock.global_compiler_lock

#: For `njit`, to leave out the wrappers through which Python and C would call a function.
ONLY_FOR_KERNELS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def checks_bounds() -> bool:
    """Whether NUMBA_BOUNDSCHECK is set."""
    return bool(config.BOUNDSCHECK)


def compile_target() -> tuple[str, list[str]]:
    """The processor that kernels are compiled for, and its features, as LLVM names them."""
    _, processor, features = registry.cpu_target.target_context.codegen().magic_tuple()
    return processor, [each[1:] for each in features.split(",") if each.startswith("+")]


def describe_compiler() -> tuple[str, ...]:
    """All that decides a kernel's machine code, but for its own source and types."""
    target = registry.cpu_target.target_context.codegen().magic_tuple()
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    versions = (each.__version__ for each in (numba, llvmlite, np))
    settings = (getattr(config, name, None) for name in _CODE_SETTINGS)
    return tuple(map(str, (*target, *python, *versions, *settings)))


def describe_types(kinds: Any) -> list[Any]:
    """A signature's types, with the fields of named tuples, which their own names leave out."""
    return [
        (str(kind), getattr(kind, "fields", ()), describe_types(getattr(kind, "types", ())))
        for kind in getattr(kinds, "args", kinds)
    ]


def definition_of(value: Any) -> Any:
    """The Python function behind an intrinsic. Any other value is given back."""
    return value._defn if isinstance(value, extending._Intrinsic) else value


def chosen_cache_folder() -> str:
    """NUMBA_CACHE_DIR, or nothing."""
    return str(config.CACHE_DIR)


def set_cache(compiled: Any, cache: Any) -> None:
    """Put a cache in place of numba's own, which is tied to the path of a kernel's source, and can
    mix two signatures up if two processes save at once."""
    compiled._cache = cache


def dump_code(compiled: Any) -> bytes | None:
    """None for code that holds an address, and so is of no use to another process."""
    return None if compiled.library.has_dynamic_globals else serialize.dumps(compiled._reduce())


def load_code(content: bytes, context: Any) -> Any:
    context.refresh()
    return compiler.CompileResult._rebuild(context, *pickle.loads(content))


def type_operator(function: Any, result_type: Callable[..., Any]) -> None:
    """Teach numba's typing an operator. result_type: from the operands' types, or None."""

    @templates.infer_global(function)
    class Typing(templates.AbstractTemplate):
        """The rule, in the form that numba takes."""

        def generic(self, operands: Any, _: Any) -> Any:
            result = result_type(*operands)
            return None if result is None else result(*operands)
