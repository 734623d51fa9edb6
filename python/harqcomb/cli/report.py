"""The result of a transfer, as JSON or for people, and why one failed."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harqcomb.cli.main import FAILED, say
from harqcomb.cli.options import print_json
from harqcomb.files import transfer
from harqcomb.files.transfer import Assembler
from harqcomb.harq import feedback
from harqcomb.settings import Settings

FORMAT = 1
_REMEDY = "Raise the SNR or rounds, or use a lower modulation or code rate."
_RADIO_FAULTS = {
    "late_bursts": "late bursts",
    "underflows": "underflows",
    "sequence_errors": "sequence errors",
    "overflows": "overflows",
    "samples_shed": "samples shed",
    "frames_cut": "frames cut by gaps",
    "clipped": "values clipped",
}


def receiver_trouble(counters: Mapping[str, Any], mismatch: str) -> str:
    """The first step of the receiver at which most frames were lost."""
    detected, foreign = counters["frames_detected"], counters["frames_foreign"]
    if not detected:
        return (
            f"no frame was detected in {counters['samples']} samples. "
            "The signal is too weak or off frequency, or the ends differ in antennas or waveform."
        )
    if 2 * foreign > detected - counters["header_errors"]:
        return f"{foreign} of {detected} frames are of a link with other settings: {mismatch}."
    if 2 * counters["header_errors"] > detected:
        return (
            f"the header failed in {counters['header_errors']} of {detected} frames. "
            "The signal is too weak, or the ends differ in antennas."
        )
    if counters["packets_dropped"]:
        return (
            f"the link is too weak: {counters['crc_errors']} of {counters['transmissions']} "
            f"packet transmissions failed the CRC. {_REMEDY}"
        )
    return ""


def radio_trouble(counters: Mapping[str, Any]) -> str:
    """What went wrong between the host and a USRP, and so not on the air."""
    found = [f"{counters[key]} {name}" for key, name in _RADIO_FAULTS.items() if counters.get(key)]
    return ", ".join(found)


def sender_trouble(reason: str, counters: Mapping[str, Any]) -> str:
    """reason: why the transmitter gave up."""
    if not counters["feedback_received"] and counters["feedback_malformed"]:
        return (
            f"{reason}. {counters['feedback_malformed']} messages came that are not feedback of "
            f"format {feedback.VERSION} for this link: the receiver is of a later release, or has "
            "other settings."
        )
    if not counters["feedback_received"]:
        return (
            f"{reason}, after {counters['polls']} polls. The receiver hears no frame, has other "
            "settings, or does not use this --feedback address and its key."
        )
    return (
        f"{reason}. The receiver missed {counters['frames_missed']} of {counters['frames']} "
        f"frames, and {counters['packets_dropped']} packets ran out of rounds. {_REMEDY}"
    )


def what_arrived(assembler: Assembler) -> str:
    if assembler.foreign and not assembler.size:
        return (
            f"The {assembler.foreign} PDUs that arrived are not parts of a file "
            f"in transfer format {transfer.VERSION}."
        )
    if assembler.size == assembler.expected:
        arrived = f"{assembler.size} bytes arrived, but their checksum is wrong"
    else:
        whole = "" if assembler.expected is None else f" of {assembler.expected}"
        arrived = f"{assembler.size}{whole} bytes arrived"
    return f"{arrived}, and are kept in {assembler.kept}." if assembler.kept else f"{arrived}."


def finish(
    args: argparse.Namespace,
    settings: Settings,
    counters: Mapping[str, Any],
    seconds: float,
    failure: str | None,
) -> int:
    """Print the result, and give the exit status. failure: None for a whole transfer."""
    result = {"format": FORMAT, "complete": failure is None, **counters, "seconds": seconds}
    result["air_seconds"] = air = counters["samples"] / settings.sample_rate
    carried = counters.get("bytes_delivered", counters.get("bytes_sent"))
    result["goodput_bps"] = 8 * carried / air if air else 0.0
    if args.json:
        print_json(result | {"settings": settings.to_mapping()})
    else:
        print(_summary(result), file=sys.stderr if _writes_stdout(args) else sys.stdout)
    if failure is None:
        return 0
    if faults := radio_trouble(counters):
        failure += f" The radio had {faults}."
    say(f"the transfer is incomplete: {failure}")
    return FAILED


def _writes_stdout(args: argparse.Namespace) -> bool:
    target = Path(vars(args).get("receive") or "")
    return target.is_fifo() and os.path.samestat(target.stat(), os.fstat(1))


def _summary(result: Mapping[str, Any]) -> str:
    verb = "delivered" if "bytes_delivered" in result else "sent"
    rate = result["samples"] / result["seconds"] / 1e6
    rows = {
        "Transfer": f"{'complete' if result['complete'] else 'INCOMPLETE'}: "
        f"{result[f'bytes_{verb}']:,} bytes {verb}",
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
    for index, count in enumerate(result.get("delivered_by_round", ())):
        share = count / max(result["packets_delivered"], 1)
        rows[f"Round {index + 1}"] = (
            f"{count} packets {'rescued' if index else 'decoded'} ({share:.1%})"
        )
    if verb == "delivered":
        rows["Dropped"] = f"{result['packets_dropped']} packets were undecoded after all rounds"
    return "\n".join(f"{name:<10}{text}" for name, text in rows.items())
