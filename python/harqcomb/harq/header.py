"""The frame header: all that the receiver is told about a frame. docs/formats.md has the layout."""

import struct
import zlib
from typing import NamedTuple

import numpy as np

from harqcomb.coding.codes import link_code
from harqcomb.harq.layout import coded_bits
from harqcomb.harq.transmission import NO_ROUND, Transmission
from harqcomb.settings import Settings
from harqcomb.settings.link import BITS_PER_SYMBOL
from harqcomb.settings.pairings import reports_for

VERSION = 1
NUMBERS = 1 << 32  # sessions, frames and segments are counted modulo this
_COMMON = struct.Struct("<BBII")
_LAYER = struct.Struct("<HBB")
_INFORMED = 0x80
_MODULATIONS = list(BITS_PER_SYMBOL)


def distance(number: int, origin: int) -> int:
    """How far a number is ahead of another, allowing for wrap. Negative if it is behind."""
    return (number - origin + NUMBERS // 2) % NUMBERS - NUMBERS // 2


class Header(NamedTuple):
    """session: chosen by the sender when it starts. frame: its count of frames with packets.

    packets: for each stream, the packet's number, which is the frame that first carried it.
    rounds: for each stream, from 0, or NO_ROUND. A frame with no packet at all is a poll: it
    repeats the last frame's number and only asks for feedback.
    informed: the frame is built on the report on its process's last frame. If not, it is Chase.
    """

    session: int
    frame: int
    process: int
    packets: tuple[int, ...]
    rounds: tuple[int, ...]
    informed: bool = False

    @property
    def is_poll(self) -> bool:
        return max(self.rounds) < 0

    def transmission(self, blocks: int) -> Transmission:
        """The key and round of each code block."""
        bases = [(self.session << 32 | each) * 0x9E3779B97F4A7C15 % 2**64 for each in self.packets]
        places = np.arange(blocks * len(bases), dtype=np.uint64).reshape(blocks, -1)
        return Transmission(np.array(bases, np.uint64) + places, np.array([self.rounds] * blocks))


class ForeignHeaderError(ValueError):
    """A sound header of a link with other settings. The message says which."""


class HeaderFormat:
    """Headers of one link to bytes and back."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        code = link_code(settings).name
        described = [code, coded_bits(settings), settings.streams, settings.retransmit]
        described += settings.rearrange
        if settings.retransmit == "linear-feedback":
            described += [settings.feedback_bits, settings.feedback_share, settings.feedback_rest]
        if settings.precoding != "none":
            described += [settings.precoding, settings.codebook_bits]
        self._code = zlib.crc32(" ".join(map(str, described)).encode()) & 0xFF
        self._modulation = _MODULATIONS.index(settings.modulation)
        self.size = _COMMON.size + settings.tx * _LAYER.size

    def pack(self, header: Header) -> bytes:
        shared = self._modulation << 4 | _INFORMED * header.informed
        layers = b"".join(
            _LAYER.pack(packet & 0xFFFF, sent + 1 | shared, self._code)
            * self._settings.antennas_per_packet
            for packet, sent in zip(header.packets, header.rounds, strict=True)
        )
        common = _COMMON.pack(VERSION, header.process, header.session, header.frame)
        # A precoder may make fewer layers than there are antennas.
        return (common + layers).ljust(self.size, b"\0")

    def unpack(self, data: bytes) -> Header:
        settings = self._settings
        if len(data) != self.size or data[0] != VERSION:
            raise ForeignHeaderError(f"the transmitter does not use frame format {VERSION}")
        _, process, session, frame = _COMMON.unpack_from(data)
        if process >= settings.processes:
            raise ForeignHeaderError(f"the transmitter has over {settings.processes} processes")
        packets, rounds, informed = [], [], False
        layers = data[_COMMON.size : _COMMON.size + settings.rank * _LAYER.size]
        for packet, mixed, code in _LAYER.iter_unpack(layers):
            self._check_layer(mixed & 15, mixed >> 4 & 7, code)
            informed |= mixed >= _INFORMED
            packets.append((frame - (frame - packet & 0xFFFF)) % NUMBERS)
            rounds.append((mixed & 15) + NO_ROUND)
        if informed and not reports_for(settings):
            raise ForeignHeaderError("the transmitter uses linear feedback or precoding")
        step = settings.antennas_per_packet
        numbers = tuple(packets[::step]), tuple(rounds[::step])
        return Header(session, frame, process, *numbers, informed)

    def _check_layer(self, sent: int, modulation: int, code: int) -> None:
        settings = self._settings
        if modulation != self._modulation:
            theirs = _MODULATIONS[modulation] if modulation < len(_MODULATIONS) else "unknown"
            raise ForeignHeaderError(
                f"the transmitter's modulation is {theirs}, not {settings.modulation}"
            )
        if code != self._code:
            raise ForeignHeaderError(
                "the transmitter's code, coded-bits, arq, retransmit or rearrange differs, "
                "or what it has fed back"
            )
        if sent > settings.rounds:
            raise ForeignHeaderError(f"the transmitter uses over {settings.rounds} rounds")
