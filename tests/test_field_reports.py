"""Faults that users have reported of similar tools, where no other test covers them."""

from dataclasses import replace

import numpy as np
import pmt
import pytest

from gnuradio import gr, harqcomb
from gnuradio.harqcomb.radios.timing import BurstTimer
from harqcomb import simulate
from harqcomb.coding.base import Decoder
from harqcomb.coding.codes import find_code
from harqcomb.link.framing import Framing
from harqcomb.link.header import NUMBERS
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from support import flowgraphs as fg

CLEAN = replace(fg.SHORT, channel="awgn", snr=30)
ONCE = replace(CLEAN, rounds=1)
# Samples of a burst with the default FFT size.
PREAMBLE, HEADER, DATA = slice(0, 1560), slice(1560, 3600), slice(-3000, None)


def receive(settings, samples):
    graph, got = gr.top_block(), []
    receiver = harqcomb.HarqReceiver(settings, deliver=got.append)
    fg.play(graph, samples, receiver)
    fg.run(graph)
    return got, receiver.counters()


def test_counters_tell_failures_of_sync_header_and_crc_apart():
    bursts = fg.open_loop_bursts(ONCE, fg.user_pdus(40))[:12]
    for frames, part in (([1], PREAMBLE), ([3, 4], HEADER), ([6, 8, 9], DATA)):
        for frame in frames:
            bursts[frame][:, part] = 0
    _, counters = receive(ONCE, fg.through_channel(ONCE, bursts))
    assert (counters["frames_detected"], counters["header_errors"]) == (12 - 1, 2)
    assert (counters["crc_errors"], counters["packets_delivered"]) == (3 * 2, 6 * 2)


@pytest.mark.parametrize("lead", [0.01, 0.15])
def test_a_burst_is_timed_a_lead_ahead_and_its_faults_count_once(lead):
    graph, transmitter = gr.top_block(), harqcomb.HarqTransmitter(ONCE)
    timer = BurstTimer(2, ONCE.sample_rate, lead, lambda: 100.0)
    timer._now = lambda: 100.0
    fg.wire(graph, transmitter, timer)
    sink, posted = fg.sinks(graph, timer)[0], []
    fg.post(transmitter, "pdus", fg.pdu(bytes(1500)))

    def starts():
        return [sum(pmt.to_python(tag.value)) for tag in sink.tags() if str(tag.key) == "tx_time"]

    def report_faults():
        if len(starts()) >= 2 and not posted:
            first, second = starts()[:2]
            posted.extend([("underflow", first), ("underflow_in_packet", first + 1e-4)])
            posted.extend([("underflow", second), ("time_error", second)])
            for code, time in posted:
                stamp = pmt.cons(pmt.from_long(int(time)), pmt.from_double(time % 1))
                fg.post(timer, "status", fg.uhd_status(pmt.list1(pmt.intern(code)), stamp))
        return timer.counters()["late_bursts"]

    fg.run(graph, report_faults)
    assert starts()[0] == pytest.approx(100 + lead, abs=1e-6)
    assert (timer.counters()["underflows"], timer.counters()["late_bursts"]) == (2, 1)


def closed_loop(settings, sender, pdus, spoil, hear=lambda _: True):
    """With the real receiver. spoil: changes a frame's burst in place. hear: which feedback comes
    in time; the rest comes after the next. Gives the PDUs delivered, and the receiver's counts."""
    framing = Framing(settings)
    listener, got, late = LinkReceiver(framing), [], []
    sender.segmenter.draw_from(pdus)
    while not sender.finished:
        frame = sender.next_frame() or sender.poll()
        burst = framing.modulate(frame)
        if not frame.grant.is_poll:
            spoil(frame.grant, burst)
        for heard in [*listener.push(fg.through_channel(settings, [burst])), *listener.flush()]:
            got += heard.outcome.pdus
            late.insert(0, heard.outcome.feedback)
            while late and hear(heard.slot.grant):
                sender.hear(late.pop(0))
        assert sender.counters.frames + sender.counters.polls < 500
    return got, listener.counters()


@pytest.mark.parametrize(("lost", "missed", "crc_errors"), [(slice(None), 2, 0), (DATA, 0, 2 * 2)])
def test_a_late_burst_is_no_crc_error_and_an_underflow_is_one_a_stream(lost, missed, crc_errors):
    def spoil(header, burst):
        if header.frame in (2, 5):
            burst[:, lost] = 0

    settings, sent = ONCE, fg.user_pdus(20)
    sender = Sender(Framing(settings), 1)
    got, counters = closed_loop(settings, sender, sent, spoil)
    assert got == sent and not counters["header_errors"]
    assert (sender.counters.frames_missed, counters["crc_errors"]) == (missed, crc_errors)


@pytest.mark.parametrize("combiner", ["kalman", "qr", "llr"])
@pytest.mark.parametrize("first", [(1 << 16) - 4, NUMBERS - 4])
def test_a_reused_process_holds_no_stale_soft_bits(combiner, first):
    """Each packet is heard once, a round later than the last of its process was. Soft bits of that
    one would be as strong as its own, and it would fail."""
    settings = replace(CLEAN, combiner=combiner, processes=2, arq="single")
    sender, sent, turns = Sender(Framing(settings), 1, first=first), fg.user_pdus(30), {}

    def miss_early_rounds(header, burst):
        seen = turns.setdefault(header.process, {})
        if header.rounds[0] != seen.setdefault(header.packets, len(seen) % settings.rounds):
            burst[:] = 0

    def in_time(header):
        return header.is_poll or header.frame % 3

    got, counters = closed_loop(settings, sender, sent, miss_early_rounds, in_time)
    assert got == sent and not counters["crc_errors"] and min(counters["delivered_by_round"]) > 1
    assert sender.counters.feedback_stale > 0


def test_skew_and_any_phase_between_antennas_cost_no_packet():
    settings = replace(ONCE, snr=20, antenna_delay=(0, 200), antenna_phase=(-170, 65))
    sent = fg.user_pdus(20)
    bursts = fg.open_loop_bursts(settings, sent)
    got, counters = receive(settings, fg.through_channel(settings, bursts))
    assert got == sent and not counters["crc_errors"]


def test_bits_sent_past_the_mother_code_add_up():
    link = {"antennas": "1x1", "channel": "awgn", "modulation": "qpsk", "code": "nr:800"}

    def undecoded(**sent):
        return simulate(-7.5, packets=30, workers=1, **link, **sent).points[0]["undecoded"]

    by_round = undecoded(coded_bits=960, rounds=12, retransmit="full-ir")
    whole_code = -(-find_code("nr:800").n // 960)
    assert by_round[whole_code - 1] > 0.9 and by_round[-1] < 0.1
    assert undecoded(coded_bits=12 * 960, rounds=1)[0] < 0.1


def test_a_wrong_packet_that_passes_its_crc_is_counted_and_is_no_throughput(monkeypatch):
    decode_blocks = Decoder.decode_blocks

    def with_a_wrong_bit(decoder, llrs, wanted, blocks):
        iterations = decode_blocks(decoder, llrs, wanted, blocks)
        blocks.payloads[:, 0] ^= 1
        return iterations

    monkeypatch.setattr(Decoder, "decode_blocks", with_a_wrong_bit)
    (point,) = simulate(30, channel="awgn", packets=20, workers=1).points
    assert point["undetected"] == point["packets"] and point["throughput"] == 0


def test_llrs_of_zero_deliver_nothing():
    layout, graph, got = Framing(ONCE).transport.widest, gr.top_block(), []
    decoder, last = harqcomb.LdpcDecoder(ONCE), harqcomb.HarqFeedback(ONCE, deliver=got.append)
    graph.msg_connect(decoder, "out", last, "in")
    zeros = pmt.make_f32vector(int(np.prod(layout.shape)) * layout.code.n, 0)
    for frame in range(20):
        meta = {"kind": "codewords", "session": 0, "process": 0, "rounds": (0, 0)}
        meta |= {"frame": frame, "sequence": frame, "packets": (frame, frame)}
        fg.post(decoder, "in", pmt.cons(pmt.to_pmt(meta), zeros))
    fg.post_done(decoder)
    fg.run(graph)
    assert not got and last.counters()["crc_errors"] == last.counters()["transmissions"] == 40
