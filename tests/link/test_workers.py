"""A receiver with workers gives what one without gives, and leaves nothing behind."""

import gc
import itertools
import os
import resource
import signal
import socket
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from harqcomb import Settings, SettingsError
from harqcomb.channel import Emulator
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.link.framing import Framing
from harqcomb.link.peer import MOST_PEERS
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender

GROUPS = {
    "adapt": True,
    "code": "nr:1792",
    "retransmit": "full-ir",
    "ack_groups": 3,
    "frame_symbols": 12,
}


def link(**changes):
    return Framing(Settings(**{"frame_symbols": 6, "processes": 4, "snr": 6} | changes))


def record(framing, sessions):
    """A frame from each of these senders in turn, as a live receiver answered them. Some are lost,
    and so is some feedback, which brings polls."""
    waveform, receiver, pieces = framing.waveform, LinkReceiver(framing), []
    air = Emulator(
        framing.settings, reference_power=waveform.reference_power, period=waveform.samples
    )
    senders = {session: Sender(framing, session) for session in set(sessions)}
    for sender in senders.values():
        sender.segmenter.draw_from(count.to_bytes(300, "big") for count in itertools.count())
    for index, session in enumerate(sessions):
        sender = senders[session]
        burst = framing.modulate(sender.next_frame() or sender.poll())
        pieces.append(air.process(burst) * np.float32(index % 11 != 7))
        for heard in receiver.push(pieces[-1]):
            if not 20 <= index < 26:
                sender.hear(heard.outcome.feedback)
    return np.hstack(pieces)


def measured(slot):
    burst = slot.burst
    arrays = slot.observation.channel, burst.noise, burst.interference, burst.channel()
    # Tiles of ACK groups that were not sent hold anything.
    arrays = arrays[min(slot.grant.rounds) < 0 :]
    return burst[2:9], burst.whole, burst.advice(), [each.tobytes() for each in arrays]


def replay(receiver, samples, change=None):
    """All that comes of the samples. change: the framing to go on with from their middle."""

    def frames():
        for index, piece in enumerate(np.array_split(samples, 8, axis=1)):
            if change and index == 4:
                receiver.reconfigure(change)
            yield from receiver.push(piece, more=True)
        yield from receiver.flush()

    results = [
        (slot.grant, outcome, verdict and [bytes(each) for each in verdict], measured(slot))
        for slot, verdict, outcome in frames()
    ]
    return results, receiver.delivery.flush(), receiver.counters()


@pytest.mark.parametrize(
    "changes",
    [{}, {"processes": 1}, {"adapt": True}, {"combiner": "llr", "refine": 1}, GROUPS],
    ids=str,
)
def test_results_are_the_same_to_the_bit_for_any_number(changes):
    framing = link(**changes)
    samples = record(framing, [1] * 50)
    alone = replay(LinkReceiver(framing), samples)
    assert alone[2]["retransmissions"] > 5 and alone[2]["pdus_delivered"] > 5
    assert any(grant.is_poll for grant, *_ in alone[0])
    for workers in (1, 3):
        receiver = LinkReceiver(framing, workers)
        assert len(receiver.workers) == min(workers, framing.settings.processes)
        assert replay(receiver, samples) == alone


@pytest.mark.parametrize("changes", [{"frame_symbols": 24}, GROUPS], ids=str)
def test_and_where_the_search_has_to_ask_what_became_of_a_body(changes):
    """After pauses, dropped samples and a strong tone. Dropped samples send the search back."""
    framing, rng = link(snr=15, **changes), np.random.default_rng(0)
    length = framing.waveform.samples
    pieces = np.array_split(record(framing, [1] * 60), 12, axis=1)
    for index, piece in enumerate(pieces):
        if index % 3 == 0:
            pieces[index] = piece[:, : -int(rng.uniform(0.3, 0.6) * length)]
        elif index % 3 == 1:
            piece += 3 * piece.std() * np.exp(0.7j * np.arange(piece.shape[1]))
        else:
            pieces[index] = np.pad(piece, ((0, 0), (0, rng.integers(9000))))
    alone = replay(LinkReceiver(framing), np.hstack(pieces))
    figures, whole, *_ = zip(*(each[3] for each in alone[0]), strict=True)
    assert not all(whole) and any(sinr < 0 < snr for *_, snr, sinr in figures)
    assert replay(LinkReceiver(framing, 3), np.hstack(pieces)) == alone


def test_and_when_senders_evict_each_other_and_the_scheme_changes():
    framing, change = link(), link(combiner="llr")
    samples = record(framing, [1, 2] * 8 + [*range(1, MOST_PEERS + 4)] * 2 + [1, 2] * 8)
    alone = replay(LinkReceiver(framing), samples, change)
    assert alone[2]["packets_dropped"] > 0 and alone[2]["pdus_delivered"] > 0
    assert replay(LinkReceiver(framing, 2), samples, change) == alone


def test_a_push_holds_back_only_a_few_frames_and_only_if_told_that_more_follows():
    framing = link(snr=20)
    samples = record(framing, [1] * 20)
    count = len(list(LinkReceiver(framing).push(samples)))
    assert len(list(LinkReceiver(framing, 2).push(samples))) == count > 15
    receiver = LinkReceiver(framing, 1)
    os.kill(receiver.workers[0].pid, signal.SIGSTOP)
    assert not list(receiver.push(samples[:, : 3 * framing.waveform.samples + 500], more=True))
    assert receiver.is_busy and not list(receiver.collect(0.01))
    os.kill(receiver.workers[0].pid, signal.SIGCONT)
    assert len(list(receiver.collect(10))) + len(list(receiver.push(samples[:, :0]))) == 3


def test_a_program_with_a_thousand_open_files_can_wait_for_its_workers():
    framing, limits = link(snr=20), resource.getrlimit(resource.RLIMIT_NOFILE)
    samples = record(framing, [1] * 3)[:, : 2 * framing.waveform.samples + 500]
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(1024):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        receiver = LinkReceiver(framing, 1)
    os.kill(receiver.workers[0].pid, signal.SIGSTOP)
    assert not list(receiver.push(samples, more=True)) and not list(receiver.collect(0.01))
    os.kill(receiver.workers[0].pid, signal.SIGCONT)
    assert len(list(receiver.flush())) == 2


def test_a_workers_error_or_death_is_raised_in_the_caller(monkeypatch):
    framing = link()
    samples, receiver = record(framing, [1] * 3), LinkReceiver(framing, 1)
    os.kill(receiver.workers[0].pid, signal.SIGKILL)
    with pytest.raises(ChildProcessError, match="has died"):
        list(receiver.push(samples))
    monkeypatch.setattr(HarqProcess, "receive", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        list(LinkReceiver(framing, 1).push(samples))


def test_workers_hold_no_socket_open_and_end_with_their_receiver():
    ours, theirs = socket.socketpair()
    receiver = LinkReceiver(link(), 2)
    theirs.close()
    with ours:
        ours.settimeout(10)
        assert ours.recv(1) == b""
    children = [worker.pid for worker in receiver.workers]
    del receiver
    gc.collect()
    assert not any(Path(f"/proc/{child}").exists() for child in children)


@pytest.mark.parametrize("workers", [-1, 65, 1.5, "2", True])
def test_a_wrong_number_is_refused(workers):
    with pytest.raises(SettingsError, match="or a whole number"):
        LinkReceiver(link(), workers)
