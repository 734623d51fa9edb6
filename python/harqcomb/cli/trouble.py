"""Why a transfer failed, in words."""

from collections.abc import Iterable, Mapping
from typing import Any

from harqcomb.files import transfer
from harqcomb.files.transfer import Assembler
from harqcomb.link import feedback
from harqcomb.link.diagnosis import Finding
from harqcomb.link.diagnosis.wording import in_words

RADIO_FAULTS = {
    "late_bursts": "late bursts",
    "underflows": "underflows",
    "sequence_errors": "sequence errors",
    "overflows": "overflows",
    "samples_shed": "samples shed",
    "frames_cut": "frames cut by gaps",
    "clipped": "values clipped",
    "tx_clipped": "values clipped before sending",
}


def receiver_trouble(findings: Iterable[Finding], counters: Mapping[str, Any]) -> str:
    """The findings, or if there are none and packets were lost, that much."""
    if (cause := in_words(findings)) or counters["packets_dropped"] <= counters[
        "packets_delivered"
    ]:
        return cause
    return (
        f"{counters['crc_errors']} of {counters['transmissions']} packet transmissions failed the "
        "CRC, and nothing that was measured says why. Compare the settings of both ends."
    )


def radio_trouble(counters: Mapping[str, Any]) -> str:
    """What went wrong between the host and a radio, and so not on the air."""
    found = [f"{counters[key]} {name}" for key, name in RADIO_FAULTS.items() if counters.get(key)]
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
        f"frames, and {counters['packets_dropped']} packets ran out of rounds. "
        "Only the receiver can measure why: see what it says."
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
