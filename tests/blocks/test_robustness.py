"""Exceptions in blocks, and the feedback sockets."""

import pmt
import pytest
import zmq

from gnuradio import blocks, gr, harqcomb, pdu
from gnuradio.harqcomb.zmq import sockets
from harqcomb.link.feedback import Feedback
from support import flowgraphs as fg
from support.flowgraphs import SHORT

SOUND = Feedback(1, 2, b"\x83").pack()


def broken_link(receiver_of):
    def explode(_):
        raise ZeroDivisionError("planted")

    graph = gr.top_block()
    transmitter = harqcomb.HarqTransmitter(SHORT, source=iter(lambda: b"more" * 99, None))
    receiver = harqcomb.HarqReceiver(SHORT, deliver=explode)
    fg.wire(graph, transmitter, harqcomb.MimoChannel(SHORT), receiver_of(receiver))
    # This part would run for ever, and no "done" reaches it.
    graph.msg_connect(
        blocks.message_strobe(pmt.PMT_T, 50), "strobe", blocks.message_debug(), "store"
    )
    return graph


def nested(receiver):
    inputs = gr.io_signature(2, 2, gr.sizeof_gr_complex)
    outer = gr.hier_block2("outer", inputs, gr.io_signature(0, 0, 0))
    fg.wire(outer, outer, receiver)
    return outer


@pytest.mark.parametrize("receiver_of", [lambda receiver: receiver, nested], ids=["flat", "nested"])
def test_an_exception_in_work_stops_the_whole_graph(receiver_of, capfd):
    with pytest.raises(harqcomb.BlockError, match="HARQ Receiver failed") as caught:
        fg.run(broken_link(receiver_of))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert "planted" in capfd.readouterr().err


@pytest.mark.parametrize("hook", ["_open", "_combine", "_flush"])
def test_an_exception_in_a_handler_or_at_either_end_stops_the_graph(hook, monkeypatch):
    monkeypatch.setattr(harqcomb.KalmanCombiner, hook, lambda *_: 1 / 0)
    graph, combiner = gr.top_block(), harqcomb.KalmanCombiner(SHORT)
    demodulator = harqcomb.OfdmDemodulator(SHORT, in_flight=0)
    fg.play(graph, fg.through_channel(SHORT, fg.open_loop_bursts(SHORT, [b"x"])), demodulator)
    graph.msg_connect(demodulator, "out", combiner, "in")
    with pytest.raises(harqcomb.BlockError, match="Kalman Combiner failed"):
        fg.run(graph)


def test_a_sink_with_no_peer_is_bounded_and_lets_the_graph_stop(tmp_path):
    sink = harqcomb.FeedbackSink(f"ipc://{tmp_path}/nobody")
    graph = gr.top_block()
    graph.msg_connect(pdu.pdu_remove(pmt.PMT_T), "pdus", sink, "in")
    fg.post(sink, "in", *[fg.pdu(SOUND)] * 3000)
    fg.run(graph, lambda: sink.nmsgs(pmt.intern("in")) == 0)
    sent, refused = (sink.counters()[key] for key in ("feedback_sent", "pdus_refused"))
    assert sent + refused == 3000 and sent <= 1024


def test_the_source_passes_on_only_sound_feedback():
    graph, source = gr.top_block(), harqcomb.FeedbackSource("tcp://localhost:*")
    got = fg.tap(graph, source, "out")
    bad = [b"", SOUND[:-1], SOUND + b"\0", pmt.serialize_str(fg.pdu(SOUND)), bytes(5000)]
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.linger = 0
        peer.connect(source.address)
        for message in [*bad, SOUND]:
            peer.send(message)
        fg.run(graph, got)
    assert fg.payloads(got()) == [SOUND] and source.counters()["malformed"] == len(bad)


def test_a_huge_message_cuts_off_only_the_peer_that_sent_it():
    graph, source = gr.top_block(), harqcomb.FeedbackSource("tcp://127.0.0.1:*")
    got = fg.tap(graph, source, "out")
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as peer,
        context.socket(zmq.PUSH) as stranger,
    ):
        for each in (peer, stranger):
            each.linger = 0
            each.connect(source.address)
        with stranger.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            stranger.send(bytes(3 << 20))
            assert monitor.poll(60_000)
            stranger.disable_monitor()
        peer.send(SOUND)
        fg.run(graph, got)
    assert fg.payloads(got()) == [SOUND]


@pytest.mark.parametrize(
    "address",
    [
        "tcp://*:5556",
        "tcp://0.0.0.0:1",
        "tcp://192.0.2.1:1",
        "tcp://eth0:1",
        "tcp://127.0.0.1",
        "x",
    ],
)
def test_only_loopback_addresses_pass_the_check(address):
    with pytest.raises(harqcomb.SettingsError, match=r"tcp://127\.0\.0\.1:PORT"):
        sockets.checked_address(address)


def test_binding_names_a_port_in_use_and_spares_a_file(tmp_path):
    first = harqcomb.FeedbackSource("tcp://127.0.0.1:*")
    with pytest.raises(harqcomb.SettingsError, match="in use"):
        harqcomb.FeedbackSource(first.address)
    first._close()
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(harqcomb.SettingsError, match="not a socket"):
        harqcomb.FeedbackSource(f"ipc://{tmp_path}/notes")
    assert (tmp_path / "notes").read_text() == "keep"
