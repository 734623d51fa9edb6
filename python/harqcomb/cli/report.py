"""The result of a transfer, as JSON or for people."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from harqcomb.cli.main import FAILED, INTERRUPTED, say
from harqcomb.cli.options import print_json
from harqcomb.cli.trouble import radio_trouble
from harqcomb.link.diagnosis import Finding
from harqcomb.link.diagnosis.wording import in_words, signal_in_words
from harqcomb.settings import Settings

FORMAT = 1


def finish(
    args: argparse.Namespace,
    settings: Settings,
    counters: Mapping[str, Any],
    seconds: float,
    failure: str | None,
    findings: Sequence[Finding] | None = None,
    *,
    stopped: bool = False,
) -> int:
    """Print the result, and give the exit status. failure: None for a whole transfer.

    findings: a receiver's diagnosis, which a failure already puts in words.
    stopped: the user closed the window. For an endless stream, that is no failure.
    """
    complete = failure is None and not stopped
    state = "INCOMPLETE" if failure else "stopped" if stopped else "complete"
    result = {"format": FORMAT, "complete": complete, **counters, "seconds": seconds}
    result["air_seconds"] = air = counters["samples"] / settings.sample_rate
    carried = counters.get("bytes_delivered", counters.get("bytes_sent"))
    result["goodput_bps"] = 8 * carried / air if air else 0.0
    if findings is not None:
        result["diagnosis"] = [each.to_mapping() for each in findings]
    if args.json:
        print_json(result | {"settings": settings.to_mapping()})
    else:
        print(_summary(result, state), file=sys.stderr if _writes_stdout(args) else sys.stdout)
    if findings and stopped:
        say(f"over the whole run, {in_words(findings)}")
    elif findings and complete:
        say(f"the transfer is complete, but {in_words(findings)}")
    if failure is None:
        return 0
    if faults := radio_trouble(counters):
        failure += f" The radio had {faults}."
    say(f"the transfer is incomplete: {failure}")
    return INTERRUPTED if stopped else FAILED


def _writes_stdout(args: argparse.Namespace) -> bool:
    target = Path(vars(args).get("receive") or "")
    return target.is_fifo() and os.path.samestat(target.stat(), os.fstat(1))


def _summary(result: Mapping[str, Any], state: str) -> str:
    verb = "delivered" if "bytes_delivered" in result else "sent"
    rate = result["samples"] / result["seconds"] / 1e6
    rows = {
        "Transfer": f"{state}: {result[f'bytes_{verb}']:,} bytes {verb}",
        "Goodput": f"{result['goodput_bps'] / 1e6:.2f} Mbit/s over "
        f"{result['air_seconds']:.3f} s of air time",
        "Speed": f"{result['seconds']:.2f} s, {rate:.1f} MS/s on each antenna",
        "Sent": f"{result['transmissions']} packet transmissions, "
        f"{result['retransmissions']} of them repeats",
    }
    if cost := result.get("feedback_cost_bits"):
        rows["Feedback"] = (
            f"{cost / 1e6:.2f} Mbit of channel output and state, "
            f"{cost / result['air_seconds'] / 1e6:.1f} Mbit/s"
        )
    used: Counter[str] = +Counter(result.get("choices"))
    if used:
        shares = (f"{name} ({count / used.total():.0%})" for name, count in used.most_common(3))
        rows["Choices"] = ", ".join(shares)
    if "peak_dbfs" in result:
        faults = radio_trouble(result) or "no faults"
        rows["Radio"] = f"peaks at {result['peak_dbfs']:.1f} dBFS, {faults}"
    if "frames_detected" in result:
        rows["Frames"] = (
            f"{result['frames_detected']} detected, {result['header_errors']} with a bad header"
        )
    if "snr_db" in result:
        rows["Signal"] = signal_in_words(result["snr_db"], result["sinr_db"], result["cfo_hz"])
    for index, count in enumerate(result.get("delivered_by_round", ())):
        share = count / max(result["packets_delivered"], 1)
        rows[f"Round {index + 1}"] = (
            f"{count} packets {'rescued' if index else 'decoded'} ({share:.1%})"
        )
    if verb == "delivered":
        rows["Dropped"] = f"{result['packets_dropped']} packets were undecoded after all rounds"
    return "\n".join(f"{name:<10}{text}" for name, text in rows.items())
