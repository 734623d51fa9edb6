"""Feedback between two network namespaces. The samples cross by a socket file, not by UHD."""

import socket
import subprocess
from contextlib import ExitStack, suppress

import pytest
import zmq

from gnuradio import blocks, gr, harqcomb, zeromq
from gnuradio.harqcomb.zmq import feedback, sockets
from gnuradio.harqcomb.zmq.keys import make_keys, read_keys
from harqcomb.link.feedback import Feedback
from support import flowgraphs as fg
from support.commands import command, outcome, random_file
from support.hosts import Host, wait_until

SIZE = 400_000
LINK = "--radio ipc://air --feedback tcp://192.0.2.1:5556 --frame-symbols 6 --timeout 100 --json"


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Host() as near, Host(near) as far:
        near.join(far, "192.0.2.1", "192.0.2.2")
        yield near, far


def kill_midway(child, partial, *others):
    wait_until(lambda: partial.exists() and partial.stat().st_size > 40_000, child, *others)
    child.kill()
    child.wait()
    assert partial.stat().st_size < SIZE


def test_the_file_is_whole_after_the_receiver_starts_again(hosts, tmp_path, capfd):
    (near, far), file = hosts, random_file(tmp_path / "file", SIZE)
    assert command(capfd, "keys", "lab").status == 0
    assert (tmp_path / "lab-rx.key").stat().st_mode & 0o777 == 0o600
    assert "exists" in command(capfd, "keys", "lab").err
    sender = near.harqcomb(f"tx --send file {LINK} --key lab-tx.key")
    line = f"rx --receive copy {LINK} --key lab-rx.key"
    kill_midway(far.harqcomb(line), tmp_path / "copy.partial", sender)
    got, sent = outcome(far.harqcomb(line)), outcome(sender)
    assert (sent.status, got.status) == (0, 0), sent.err + got.err
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    assert (sent.result["restarts"], sent.result["bytes_delivered"]) == (1, SIZE)


def test_the_file_is_whole_after_the_sender_starts_again(hosts, tmp_path):
    (near, far), file = hosts, random_file(tmp_path / "file", SIZE)
    receiver = far.harqcomb(f"rx --receive copy {LINK} --insecure")
    line = f"tx --send file {LINK} --insecure"
    kill_midway(near.harqcomb(line), tmp_path / "copy.partial", receiver)
    sent, got = outcome(near.harqcomb(line)), outcome(receiver)
    assert (sent.status, got.status) == (0, 0), sent.err + got.err
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    assert not list(tmp_path.glob("*.partial*"))


def test_what_comes_from_a_pipe_cannot_be_whole_after_a_restart_and_both_say_so(hosts, tmp_path):
    near, far = hosts
    endless = near.start("cat", "/dev/zero")
    sender = near.harqcomb(f"tx --send /dev/stdin {LINK} --insecure", stdin=endless.stdout)
    line = f"rx --receive copy {LINK} --insecure"
    first, partial = far.harqcomb(line), tmp_path / "copy.partial"
    wait_until(lambda: partial.exists() and partial.stat().st_size > 40_000, first, sender)
    first.kill()
    got, sent = outcome(far.harqcomb(f"{line} --timeout 20")), outcome(sender)
    assert (sent.status, got.status) == (1, 1) and "cannot be sent twice" in sent.err
    assert "incomplete" in got.err and not (tmp_path / "copy").exists()


def test_another_hosts_address_needs_keys_or_insecure(hosts):
    refused = outcome(hosts[1].harqcomb(f"rx {LINK}", stdin=subprocess.DEVNULL))
    assert refused.status == 2 and "--key" in refused.err and "--insecure" in refused.err


def test_a_peer_without_the_key_is_ignored(tmp_path):
    ours, theirs = make_keys(f"{tmp_path}/lab")
    keys, graph = read_keys(theirs), gr.top_block()
    source = harqcomb.FeedbackSource("tcp://127.0.0.1:*", key=ours)
    got = fg.tap(graph, source, "out")
    with zmq.Context() as context, ExitStack() as stack:
        # No keys; the source's public key, but another secret; the right file.
        for frame, secret in enumerate([None, zmq.curve_keypair()[1], keys.secret]):
            peer = stack.enter_context(context.socket(zmq.PUSH))
            peer.linger = 0
            if secret:
                peer.curve_secretkey, peer.curve_publickey = secret, zmq.curve_public(secret)
                peer.curve_serverkey = keys.peer
            ends = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
            monitor = stack.enter_context(peer.get_monitor_socket(ends))
            peer.connect(source.address)
            with suppress(zmq.Again):  # it has been turned away already
                peer.send(Feedback(1, frame, b"\x83").pack(), zmq.NOBLOCK)
            assert monitor.poll(60_000)
            peer.disable_monitor()
        fg.run(graph, got)
    assert [Feedback.unpack(each).frame for each in fg.payloads(got())] == [2]


@pytest.mark.parametrize("wrong", ["no key", "another key", "a key too many"])
def test_feedback_resumes_after_a_sender_with_the_wrong_key(wrong, tmp_path, monkeypatch):
    monkeypatch.setattr(feedback, "_RECONNECT_SECONDS", 0.05)
    address, (ours, theirs) = f"ipc://{tmp_path}/back", make_keys(f"{tmp_path}/lab")
    mistaken = {"no key": None, "another key": make_keys(f"{tmp_path}/other")[0]}.get(wrong, ours)
    if wrong == "a key too many":
        ours = theirs = None
    sources = [harqcomb.FeedbackSource(address, key=mistaken)]
    events = sources[0]._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
    graph, sink = gr.top_block(), harqcomb.FeedbackSink(address, key=theirs)
    message = fg.pdu(Feedback(1, 0, b"\x83").pack())
    graph.msg_connect(blocks.message_strobe(message, 5), "strobe", sink, "in")

    def heard_by_the_right_sender():
        if len(sources) == 1 and events.poll(0):
            sources[0]._socket.disable_monitor()
            events.close()
            sources[0]._close()
            sources.append(harqcomb.FeedbackSource(address, key=ours))
        return len(sources) == 2 and sources[1]._socket.poll(0)

    fg.run(graph, heard_by_the_right_sender)
    assert Feedback.unpack(sources[1]._socket.recv(zmq.NOBLOCK)).session == 1
    sources[1]._close()


def test_a_host_name_is_bound(monkeypatch, capfd):
    def look_up(name):
        if name != "bench.test":
            raise socket.gaierror
        return "127.0.0.1"

    monkeypatch.setattr(sockets, "gethostbyname", look_up)
    source = harqcomb.FeedbackSource("tcp://bench.test:*", insecure=True)
    source._close()
    assert source.address.startswith("tcp://127.0.0.1:")
    assert "no other host can reach" in capfd.readouterr().err
    with pytest.raises(harqcomb.SettingsError, match="not a known host"):
        harqcomb.FeedbackSource("tcp://absent.test:*", insecure=True)


def test_a_key_file_is_checked(tmp_path):
    (tmp_path / "bad.key").write_text(f"secret = '{'~' * 40}'\npeer = 3\n")
    with pytest.raises(harqcomb.SettingsError, match="not a key file"):
        read_keys(tmp_path / "bad.key")


def test_feedback_crosses_the_stock_zeromq_message_blocks(tmp_path):
    graph, sent, got = gr.top_block(), fg.user_pdus(30), []
    transmitter = harqcomb.HarqTransmitter(fg.SHORT, source=sent)
    receiver = harqcomb.HarqReceiver(fg.SHORT, deliver=got.append)
    fg.wire(graph, transmitter, harqcomb.MimoChannel(fg.SHORT), receiver)
    source = zeromq.pull_msg_source(f"ipc://{tmp_path}/back", 20, True)
    sink = zeromq.push_msg_sink(f"ipc://{tmp_path}/back", 20, False)
    graph.msg_connect(receiver, "feedback", sink, "in")
    graph.msg_connect(source, "out", transmitter, "feedback")
    fg.run(graph, transmitter._ended.is_set)
    assert got == sent and transmitter.counters()["frames"] > fg.SHORT.processes
