import numpy as np
import pytest

from harqcomb.channel import Emulator
from harqcomb.settings import Settings, SettingsError

RATE = 11.2e6
PLAIN = {"channel": "awgn", "antennas": "1x1"}
EVERYTHING = {
    "snr": 15,
    "doppler": 5000,
    "cfo": -31e3,
    "phase_noise": 50,
    "antenna_delay": (20, 950),
    "antenna_phase": (10, -100),
    "dc_offset": 0.1,
    "iq_gain": 0.5,
    "iq_phase": 3,
    "clip": 2,
}


def emulator(period=1000, reference_power=1, **given):
    settings = Settings(**{"snr": 100} | given)
    return Emulator(settings, reference_power=reference_power, period=period)


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


def white(rows, count):
    return np.random.default_rng(1).standard_normal((rows, 2 * count), np.float32).view("c8")


@pytest.mark.parametrize(
    "given",
    [
        {"channel": "awgn", "antennas": "2x3"},
        {"channel": "block", "antennas": "3x1"},
        {"channel": "uniform:9"},
        {"channel": "ped-b", "sample_rate": 1e7, "doppler": 0},
        {"channel": "veh-a", "doppler": 3000},
        {"channel": "etu", "antennas": "4x4", "sample_rate": 61.44e6},
        {"channel": "tdl-a", "antennas": "1x2", "doppler": 1e5},
        {"channel": "eva", "antenna_delay": (40, 3333), "antenna_phase": (77, -5), "doppler": 0},
    ],
)
def test_response_is_what_the_samples_met(given):
    channel, count = emulator(**given), 150_000
    frequencies = np.array([-0.39, 0.07, 0.31, 0.48])[: Settings(**given).tx]
    sent = tone(frequencies[:, None], np.arange(count))
    received = channel.process(sent)
    times = np.arange(400, count - 20, 7)
    times = times[times % 1000 > 10]
    expected = np.einsum("ntrt,tn->rn", channel.response(times, frequencies), sent[:, times])
    assert received.shape[1] == count
    np.testing.assert_allclose(received[:, times + channel.delay], expected, atol=1e-4)


@pytest.mark.parametrize(
    "given",
    [
        {"channel": "uniform:4", "snr": 5},
        EVERYTHING,
        EVERYTHING | {"clock_offset": 37},
        EVERYTHING | {"clock_offset": 1000},
        EVERYTHING | {"clock_offset": -1000, "channel": "block"},
    ],
)
def test_output_does_not_depend_on_the_chunks(given):
    sent = white(2, 120_000)
    cuts = np.sort([0, 0, *range(990, 2100), *np.random.default_rng(2).integers(0, 80_000, 50)])
    channel = emulator(**given)
    parts = [channel.process(list(part)) for part in np.split(sent, cuts, axis=1)]
    np.testing.assert_array_equal(np.hstack(parts), emulator(**given).process(sent))


def test_a_burst_comes_out_within_its_gap():
    channel = emulator(clock_offset=-40, antenna_delay=(0, 100))
    burst = np.pad(white(2, 1000), ((0, 0), (0, 64)))
    assert channel.delay <= 16
    assert np.mean(abs(channel.process(burst)) ** 2) > 0.1
    assert abs(channel.process(np.zeros((2, 100)))).max() < 1e-4


def test_noise_is_white_at_the_set_power_and_follows_the_snr():
    channel, count = emulator(reference_power=0.04, snr=10), 1 << 17
    for snr in (10, -3):
        noise = channel.process(np.zeros((2, count))) / (0.04 / 10 ** (snr / 10)) ** 0.5
        np.testing.assert_allclose(np.cov([*noise.real, *noise.imag]), np.eye(4) / 2, atol=0.01)
        spectrum = np.mean(abs(np.fft.fft(noise.reshape(-1, 64))) ** 2, axis=0) / 64
        np.testing.assert_allclose(spectrum, 1, atol=0.07)
        channel.snr = -3
    assert channel.snr == -3


@pytest.mark.parametrize("cfo", [0.5, -50e3, 7e6])
def test_carrier_offset(cfo):
    received = emulator(**PLAIN, cfo=cfo).process(np.ones((1, 500_000)))[0]
    assert abs(received - tone(cfo / RATE, np.arange(500_000))).max() < 1e-4


@pytest.mark.parametrize("ppm", [-1000, -40, 0.3, 40, 1000])
@pytest.mark.parametrize("frequency", [-0.4, 0.05, 0.27])
def test_clock_offset_resamples_to_45_db(ppm, frequency):
    channel, count = emulator(**PLAIN, clock_offset=ppm), 100_000
    received = channel.process([tone(frequency, np.arange(count))])[0]
    assert len(received) == pytest.approx(count * (1 + ppm / 1e6), abs=1.01)
    expected = tone(frequency, np.arange(len(received)) / (1 + ppm / 1e6) - channel.delay)
    assert abs(received - expected)[20:].max() < 10 ** (-45 / 20)


def test_clock_and_carrier_stay_exact_in_a_long_run():
    channel = emulator(**PLAIN, clock_offset=-33, cfo=12_345)
    sent = tone(0.375, np.arange(1 << 16)).astype(np.complex64)
    before = sum(channel.process([sent]).shape[1] for _ in range(600))
    received = channel.process([sent])[0]
    times = before + np.arange(len(received))
    expected = tone(0.375, times / (1 - 33e-6) - channel.delay) * tone(12_345 / RATE, times)
    assert abs(received - expected).max() < 10 ** (-45 / 20)


def test_phase_noise_has_its_line_width_and_is_common_to_the_antennas():
    received = emulator(channel="awgn", antennas="1x2", phase_noise=2e4).process([np.ones(10**6)])
    assert abs(received[0] - received[1]).max() < 1e-4
    for lag in (1, 30, 200):
        measured = np.mean(received[0, lag:] * received[0, :-lag].conj())
        assert 1 - measured.real == pytest.approx(-np.expm1(-np.pi * 2e4 * lag / RATE), rel=0.04)


def test_antenna_delay_and_phase():
    delays, phases = np.array([[0], [45], [1e4]]), np.array([[30], [0], [-170]])
    given = {"antenna_delay": delays.ravel().tolist(), "antenna_phase": phases.ravel().tolist()}
    channel, times = emulator(channel="awgn", antennas="1x3", **given), np.arange(500)
    received = channel.process([tone(0.33, times)])
    expected = tone(0.33, times - channel.delay - delays * 1e-9 * RATE) * tone(1 / 360, phases)
    assert abs(received - expected)[:, 150:].max() < 10 ** (-45 / 20)


@pytest.mark.parametrize(("decibels", "degrees"), [(1, 0), (0, 5), (-2, -10)])
def test_iq_imbalance_gives_the_textbook_image(decibels, degrees):
    channel = emulator(**PLAIN, iq_gain=decibels, iq_phase=degrees)
    spectrum = abs(np.fft.fft(channel.process([tone(0.1, np.arange(1000))])[0])) ** 2
    gain = 10 ** (decibels / 20)
    cross = 2 * gain * np.cos(np.radians(degrees))
    expected = (1 + gain**2 - cross) / (1 + gain**2 + cross)
    assert spectrum[-100] / spectrum[100] == pytest.approx(expected, rel=1e-3)


def test_dc_offset_is_relative_to_the_reference_amplitude():
    received = emulator(reference_power=0.04, dc_offset=0.5).process(np.zeros((2, 99)))
    np.testing.assert_allclose(received, 0.1 * tone(1 / 8, 1), atol=1e-4)


def test_clipping_limits_each_branch():
    sent = white(1, 999)
    received = emulator(**PLAIN, clip=0.7).process(sent)
    np.testing.assert_allclose(received.view("f4"), sent.view("f4").clip(-0.7, 0.7), atol=1e-4)


def test_one_seed_object_gives_the_same_channel_twice():
    seed, sent = np.random.SeedSequence(9), white(2, 100)
    one, other, default = (
        Emulator(Settings(), reference_power=1, period=50, seed=each).process(sent)
        for each in (seed, seed, None)
    )
    assert np.all(one == other)
    assert not np.any(one == default)


@pytest.mark.parametrize(
    ("act", "error", "words"),
    [
        (lambda: emulator(waveform="none"), SettingsError, "waveform"),
        (lambda: emulator(sample_rate=1e5, doppler=2000), SettingsError, "doppler"),
        (lambda: setattr(emulator(), "snr", np.nan), SettingsError, "snr"),
        (lambda: emulator(period=0), ValueError, "period"),
        (lambda: emulator(reference_power=0), ValueError, "reference_power"),
        (lambda: emulator().process(np.zeros((3, 5))), ValueError, "2 rows"),
        (lambda: emulator().process(np.zeros(2)), ValueError, "2 rows"),
        (lambda: emulator().process([np.zeros(5), np.zeros(4)]), ValueError, "equal length"),
        (lambda: emulator().response([-1], [0]), ValueError, "times"),
    ],
)
def test_bad_input_is_refused(act, error, words):
    with pytest.raises(error, match=words):
        act()
