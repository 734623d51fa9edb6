"""`harqcomb doctor`: what is installed and what is wrong. It touches a radio only if asked to."""

import argparse
import importlib
import os
import platform
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from harqcomb.cli import interrupts
from harqcomb.cli.grc import companion_folders
from harqcomb.cli.main import BAD_INPUT, FAILED
from harqcomb.cli.options import add_radio_settings, add_settings, given_settings, print_json
from harqcomb.installation import gnuradio_problem
from harqcomb.settings import SettingsError
from harqcomb.settings.radio import StreamRefusedError

OK, WARNING, PROBLEM = "ok", "warning", "problem"
_LISTEN_SECONDS = 1.0
_SOCKET_BYTES = 25_000_000
_SETUP = "Install gr-harqcomb again with pip, or in a checkout delete .venv."
# The module, how bad its absence is, and the remedy.
_MODULES = {
    "NumPy": ("numpy", PROBLEM, _SETUP),
    "numba": ("numba", PROBLEM, _SETUP),
    "pyFFTW": ("pyfftw", PROBLEM, _SETUP),
    "sigmf": ("sigmf", PROBLEM, _SETUP),
    "pyzmq": ("zmq", PROBLEM, _SETUP),
    "GNU Radio": ("gnuradio.gr", PROBLEM, ""),
    "blocks": ("gnuradio.harqcomb", PROBLEM, _SETUP),
    "UHD": ("gnuradio.uhd", WARNING, "A USRP needs GNU Radio with gr-uhd."),
    "SoapySDR": ("gnuradio.soapy", WARNING, "--radio soapy: needs GNU Radio with gr-soapy."),
    "Qt": ("PyQt5.QtWidgets", WARNING, "--gui needs python3-pyqt5."),
    "pyqtgraph": ("pyqtgraph", WARNING, "--gui needs python3-pyqtgraph."),
}


class Diagnostic(NamedTuple):
    """One line of the report."""

    name: str
    status: str
    detail: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--find",
        metavar="ARGS",
        nargs="?",
        const="",
        help="search for USRPs. Without ARGS such as type=b200, UHD broadcasts on every network",
    )
    parser.add_argument(
        "--radio", help="uhd:ARGS or soapy:ARGS: set it up as rx would, and listen for a second"
    )
    add_radio_settings(parser)
    add_settings(parser)


def _modules() -> Iterator[Diagnostic]:
    yield Diagnostic("Python", OK, f"{platform.python_version()} at {sys.executable}")
    problem = gnuradio_problem()
    for name, (path, severity, remedy) in _MODULES.items():
        if problem and path.startswith("gnuradio"):
            yield Diagnostic(name, severity, problem if name == "GNU Radio" else "needs GNU Radio.")
            continue
        try:
            module = importlib.import_module(path)
        except Exception as error:  # a build for another NumPy raises all kinds
            yield Diagnostic(name, severity, f"{' '.join(str(error).split())}. {remedy}")
            continue
        getter = getattr(module, "get_version_string", None) or getattr(module, "version", None)
        version = getter() if callable(getter) else getattr(module, "__version__", "present")
        yield Diagnostic(name, OK, str(version))
        if path == "zmq" and not module.has("curve"):
            yield Diagnostic("CURVE", WARNING, "ZeroMQ lacks it, so --key cannot work.")


def _cache() -> Iterator[Diagnostic]:
    from harqcomb.simd.cache import NO_FOLDER, kernel_folder

    if folder := kernel_folder():
        yield Diagnostic("kernels", OK, f"kept under {folder}")
    else:
        yield Diagnostic("kernels", WARNING, NO_FOLDER)


def _companion() -> Iterator[Diagnostic]:
    folders = companion_folders()
    if not folders or not shutil.which("gnuradio-companion"):
        yield Diagnostic("Companion", WARNING, "it or the block definitions are not installed.")
        return
    try:
        importlib.import_module("gi").require_version("Gtk", "3.0")
    except (ImportError, ValueError):
        yield Diagnostic("Companion", WARNING, "it needs python3-gi and gir1.2-gtk-3.0.")
        return
    yield Diagnostic("Companion", OK, f"blocks in {folders[0]}")


def _uhd_tools() -> Iterator[Diagnostic]:
    if not shutil.which("uhd_images_downloader"):
        detail = "A USRP needs uhd_images_downloader, and on USB a udev rule: install uhd-host."
        yield Diagnostic("UHD tools", WARNING, detail)


def _setting(path: str) -> str:
    return Path(path).read_text().strip() if os.access(path, os.R_OK) else ""


def _host() -> Iterator[Diagnostic]:
    flags = _setting("/proc/cpuinfo").split()
    vectors = next((name for name in ("avx512bw", "avx2", "asimd") if name in flags), "")
    detail = f"{os.cpu_count()} cores, {vectors or 'no wide vectors found: expect low rates'}"
    yield Diagnostic("CPU", OK if vectors else WARNING, detail)
    governor = _setting("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor")
    if governor not in ("", "performance"):
        yield Diagnostic("governor", WARNING, f"{governor}. With a USRP, use performance.")
    for name in ("rmem_max", "wmem_max"):
        size = _setting(f"/proc/sys/net/core/{name}")
        if size and int(size) < _SOCKET_BYTES:
            remedy = f"For a USRP on Ethernet: sysctl -w net.core.{name}={_SOCKET_BYTES}"
            yield Diagnostic(name, WARNING, f"{size} bytes. {remedy}")


def _find(arguments: str) -> Iterator[Diagnostic]:
    from gnuradio import uhd

    with interrupts.fatal():
        found = uhd.find(uhd.device_addr(arguments.removeprefix("uhd:")))
    for address in found:
        yield Diagnostic("USRP", OK, f"uhd:{address.to_string()}")
    if not found:
        advice = "Check its power, cable and address, and run uhd_images_downloader."
        yield Diagnostic("USRP", PROBLEM, f"none found. {advice}")


def _listen(args: argparse.Namespace, diagnosis: list[dict[str, Any]]) -> Iterator[Diagnostic]:
    """diagnosis: gets the link's findings as values."""
    from gnuradio import gr, harqcomb
    from gnuradio.harqcomb.blocks.base import live_settings
    from gnuradio.harqcomb.flowgraphs import ReceivingEnd, connect_streams
    from harqcomb.cli.radio import open_source
    from harqcomb.link.diagnosis.wording import signal_in_words

    source = open_source(args, live_settings(None, given_settings(args)))
    graph = gr.top_block("doctor")
    receiver = ReceivingEnd(graph, source.settings, None, stages=False)
    connect_streams(graph, source, receiver.first, source.settings.rx)
    rate, deadline = source.settings.sample_rate, time.monotonic() + 10 * _LISTEN_SECONDS
    enough = _LISTEN_SECONDS * rate
    harqcomb.run(
        graph, lambda: receiver.counters()["samples"] > enough or time.monotonic() > deadline
    )
    seen = source.counters() | receiver.counters()
    yield Diagnostic("radio", OK, f"{source.described['model']} is set up, at {rate / 1e6:g} MS/s")
    flows = seen["samples"] and not (seen["overflows"] or seen["samples_shed"])
    detail = "{samples} samples, {overflows} overflows, {samples_shed} shed".format(**seen)
    yield Diagnostic("stream", OK if flows else PROBLEM, detail)
    detail = f"peaks at {seen['peak_dbfs']:.0f} dBFS" + ": lower rx-gain" * bool(seen["clipped"])
    yield Diagnostic("level", PROBLEM if seen["clipped"] else OK, detail)
    if signal := receiver.monitor.summary():
        figures = signal_in_words(signal["snr_db"], signal["sinr_db"], signal["cfo_hz"])
        yield Diagnostic("frames", OK, f"{receiver.answered} of this link: {figures}")
    else:
        yield Diagnostic(
            "frames", WARNING, f"none of this link, and {seen['frames_detected']} others"
        )
    # It stops in the middle of some packets' rounds, and they are not lost.
    under_way = min(source.settings.processes * source.settings.streams, seen["packets_delivered"])
    seen["packets_dropped"] -= under_way
    for each in receiver.diagnose(failed=not signal, counters=seen):
        diagnosis.append(each.to_mapping())
        yield Diagnostic("link", WARNING, each.text)


def run(args: argparse.Namespace) -> int:
    if args.radio is not None and not args.radio.startswith(("uhd:", "soapy:")):
        raise SettingsError(f"doctor takes --radio uhd:ARGS or soapy:ARGS, not {args.radio!r:.60}.")
    checks: list[tuple[str, Callable[[], Iterator[Diagnostic]]]] = [
        ("software", _modules),
        ("kernels", _cache),
        ("Companion", _companion),
        ("UHD tools", _uhd_tools),
        ("host", _host),
    ]
    if args.find is not None:
        checks.append(("USRP", partial(_find, args.find)))
    diagnosis: list[dict[str, Any]] = []
    if args.radio is not None:
        checks.append(("radio", partial(_listen, args, diagnosis)))
    findings: list[Diagnostic] = []
    failure = FAILED
    with interrupts.deadline():
        for name, check in checks:
            try:
                findings += check()
            except (SettingsError, ImportError, RuntimeError) as error:
                findings.append(Diagnostic(name, PROBLEM, " ".join(str(error).split())))
                if isinstance(error, StreamRefusedError):
                    failure = BAD_INPUT
    healthy = all(each.status != PROBLEM for each in findings)
    if args.json:
        result = {"format": 1, "ok": healthy, "findings": [each._asdict() for each in findings]}
        print_json(result | ({"diagnosis": diagnosis} if args.radio else {}))
    else:
        print("\n".join(f"{each.status:<9}{each.name:<11}{each.detail}" for each in findings))
    return 0 if healthy else failure
