"""Whether what is installed beside the package can run it."""

import io
import re
import sys
from collections.abc import Iterable
from contextlib import redirect_stderr
from importlib import import_module, metadata
from operator import attrgetter


class VersionError(ImportError):
    """GNU Radio, numba or Python is of a version that the package cannot work with."""


def release_of(version: str) -> tuple[int, ...]:
    """The first two numbers of a version: (0, 61) for 0.61.2rc1."""
    return tuple(map(int, re.findall(r"\d+", version)[:2]))


def missing_names(owner: object, names: Iterable[str]) -> list[str]:
    """Those of the dotted names that an object lacks."""
    missing = []
    for name in names:
        try:
            attrgetter(name)(owner)
        except AttributeError:
            missing.append(name)
    return missing


def gnuradio_problem() -> str | None:
    """Why GNU Radio cannot be imported and what to do about it, or None if it can."""
    # NumPy prints pages about a module that was built for another major version.
    with redirect_stderr(io.StringIO()) as noise:
        try:
            import_module("gnuradio.gr")
        except Exception as error:  # such a module raises all kinds
            cause = " ".join(str(error).split())
        else:
            return None
    if "numpy" in f"{cause} {noise.getvalue()}".lower():
        version = metadata.version("numpy")
        other = "numpy>=2" if version.startswith("1.") else "numpy<2"
        return (
            f"GNU Radio does not work with NumPy {version}. Install the major version that it was "
            f"built for: {sys.executable} -m pip install '{other}'"
        )
    return (
        f"{sys.executable} cannot import GNU Radio ({cause}). Install the system's gnuradio "
        "package, and make the environment from its Python with --system-site-packages."
    )
