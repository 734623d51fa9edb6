"""Sender and Delivery, joined by a channel that passes or fails whole blocks at random."""

import struct
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqcomb import Settings, SettingsError
from harqcomb.harq.grant import Grant
from harqcomb.harq.mcs import mcs_table
from harqcomb.link.delivery import Delivery
from harqcomb.link.feedback import Feedback, FeedbackError
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS, ForeignHeaderError, HeaderFormat
from harqcomb.link.pieces import PieceReassembler
from harqcomb.link.segmentation import MAX_PDU_BYTES, Reassembler, Segmenter
from harqcomb.link.sender import Sender
from support.protocol import accept

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
TABLE = mcs_table(Settings(adapt=True))
shares = st.sampled_from([0, 0.2, 0.6])


@cache
def framing(**changes):
    return Framing(Settings(code="wimax:576:1/2", frame_symbols=4, **changes))


class Air:
    """Carries real header and feedback bytes, and loses, delays and doubles them.

    snr: on an adaptive link, the quality that is reported. Choices above its capacity fail.
    swings: it jumps about, so that packets vary in size and many are given up on.
    """

    snr, swings = 40, False

    def __init__(self, link, rng, missed=0.0, failed=0.0, lost=0.0, late=0.0, doubled=0.0):
        self.link, self.rng, self.delivery = link, rng, Delivery(link)
        self.missed, self.failed, self.lost, self.late, self.doubled = (
            missed,
            failed,
            lost,
            late,
            doubled,
        )
        self.pdus, self.in_flight, self.headers, self.faults = [], [], [], np.random.default_rng(1)

    def step(self, sender):
        frame = sender.next_frame()
        if frame is None and sender.finished:
            return
        header, payloads, *_ = frame or sender.poll()
        heard = self.link.headers.unpack(self.link.headers.pack(header))
        fate = self.faults if heard.is_poll else self.rng
        self.headers += [] if heard.is_poll else [header]
        if fate.random() >= self.missed:
            passed = fate.random((1, len(heard.rounds))) >= self.failed
            qualities = b""
            if heard.mcs and not heard.is_poll:
                passed, qualities = passed & self.carries(heard), self.qualities(heard)
            blocks = (None, None) if heard.is_poll else (passed, payloads * passed[..., None])
            pdus, feedback = accept(self.link, self.delivery, heard, *blocks, qualities)
            self.pdus += pdus
            copies = (self.faults.random() >= self.lost) * (
                1 + (self.faults.random() < self.doubled)
            )
            self.in_flight += [feedback] * copies
        waiting, self.in_flight = self.in_flight, []
        for message in waiting:
            (self.in_flight.append if self.faults.random() < self.late else sender.hear)(message)

    def carries(self, header):
        if self.swings and self.rng.random() < 0.2:
            self.snr = int(self.rng.choice([4, 12, 20, 40]))
        layouts = [self.link.transport.layouts[mcs] for mcs in header.mcs]
        rates = [each.bits_per_symbol * each.code.k / each.code.n for each in layouts]
        return np.array(rates) < np.log2(1 + 10 ** (self.snr / 10))

    def qualities(self, header):
        return bytes([4 * (self.snr + 20)]) * 4 * len(header.rounds)

    def run(self, sender, pdus):
        sender.segmenter.draw_from(pdus)
        for _ in range(20_000):
            if sender.finished:
                return
            self.step(sender)
        pytest.fail("the protocol stalled")


starts = st.sampled_from([0, 0xFFFF - 9, NUMBERS - 9])


@pytest.mark.parametrize("adapt", [False, True])
def test_feedback_faults_change_nothing_that_is_sent(adapt):
    histories = []
    for faults in ({}, {"lost": 0.2, "late": 0.2, "doubled": 0.2}):
        air = Air(framing(adapt=adapt), np.random.default_rng(0), missed=0.1, failed=0.5, **faults)
        air.swings = True
        air.run(Sender(air.link, 0), [bytes(20_000)])
        histories.append(air.headers)
    assert histories[0] == histories[1]


@settings(seeded, max_examples=8)
@given(st.sampled_from([1, 8]), shares, shares, shares, starts)
def test_what_was_given_up_on_arrives_in_smaller_packets_when_the_channel_drops(
    processes, lost, late, doubled, first
):
    link, rng = framing(adapt=True, processes=processes), np.random.default_rng(0)
    air = Air(link, rng, lost=lost, late=late, doubled=doubled)
    sender, pdus = Sender(link, 1, first=first), [rng.bytes(size) for size in [3000, 0, 77] * 30]
    for pdu in pdus:
        sender.segmenter.submit(pdu)
    while len(air.headers) < 20:
        air.step(sender)
    assert air.headers[-1].mcs == (len(TABLE) - 1,) * 2
    air.snr = 3
    while not sender.finished:
        air.step(sender)
        assert not sender.hopeless
    assert air.pdus == pdus and sender.counters.packets_dropped >= 2 * processes
    assert sender.counters.bytes_acknowledged == sum(map(len, pdus))
    assert sender.counters.choices == air.delivery.counters.choices


def piece(number, lag, start, data, total):
    return struct.pack("<IHIII", number, lag, start, len(data), total) + data


def test_pieces_may_overlap_and_come_in_any_order_and_false_ones_are_ignored():
    whole, reassembler = struct.pack("<I", 6 << 2 | 3) + b"abcdef", PieceReassembler(40)
    false = piece(0, 0, 8, b"xxx", 10), piece(0, 0, 0, b"x", 1 << 31), piece(0, 0, 7, b"x", 11)
    for packet in (piece(0, 0, 6, whole[6:], 10), *false, piece(0, 0, 0, whole[:5], 10)):
        assert reassembler.add(packet) == []
    assert reassembler.add(piece(0, 0, 3, whole[3:7], 10)) == [b"abcdef"]
    assert reassembler.add(piece(0, 0, 0, whole, 10)) == []


def test_the_header_tells_every_choice_whatever_the_receiver_would_start_from():
    theirs = HeaderFormat(Settings(adapt=True))
    ours = HeaderFormat(Settings(adapt=True, modulation="qpsk", code="wimax:2304:5/6"))
    for index, choice in enumerate(TABLE):
        header = Grant(1, 9, 0, (9, 8), (0, 1), mcs=(index, 3))
        data = theirs.pack(header)
        assert ours.unpack(data) == header
        assert data[12] >> 4 == ["bpsk", "qpsk", "16qam", "64qam", "256qam"].index(
            choice.link.modulation
        )
        with pytest.raises(ForeignHeaderError, match="adapt"):
            HeaderFormat(Settings()).unpack(data)
    with pytest.raises(ForeignHeaderError, match="adapt"):
        ours.unpack(HeaderFormat(Settings()).pack(header._replace(mcs=())))


def test_an_adaptive_sender_needs_feedback_with_the_qualities_of_its_link():
    sender = Sender(framing(adapt=True), 7)
    for size in (0, 7, 9, 16, 8):
        sender.hear(Feedback(7, 0, b"\x80", qualities=bytes(size)).pack())
    assert (sender.counters.feedback_malformed, sender.counters.feedback_received) == (4, 1)
    with pytest.raises(SettingsError, match="adapt chooses from the feedback"):
        Sender(framing(adapt=True), 7, open_loop=True)


def test_without_feedback_every_packet_goes_all_its_rounds_and_gaps_are_counted():
    link, rng = framing(rounds=2), np.random.default_rng(0)
    pdus = [index.to_bytes(2, "big") * 100 for index in range(200)]
    air, sender = Air(link, rng, failed=0.3, lost=1), Sender(link, 0, open_loop=True)
    air.run(sender, pdus)
    air.pdus += air.delivery.flush()
    counters = air.delivery.counters
    assert sender.counters.transmissions == 2 * sender.counters.retransmissions
    assert air.pdus == sorted(set(air.pdus)) and 120 < len(set(air.pdus) & set(pdus)) < 200
    assert counters.segments_lost == counters.packets_dropped > 0


def test_a_link_that_decodes_nothing_is_found_hopeless():
    air = Air(framing(), np.random.default_rng(0), failed=1)
    sender = Sender(air.link, 0)
    sender.segmenter.submit(b"data")
    while not sender.hopeless:
        air.step(sender)
    assert sender.counters.frames < 300 and not sender.finished and not air.pdus


def test_the_queue_is_bounded_and_says_so():
    segmenter = Segmenter(1000)
    assert [segmenter.submit(bytes(MAX_PDU_BYTES)) for _ in range(5)] == [True] * 3 + [False] * 2
    with pytest.raises(ValueError, match="limit"):
        segmenter.submit(bytes(MAX_PDU_BYTES + 1))


@pytest.mark.parametrize(
    ("theirs", "cause"),
    [
        ({"modulation": "qpsk"}, "qpsk, not 16qam"),
        ({"code": "wimax:576:5/6"}, "code"),
        ({"arq": "single"}, "arq"),
        ({"processes": 20}, "processes"),
        ({"rounds": 9}, "rounds"),
    ],
)
def test_a_header_of_another_link_names_the_difference(theirs, cause):
    other = Settings(**theirs)
    header = Grant(
        1, 9, other.processes - 1, (9,) * other.streams, (other.rounds - 1,) * other.streams
    )
    with pytest.raises(ForeignHeaderError, match=cause):
        HeaderFormat(Settings()).unpack(HeaderFormat(other).pack(header))


def test_every_cut_or_damaged_feedback_message_is_refused():
    message = Feedback(7, 9, b"\x81\x00\x83").pack()
    assert Feedback.unpack(message) == (7, 9, b"\x81\x00\x83", b"", b"", 1)
    damaged = [
        message[:i] + bytes([message[i] ^ 1]) + message[i + 1 :] for i in range(len(message))
    ]
    for bad in (
        [message[:i] for i in range(len(message))] + damaged + [message + b"\0", bytes(1 << 20)]
    ):
        with pytest.raises(FeedbackError):
            Feedback.unpack(bad)


@seeded
@given(st.lists(st.binary(min_size=40, max_size=40), max_size=20), st.binary(max_size=40))
def test_arbitrary_bytes_crash_no_parser(packets, junk):
    sender, reassembler = Sender(framing(), 0), Reassembler(40)
    sender.hear(junk)
    assert sender.counters.feedback_malformed == 1
    pdus = [pdu for packet in packets for pdu in reassembler.add(packet[:5] + b"\0" + packet[6:])]
    assert sum(map(len, pdus + reassembler.flush())) <= 40 * len(packets)
    try:
        assert len(HeaderFormat(Settings()).unpack(b"\1" + junk[:17]).rounds) == 2
    except ForeignHeaderError as error:
        assert "transmitter" in str(error)
