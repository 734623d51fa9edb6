"""The highest sample rate that runs for a minute through the virtual radio with no overflow.

`tx` and `rx` are two processes behind the real gr-uhd blocks, in a network namespace with loopback
alone. The sender has no feedback to wait for, so it fills the air, and every packet is sent once:
the receiver decodes every frame. Short trials find the rate, and one long run confirms it. The
virtual radio's fading and noise are computed in the receiving process, and count against it.
"""

import argparse
import bisect
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from harqcomb.cli.options import add_settings, given_settings
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import virtual_radio
from support.hosts import Host, wait_for_line

RATES = 1, 2, 3, 4, 5, 6, 7.68, 9, 10, 11.2, 12.5, 15.36, 18, 20, 23.04, 25, 30.72, 40, 50
_FAULTS = "overflows", "samples_shed", "late_bursts", "underflows"
_LEAST_DUTY = 0.9
_ENDING_SECONDS = 0.15  # the lead, at the start and at the end


def private_megabytes(child: subprocess.Popen[str]) -> float:
    """Resident memory, without libraries and the file that stands for the air."""
    lines = Path(f"/proc/{child.pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("RssAnon")) / 1024


def trial(rate: float, seconds: float, flags: list[str]) -> dict[str, Any]:
    """rate: in MS/s."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Host(SOAPY_SDR_PLUGIN_PATH=virtual_radio.build()) as host,
        Path(folder, "log").open("w") as log,
    ):
        device = virtual_radio.device(f"{folder}/air", master_clock_rate=rate * 1e6, noise=-40)
        link = f"--radio uhd:{device} --frequency 433M --sample-rate {rate}M --tx-gain 32"
        link += f" --feedback none --rounds 1 --json {' '.join(flags)}"
        with Path(folder, "zeros").open("wb") as file:
            file.truncate(round(seconds * rate * 1e6 * bytes_per_sample(rate, flags)))
        receiver = host.harqcomb(f"rx {link} --timeout 8")
        wait_for_line(receiver, "waiting")
        # Its warnings must not fill a pipe that nobody reads.
        host.start("cat", stdin=receiver.stderr, stdout=log)
        sender = host.harqcomb(f"tx --send {folder}/zeros {link}", stderr=log)
        memory = []
        while sender.poll() is None and receiver.poll() is None:
            memory.append((private_megabytes(sender), private_megabytes(receiver)))
            time.sleep(0.25)
        outputs = [end.stdout.read() for end in (sender, receiver)]
        if not all(outputs):
            raise SystemExit(Path(folder, "log").read_text())
    sent, got = map(json.loads, outputs)
    # Memory is compared between a quarter of the way through the streaming and its end.
    steady = [each for each in memory if all(each)][-max(round(3 * sent["seconds"]), 2) : -1]
    result = {"rate": rate, "seconds": sent["air_seconds"]}
    result["duty"] = sent["air_seconds"] / max(
        sent["seconds"] - _ENDING_SECONDS, sent["air_seconds"]
    )
    result |= {key: (sent | got)[key] for key in _FAULTS}
    result["frames_missed"] = sent["frames"] - got["frames_detected"]
    result["crc_errors"], result["packets"] = got["crc_errors"], got["transmissions"]
    result["tx_mb"], result["rx_mb"] = zip(steady[0], steady[-1], strict=True)
    result["clean"] = not any(result[key] for key in _FAULTS) and result["duty"] >= _LEAST_DUTY
    return result


def bytes_per_sample(rate: float, flags: list[str]) -> float:
    parser = argparse.ArgumentParser()
    add_settings(parser)
    framing = Framing(
        Settings(**given_settings(parser.parse_args([*flags, f"--sample-rate={rate}M"])))
    )
    return framing.packet_bytes * framing.settings.streams / framing.waveform.samples


def reported(rate: float, seconds: float, flags: list[str]) -> bool:
    result = trial(rate, seconds, flags)
    faults = ", ".join(f"{result[key]} {key.replace('_', ' ')}" for key in _FAULTS)
    memory = ", ".join("{} {:.0f} to {:.0f} MB".format(e, *result[f"{e}_mb"]) for e in ("tx", "rx"))
    verdict = "clean" if result["clean"] else "FAILED"
    print(
        f"{verdict:6} {rate:5g} MS/s for {result['seconds']:.1f} s, "
        f"on the air {result['duty']:.0%} of the time: {faults}; {result['frames_missed']} frames "
        f"missed, {result['crc_errors']} of {result['packets']} packets undecoded; {memory}",
        flush=True,
    )
    return bool(result["clean"])


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="Other flags go to both ends.", allow_abbrev=False
    )
    parser.add_argument("--trial", type=float, default=4, help="seconds of each short trial")
    parser.add_argument("--confirm", type=float, default=60, help="seconds of the long run")
    parser.add_argument("--rates", type=float, nargs="+", default=RATES, help="to try, in MS/s")
    args, flags = parser.parse_known_args()
    rates = sorted(args.rates)
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}", flush=True)
    # Have the kernels in numba's cache, or the receiver would give up on a sender that compiles.
    warm = [sys.executable, "-m", "harqcomb", "loopback", "--send", os.devnull, "--rounds", "1"]
    subprocess.run([*warm, *flags], check=True, capture_output=True)
    failing = bisect.bisect(rates, False, key=lambda rate: not reported(rate, args.trial, flags))
    for rate in reversed(rates[:failing]):
        if reported(rate, args.confirm, flags):
            print(f"Highest rate: {rate:g} MS/s on each antenna.")
            return 0
    print("No rate ran clean.")
    return 1


if __name__ == "__main__":
    sys.exit(main())
