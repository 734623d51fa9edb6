"""The transmitter, alone and in a closed loop."""

import gc
import time
import weakref
from dataclasses import replace

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr, harqcomb
from gnuradio.harqcomb.blocks import pacing
from gnuradio.harqcomb.radios.faults import FeedbackFaults
from harqcomb.link.framing import Framing
from support import flowgraphs as fg
from support.flowgraphs import SHORT


class Eraser(gr.sync_block):
    """Silences a share of the bursts."""

    def __init__(self, period, share):
        super().__init__("eraser", [np.complex64] * 2, [np.complex64] * 2)
        self.period, self.kept = period, np.random.default_rng(3).random(1000) > share

    def work(self, inputs, outputs):
        burst = (self.nitems_read(0) + np.arange(len(outputs[0]))) // self.period
        for source, target in zip(inputs, outputs, strict=True):
            target[:] = source * self.kept[burst % len(self.kept)]
        return len(burst)


def closed_loop(graph, settings, transmitter, *between, deliver=None):
    receiver = harqcomb.HarqReceiver(settings, deliver=deliver)
    fg.wire(graph, *between, harqcomb.MimoChannel(settings), receiver)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    return receiver


def test_a_lone_burst_leaves_whole_and_tagged_and_nothing_follows():
    settings = replace(SHORT, rounds=1)
    graph = gr.top_block()
    transmitter = harqcomb.HarqTransmitter(settings, open_loop=True, session=7)
    sinks, (burst,) = fg.sinks(graph, transmitter), fg.open_loop_bursts(settings, [b"hello"])
    fg.post(transmitter, "pdus", fg.pdu(b"hello"))
    looks = []
    fg.run(graph, lambda: looks.append(len(sinks[1].data()) >= burst.shape[1]) or sum(looks) > 2)
    assert np.array_equal([sink.data() for sink in sinks], burst)
    tags = [(tag.offset, str(tag.key)) for tag in sinks[0].tags()]
    assert tags == [(0, "tx_sob"), (burst.shape[1] - 1, "tx_eob")]


def test_the_modulator_gives_the_transmitters_samples():
    sent, graph = fg.user_pdus(10), gr.top_block()
    transmitter = harqcomb.HarqTransmitter(
        SHORT, open_loop=True, emit="frames", source=sent, session=7
    )
    modulator = harqcomb.OfdmModulator(SHORT)
    graph.msg_connect(transmitter, "frames", modulator, "in")
    graph.msg_connect(modulator, "sent", transmitter, "sent")
    sinks = fg.sinks(graph, modulator)
    fg.run(graph)
    expected = np.concatenate(fg.open_loop_bursts(SHORT, sent), axis=1)
    assert np.array_equal([sink.data() for sink in sinks], expected)


@pytest.mark.parametrize("clock_offset", [0, -40, 40])
def test_the_channel_block_gives_the_emulators_samples(clock_offset):
    settings, graph = replace(SHORT, clock_offset=clock_offset), gr.top_block()
    bursts, channel = fg.open_loop_bursts(settings, fg.user_pdus(5)), harqcomb.MimoChannel(settings)
    fg.play(graph, np.concatenate(bursts, axis=1), channel, chunk=1000)
    sinks = fg.sinks(graph, channel)
    fg.run(graph)
    assert np.array_equal([sink.data() for sink in sinks], fg.through_channel(settings, bursts))


def test_pdus_arrive_once_and_in_order_with_frames_missed_and_feedback_mistreated():
    settings, sent, graph = replace(SHORT, snr=8), fg.user_pdus(120), gr.top_block()
    transmitter, receiver = harqcomb.HarqTransmitter(settings), harqcomb.HarqReceiver(settings)
    eraser = Eraser(Framing(settings).waveform.samples, 0.2)
    fg.wire(graph, transmitter, eraser, harqcomb.MimoChannel(settings), receiver)
    faults, source = FeedbackFaults(0.2, 0.2, 0.2, 1), harqcomb.FeedbackSource("tcp://127.0.0.1:*")
    graph.msg_connect(receiver, "feedback", faults, "in")
    graph.msg_connect(faults, "out", harqcomb.FeedbackSink(source.address), "in")
    graph.msg_connect(source, "out", transmitter, "feedback")
    got = fg.tap(graph, receiver, "pdus")
    fg.post(transmitter, "pdus", *map(fg.pdu, sent))
    fg.post_done(transmitter)
    fg.run(graph)
    assert fg.payloads(got()) == sent
    counters = transmitter.counters()
    assert counters["frames_missed"] > 10 and counters["feedback_stale"] > 10
    assert sum(receiver.counters()["delivered_by_round"][1:]) > 10


def test_a_transmitter_of_frames_polls_too():
    sent, got, graph = fg.user_pdus(20), [], gr.top_block()
    settings = replace(SHORT, processes=1)
    transmitter = harqcomb.HarqTransmitter(settings, emit="frames", source=sent, session=1)
    modulator = harqcomb.OfdmModulator(settings)
    graph.msg_connect(transmitter, "frames", modulator, "in")
    graph.msg_connect(modulator, "sent", transmitter, "sent")
    eraser = Eraser(Framing(settings).waveform.samples, 0.1)
    closed_loop(graph, settings, transmitter, modulator, eraser, deliver=got.append)
    fg.run(graph)
    assert got == sent and transmitter.counters()["frames_missed"] > 0


def test_a_slow_receiver_causes_no_retransmission_and_no_giving_up(monkeypatch):
    monkeypatch.setattr(pacing, "LONGEST_WAIT", 0.001)
    settings = replace(SHORT, channel="awgn", snr=30, processes=1)
    sent, got, graph = fg.user_pdus(8), [], gr.top_block()

    def slowly(data):
        time.sleep(0 if got else 1.5)
        got.append(data)

    transmitter = harqcomb.HarqTransmitter(settings, source=sent, timeout=0.01)
    closed_loop(graph, settings, transmitter, transmitter, deliver=slowly)
    fg.run(graph)
    counters = transmitter.counters()
    assert got == sent and not transmitter.gave_up
    assert counters["polls"] > 0 and counters["retransmissions"] == 0


def test_a_weak_link_warns_and_recovers_when_the_channel_does(capfd):
    sent, got, graph, printed = fg.user_pdus(20), [], gr.top_block(), []
    transmitter = harqcomb.HarqTransmitter(SHORT, source=sent)
    channel = harqcomb.MimoChannel(SHORT, snr=-3, channel="awgn")
    receiver = harqcomb.HarqReceiver(SHORT, deliver=got.append)
    fg.wire(graph, transmitter, channel, receiver)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")

    def mend_once_warned():
        printed.append(capfd.readouterr().err)
        if "Still trying" in printed[-1]:
            channel.set_snr(25)

    fg.run(graph, mend_once_warned)
    assert got == sent and "".join(printed).count("Still trying") == 1


def test_the_largest_frame_passes_default_buffers():
    settings = harqcomb.Settings(
        fft_size=1024, prefix=256, frame_symbols=627, channel="awgn", snr=30
    )
    settings = replace(settings, rounds=1, processes=1)
    with pytest.raises(harqcomb.SettingsError, match="the most is"):
        Framing(replace(settings, frame_symbols=628))
    sent, got, graph = [bytes(range(256)) * 1300], [], gr.top_block()
    transmitter = harqcomb.HarqTransmitter(settings, open_loop=True, source=sent)
    receiver = harqcomb.HarqReceiver(settings, deliver=got.append)
    channel = harqcomb.MimoChannel(settings)
    for port in range(2):
        chain = transmitter, channel, receiver
        first, second, last = ((block, port) for block in chain)
        graph.connect(first, second, blocks.copy(gr.sizeof_gr_complex), last)
    fg.run(graph)
    assert got == sent


def test_blocks_live_as_long_as_their_flowgraph_and_no_longer():
    sent, got, references = fg.user_pdus(5), [], []

    def build():
        graph, transmitter = gr.top_block(), harqcomb.HarqTransmitter(SHORT, source=sent)
        receiver = closed_loop(graph, SHORT, transmitter, transmitter, deliver=got.append)
        references.extend(map(weakref.ref, (transmitter, receiver)))
        return graph

    graph = build()
    gc.collect()
    fg.run(graph)
    assert got == sent
    del graph
    gc.collect()
    assert [reference() for reference in references] == [None, None]


def test_a_link_survives_lock_and_unlock():
    sent, got, graph = fg.user_pdus(6), [], gr.top_block()
    transmitter = harqcomb.HarqTransmitter(SHORT)
    closed_loop(graph, SHORT, transmitter, transmitter, deliver=got.append)
    # Not through `run`: GNU Radio can crash if one thread unlocks while another is in `wait`.
    graph.start()
    deadline = time.monotonic() + 60
    for end in (3, 6):
        fg.post(transmitter, "pdus", *map(fg.pdu, sent[end - 3 : end]))
        while len(got) < end and time.monotonic() < deadline:
            time.sleep(0.01)
        graph.lock()
        graph.unlock()
    graph.stop()
    graph.wait()
    assert got == sent


def test_pdus_beyond_the_queue_are_counted_and_dropped(capfd):
    graph, transmitter = gr.top_block(), harqcomb.HarqTransmitter(SHORT)
    fg.sinks(graph, transmitter)
    fg.post(transmitter, "pdus", *[pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(3 << 20, 0))] * 8)
    fg.run(graph, lambda: transmitter.counters()["frames"])
    assert transmitter.counters()["pdus_refused"] == 3
    assert capfd.readouterr().err.count("some are dropped") == 1
