"""Interference costs only the cells that it hits. The signals are made without the emulator."""

import numpy as np
import pytest

from harqcomb.waveform.sync.format import HEAD_SAMPLES
from support.bursts import Air, decibels
from support.two_paths import QUIET, Lab

NARROW = {
    "a tone among the data": lambda lab: lab.towards(lab.tone(35.5), 0),
    "a tone on a pilot": lambda lab: lab.towards(lab.tone(68), -12),
    "a strong tone": lambda lab: lab.towards(lab.tone(-101.3), 20),
    "a strong tone near DC": lambda lab: lab.towards(lab.tone(0.3), 20),
    "a strong tone beside the band": lambda lab: lab.towards(lab.tone(230.5), 20),
    "five tones": lambda lab: sum(
        lab.towards(lab.tone(k), 13, k) for k in (-150.2, -70, 20, 101, 180)
    ),
    "a neighbour beside the band": lambda lab: lab.towards(lab.band(240, 25), 20),
    "a seventh of the band": lambda lab: lab.towards(lab.band(-100, 60), 0),
    "a third of the band": lambda lab: lab.towards(lab.band(-100, 140), 20),
    "weak narrow bursts": lambda lab: lab.towards(lab.band(100, 60) * lab.bursts(2800, 14000), -5),
    "strong narrow bursts": lambda lab: lab.towards(lab.band(9, 60) * lab.bursts(2800, 14000), 20),
    "a keyed tone": lambda lab: lab.towards(lab.tone(50.2) * lab.bursts(2000, 6000), 20),
    "pulses": lambda lab: lab.towards(lab.band() * lab.bursts(12, 1500), 20),
}
WIDE = {
    "steady": lambda lab: lab.towards(lab.band(), 5),
    "strong": lambda lab: lab.towards(lab.band(), 20),
    "over two paths": lambda lab: lab.towards(lab.band(), 15, echo=0.3),
    "in bursts": lambda lab: lab.towards(lab.band() * lab.bursts(1500, 12000), 20),
    "with a tone": lambda lab: lab.towards(lab.band(), 10) + lab.towards(lab.tone(-44.4), 15, -1),
}


@pytest.mark.parametrize("kind", NARROW)
@pytest.mark.parametrize("antennas", ["1x1", "2x2"])
def test_what_is_narrow_or_short_costs_no_packet_and_is_reported_apart(antennas, kind):
    lab = Lab(frames=3, antennas=antennas)
    lab.receive(lab.heard)
    clean, foreign = np.mean([burst.snr for burst in lab.found]), NARROW[kind](lab)
    assert lab.receive(lab.heard + foreign) == 1
    assert 0.6 < np.mean(lab.errors) < 1.2
    assert np.mean([burst.snr for burst in lab.found]) == pytest.approx(clean, abs=2.5)
    reported = np.mean([burst.interference for burst in lab.found]) / 0.1**2
    assert decibels(reported / np.mean(abs(foreign) ** 2)) == pytest.approx(0, abs=2.5)


@pytest.mark.parametrize("kind", WIDE)
@pytest.mark.parametrize("antennas", ["1x2", "2x4"])
def test_a_spare_antenna_nulls_what_comes_from_one_direction(antennas, kind):
    lab = Lab(frames=3, antennas=antennas)
    assert lab.receive(lab.heard + WIDE[kind](lab)) == 1
    assert 0.6 < np.mean(lab.errors) < 1.2


@pytest.mark.parametrize(
    "shape",
    [
        {"fft_size": 128, "frame_symbols": 150},
        {"fft_size": 2048, "prefix": 100, "frame_symbols": 7},
        {"fft_size": 1024, "allocation": "pusc", "frame_symbols": 12},
        {"antennas": "3x4", "fft_size": 256, "prefix": 64, "frame_symbols": 20},
        {"frame_symbols": 2},
        {"waveform": "single-carrier", "antennas": "1x2", "frame_symbols": 36},
    ],
    ids=str,
)
def test_every_shape_of_frame_takes_a_tone_and_a_neighbour(shape):
    lab = Lab(frames=3, **{"antennas": "1x2"} | shape)
    assert lab.receive(lab.heard + lab.towards(lab.tone(77.7), 20)) == 1
    assert lab.receive(lab.heard + lab.towards(lab.band(), 10, angle=2.4)) == 1


@pytest.mark.parametrize("first", [HEAD_SAMPLES, HEAD_SAMPLES + 9 * 576, 20_000, 37_500])
def test_a_wide_burst_costs_the_code_blocks_that_it_touches_though_it_hits_training(first):
    lab = Lab(frames=2)
    jamming = lab.towards(lab.band(), 20) + lab.towards(lab.band(), 20, angle=-1)
    lab.receive(lab.heard + jamming * lab.during(first, 1200))
    # 1200 samples touch up to four symbols, and those up to four code blocks of 576 vectors.
    assert len(lab.passed) == 2 and all(1 <= (~each).any(axis=1).sum() <= 4 for each in lab.passed)
    assert 0.8 < np.mean(lab.errors) < 1.3


@pytest.mark.parametrize("block", range(7))
def test_a_head_survives_the_loss_of_any_block_once_bursts_follow_each_other(block):
    lab = Lab(frames=5, antennas="1x1", frame_symbols=9)
    later = lab.times > QUIET + 2 * lab.framing.waveform.samples - 100
    assert (
        lab.receive(lab.heard + lab.towards(lab.band() * lab.during(512 * block, 400) * later, 20))
        == 1
    )
    assert lab.counters["header_errors"] == 0


@pytest.mark.parametrize("spoiled", [0, 1])
@pytest.mark.parametrize("kind", ["wide", "directed", "bursts", "silence", "clipping"])
def test_a_spoiled_round_is_never_worse_than_a_missed_one(kind, spoiled):
    lab = Lab(frames=3, snr=7, rounds=3, hopping="none", cancel="none", frame_symbols=27)
    period = lab.framing.waveform.samples
    own = (lab.times - QUIET) // period == spoiled
    body = own & lab.during(HEAD_SAMPLES, period - HEAD_SAMPLES)
    harm = {
        "wide": lab.towards(lab.band(), 15) + lab.towards(lab.band(), 15, angle=-1),
        "directed": lab.towards(lab.band(), 20),
        "bursts": lab.towards(lab.band() * lab.bursts(700, 2500), 20),
        "silence": -lab.clean * lab.bursts(1500, 3000),
        "clipping": np.sign(lab.heard.real) * 3 * lab.bursts(1500, 3000),
    }[kind]

    def error(samples):
        """Of the LMMSE estimate from all rounds heard, which is what every combiner gives."""
        heard, gram, matched = lab.observations(samples), np.eye(2), 0
        for received, channel in heard:
            gram = gram + channel.conj().swapaxes(1, 2) @ channel
            matched = matched + np.einsum("vrt,vr->vt", channel.conj(), received)
        estimate = np.linalg.solve(gram, matched[..., None])[..., 0]
        return len(heard), np.mean(abs(estimate - lab.symbols[0].T) ** 2)

    with_it, without = error(lab.heard + harm * body), error(lab.heard * ~own)
    assert (with_it[0], without[0]) == (3, 2) and with_it[1] < 1.01 * without[1]


def test_any_pieces_give_the_same_bursts_under_interference():
    lab = Lab(frames=3, antennas="1x2", frame_symbols=6)
    samples = lab.heard + lab.towards(lab.band(), 20) + lab.towards(lab.tone(9.5), 20, angle=1)
    results = []
    for piece in (None, 61, 5000):
        lab.receive(samples, piece)
        results.append([(burst.start, burst.snr, burst.cfo) for burst in lab.found])
    assert len(results[0]) == 3 and results[0] == results[1] == results[2]


@pytest.mark.parametrize(
    "settings",
    [{"snr": -4}, {"snr": 12, "antennas": "4x4"}, {"snr": 20, "antennas": "1x1"}, {"snr": 45}],
    ids=str,
)
def test_a_clean_signal_raises_no_alarm(settings):
    air = Air(cfo=9e3, clock_offset=10, **settings)
    demodulator = air.waveform.demodulator()
    bursts = [burst for number in range(25) for burst in demodulator.push(air.send(number))]
    assert len(bursts) == 25 and not any(burst.interference.any() for burst in bursts)
    assert all(burst.sinr == burst.snr for burst in bursts)


def test_the_exported_channel_is_that_of_the_antennas():
    lab = Lab(frames=1, antennas="2x4")
    lab.receive(lab.heard)
    truth = lab.found[0].channel()
    lab.receive(lab.heard + lab.towards(lab.band() * lab.during(9000, 6000), 20))
    found = lab.found[0].channel()
    found *= np.exp(1j * np.angle(np.vdot(found, truth)))
    assert decibels(np.mean(abs(found - truth) ** 2) / np.mean(abs(truth) ** 2)) < -25
