"""What is sent, and when it is sent again."""

from dataclasses import dataclass
from typing import Any

from harqcomb.settings import values
from harqcomb.settings.code_names import code_name
from harqcomb.settings.groups.option import Need, option
from harqcomb.settings.values import integer, number

BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
BIT_LEVEL = ("bsi", "bsa", "bsc")  # the rearrangements that make new symbols
HOP_KINDS = ("phases", "antennas", "subcarriers")
UNQUANTISED = 32  # the feedback-bits that stand for float32


def _hopping(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    return ",".join(values.subset(*HOP_KINDS)(value)) or "none"


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """The group `link` of `Settings`."""

    antennas: str = option(
        "link", "2x2", values.antennas, "transmit x receive antennas, such as 2x2 or 1x4"
    )
    modulation: str = option("link", "16qam", tuple(BITS_PER_SYMBOL), "constellation")
    code: str = option(
        "link",
        "wimax:2304:1/2",
        code_name,
        "error-correcting code: wimax:N:RATE, nr:K or file:PATH for LDPC, umts:K or ctc:K for "
        "turbo. N is the bits of a codeword, and K those of a message",
    )
    coded_bits: int | None = option(
        "link",
        None,
        integer(1, 1 << 17),
        "bits of a codeword sent each round; by default all, or 2K for nr",
    )
    interleave: bool = option(
        "link", False, values.switch, "send the bits of a code block in a fixed pseudo-random order"
    )
    arq: str = option(
        "link",
        "per-antenna",
        values.counted(("single", "per-antenna"), "group", values.MAX_ANTENNAS),
        "single (one packet over all antennas), per-antenna, or group:N (a packet on N antennas)",
    )
    ack_groups: int = option(
        "link",
        1,
        integer(1, 122),
        "parts of a frame that each hold a packet on every stream, with an ACK of its own. With "
        "more than one, a frame is only as long as its data, and has no more overhead than the "
        "channel needs",
    )
    rounds: int = option("link", 4, integer(1, 15), "most transmissions of a packet")
    processes: int = option(
        "link", 8, integer(1, 256), "HARQ processes: how many frames may be waiting for their ACKs"
    )
    retransmit: str = option(
        "link",
        "chase",
        ("chase", "ir", "full-ir", "linear-feedback"),
        "what a retransmission holds. chase is the same bits, ir the message with new parity, "
        "full-ir new bits only, and linear-feedback the receiver's error",
    )
    adapt: bool = option(
        "link",
        False,
        values.switch,
        "choose each packet's modulation and code rate from the feedback, starting from those set; "
        "with an nr code, also which streams are sent",
    )
    feedback_bits: int = option(
        "link",
        4,
        values.quantiser_bits,
        "bits for I and for Q of each output that linear-feedback sends back: 1 to 8, or 32 for "
        "no quantisation, which is the default in sim",
        simulation=UNQUANTISED,
    )
    feedback_share: float = option(
        "link", 1.0, number(0.001, 1), "share of symbols fed back, the least reliable first"
    )
    feedback_rest: str = option(
        "link", "chase", ("chase", "silent"), "what becomes of symbols that are not fed back"
    )
    precoding: str = option(
        "link",
        "none",
        ("none", "svd", "random", "grassmannian"),
        "from channel state fed back: SVD with water-filling, or one beam from a codebook",
    )
    codebook_bits: int = option(
        "link", 3, integer(1, 6), "bits that choose a beam of a random or grassmannian codebook"
    )
    rearrange: tuple[str, ...] = option(
        "link",
        (),
        values.subset("bsi", "bsa", "ssa", "bsc", "ssc"),
        "what a retransmission rearranges: none, or a comma list of bsi, bsa, ssa, bsc, ssc",
    )
    hopping: str = option(
        "link",
        "auto",
        _hopping,
        "how a process's transmissions differ on the air, so that a still channel looks new: none, "
        "which is the default in sim, or a comma list of phases, antennas and subcarriers; auto is "
        "all that suit the link. A receiver follows the header, whatever its own setting",
        simulation="none",
    )
    bundling: bool = option(
        "link", False, values.switch, "one ACK for all packets of a frame: all are sent again"
    )
    blanking: bool = option(
        "link", False, values.switch, "start no packet until all packets of the frame have ended"
    )
    restart: int = option(
        "link",
        0,
        integer(0, 10_000),
        "end all packets of a process after every N transmissions; 0 is never",
    )


def rearranges_bits(settings: Any) -> bool:
    """Whether a retransmission is made of new symbols, and not only of moved ones."""
    return any(name in BIT_LEVEL for name in settings.rearrange)


def detects_jointly(settings: Any) -> bool:
    """Whether the receiver keeps each round's R and z, and searches them all at once."""
    return rearranges_bits(settings) and settings.combiner not in ("none", "llr")


def repeats_chase(s: Any) -> bool:
    """Whether incremental redundancy is sure to have no bits left over for later rounds."""
    family, length, *_ = f"{s.code}:".split(":")
    if s.coded_bits or "nr" in (family, s.waveform):
        return False
    # A codeword that does not fill whole pairs of vectors may start elsewhere in each round.
    step = 2 * s.bits_per_symbol * s.layers_per_packet
    fits = family == "wimax" and length.isdecimal() and int(length) % step == 0
    return s.retransmit == "ir" or (s.retransmit == "full-ir" and fits)


NEEDS: list[Need] = [
    (
        "ack_groups",
        "a waveform, since on bare vectors each code block has its ACK",
        lambda s: s.waveform != "none",
    ),
    ("rearrange hopping", "rounds above 1", lambda s: s.rounds > 1),
    (
        "retransmit",
        "parity left for ir and full-ir to send: lower coded-bits",
        lambda s: not repeats_chase(s),
    ),
    (
        "feedback_bits feedback_share feedback_rest feedback_noise gamma",
        "retransmit = linear-feedback",
        lambda s: s.retransmit == "linear-feedback",
    ),
    ("feedback_rest", "feedback-share below 1", lambda s: s.feedback_share < 1),
    (
        "codebook_bits",
        "precoding = random or grassmannian",
        lambda s: s.precoding in ("random", "grassmannian"),
    ),
    ("bundling blanking", "several packets at a time", lambda s: s.streams > 1),
]
