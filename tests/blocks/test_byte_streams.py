"""data = stream: bytes in and out, with back-pressure."""

import time

import numpy as np
import pytest

from gnuradio import blocks, gr, harqcomb, pdu
from gnuradio.harqcomb.blocks import byte_streams
from gnuradio.harqcomb.blocks import transmitter as transmitter_module
from support import flowgraphs as fg


def link(graph, source, sink, *, emit="samples", **changes):
    sender = harqcomb.HarqTransmitter(fg.SHORT, data="stream", emit=emit)
    receiver, first = harqcomb.HarqReceiver(fg.SHORT, data="stream"), sender
    if emit == "frames":
        first = harqcomb.OfdmModulator(fg.SHORT)
        graph.msg_connect(sender, "frames", first, "in")
        graph.msg_connect(first, "sent", sender, "sent")
    graph.connect(source, sender)
    fg.wire(graph, first, harqcomb.MimoChannel(fg.SHORT, **changes), receiver)
    graph.connect(receiver, sink)
    graph.msg_connect(receiver, "feedback", sender, "feedback")
    return sender, receiver


@pytest.mark.parametrize(
    ("size", "emit"), [(0, "samples"), (1, "samples"), (300_001, "samples"), (50_000, "frames")]
)
def test_a_file_arrives_whole_and_the_flowgraph_ends(size, emit):
    data = np.random.default_rng(size).bytes(size)
    graph, sink = gr.top_block(), blocks.vector_sink_b()
    sender, _ = link(graph, blocks.vector_source_b(list(data)), sink, emit=emit, snr=8)
    fg.run(graph)
    assert bytes(sink.data()) == data and sender.counters()["bytes_acknowledged"] == size


def test_an_endless_source_is_held_back_and_a_head_ends_the_flowgraph():
    graph, head, sink = gr.top_block(), blocks.head(1, 100_000), blocks.vector_sink_b()
    sender, _ = link(graph, blocks.vector_source_b(list(range(251)), True), head)
    graph.connect(head, sink)
    fg.run(graph)
    assert bytes(sink.data()) == (bytes(range(251)) * 400)[:100_000]
    assert sender.nitems_read(0) - sender.counters()["bytes_acknowledged"] < 50_000


class Stuck(gr.sync_block):
    def __init__(self):
        super().__init__("stuck", [np.uint8], None)

    def work(self, inputs, outputs):
        time.sleep(0.01)
        return 0


def test_a_reader_that_is_stuck_stalls_the_sender_and_a_stop_still_works(monkeypatch):
    monkeypatch.setattr(byte_streams, "_MOST_WAITING", 1 << 14)
    graph, stuck = gr.top_block(), Stuck()
    sender, receiver = link(graph, blocks.null_source(1), stuck)
    looks = iter(range(5))  # once the receiver is full
    fg.run(graph, lambda: len(receiver._bytes._waiting) > 1 << 14 and next(looks) == 4)
    assert 1 << 14 < sender.nitems_read(0) < 500_000


def test_what_waited_behind_a_lost_frame_leaves_at_the_end_with_a_warning(capfd):
    settings = harqcomb.Settings(frame_symbols=6, snr=30, rounds=1, channel="awgn")
    sent = [bytes([number]) * 100 for number in range(100)]
    bursts = fg.open_loop_bursts(settings, sent)
    del bursts[-3]
    graph, sink, whole = gr.top_block(), blocks.vector_sink_b(), []
    receiver = harqcomb.HarqReceiver(settings, data="stream", deliver=whole.append)
    fg.play(graph, fg.through_channel(settings, bursts), receiver)
    graph.connect(receiver, sink)
    fg.run(graph)
    assert bytes(sink.data()) == b"".join(whole) and whole[-1] == sent[-1] and len(whole) < 100
    assert "bytes are missing from the stream" in capfd.readouterr().err


def test_stop_and_start_print_nothing(capfd):
    graph, sink = gr.top_block(), blocks.null_sink(1)
    _, receiver = link(graph, blocks.null_source(1), sink)
    capfd.readouterr()
    for _ in range(3):
        goal = receiver.counters()["pdus_delivered"] + 20
        fg.run(graph, lambda goal=goal: receiver.counters()["pdus_delivered"] > goal)
    assert capfd.readouterr() == ("", "")


def test_a_flood_of_pdus_is_named_and_cannot_fill_the_memory(capfd, monkeypatch):
    monkeypatch.setattr(transmitter_module, "_MOST_AT_PORT", 1 << 20)
    graph, sender = gr.top_block(), harqcomb.HarqTransmitter(fg.SHORT)
    tagger = blocks.stream_to_tagged_stream(1, 1, 4000, "length")
    to_pdus = pdu.tagged_stream_to_pdu(gr.types.byte_t, "length")
    graph.connect(blocks.null_source(1), tagger, to_pdus)
    graph.msg_connect(to_pdus, "pdus", sender, "pdus")
    for port in range(2):
        graph.connect((sender, port), blocks.null_sink(8))
    with pytest.raises(harqcomb.BlockError, match=r"floods the port pdus.*data = stream"):
        fg.run(graph)
    assert "some are dropped. Message ports cannot hold a source back" in capfd.readouterr().err


@pytest.mark.parametrize("options", [{"data": "bytes"}, {"data": "stream", "source": [b""]}])
def test_a_bad_choice_of_data_is_refused(options):
    with pytest.raises(harqcomb.SettingsError, match="data = "):
        harqcomb.HarqTransmitter(fg.SHORT, **options)
