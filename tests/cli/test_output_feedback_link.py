"""Channel output crossing the message port and ZeroMQ."""

import pytest
import zmq

from gnuradio import gr, harqcomb
from harqcomb.link.feedback import MAX_BYTES, MAX_REPORT_BYTES, Feedback
from support import flowgraphs
from support.commands import SHORT, command, random_file

LINEAR = "--retransmit", "linear-feedback"


def test_a_file_needs_fewer_transmissions_than_with_chase_even_if_feedback_is_lost(capfd, tmp_path):
    file, copy, results = random_file(tmp_path / "file", 60_000), tmp_path / "copy", []
    for flags in (("--cancel", "none"), LINEAR, (*LINEAR, "--feedback-loss", 0.2)):
        files = "--send", file, "--receive", copy
        ran = command(capfd, "loopback", "--json", "--snr", 2, *SHORT, *files, *flags)
        assert ran.status == 0 and copy.read_bytes() == file.read_bytes()
        copy.unlink()
        results.append(ran.result)
    chase, linear, lossy = results
    assert linear["transmissions"] < 0.85 * chase["transmissions"]
    assert lossy["transmissions"] < chase["transmissions"]
    assert chase["feedback_cost_bits"] == 0 < linear["feedback_cost_bits"]
    assert linear["frames_fallen_back"] == 0 < lossy["frames_fallen_back"]


@pytest.mark.parametrize("end", ["tx --send", "rx --receive"])
@pytest.mark.parametrize("setting", [LINEAR, ("--precoding", "svd")])
def test_it_is_refused_without_feedback(end, setting, capfd, tmp_path):
    flags = "--radio", f"ipc://{tmp_path}/air", "--feedback", "none", *setting
    ran = command(capfd, *end.split(), random_file(tmp_path / "file", 10), *SHORT, *flags)
    assert ran.status == 2 and "builds frames from what the receiver sends back" in ran.err


def test_the_socket_takes_the_largest_report_and_counts_a_larger_one():
    graph, source = gr.top_block(), harqcomb.FeedbackSource("tcp://127.0.0.1:*")
    got = flowgraphs.tap(graph, source, "out")
    messages = [Feedback(1, 2, b"\x80", bytes(n)).pack() for n in (MAX_BYTES, MAX_REPORT_BYTES)]
    with zmq.Context() as context, context.socket(zmq.PUSH) as peer:
        peer.linger = 0
        peer.connect(source.address)
        for message in messages:
            peer.send(message)
        flowgraphs.run(graph, got)
    assert flowgraphs.payloads(got()) == messages[1:] and source.counters()["malformed"] == 1


def test_the_stages_refuse_it(capfd):
    ran = command(capfd, "loopback", "--stages", *LINEAR)
    assert ran.status == 2 and "one-block HARQ Receiver" in ran.err
