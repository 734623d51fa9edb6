"""Builds the virtual USRP of tests/radio/virtual. As a script, it prints the folder to name in
SOAPY_SDR_PLUGIN_PATH."""

import fcntl
import hashlib
import subprocess
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_SOURCES = _ROOT / "tests" / "radio" / "virtual"
# -fcx-limited-range lets complex products be vectorised.
_COMPILER = "g++ -std=c++17 -O3 -fcx-limited-range -fno-trapping-math -Wall -shared -fPIC"


def build():
    content = b"".join(path.read_bytes() for path in sorted(_SOURCES.iterdir()))
    version = hashlib.sha256(content + _COMPILER.encode()).hexdigest()[:12]
    folder = _ROOT / "build" / "virtual-radio" / version
    folder.mkdir(parents=True, exist_ok=True)
    library, unfinished = folder / "libvirtual.so", folder.with_suffix(".tmp")
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            line = [*_COMPILER.split(), _SOURCES / "radio.cpp", "-o", unfinished, "-lSoapySDR"]
            subprocess.run(line, check=True)
            unfinished.replace(library)
    return folder


def device(air, **options):
    """UHD's arguments for it. radio.cpp lists the options."""
    pairs = {"type": "soapy", "driver": "virtual", "air": air} | options
    return ",".join(f"{key}={value}" for key, value in pairs.items())


if __name__ == "__main__":
    print(build())
