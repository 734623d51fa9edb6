"""How near the receiver comes to the truth that the emulator knows."""

import numpy as np
import pytest

from support.bursts import Air, decibels

RADIO = {"cfo": 50e3, "clock_offset": -40, "dc_offset": 1}


def receive(air, count):
    """Mean loss, and mean error of the noise that is claimed, in dB. No frame may come late."""
    demodulator, results = air.waveform.demodulator(), []
    for number in range(count):
        (burst,) = demodulator.push(air.send(number))
        assert burst.header[0] == number
        results.append((air.loss(burst), decibels(air.error(burst.observation).mean())))
    assert (demodulator.frames_detected, demodulator.header_errors) == (count, 0)
    return np.mean(results, axis=0)


@pytest.mark.parametrize(
    ("most", "settings"),
    [
        (0.25, {"snr": -8}),
        (0.3, {"snr": -8, **RADIO}),
        (0.4, {"snr": 14}),
        (0.5, {"snr": 14, **RADIO}),
        (0.8, {"snr": 14, "channel": "etu", "antenna_delay": [200, 0], **RADIO}),
        (0.8, {"snr": 14, "doppler": 500}),
        (1.0, {"snr": 14, "phase_noise": 50}),
        (0.8, {"snr": 14, "iq_gain": 0.3, "iq_phase": 2}),
        (0.5, {"snr": 14, "channel": "uniform:64"}),
        (0.9, {"snr": 30}),
        (1.2, {"snr": 30, "channel": "etu"}),
        (6.5, {"snr": 30, "doppler": 500}),
        (0.5, {"snr": 50, "doppler": 0}),
    ],
    ids=str,
)
def test_loss_is_small_and_the_noise_includes_it(most, settings):
    loss, claimed = receive(Air(**settings), 8)
    assert -0.05 < loss < most
    assert abs(claimed) < 0.25


@pytest.mark.parametrize("rx", [1, 2, 3, 4])
@pytest.mark.parametrize("tx", [1, 2, 3, 4])
def test_any_antennas(tx, rx):
    loss, claimed = receive(Air(antennas=f"{tx}x{rx}", snr=15, frame_symbols=27, **RADIO), 3)
    assert loss < 1
    assert abs(claimed) < 0.5


@pytest.mark.parametrize("antennas", ["1x2", "4x2"])
@pytest.mark.parametrize(
    ("fft_size", "prefix", "frame_symbols"),
    [
        (64, 4, 1),
        (64, 16, 1024),
        (128, 16, 55),
        (256, 64, 7),
        (512, 37, 300),
        (1024, 256, 11),
        (4096, 512, 5),
    ],
)
def test_any_shape_of_frame(antennas, fft_size, prefix, frame_symbols):
    shape = {"fft_size": fft_size, "prefix": prefix, "frame_symbols": frame_symbols}
    air = Air(antennas=antennas, channel="epa", doppler=20, snr=10, **shape, **RADIO)
    loss, claimed = receive(air, 2)
    assert loss < (3 if frame_symbols == 1 else 2)
    assert abs(claimed) < 1.5


def test_the_window_follows_the_clock_through_a_long_frame():
    air = Air(channel="awgn", snr=25, prefix=16, frame_symbols=1024, clock_offset=40)
    assert receive(air, 1)[0] < 0.5


@pytest.mark.parametrize(("cfo", "ppm"), [(-90e3, 40), (10_937.5, -40), (0, 0)])
def test_what_a_burst_reports(cfo, ppm):
    air = Air(channel="awgn", snr=20, cfo=cfo, clock_offset=ppm)
    (burst,) = air.waveform.demodulator().push(air.send(0, gap=777))
    assert burst.start == 777 + air.emulator.delay
    assert burst.cfo == pytest.approx(cfo, abs=5)
    assert burst.clock_offset == pytest.approx(ppm, abs=0.5)
    np.testing.assert_allclose(burst.noise, air.noise, rtol=0.2)
    gain = np.mean(abs(air.emulator.response([0], [0.1])) ** 2)
    assert burst.snr == pytest.approx(20 + decibels(gain), abs=0.6)


def test_the_exported_channel_is_the_true_one_and_outlives_its_burst():
    air = Air(antennas="3x2", snr=30, doppler=0)
    demodulator = air.waveform.demodulator()
    (burst,) = demodulator.push(air.send(0))
    assert len(list(demodulator.push(air.send(1)[::-1]))) == 1
    frequencies = np.r_[-216:0, 1:217] / 512
    late = burst.start - air.emulator.delay
    truth = air.emulator.response([0], frequencies)[0]
    truth *= np.exp(2j * np.pi * frequencies * late)[:, None, None]
    truth *= np.exp(1j * np.angle(np.vdot(truth, burst.channel())))
    assert decibels(np.mean(abs(burst.channel() - truth) ** 2)) < -35


@pytest.mark.parametrize("settings", [{}, {"antennas": "3x4", "frame_symbols": 70}], ids=str)
def test_perfect_knowledge_leaves_only_noise(settings):
    air = Air(channel="etu", snr=20, **settings)
    emulator = air.emulator
    seen = air.waveform.observe_known(air.send(0), emulator.delay, emulator.response, air.noise)
    np.testing.assert_allclose(air.error(seen), 1, atol=0.05)
    assert decibels(np.mean(abs(seen.arrays()[1]) ** 2)) == pytest.approx(20, abs=3)


def test_a_blanked_antenna_is_still_estimated():
    air = Air(snr=20)
    air.symbols[1] = 0
    loss, _ = receive(air, 2)
    assert loss < 0.4
