"""Sender and Delivery, joined by a channel that passes or fails whole blocks at random."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harqcomb import Settings
from harqcomb.harq.delivery import Delivery
from harqcomb.harq.feedback import Feedback, FeedbackError
from harqcomb.harq.framing import Framing
from harqcomb.harq.header import NUMBERS, ForeignHeaderError, Header, HeaderFormat
from harqcomb.harq.segmentation import MAX_PDU_BYTES, Reassembler, Segmenter
from harqcomb.harq.sender import Sender

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
shares = st.sampled_from([0, 0.2, 0.6])


def framing(**changes):
    return Framing(Settings(code="wimax:576:1/2", frame_symbols=4, **changes))


def some_pdus(rng, count):
    sizes = rng.choice([0, 1, 40, 300, 2000], count)
    return [bytes([index % 256]) * size for index, size in enumerate(sizes)]


class Air:
    """Carries real header and feedback bytes, and loses, delays and doubles them."""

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
        header, payloads, _ = frame or sender.poll()
        heard = self.link.headers.unpack(self.link.headers.pack(header))
        fate = self.faults if heard.is_poll else self.rng
        self.headers += [] if heard.is_poll else [header]
        if fate.random() >= self.missed:
            passed = np.tile(fate.random(len(heard.rounds)) >= self.failed, (self.link.blocks, 1))
            blocks = (None, None) if heard.is_poll else (passed, payloads * passed[..., None])
            pdus, feedback = self.delivery.accept(heard, *blocks)
            self.pdus += pdus
            copies = (self.faults.random() >= self.lost) * (
                1 + (self.faults.random() < self.doubled)
            )
            self.in_flight += [feedback] * copies
        waiting, self.in_flight = self.in_flight, []
        for message in waiting:
            (self.in_flight.append if self.faults.random() < self.late else sender.hear)(message)

    def run(self, sender, pdus):
        sender.segmenter.draw_from(pdus)
        for _ in range(20_000):
            if sender.finished:
                return
            self.step(sender)
        pytest.fail("the protocol stalled")


links = st.builds(
    lambda rule, **rest: framing(**rule, **rest),
    rule=st.sampled_from([{}, {"bundling": True}, {"blanking": True}, {"restart": 5}]),
    arq=st.sampled_from(["single", "per-antenna"]),
    processes=st.sampled_from([1, 3, 8]),
    rounds=st.sampled_from([1, 4]),
)
airs = st.fixed_dictionaries(dict.fromkeys(["missed", "failed", "lost", "late", "doubled"], shares))
starts = st.sampled_from([0, 0xFFFF - 9, NUMBERS - 9])


@seeded
@given(links, airs, starts, st.integers(0, 1000))
def test_every_pdu_arrives_once_and_in_order_under_any_faults(link, faults, first, seed):
    rng = np.random.default_rng(seed)
    pdus, air = some_pdus(rng, 30), Air(link, rng, **faults)
    air.run(Sender(link, seed, first=first), pdus)
    assert air.pdus == pdus


@seeded
@given(links, airs, st.integers(0, 60), st.booleans(), st.integers(0, 1000))
def test_a_restart_of_either_end_loses_only_pdus_under_way(link, faults, steps, sender_dies, seed):
    rng = np.random.default_rng(seed)
    pdus = [index.to_bytes(2, "big") * int(rng.integers(1, 200)) for index in range(120)]
    air, sender = Air(link, rng, **faults), Sender(link, 1)
    for pdu in pdus[:90]:
        sender.segmenter.submit(pdu)
    for _ in range(steps):
        air.step(sender)
    before = len(air.pdus)
    if sender_dies:
        sender = Sender(link, 2)
    else:
        air.delivery, air.pdus, before = Delivery(link), [], 0
    air.run(sender, [])
    air.run(sender, pdus[90:])
    air.pdus += air.delivery.flush()
    assert air.pdus[:before] == pdus[:before] and air.pdus[-30:] == pdus[90:]
    assert air.pdus == sorted(set(air.pdus)) and set(air.pdus) <= set(pdus)


def test_feedback_faults_change_nothing_that_is_sent():
    histories = []
    for faults in ({}, {"lost": 0.2, "late": 0.2, "doubled": 0.2}):
        air = Air(framing(), np.random.default_rng(0), missed=0.1, failed=0.5, **faults)
        air.run(Sender(air.link, 0), [bytes(20_000)])
        histories.append(air.headers)
    assert histories[0] == histories[1]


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
    header = Header(
        1, 9, other.processes - 1, (9,) * other.streams, (other.rounds - 1,) * other.streams
    )
    with pytest.raises(ForeignHeaderError, match=cause):
        HeaderFormat(Settings()).unpack(HeaderFormat(other).pack(header))


def test_every_cut_or_damaged_feedback_message_is_refused():
    message = Feedback(7, 9, b"\x81\x00\x83").pack()
    assert Feedback.unpack(message) == (7, 9, b"\x81\x00\x83", b"")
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
