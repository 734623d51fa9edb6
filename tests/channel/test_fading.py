"""Statistics of the emulator's channel. test_emulator.py ties `response` to the samples."""

import numpy as np
import pytest
from scipy import special, stats

from harqcomb.channel import Emulator
from harqcomb.settings import Settings

RATE = 11.2e6


def response(times, frequencies=(0,), **given):
    return Emulator(Settings(**given), reference_power=1, period=1000).response(times, frequencies)


@pytest.mark.parametrize("doppler", [0.01, 100, 1e5])
def test_autocorrelation_is_bessel(doppler):
    per_cycle = 10
    times = np.arange(30_000) * RATE / doppler / per_cycle
    gains = response(times, doppler=doppler).reshape(len(times), -1)
    lags = np.arange(4 * per_cycle)
    measured = [np.mean(gains[lag:] * gains[: len(gains) - lag].conj()) for lag in lags]
    np.testing.assert_allclose(measured, special.j0(2 * np.pi * lags / per_cycle), atol=0.03)


def test_amplitude_is_rayleigh_and_fades_as_often_as_rice_predicts():
    cycles, per_cycle = 4000, 40
    amplitude = abs(response(np.arange(cycles * per_cycle) * RATE / 100 / per_cycle))
    assert stats.kstest(amplitude[::7].ravel(), "rayleigh", (0, 0.5**0.5)).statistic < 0.01
    assert np.mean(amplitude < 0.1) == pytest.approx(-np.expm1(-0.01), rel=0.06)
    for level in (0.3, 1):
        crossings = np.sum((amplitude[:-1] < level) & (amplitude[1:] >= level)) / 4 / cycles
        expected = (2 * np.pi) ** 0.5 * level * np.exp(-(level**2))
        assert crossings == pytest.approx(expected, rel=0.03)


def test_fading_has_no_jumps_and_no_power_beyond_the_doppler_shift():
    times = np.arange(1 << 15) * RATE / 100 / 100
    gains = response(times, antennas="1x1").ravel()
    spectrum = abs(np.fft.fft(gains * np.blackman(len(gains)))) ** 2
    outside = abs(np.fft.fftfreq(len(gains))) * 100 > 1.5
    assert spectrum[outside].sum() < 1e-5 * spectrum.sum()


@pytest.mark.parametrize(("channel", "step"), [("veh-a", 41_000), ("uniform:3", 1000)])
def test_antenna_correlation(channel, step):
    given = {"antennas": "2x3", "tx_correlation": 0.8, "rx_correlation": 0.5}
    gains = response(np.arange(15_000) * step, [0.2], channel=channel, **given).reshape(-1, 6)
    expected = np.kron([[1, 0.5, 0.25], [0.5, 1, 0.5], [0.25, 0.5, 1]], [[1, 0.8], [0.8, 1]])
    np.testing.assert_allclose(gains.T @ gains.conj() / len(gains), expected, atol=0.04)


def test_paths_lie_at_their_true_delays_with_their_powers():
    frequencies = np.linspace(-0.4, 0.4, 41)
    measured = np.moveaxis(response(np.arange(4000) * 41_000, frequencies), 1, 0).reshape(41, -1)
    delays = np.array([0, 310, 710, 1090, 1730, 2510]) * 1e-9 * RATE
    steering = np.exp(-2j * np.pi * np.outer(frequencies, delays))
    gains = np.linalg.pinv(steering) @ measured
    assert np.mean(abs(steering @ gains - measured) ** 2) < 1e-5
    powers = 10 ** (np.array([0, -1, -9, -10, -15, -20]) / 10)
    np.testing.assert_allclose(np.corrcoef(gains), np.eye(6), atol=0.04)
    np.testing.assert_allclose(np.mean(abs(gains) ** 2, axis=1), powers / powers.sum(), rtol=0.05)


@pytest.mark.parametrize("channel", ["block", "uniform:5"])
def test_block_models_change_at_multiples_of_the_period(channel):
    starts = np.arange(200) * 1000
    first, last = (response(starts + offset, channel=channel) for offset in (0, 999))
    np.testing.assert_array_equal(first, last)
    assert len(np.unique(first)) == first.size


def test_no_doppler_is_static_and_depends_on_the_seed():
    gains = response([0, 1e6, 1e14], doppler=0)
    assert np.all(gains == gains[0])
    assert not np.any(gains[0] == response([0], doppler=0, seed=1))
