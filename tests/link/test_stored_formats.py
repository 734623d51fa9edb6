"""Version 1 of each wire format, field by field, against the samples in tests/released."""

import struct
import zlib

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.files.transfer import Assembler, Receipt
from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.reports.ends import Shaper
from harqcomb.link.feedback import Feedback, FeedbackError
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from support.released import SAMPLES, ids, stored


def counting_payloads(framing):
    """On an adaptive link, the count runs through the largest packet of each stream in turn."""
    transport = framing.transport
    payloads = np.zeros((*transport.shape, transport.payload_size), np.uint8)
    if transport.is_fixed:
        payloads.flat = np.arange(payloads.size) % 251
    for stream, mcs in enumerate(header_of(framing, 0).mcs):
        packet = transport.packet(payloads, 0, stream, mcs)
        packet.flat = (stream * framing.packet_bytes + np.arange(packet.size)) % 251
    return payloads


def header_of(framing, sent):
    streams = framing.settings.streams
    choices = (5,) * streams if framing.settings.adapt else ()
    return Grant(0xA1B2C3D4, 70_002, 1, (70_000,) * streams, (sent,) * streams, False, choices)


def symbols_checksum(framing):
    """Of every round of a packet. The rounding leaves only which point was sent where."""
    payloads, checksum = counting_payloads(framing), 0
    for sent in range(framing.settings.rounds):
        transmission = framing.transport.transmission(header_of(framing, sent))
        symbols = framing.transport.encode(transmission, payloads)
        points = np.rint(20 * np.stack([symbols.real, symbols.imag])).astype(np.int8)
        checksum = zlib.crc32(points.tobytes(), checksum)
    return checksum


@pytest.mark.parametrize("entry", stored("frames.json"), ids=ids)
def test_every_code_and_scheme_sends_the_same_header_and_symbols(entry):
    framing = Framing(Settings.from_mapping(entry["settings"]))
    assert framing.headers.unpack(bytes.fromhex(entry["header"])) == header_of(framing, 1)
    assert framing.headers.pack(header_of(framing, 1)).hex() == entry["header"]
    assert symbols_checksum(framing) == entry["symbols"]


def test_a_header_is_as_documented():
    code = zlib.crc32(b"wimax:2304:1/2 2304 2 chase") & 0xFF
    data = struct.pack("<BBII HBB HBB", 1, 3, 77, 0x10002, 0xFFFF, 0x22, code, 2, 0x20, code)
    header = Grant(77, 0x10002, 3, (0xFFFF, 0x10002), (1, -1))
    assert HeaderFormat(Settings()).unpack(data) == header


@pytest.mark.parametrize(
    ("body", "meaning"),
    [
        ("4851 01 00 4d000000 09000100 03000000 830081", Feedback(77, 65545, b"\x83\x00\x81")),
        ("4851 01 01 4d000000 09000000 01000000 80 00", Feedback(77, 9, b"\x80", report=b"\0")),
        (
            "4851 01 02 4d000000 09000000 02000000 8180 78797a7b 50515253",
            Feedback(77, 9, b"\x81\x80", qualities=b"xyz{PQRS"),
        ),
    ],
)
def test_each_kind_of_feedback_is_as_documented(body, meaning):
    message = bytes.fromhex(body) + struct.pack("<I", zlib.crc32(bytes.fromhex(body)))
    assert Feedback.unpack(message) == meaning and meaning.pack() == message


def built_on(framing, message):
    """A few projections of the second round that a sender builds on a report."""
    shaper = Shaper(framing.reports)
    shaper.report = framing.reports.read(Feedback.unpack(message).report)
    frame = shaper.shape(Frame(header_of(framing, 1), counting_payloads(framing)))
    signal = frame.shaped.signal.ravel()
    chirps = np.exp(1j * np.outer([0.1, 0.2, 0.3], np.arange(signal.size) ** 2))
    return (chirps @ signal).view(float)


@pytest.mark.parametrize("entry", stored("reports.json"), ids=ids)
def test_a_report_of_channel_output_or_state_gives_the_same_next_frame(entry):
    framing = Framing(Settings.from_mapping(entry["settings"]))
    message = (SAMPLES / entry["message"]).read_bytes()
    assert built_on(framing, message) == pytest.approx(entry["next"], abs=0.01)


def test_a_receipt_is_as_documented():
    assert Receipt.unpack(bytes.fromhex("4852 01 01 07000000 09000000")) == (True, 7, 9)


def test_later_messages_are_refused_by_their_format():
    with pytest.raises(ForeignHeaderError, match="frame format 3, and this release reads up to 2"):
        HeaderFormat(Settings()).unpack(b"\3" + bytes(17))
    with pytest.raises(FeedbackError, match="format 3; this release reads up to 2"):
        Feedback.unpack(b"HQ\3" + bytes(30))
    with Assembler(None) as assembler:
        assembler.add(b"HF\2" + bytes(30))
    assert (assembler.foreign, assembler.size) == (1, 0)
    assert Receipt.unpack(b"HR\2" + bytes(9)) is None
