"""Oscillators that run free, and amplifiers that are slow to turn on."""

import numpy as np
import pytest

from support.bursts import Air
from support.two_paths import QUIET, Lab


@pytest.mark.parametrize("subcarriers", [5.94, -4.5, 17.5, -28.2, 39.9, -39.9])
@pytest.mark.parametrize(("antennas", "snr"), [("1x1", 0), ("2x2", -3), ("4x4", 10)])
def test_a_carrier_offset_is_found_anywhere_in_the_guard_band(antennas, snr, subcarriers):
    cfo = subcarriers / 512 * 11.2e6
    air = Air(antennas=antennas, snr=snr, cfo=cfo, frame_symbols=9, channel="uniform:16")
    found = list(air.waveform.demodulator().push(air.stream(3)))
    assert [burst.cfo for burst in found] == pytest.approx([cfo] * 3, abs=100)


def test_a_far_offset_is_found_beside_a_strong_tone():
    lab = Lab(frames=2)
    assert lab.receive(lab.heard * lab.tone(-33.3) + lab.towards(lab.tone(10), 20)) == 1


@pytest.mark.parametrize("lost", [100, 400, 512, 640, 768])
@pytest.mark.parametrize(
    ("antennas", "snr", "gap"), [("1x1", 25, 0), ("2x2", 14, 0), ("2x2", 25, 5000)]
)
def test_the_first_25_us_at_30_megasamples_may_be_lost(antennas, snr, gap, lost):
    lab = Lab(frames=6, antennas=antennas, snr=snr, frame_symbols=9, lead_in=gap)
    eaten = lab.clean * lab.during(0, gap + lost)
    assert lab.receive((lab.heard - eaten) * lab.tone(1.37)) == 1
    starts = QUIET + gap + lab.framing.waveform.samples * np.arange(6)
    assert [burst.start for burst in lab.found] == starts.tolist()


def test_an_amplifier_may_ramp_up_instead():
    lab = Lab(frames=6, frame_symbols=9)
    ramp = np.minimum((lab.times - QUIET) % lab.framing.waveform.samples / 768, 1) ** 4
    assert lab.receive(lab.heard + lab.clean * (ramp * np.exp(2j * (1 - ramp)) - 1)) == 1


@pytest.mark.parametrize("waveform", ["ofdm", "single-carrier"])
@pytest.mark.parametrize("eaten", [0, 3000])
def test_a_lead_in_covers_a_slower_amplifier_and_the_receiver_need_not_know(waveform, eaten):
    link = {"antennas": "1x2", "waveform": waveform, "frame_symbols": 18}
    lab = Lab(frames=3, lead_in=3000, **link)
    filler = lab.sent[0, QUIET : QUIET + 3000]
    assert np.mean(abs(filler) ** 2) == pytest.approx(1, abs=0.1)
    samples = lab.heard - lab.clean * lab.during(0, eaten)
    lab.framing = Lab(frames=1, **link).framing
    assert lab.receive(samples) == 1 and lab.counters["frames_detected"] == 3


def test_the_genie_knows_of_the_lead_in():
    air = Air(lead_in=1000, snr=20, doppler=300)
    emulator = air.emulator
    seen = air.waveform.observe_known(air.send(0), emulator.delay, emulator.response, air.noise)
    np.testing.assert_allclose(air.error(seen), 1, atol=0.05)
