"""Builds the virtual USRP of tests/radio/virtual. As a script, it prints the folder to name in
SOAPY_SDR_PLUGIN_PATH."""

import fcntl
import hashlib
import json
import subprocess
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_SOURCES = _ROOT / "tests" / "radio" / "virtual"
# -fcx-limited-range lets complex products be vectorised.
_COMPILER = "g++ -std=c++17 -O3 -fcx-limited-range -fno-trapping-math -Wall -shared -fPIC"
# Runs each line that it reads as a command, which saves starting a process for each.
_SHELL = """
import contextlib, io, json, sys
from gnuradio.harqcomb.radios import uhd_device
from harqcomb.cli.main import main
uhd_device._LOCK_SECONDS = 0.1
for line in sys.stdin:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        with contextlib.redirect_stderr(out):
            status = main(line.split())
    print("ran", json.dumps([status, out.getvalue()]), flush=True)
"""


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
    return "type=soapy," + soapy_device(air, **options)


def soapy_device(air, **options):
    """SoapySDR's arguments for it."""
    pairs = {"driver": "virtual", "air": air} | options
    return ",".join(f"{key}={value}" for key, value in pairs.items())


def read_diary(path):
    """What became of each burst, and its length."""
    rows = map(str.split, Path(path).read_text().splitlines())
    return [(fate, int(length)) for fate, length in rows]


def check_commands(host, cases):
    """cases: a command line, the exit status that it must give, and text that it must print."""
    shell = host.python("-c", _SHELL, stdin=subprocess.PIPE)
    out, err = shell.communicate("\n".join(line for line, *_ in cases), timeout=240)
    assert shell.returncode == 0, err
    results = [json.loads(line[4:]) for line in out.splitlines() if line.startswith("ran ")]
    for (line, status, text), result in zip(cases, results, strict=True):
        assert result[0] == status and text in result[1], f"{line}\n{result}"


if __name__ == "__main__":
    print(build())
