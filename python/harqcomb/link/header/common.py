"""What all versions of the header share."""

import struct

from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.settings import Settings

NUMBERS = 1 << 32  # sessions, frames and segments are counted modulo this
START = struct.Struct("<BBII")  # version, process, session and frame


class ForeignHeaderError(ValueError):
    """A sound header of a link with other settings. The message says which."""


def distance(number: int, origin: int) -> int:
    """How far a number is ahead of another, allowing for wrap. Negative if it is behind."""
    return (number - origin + NUMBERS // 2) % NUMBERS - NUMBERS // 2


def described_code(settings: Settings) -> list[object]:
    """The code's name, the coded bits, and all else that decides which bits a stream sends."""
    described: list[object] = [link_code(settings).name, coded_bits(settings), settings.streams]
    described += [settings.retransmit, *settings.rearrange]
    if settings.interleave:
        described.append("interleave")
    if settings.retransmit == "linear-feedback":
        described += [settings.feedback_bits, settings.feedback_share, settings.feedback_rest]
    if settings.precoding != "none":
        described += [settings.precoding, settings.codebook_bits]
    return described
