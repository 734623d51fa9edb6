"""Speed and memory of `harqcomb loopback` with linear feedback, beside Chase."""

import statistics
from pathlib import Path
from typing import Any

import numpy as np

from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command, shared_megabytes

# The SNR is so low that nearly every packet is sent again, and most frames carry a report.
_LINK = (
    "--antennas 2x2 --modulation 16qam --code wimax:2304:1/2 --combiner kalman --cancel none "
    "--snr 3"
)
_SCHEMES = "chase", "linear-feedback"


def beside_chase(run: Run, result: Result) -> None:
    megabytes, repeats = run.option("megabytes", 0.5, 0.05), run.option("repeats", 3, 1)
    link = [*_LINK.split(), *run.link.words]
    result.work = f"loopback {' '.join(link)}, with {10 * megabytes:g} MB"
    result.method = f"samples on each antenna by the clock, on all cores, median of {repeats} turns"
    small, large = run.folder / "feedback-small", run.folder / "feedback-large"
    small.write_bytes(np.random.default_rng(0).bytes(int(megabytes * 1e6)))
    with large.open("wb") as output:
        for _ in range(10):
            output.write(small.read_bytes())

    def loopback(file: Path, scheme: str) -> list[object]:
        return ["loopback", "--send", file, *link, "--retransmit", scheme]

    def send(file: Path) -> list[dict[str, Any]]:
        return [command(*loopback(file, scheme)) for scheme in _SCHEMES]

    send(small)  # so that nothing below compiles
    turns, speeds = [send(large) for _ in range(repeats)], []
    for scheme, *own in zip(_SCHEMES, *turns, strict=True):
        speed = statistics.median(each["samples"] / each["seconds"] for each in own) / 1e6
        last = own[-1]
        fed_back = last["feedback_cost_bits"] / last["frames"] / 1e3
        details = {"transmissions": last["transmissions"], "kbit_fed_back_a_frame": fed_back}
        speeds.append(result.add(scheme, speed, "MS/s", **details))
        tenth, peak = (shared_megabytes(*loopback(file, scheme)) for file in (small, large))
        result.add(f"{scheme}, peak memory", peak, "MB", for_a_tenth=tenth)
    result.add("ratio of speeds", speeds[1] / speeds[0], "")
