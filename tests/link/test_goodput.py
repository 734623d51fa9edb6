"""The preset `goodput` and its parts, between the real ends of a link."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from harqcomb import Settings, SettingsError
from harqcomb.channel import Emulator
from harqcomb.harq.rank import RankMeter, read_rank_report, stream_sets
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender
from harqcomb.observation import Observation
from harqcomb.sim.batch import run_batch
from support.linear_algebra import gaussian

PRESET = Settings.from_preset("goodput")
SHORT = replace(PRESET, frame_symbols=24, ack_groups=6)


class Link:
    """wiring: (rx, tx), a matrix before the emulator's channel. frames: (samples, bytes, grant)."""

    def __init__(self, settings, wiring=None, pdus=None):
        self.framing = framing = Framing(settings)
        self.sender, self.receiver, self.wiring = Sender(framing, 1), LinkReceiver(framing), wiring
        self.sent = (count.to_bytes(3000, "big") for count in itertools.count())
        self.sender.segmenter.draw_from(self.sent if pdus is None else pdus)
        self.got, self.frames = [], []
        self.emulator = Emulator(
            settings,
            reference_power=framing.waveform.reference_power,
            period=framing.waveform.samples,
        )

    def run(self, frames, spoil=lambda samples: samples):
        """Gives the goodput in bits a sample."""
        for _ in range(frames):
            frame = self.sender.next_frame()
            if self.sender.finished:
                break
            frame = frame or self.sender.poll()
            burst, acknowledged = self.framing.modulate(frame), self._acknowledged
            burst = burst if self.wiring is None else (self.wiring @ burst).astype(np.complex64)
            for heard in self.receiver.push(spoil(self.emulator.process(burst))):
                assert frame.grant.is_poll or live(heard.slot.grant) == live(frame.grant)
                self.sender.hear(heard.outcome.feedback)
                self.got += heard.outcome.pdus
            self.frames.append((burst.shape[1], acknowledged, frame.grant))
        recent = self.frames[-frames:]
        return 8 * (self._acknowledged - recent[0][1]) / sum(each[0] for each in recent)

    @property
    def _acknowledged(self):
        return self.sender.counters.bytes_acknowledged

    def rounds(self, frames):
        """(frames, groups, streams) of the latest."""
        shape = frames, self.framing.settings.ack_groups, -1
        return np.reshape([each[2].rounds for each in self.frames[-frames:]], shape)

    def assert_in_order(self):
        assert self.got and self.got == [n.to_bytes(3000, "big") for n in range(len(self.got))]


def live(grant):
    """What a grant says of the packets that are in its frame."""
    entries = itertools.zip_longest(grant.rounds, grant.packets, grant.mcs)
    return grant.hop, [each if each[0] >= 0 else None for each in entries]


@pytest.mark.parametrize("snr", [2, 10, 20])
def test_the_preset_carries_a_quarter_more_than_either_plain_link(snr):
    link = Link(replace(PRESET, snr=snr))
    link.run(12)
    plain = (Link(Settings(snr=snr, hopping="none", adapt=adapt)) for adapt in (False, True))
    assert link.run(30) > 1.25 * max(each.run(24) and each.run(60) for each in plain)
    link.assert_in_order()


@pytest.mark.parametrize(
    "changes",
    [
        {"retransmit": "chase"},
        {"retransmit": "ir", "combiner": "qr"},
        {"combiner": "llr", "cancel": "crc"},
        {"arq": "single", "detector": "ep"},
        {"antennas": "4x4", "snr": 1},
        {"antennas": "1x1"},
        {"ack_groups": 1},
        {"second_chance": True},
        {"adapt": False, "code": "wimax:2304:1/2", "retransmit": "chase"},
        {"adapt": False, "code": "umts:500", "retransmit": "ir", "coded_bits": 804},
        {"adapt": False, "waveform": "single-carrier", "code": "nr:512", "band": "standard"},
    ],
    ids=str,
)
def test_groups_and_nr_adaptation_go_with_other_settings(changes):
    sent = [bytes([n]) * size for n, size in enumerate([12_000, 0, 9, 8000])]
    link = Link(replace(SHORT, **{"snr": 5} | changes), pdus=sent)
    link.run(150)
    assert link.got == sent and link.sender.finished and link.sender.counters.retransmissions


def test_only_what_failed_is_sent_again_and_new_data_fills_the_rest():
    link = Link(replace(SHORT, adapt=False, processes=1, channel="awgn", snr=25))

    def erase_the_end(samples):
        samples[:, -3000:] = 0
        return samples

    link.run(1, erase_the_end)
    link.run(1)
    again = link.rounds(1)[0]
    assert not again[:3].any() and (again[-1] == 1).all()
    link.assert_in_order()


def test_a_small_pdu_and_a_poll_take_a_fifth_of_a_plain_frame_or_less():
    link, plain = Link(replace(PRESET, snr=10), pdus=[bytes(100)]), Framing(Settings())
    link.run(5)
    ((samples, *_),) = link.frames
    poll = link.framing.modulate(link.sender.poll())
    assert link.got == [bytes(100)] and poll.shape[1] < samples < plain.waveform.samples / 5
    (heard,) = link.receiver.push(np.pad(link.emulator.process(poll), ((0, 0), (0, 999))))
    assert heard.slot.grant.is_poll and heard.outcome.feedback


@pytest.mark.parametrize(
    "wiring", [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[0.7, 0.7], [0.7, 0.7]]], ids=str
)
def test_a_dead_antenna_or_a_channel_of_rank_one_costs_no_failed_rounds(wiring):
    link = Link(replace(SHORT, channel="awgn", snr=20), np.array(wiring))
    link.run(40)
    assert link.run(20) > 2.5
    rounds = link.rounds(20)
    assert ((rounds >= 0).sum(axis=2) == 1).all() and (rounds > 0).sum() < 0.1 * rounds[..., 0].size
    link.wiring = None
    link.run(20)
    assert (link.rounds(4) >= 0).all()
    link.assert_in_order()


def test_on_a_still_channel_the_stream_that_is_decoded_last_gets_a_higher_rate():
    """The two layers overlap so much that cancelling one gains the other 6 dB."""
    link = Link(replace(SHORT, channel="awgn", snr=20), np.array([[0.87, 0.5], [0.5, 0.87]]))
    link.run(60)
    layouts, grant = link.framing.transport.layouts, link.frames[-1][2]
    rows = np.median(np.reshape(grant.mcs, (-1, 2)), axis=0).astype(int)
    first, last = sorted(layouts[row].code.k / layouts[row].length for row in rows)
    assert last > first + 1 and (link.rounds(20) > 0).mean() < 0.15


@pytest.mark.parametrize(("before", "after"), [(5, 20), (20, 5)])
def test_a_step_of_15_db_is_followed_within_50_frames(before, after):
    steady, link = (Link(replace(SHORT, channel="room", snr=snr)) for snr in (after, before))
    steady.run(40), link.run(40)
    link.emulator.snr = after
    link.run(26)
    assert link.run(24) > 0.9 * steady.run(24)
    link.assert_in_order()


def test_an_interferer_that_hits_some_packets_does_not_drag_the_others_down():
    rng, settings = np.random.default_rng(0), replace(SHORT, channel="room", snr=20)

    def hit(samples):
        start = rng.integers(5000, samples.shape[1] - 1000)
        samples[:, start : start + 500] += 10 * samples.std() * gaussian(rng, 2, 500)
        return samples

    clean, jammed = Link(settings), Link(settings)
    clean.run(40), jammed.run(60, hit)
    rows = [np.median(each.frames[-1][2].mcs) for each in (clean, jammed)]
    assert rows[1] >= rows[0] - 1 and jammed.run(30, hit) > 0.65 * clean.run(30)


def test_a_still_room_gets_less_overhead_than_a_fast_channel():
    room, fast = (
        Link(replace(SHORT, channel="room")),
        Link(replace(SHORT, doppler=400, channel="etu")),
    )
    room.run(12), fast.run(12)
    assert (
        room.frames[-1][0] < 0.88 * room.frames[0][0]
        and fast.frames[-1][0] > 0.98 * fast.frames[0][0]
    )


@pytest.mark.parametrize("streams", [2, 3])
def test_a_rank_report_holds_the_sinrs_of_lmmse(streams):
    transport = Framing(replace(SHORT, antennas=f"{streams}x3")).transport
    channel = 4 * gaussian(np.random.default_rng(0), 3, streams)
    seen = Observation.whiten(np.zeros((transport.vectors, 3)), [channel] * transport.vectors, 1)
    active = np.resize(stream_sets(streams), (6, streams))
    report = read_rank_report(RankMeter(transport).measure(seen, active), active.shape)
    for sent, measured in zip([*stream_sets(streams), *active], np.vstack(report), strict=True):
        own = channel[:, sent]
        errors = np.linalg.inv(own.conj().T @ own + np.eye(sent.sum())).diagonal().real
        assert measured[sent] == pytest.approx(10 * np.log10(1 / errors - 1), abs=0.13)
        assert (measured[~sent] == -20).all()


def test_sparing_the_decoder_changes_no_verdict():
    links = Link(replace(SHORT, snr=6)), Link(replace(SHORT, snr=6))
    links[1].receiver._workspace.spares_decoder = False
    assert links[0].run(40) == links[1].run(40)
    spared, every = (each.receiver._workspace.work["decodings"] for each in links)
    assert spared < 0.8 * every


@pytest.mark.parametrize("waveform", ["none", "ofdm"])
def test_the_simulator_adapts_over_nr_codes(waveform):
    settings = replace(SHORT, waveform=waveform, csi="perfect", snr=10, channel="block")
    point = run_batch(settings, 0).measures(settings.rounds, settings.streams)
    # Capacity is 5.5 bits a channel use, and a fixed link of rate 1/2 gets about 3.
    assert 3.2 < point["goodput"] < 5.5 and not point["undetected"]


def test_a_second_chance_does_what_ml_does_and_searches_nothing_on_a_clean_link():
    def point(**changes):
        given = {
            "tx_correlation": 0.7,
            "rx_correlation": 0.7,
            "snr": 14,
            "cancel": "crc",
            "channel": "block",
        }
        settings = Settings.from_mapping(given | changes, simulation=True)
        return run_batch(settings, 0).measures(settings.rounds, settings.streams)

    plain, second, ml = point(), point(second_chance=True), point(detector="ml")
    assert second["throughput"] > ml["throughput"] - 0.02 > plain["throughput"] + 0.05
    assert point(second_chance=True, snr=70)["work"] == point(snr=70)["work"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ack_groups": 50}, "for each of 50 ack-groups"),
        ({"ack_groups": 48, "antennas": "4x4"}, "more than the 30 that a header"),
        ({"rounds": 8}, "7 rounds"),
        ({"code": "nr:8000"}, "256 to 1135 symbols"),
        ({"code": "wimax:2304:1/2"}, "use code = nr:K"),
        ({"adapt": False, "retransmit": "linear-feedback"}, "ack-groups moves it"),
    ],
)
def test_what_cannot_work_is_refused(changes, cause):
    with pytest.raises(SettingsError, match=cause):
        Framing(replace(PRESET, **changes))
