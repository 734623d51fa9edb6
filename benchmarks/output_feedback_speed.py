"""Speed and memory of `harqcomb loopback` with linear feedback, beside Chase.

    .venv/bin/python benchmarks/output_feedback_speed.py [--megabytes 0.5] [--repeats 3] [FLAGS]

The SNR is so low that nearly every packet is sent again, and most frames carry a report.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

LINK = "--antennas 2x2 --modulation 16qam --code wimax:2304:1/2 --combiner kalman --cancel none"
SNR_DB = 3
SCHEMES = "chase", "linear-feedback"


def loopback(*words: object) -> dict[str, Any]:
    """The command's JSON, with its peak resident memory in MB."""
    line = [sys.executable, "-m", "harqcomb", "loopback", *map(str, words), "--json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(line)}")
    return dict(json.loads(output), peak_mb=usage.ru_maxrss / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--megabytes", type=float, default=0.5, help="size of the smaller file")
    parser.add_argument("--repeats", type=int, default=3)
    args, flags = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as name:
        small, large = Path(name) / "small", Path(name) / "large"
        small.write_bytes(np.random.default_rng(0).bytes(int(args.megabytes * 1e6)))
        with large.open("wb") as output:
            for _ in range(10):
                output.write(small.read_bytes())

        def send(file: Path, scheme: str) -> dict[str, Any]:
            link = *LINK.split(), "--snr", SNR_DB, *flags, "--retransmit", scheme
            return loopback("--send", file, *link)

        for scheme in SCHEMES:
            send(small, scheme)  # so that nothing below compiles
        first = {scheme: send(small, scheme) for scheme in SCHEMES}
        runs = [{scheme: send(large, scheme) for scheme in SCHEMES} for _ in range(args.repeats)]

    rates = []
    for scheme in SCHEMES:
        own = [each[scheme] for each in runs]
        rates.append(statistics.median(each["samples"] / each["seconds"] for each in own))
        last, peak = own[-1], max(each["peak_mb"] for each in own)
        print(f"{scheme}\n  speed        {rates[-1] / 1e6:.1f} MS/s (median of {args.repeats})")
        print(f"  sent         {last['transmissions']} packet transmissions")
        print(
            f"  fed back     {last['feedback_cost_bits'] / last['frames'] / 1e3:.0f} kbit a frame"
        )
        print(
            f"  peak memory  {first[scheme]['peak_mb']:.0f} MB; {peak:.0f} for ten times the file"
        )
    print(f"ratio of speeds  {rates[1] / rates[0]:.2f}")


if __name__ == "__main__":
    main()
