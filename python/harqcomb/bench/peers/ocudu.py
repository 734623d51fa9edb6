"""OCUDU's PUSCH processor, through a driver that is linked with the user's own build of it."""

import re
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harqcomb.bench.results import AbsentPeerError
from harqcomb.bench.run import Run, once
from harqcomb.bench.timing import failure
from harqcomb.nr import NrGrant
from harqcomb.simd import Complex

_FLAGS = "-std=gnu++17", "-O1", "-march=native", "-DNDEBUG", "-fno-rtti"


@once
def _driver(run: Run) -> Path:
    if "ocudu" not in run.options:
        raise AbsentPeerError("OCUDU needs the folder of its build: see --ocudu")
    build, compiler = Path(run.options["ocudu"]).absolute(), shutil.which("c++")
    cache = build / "CMakeCache.txt"
    text = cache.read_text(errors="replace") if cache.is_file() else ""
    source = re.search(r"^CMAKE_HOME_DIRECTORY:INTERNAL=(.+)$", text, re.MULTILINE)
    if source is None or compiler is None:
        raise AbsentPeerError(f"OCUDU needs a C++ compiler, and CMake's build folder in {build}")
    headers = [f"-I{source[1]}/{part}" for part in ("include", "external", "external/fmt/include")]
    libraries = "-Wl,--start-group", *sorted(build.rglob("*.a")), "-Wl,--end-group"
    fftw = ["-lfftw3f"] if re.search(r"^FFTW3F_LIBRARY:\w+=/", text, re.MULTILINE) else []
    code, program = Path(__file__).with_name("ocudu_pusch.cpp"), run.folder / "ocudu_pusch"
    line = [compiler, *_FLAGS, *headers, code, *libraries, *fftw, "-pthread", "-o", program]
    built = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=False)
    if built.returncode:
        reason = re.search(r"(error|undefined reference).{0,150}|$", built.stderr)
        raise AbsentPeerError(
            f"OCUDU's driver, written for 26.04, did not build: {reason and reason[0]}"
        )
    return program


def decode(
    run: Run, grant: NrGrant, grids: Sequence[Complex], iterations: int
) -> tuple[list[bytes | None], float]:
    """Each slot's block, and the CPU seconds of the median slot. grant: as its driver says."""
    size = grant.payload_bits // 8
    words = (
        _driver(run),
        grant.prbs,
        grant.layers,
        len(grids[0]),
        grant.rate_x1024,
        size,
        iterations,
    )
    slots = np.asarray(grids, np.complex64).tobytes()
    ended = subprocess.run(list(map(str, words)), input=slots, capture_output=True, check=False)
    if ended.returncode:
        raise failure("OCUDU's driver", ended.stderr.decode(errors="replace"))
    rows = np.frombuffer(ended.stdout, [("seconds", "f8"), ("passed", "?"), ("block", "u1", size)])
    blocks = [row["block"].tobytes() if row["passed"] else None for row in rows]
    return blocks, float(np.median(rows["seconds"]))
