"""No bytes from the air or a socket crash a parser, or make it take much memory."""

import hashlib
import struct
import tempfile
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harqcomb import Settings
from harqcomb.files.transfer import Assembler, Receipt
from harqcomb.link.feedback import Feedback
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from harqcomb.link.pieces import PieceReassembler, PieceSegmenter
from harqcomb.link.segmentation import Reassembler, Segmenter
from harqcomb.link.sender import Sender
from support.fuzzing import damaged, fuzz, little_memory
from support.released import SAMPLES, stored

SESSION = 5  # of the stored reports
MESSAGES = [
    ({"frame-symbols": 6}, Feedback(SESSION, 0, b"\x81").pack()),
    ({"frame-symbols": 6, "adapt": True}, Feedback(SESSION, 0, b"\x80", b"", b"x" * 8).pack()),
    *((e["settings"], (SAMPLES / e["message"]).read_bytes()) for e in stored("reports.json")),
]


@cache
def framing_of(index):
    framing = Framing(Settings.from_mapping(MESSAGES[index][0] | {"processes": 1}))
    assert answer(framing, MESSAGES[index][1]).feedback_received == 1  # and kernels are compiled
    return framing


def answer(framing, message):
    sender = Sender(framing, SESSION)
    sender.segmenter.submit(bytes(20_000))
    sender.next_frame()
    sender.hear(message)
    burst = framing.modulate(sender.next_frame() or sender.poll())
    assert np.abs(burst.view(np.float32)).max() <= 1.0001
    return sender.counters


@pytest.mark.parametrize("index", range(len(MESSAGES)))
@fuzz(30)
@given(data=st.data())
def test_feedback_with_a_sound_crc_is_used_or_counted_and_the_next_frame_is_safe(index, data):
    framing, body = framing_of(index), data.draw(damaged(MESSAGES[index][1][:-4]))
    with little_memory():
        counters = answer(framing, body + struct.pack("<I", zlib.crc32(body)))
    assert counters.feedback_received + counters.feedback_malformed == 1


@fuzz(200)
@given(st.sampled_from(stored("frames.json")), st.data())
def test_a_header_is_refused_or_within_the_link(entry, data):
    settings = Settings.from_mapping(entry["settings"])
    try:
        header = HeaderFormat(settings).unpack(data.draw(damaged(bytes.fromhex(entry["header"]))))
    except ForeignHeaderError:
        return
    assert 0 <= header.process < settings.processes
    assert len(header.packets) == len(header.rounds) == settings.streams
    assert all(-1 <= each < settings.rounds for each in header.rounds)


@pytest.mark.parametrize("kinds", [(Segmenter, Reassembler), (PieceSegmenter, PieceReassembler)])
@fuzz(50)
@given(data=st.data())
def test_packets_give_no_more_bytes_than_they_held(kinds, data):
    segmenter, reassembler, pdus = kinds[0](40), kinds[1](40), []
    segmenter.draw_from([bytes(50), b"a", bytes(200)])
    with little_memory():
        for _ in range(6):
            packet = segmenter.packet(segmenter.take(40))
            packet = data.draw(st.just(packet) | damaged(packet))
            pdus += reassembler.add(packet[:40].ljust(40, b"\0"))
        pdus += reassembler.flush()
    assert sum(map(len, pdus)) <= 6 * 40


@fuzz(100)
@given(data=st.data())
def test_a_file_takes_its_name_only_with_the_right_content(data):
    content = b"first half, second half"
    pdus = [
        struct.pack("<2sBBIQ", b"HF", 1, 0, 9, 0) + content[:12],
        struct.pack("<2sBBIQ", b"HF", 1, 0, 9, 12) + content[12:],
        struct.pack("<2sBBIQ", b"HF", 1, 1, 9, len(content)) + hashlib.sha256(content).digest(),
    ]
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "copy")
        target.write_bytes(b"earlier")
        with little_memory(), Assembler(target) as assembler:
            for pdu in pdus * 2:
                assembler.add(data.draw(st.just(pdu) | damaged(pdu)))
        assert target.read_bytes() == (content if assembler.complete else b"earlier")


@fuzz(30)
@given(damaged(Receipt(True, 7, 9).pack()))
def test_a_receipt_is_refused_or_whole(data):
    receipt = Receipt.unpack(data)
    assert receipt is None or receipt.pack()[4:] == data[4:]
