"""All that leans on private parts of numba. Importing it checks that they exist."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numba

from harqcomb.installation import VersionError, missing_names, release_of

#: The oldest release that the package asks for, and the newest in which these were checked.
_OLDEST, _NEWEST = (0, 61), (0, 68)
_NEEDED = {
    "numba.core.caching": ["Cache._index_key"],
    "numba.core.cgutils": ["do_boundscheck", "get_or_insert_function", "make_anonymous_struct"],
    "numba.core.codegen": ["CPUCodegen.magic_tuple"],
    "numba.core.compiler_lock": ["global_compiler_lock"],
    "numba.core.config": ["BOUNDSCHECK"],
    "numba.core.dispatcher": ["Dispatcher.enable_caching"],
    "numba.core.registry": ["cpu_target"],
    "numba.core.typing.templates": ["AbstractTemplate", "infer_global"],
}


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

from numba.core import cgutils, compiler_lock, config, registry  # noqa: E402
from numba.core.typing import templates  # noqa: E402

#: For the code that intrinsics emit.
check_index = cgutils.do_boundscheck
declare_function = cgutils.get_or_insert_function
make_struct = cgutils.make_anonymous_struct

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


def cache_by_name(compiled: Any) -> None:
    """Keep a kernel on disk, under its name, its signature and the processor alone.

    numba's own key pickles the closure, in which a helper has a new random id in every process, so
    the cache would never be hit. Raises `RuntimeError` if no folder can keep it.
    """
    compiled.enable_caching()
    compiled._cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())


def type_operator(function: Any, result_type: Callable[..., Any]) -> None:
    """Teach numba's typing an operator. result_type: from the operands' types, or None."""

    @templates.infer_global(function)
    class Typing(templates.AbstractTemplate):
        """The rule, in the form that numba takes."""

        def generic(self, operands: Any, _: Any) -> Any:
            result = result_type(*operands)
            return None if result is None else result(*operands)
