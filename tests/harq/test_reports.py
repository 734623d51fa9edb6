"""Channel-output feedback between the real ends of a link, over OFDM with estimated channels."""

import numpy as np
import pytest

from harqcomb import Settings, SettingsError
from harqcomb.channel import Emulator
from harqcomb.harq.grant import Grant
from harqcomb.link.feedback import MAX_BYTES, Feedback
from harqcomb.link.framing import Framing
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from harqcomb.link.receiver import LinkReceiver
from harqcomb.link.sender import Sender

LINK = {"retransmit": "linear-feedback", "frame_symbols": 6, "snr": 3, "processes": 2}
DATA = [np.random.default_rng(0).bytes(12_000)]


class Air:
    """noises: for each frame heard, the power of what the receiver's model leaves unexplained."""

    def __init__(self, **changes):
        self.framing = framing = Framing(Settings(**LINK | changes))
        power, period = framing.waveform.reference_power, framing.waveform.samples
        self.emulator = Emulator(framing.settings, reference_power=power, period=period)
        self.sender, self.pdus, self.frames, self.noises = Sender(framing, 5), [], [], []
        self.sender.segmenter.draw_from(DATA)
        self.listen()

    def listen(self):
        self.listener = LinkReceiver(self.framing)

    def measure(self, slot):
        symbols = self.framing.transport.encode(slot.transmission, self.frames[-1].payloads)
        y, h = slot.observation.arrays()
        self.noises.append(np.mean(abs(y - np.einsum("vij,jv->vi", h, symbols)) ** 2))

    def step(self, missed=False):
        """Send one frame, and give the answer to it."""
        self.frames.append(self.sender.next_frame() or self.sender.poll())
        self.burst = self.framing.modulate(self.frames[-1])
        for heard in self.listener.push(self.emulator.process(self.burst * (not missed))):
            if heard.verdict:
                self.measure(heard.slot)
            self.pdus += heard.outcome.pdus
            return heard.outcome.feedback
        return None

    def run(self, lost=0.0, missed=0.0):
        rng = np.random.default_rng(0)
        for _ in range(600):
            answer = self.step(rng.random() < missed)
            if answer and rng.random() >= lost:
                self.sender.hear(answer)
            if self.pdus:
                break
        assert self.pdus == DATA
        return self.sender.counters


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"arq": "single", "feedback_bits": 32, "combiner": "llr"},
        {"feedback_share": 0.5, "feedback_bits": 1, "cancel": "decoded"},
        {"precoding": "svd", "arq": "single", "doppler": 10, "gamma": 0.5},
        {"precoding": "grassmannian", "antennas": "2x1", "retransmit": "chase"},
    ],
)
def test_combining_stays_correct_when_reports_and_frames_are_lost(changes):
    air = Air(**changes)
    counters = air.run(lost=0.2, missed=0.1)
    assert counters.frames_informed > counters.frames_fallen_back > 0 < counters.frames_missed
    assert not counters.reports_refused and not counters.feedback_malformed
    assert max(air.noises) < 1.4 and np.mean(air.noises) == pytest.approx(1, abs=0.1)


def test_the_power_is_held_in_every_round_and_little_is_given_away():
    air = Air(snr=0)
    air.run()
    shaped = [frame.shaped for frame in air.frames if frame.shaped]
    powers = [np.mean(abs(each.signal * each.gain) ** 2, axis=1).max() for each in shaped]
    assert max(powers) < 1.001 and np.mean(powers) > 0.93
    assert np.mean([each.gain**2 for each in shaped]) > 0.9


def test_a_late_report_is_stale_and_its_round_goes_by_chase():
    air = Air(snr=0)
    first, second = air.step(), air.step()
    air.sender.hear(second)
    air.sender.hear(first)
    air.step(), air.step()
    fallen, informed = air.frames[2:]
    assert fallen.grant.rounds == informed.grant.rounds == (1, 1)
    assert not fallen.grant.informed and informed.grant.informed and fallen.shaped is None
    assert air.sender.counters.feedback_stale == air.sender.counters.frames_fallen_back == 1


@pytest.mark.parametrize("bits", [4, 32])
def test_bad_messages_are_counted_and_ignored(bits):
    air = Air(snr=0, processes=1, feedback_bits=bits)
    message = air.step()
    sound = Feedback.unpack(message)
    report = sound.report
    reports = [report[:-1], report + b"\0", report[:1], bytes(MAX_BYTES)]
    reports += [report[:1] + b"\xff" * 4 + report[5:], report[:1] + b"\0\x7c\x80\x7f" + report[5:]]
    reports += [report[:-4] + np.float32("nan").tobytes()] * (bits == 32)
    bad = [message[:-1], message[:100], *(sound._replace(report=each).pack() for each in reports)]
    for each in [*bad, sound._replace(session=6).pack(), sound._replace(frame=1).pack()]:
        air.sender.hear(each)
    counters = air.sender.counters
    assert (counters.feedback_malformed, counters.feedback_stale) == (len(bad), 2)
    assert air.sender.next_frame() is None and not counters.feedback_cost_bits
    air.sender.hear(message)
    assert air.sender.next_frame().grant.informed
    assert counters.feedback_cost_bits == 8 * len(report)


@pytest.mark.parametrize(("level", "informed"), [(0x99, True), (0xFF, False)])
def test_a_false_report_cannot_raise_power_or_peaks(level, informed):
    air = Air(snr=0, processes=1)
    sound, count = Feedback.unpack(air.step()), 2 * air.framing.transport.widest.vectors
    air.sender.hear(sound._replace(report=sound.report[:-count] + bytes([level]) * count).pack())
    air.step()
    assert air.frames[-1].grant.informed == informed != air.sender.counters.reports_refused
    assert abs(air.burst.view(np.float32)).max() <= 1.003
    assert np.mean(abs(air.burst) ** 2) < 1.05 * 10**-1.4


def test_a_receiver_that_starts_again_skips_frames_built_on_reports_of_the_last():
    air = Air(snr=0, processes=1)
    air.sender.hear(air.step())
    air.listen()
    air.sender.hear(air.step())
    air.step()
    assert [frame.grant.informed for frame in air.frames] == [False, True, False]
    assert air.sender.counters.frames_missed == 1 and len(air.noises) == 2


@pytest.mark.parametrize("bits", range(1, 9))
def test_a_report_has_its_documented_size(bits):
    air = Air(snr=-3, feedback_bits=bits)
    report, vectors = Feedback.unpack(air.step()).report, air.framing.transport.widest.vectors
    assert len(report) == 1 + 2 * 416 * 4 + 2 * vectors * 2 * bits // 8


def test_the_header_flags_an_informed_frame_in_one_bit_a_layer():
    ours, chase = HeaderFormat(Settings(**LINK)), HeaderFormat(Settings())
    plain = Grant(1, 2, 1, (2, 1), (0, 1))
    informed = plain._replace(informed=True)
    changed = np.frombuffer(ours.pack(plain), "u1") ^ np.frombuffer(ours.pack(informed), "u1")
    assert changed.tolist() == [0] * 10 + [0, 0, 0x80, 0] * 2
    assert ours.unpack(ours.pack(informed)) == informed
    for other in (chase, HeaderFormat(Settings(**LINK, feedback_bits=5))):
        with pytest.raises(ForeignHeaderError):
            other.unpack(ours.pack(informed))
    with pytest.raises(ForeignHeaderError):
        chase.unpack(chase.pack(informed))


def test_chase_keeps_the_bytes_of_its_header_and_feedback():
    header = HeaderFormat(Settings()).pack(Grant(1, 2, 1, (2, 1), (0, 1)))
    assert header.hex() == "010101000000020000000200210801002208"
    assert Feedback(7, 9, b"\x81").pack().hex() == "4851010007000000090000000100000081cf737cdb"


def test_a_frame_whose_report_would_not_fit_is_refused():
    with pytest.raises(SettingsError, match="Lower frame-symbols"):
        Framing(Settings(retransmit="linear-feedback", feedback_bits=32, frame_symbols=200))
