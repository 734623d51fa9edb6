"""The hardware and software that figures belong to."""

import os
import platform
import re
from pathlib import Path
from typing import Any

import numba
import numpy as np

from harqcomb.installation import gnuradio_problem
from harqcomb.sim.workers import available_cores
from harqcomb.simd.internals import compile_target
from harqcomb.version import __version__

_VECTOR_FEATURES = "avx2", "avx512f", "avx512bw", "fma", "neon", "sve"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return named[1] if named else platform.processor() or platform.machine()


def describe() -> dict[str, Any]:
    """numba_features: the vector extensions that are switched on, beside those of `numba_cpu`."""
    target, features = compile_target()
    versions = {
        "gr-harqcomb": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "numba": numba.__version__,
    }
    if not gnuradio_problem():
        from gnuradio import gr

        versions["GNU Radio"] = gr.version()
    return {
        "processor": _processor(),
        "cores": available_cores(),
        "load": os.getloadavg()[0],
        "numba_cpu": target,
        "numba_features": [each for each in features if each in _VECTOR_FEATURES],
        "versions": versions,
    }
