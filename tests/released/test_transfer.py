"""Each release's `tx` can talk to this `rx`.

transfer.samples holds the ZeroMQ messages that it sent, and transfer.json the answers that it got
from its own `rx`, on which it ended with success.
"""

import io

import pytest
import zmq

from harqcomb.files.transfer import Receipt
from support.commands import outcome, process
from support.released import CONTENT, RELEASES, SAMPLES, stored


def feedback_and_version(parts):
    """A receipt tells of the moment at which it is sent, which may be some frames later."""
    receipt, feedback = parts
    return receipt[:3], feedback


@pytest.mark.parametrize("release", RELEASES)
def test_rx_takes_its_samples_and_gives_the_same_answers(release, tmp_path):
    transfer = stored(f"{release}/transfer.json")
    sent = io.BytesIO((SAMPLES / release / "transfer.samples").read_bytes())
    *messages, end = map(sent.read, transfer["message_sizes"])
    line = "rx", *transfer["flags"].split(), "--receive", tmp_path / "copy", "--json"
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as samples,
        context.socket(zmq.PULL) as feedback,
    ):
        for flag, socket in (("--radio", samples), ("--feedback", feedback)):
            socket.linger, socket.sndtimeo, socket.rcvtimeo = 0, 240_000, 240_000
            line += flag, f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        with process(*line) as receiver:
            for message in messages:
                samples.send(message)
            for answer in transfer["answers"]:
                then, now = map(bytes.fromhex, answer), feedback.recv_multipart()
                assert feedback_and_version(now) == feedback_and_version(then)
            (receipt, _), (stored_receipt, _) = now, map(bytes.fromhex, answer)
            assert Receipt.unpack(receipt).whole and receipt[8:] == stored_receipt[8:]
            samples.send(end)
            ran = outcome(receiver)
    assert ran.status == 0 and (tmp_path / "copy").read_bytes() == CONTENT
    assert ran.result["delivered_by_round"] == transfer["delivered_by_round"]
