"""IT++'s turbo decoder, through a driver that is built against the system's libitpp-dev."""

import ctypes
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from harqcomb.bench.results import AbsentPeerError
from harqcomb.simd import Bits, Floats


def _load(folder: Path) -> ctypes.CDLL:
    compiler = shutil.which("c++")
    if compiler is None:
        raise AbsentPeerError("IT++ needs a C++ compiler for its driver, and there is none")
    source, library = Path(__file__).with_name("itpp_turbo.cpp"), str(folder / "itpp_turbo.so")
    line = [compiler, "-O2", "-shared", "-fPIC", str(source), "-litpp", "-o", library]
    built = subprocess.run(line, capture_output=True, text=True, check=False)
    if built.returncode:
        reason = built.stderr.partition("\n")[0]
        raise AbsentPeerError(f"IT++ needs libitpp-dev, and its driver did not build: {reason}")
    return ctypes.CDLL(library)


def in_order(llrs: Floats, k: int) -> Floats:
    """(..., 3 k + 12) LLRs of a UMTS codeword as IT++ takes them: float64, in TS 25.212's order."""
    triples = np.c_[np.arange(k), np.arange(k, 3 * k).reshape(k, 2)]
    return np.ascontiguousarray(llrs[..., np.r_[triples.ravel(), 3 * k : 3 * k + 12]], np.float64)


def turbo_decoder(folder: Path, k: int, iterations: int) -> Callable[[Floats], Bits]:
    """From (count, 3 k + 12) LLRs that are `in_order` to (count, k) bits."""
    library = _load(folder)

    def decode(llrs: Floats) -> Bits:
        """llrs: (count, 3 k + 12), from `in_order`. Gives (count, k)."""
        bits = np.empty((len(llrs), k), np.uint8)
        library.decode(k, len(llrs), iterations, llrs.ctypes, bits.ctypes)
        return bits

    return decode
