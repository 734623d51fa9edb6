"""The highest sample rate that runs for a minute through the virtual radio with no overflow.

`tx` and `rx` are two processes behind the real gr-uhd blocks, in a network namespace with loopback
alone. The sender has no feedback to wait for, so it fills the air, and every packet is sent once:
the receiver decodes every frame. Short trials find the rate, and one long run confirms it. The
virtual radio's fading and noise are computed in the receiving process, and count against it.
"""

import bisect
import json
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from harqcomb.bench.results import AbsentPeerError, BenchError, Result
from harqcomb.bench.run import LinkFlags, Run
from harqcomb.bench.timing import command, failure, private_megabytes
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings

_TESTS = Path(__file__).resolve().parents[3] / "tests"
RATES = 1, 2, 3, 4, 5, 6, 7.68, 9, 10, 11.2, 12.5, 15.36, 18, 20, 23.04, 25, 30.72, 40, 50
_FAULTS = "overflows", "samples_shed", "late_bursts", "underflows"
_LEAST_DUTY = 0.9
_ENDING_SECONDS = 0.15  # the lead, at the start and at the end


def _test_bed() -> tuple[Any, Any]:
    """The tests' modules for the virtual radio and for network namespaces."""
    if not (_TESTS / "support/virtual_radio.py").is_file():
        raise AbsentPeerError("The virtual radio is only in a checkout: use ./run bench there")
    if str(_TESTS) not in sys.path:
        sys.path.insert(0, str(_TESTS))
    from support import hosts, virtual_radio

    return virtual_radio, hosts


def trial(rate: float, seconds: float, flags: LinkFlags) -> dict[str, Any]:
    """rate: in MS/s."""
    virtual_radio, hosts = _test_bed()
    with (
        tempfile.TemporaryDirectory() as folder,
        hosts.Host(SOAPY_SDR_PLUGIN_PATH=virtual_radio.build()) as host,
        Path(folder, "log").open("w") as log,
    ):
        device = virtual_radio.device(f"{folder}/air", master_clock_rate=rate * 1e6, noise=-40)
        link = f"--radio uhd:{device} --frequency 433M --sample-rate {rate}M --tx-gain 32"
        link += f" --feedback none --rounds 1 --json {' '.join(flags.words)}"
        with Path(folder, "zeros").open("wb") as file:
            file.truncate(round(seconds * rate * 1e6 * bytes_per_sample(rate, flags)))
        receiver = host.harqcomb(f"rx {link} --timeout 8")
        hosts.wait_for_line(receiver, "waiting")
        # Its warnings must not fill a pipe that nobody reads.
        host.start("cat", stdin=receiver.stderr, stdout=log)
        sender = host.harqcomb(f"tx --send {folder}/zeros {link}", stderr=log)
        memory = []
        while sender.poll() is None and receiver.poll() is None:
            memory.append((private_megabytes(sender.pid), private_megabytes(receiver.pid)))
            time.sleep(0.25)
        outputs = [end.stdout.read() for end in (sender, receiver)]
        if not all(outputs):
            raise failure(f"the link at {rate:g} MS/s", Path(folder, "log").read_text())
    sent, got = map(json.loads, outputs)
    # Memory is compared between a quarter of the way through the streaming and its end.
    steady = [each for each in memory if all(each)][-max(round(3 * sent["seconds"]), 2) : -1]
    result = {"seconds": sent["air_seconds"]}
    result["duty"] = sent["air_seconds"] / max(
        sent["seconds"] - _ENDING_SECONDS, sent["air_seconds"]
    )
    result |= {key: (sent | got)[key] for key in _FAULTS}
    result["frames_missed"] = sent["frames"] - got["frames_detected"]
    result["crc_errors"], result["packets"] = got["crc_errors"], got["transmissions"]
    if steady:
        result["tx_mb_early"], result["rx_mb_early"] = steady[0]
        result["tx_mb"], result["rx_mb"] = steady[-1]
    result["clean"] = not any(result[key] for key in _FAULTS) and result["duty"] >= _LEAST_DUTY
    return result


def bytes_per_sample(rate: float, flags: LinkFlags) -> float:
    given: dict[str, Any] = flags.settings | {"sample_rate": rate * 1e6}
    framing = Framing(Settings(**given))
    return framing.packet_bytes * framing.settings.streams / framing.waveform.samples


def highest(run: Run, result: Result) -> None:
    rates = sorted(run.option("rates", RATES, RATES))
    short, long = run.option("trial", 4.0, 2.0), run.option("confirm", 60.0, 5.0)
    result.work = "tx and rx through gr-uhd and the virtual radio, with every packet sent once"
    result.method = (
        f"trials of {short:g} s, then a run of {long:g} s. A clean one has no fault of the radio, "
        f"and is on the air {_LEAST_DUTY:.0%} of the time"
    )

    def runs_clean(rate: float, seconds: float) -> bool:
        measured = trial(rate, seconds, run.link)
        clean = bool(measured.pop("clean"))
        result.add("clean" if clean else "with faults", rate, "MS/s", **measured)
        return clean

    _test_bed()
    # Have the kernels in numba's cache, or the receiver would give up on a sender that compiles.
    command("loopback", "--send", os.devnull, "--rounds", 1, *run.link.words)
    failing = bisect.bisect(rates, False, key=lambda rate: not runs_clean(rate, short))
    for rate in reversed(rates[:failing]):
        if runs_clean(rate, long):
            result.add("highest rate on each antenna", rate, "MS/s")
            return
    raise BenchError("no rate ran clean")
