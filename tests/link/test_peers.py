"""Several senders at one receiver, and frames that finish out of order."""

import gc
import itertools
import tracemalloc

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.channel import Emulator
from harqcomb.link.acks import AckWindow
from harqcomb.link.framing import Framing
from harqcomb.link.peer import EXPIRY_SECONDS, MOST_PEERS, Peers
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender


class Station:
    """A sender with its own channel to a shared receiver. PDUs start with its session."""

    def __init__(self, framing, session):
        self.framing, self.sender, waveform = framing, Sender(framing, session), framing.waveform
        self.sender.segmenter.draw_from(
            bytes([session % 256]) + count.to_bytes(299, "big") for count in itertools.count()
        )
        self.emulator = Emulator(
            framing.settings, reference_power=waveform.reference_power, period=waveform.samples
        )

    def send(self, receiver):
        """One frame. Gives the PDUs that it completed."""
        burst = self.framing.modulate(self.sender.next_frame() or self.sender.poll())
        pdus = []
        for heard in receiver.push(self.emulator.process(burst)):
            self.sender.hear(heard.outcome.feedback)
            pdus += heard.outcome.pdus
        return pdus


def link(**changes):
    return Framing(Settings(frame_symbols=6, processes=2, **changes))


@pytest.mark.parametrize("changes", [{"snr": 25}, {"snr": 4}, {"snr": 4, "adapt": True}], ids=str)
def test_two_senders_that_take_turns_each_get_the_acks_that_they_get_alone(changes):
    framing = link(**changes)
    both, receiver = [Station(framing, 1), Station(framing, 2)], LinkReceiver(framing)
    pdus = [pdu for _ in range(80) for station in both for pdu in station.send(receiver)]
    for session, station in enumerate(both, 1):
        alone, own_receiver = Station(framing, session), LinkReceiver(framing)
        for _ in range(80):
            alone.send(own_receiver)
        acks = station.sender.counters.packets_acknowledged
        assert acks >= 0.95 * alone.sender.counters.packets_acknowledged > 20
        own = [pdu for pdu in pdus if pdu.session == session]
        assert own == [bytes([session]) + count.to_bytes(299, "big") for count in range(len(own))]
        assert len(own) > 10
    first, *later = receiver.counters()["delivered_by_round"]
    if changes == {"snr": 4}:
        assert sum(later) > 5 * first  # so most ACKs needed combining


def test_the_scheme_may_change_in_mid_stream_and_no_pdu_is_lost_or_repeated():
    framing = link(snr=6, rounds=8)
    station, receiver, pdus = Station(framing, 1), LinkReceiver(framing), []
    for changes in ({"combiner": "llr"}, {"detector": "zf"}, {}):
        pdus += [pdu for _ in range(21) for pdu in station.send(receiver)]
        receiver.reconfigure(link(snr=6, rounds=8, **changes))
    assert pdus == [bytes([1]) + count.to_bytes(299, "big") for count in range(len(pdus))]
    assert len(pdus) > 10 and receiver.counters()["retransmissions"] > 10


def test_ever_new_senders_neither_evict_a_live_one_nor_grow_memory():
    framing = link(snr=4)
    alone, receiver = Station(framing, 1), LinkReceiver(framing)
    for _ in range(30):
        alone.send(receiver)
    live, receiver, used = Station(framing, 1), LinkReceiver(framing), []
    sessions, passer_by = itertools.count(2), Station(framing, 0)
    live.send(receiver)
    tracemalloc.start()
    for _ in range(29):
        live.send(receiver)
        for session in itertools.islice(sessions, MOST_PEERS + 2):
            passer_by.sender = Sender(framing, session)
            passer_by.sender.segmenter.submit(bytes(5000))
            passer_by.send(receiver)
        gc.collect(0)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert live.sender.counters == alone.sender.counters
    assert len(receiver.delivery.peers.all()) == MOST_PEERS and used[-1] < used[9] + 200_000


def test_a_sender_that_has_gone_quiet_gives_up_its_buffers_and_then_its_place():
    framing, gone = link(), []
    peers = Peers(framing, gone.append)
    for _ in range(100):
        old = peers.hear(1)
    peers.process(old, 0)
    later = int((EXPIRY_SECONDS + 1) * framing.settings.sample_rate)
    for session in range(2, MOST_PEERS + 1):
        peers.hear(session, later + session)
    assert old.processes is None and not gone
    peers.hear(99, 2 * later - 10**7)
    assert gone == [old]


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))), ids=str)
def test_frames_may_finish_in_any_order_and_none_is_ever_called_missed(order):
    window = AckWindow(7, Framing(Settings(processes=4)))
    decoded = [np.array([[frame & 1, frame & 2]], bool) for frame in range(4)]
    for frame in range(4):
        window.begin(frame)
    answers = [window.finish(frame, decoded[frame]) for frame in order]
    assert answers[-1].frame == answers[-1].frames - 1 == 3
    for answer in filter(None, answers):
        for age in range(answer.frames):
            assert np.array_equal(answer.decoded(age, (1, 2)), decoded[answer.frame - age])
