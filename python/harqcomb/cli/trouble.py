"""Why a transfer failed, in words, from its counters."""

from collections.abc import Mapping
from typing import Any

from harqcomb.files import transfer
from harqcomb.files.transfer import Assembler
from harqcomb.harq import feedback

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
