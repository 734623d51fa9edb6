"""Whether this Python can run the parts that need GNU Radio."""

import io
import sys
from contextlib import redirect_stderr
from importlib import import_module, metadata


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
