"""Rician fading, fading that lasts from round to round, and imperfect channel knowledge."""

import numpy as np
import pytest
from scipy import stats

from harqcomb import Settings
from harqcomb.channel import Emulator, VectorChannel
from harqcomb.sim.media import BlockMedium


def rounds_of(links, vectors, rounds=1, **settings):
    """(rounds, links, vectors, rx, tx) at 0 dB."""
    link = Settings(waveform="none", snr=0, **settings)
    air = VectorChannel(link, links, vectors, np.random.SeedSequence(2))
    silence = np.zeros((link.tx, links * vectors), np.complex64)
    seen = [air.transmit(silence).arrays()[1] for _ in range(rounds)]
    return np.reshape(seen, (rounds, links, vectors, link.rx, link.tx))


def is_rician(gains, factor):
    law = stats.rice((2 * factor) ** 0.5, scale=(2 * factor + 2) ** -0.5)
    return stats.kstest(abs(gains), law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("channel", "given", "factor"),
    [("iid", 5, 5), ("veh-a", 5, 5), ("room", None, 2), ("room", 0, 0)],
)
def test_vectors_fade_by_rices_law(channel, given, factor):
    gains = rounds_of(3000, 3, channel=channel, k_factor=given)[0, :, 2, 1, 0]
    assert is_rician(gains, factor) and not is_rician(gains, 2 * factor + 1)


@pytest.mark.parametrize("channel", ["block", "epa"])
def test_samples_fade_about_a_line_of_sight_of_rank_one(channel):
    settings = Settings(channel=channel, k_factor=4, doppler=500 if channel == "epa" else None)
    air = Emulator(settings, reference_power=1, period=1000)
    h = air.response(np.arange(1000) * 9000, [0.1])[:, 0]
    assert is_rician(h[:, 1, 1], 4)
    assert np.linalg.svd(h.mean(axis=0))[1] == pytest.approx([2 * 0.8**0.5, 0], abs=0.07)
    known = Settings(channel=channel, k_factor=4, waveform="single-carrier", csi="perfect")
    assert not BlockMedium.suits(known)


@pytest.mark.parametrize("channel", ["iid", "block", "veh-a"])
@pytest.mark.parametrize("correlation", [0, 0.7, 1])
def test_rounds_are_correlated_by_powers_of_the_setting(channel, correlation):
    h = rounds_of(2000, 2, 4, channel=channel, round_correlation=correlation)
    found = [np.mean(each * h[0].conj()).real for each in h]
    assert found == pytest.approx(correlation ** np.arange(4), abs=0.04)
    assert np.mean(abs(h[-1]) ** 2) == pytest.approx(1, abs=0.04)


def test_a_room_is_still_unless_told_to_move_and_is_ill_conditioned_at_times():
    h = rounds_of(2000, 1, 3, channel="room")
    assert (h == h[0]).all()
    conditions = 20 * np.log10(np.linalg.cond(h[0, :, 0]))
    assert np.percentile(conditions, 10) < 8 and np.percentile(conditions, 90) > 20
    for doppler, moves in (None, False), (3, True):
        air = Emulator(Settings(channel="room", doppler=doppler), reference_power=1, period=1000)
        before, after = air.response([0, 5e6], [0])
        assert (before != after).any() == moves


def estimated(vectors, **settings):
    """BPSK symbols, and what the receiver is given of them."""
    link = Settings(waveform="none", csi="estimated", **settings)
    air = VectorChannel(link, vectors // 4, 4, np.random.SeedSequence(5))
    symbols = np.random.default_rng(1).choice([-1, 1], (link.tx, vectors))
    return symbols, *air.transmit(symbols).arrays()


@pytest.mark.parametrize("channel", ["iid", "block", "etu"])
@pytest.mark.parametrize(
    ("how", "error"), [({}, 1 / 11), ({"pilots": 4}, 1 / 41), ({"csi_error": 0.2}, 0.2)]
)
def test_bpsk_on_an_estimate_has_the_error_rate_of_the_closed_form(channel, how, error):
    """Coherent detection on Rayleigh fading errs with (1 - mu) / 2, where mu is the correlation
    of the estimate with the received symbol (Proakis, "Digital Communications", appendix C)."""
    symbols, y, h = estimated(400_000, antennas="1x1", channel=channel, snr=10, **how)
    wrong = np.mean((y[:, 0] * h[:, 0, 0].conj()).real * symbols[0] < 0)
    assert wrong == pytest.approx((1 - ((1 - error) * 10 / 11) ** 0.5) / 2, rel=0.04)


@pytest.mark.parametrize("channel", ["iid", "block", "awgn"])
def test_a_large_system_is_told_the_noise_that_its_estimate_leaves(channel):
    symbols, y, h = estimated(2000, antennas="8x16", channel=channel, snr=5)
    assert np.mean(abs(y - np.einsum("vrt,tv->vr", h, symbols)) ** 2) == pytest.approx(1, abs=0.03)
    snr = 10**0.5
    error = 1 / (1 + 8 * snr)
    assert np.mean(abs(h) ** 2) == pytest.approx(
        snr * (1 - error) / (1 + 8 * error * snr), rel=0.02
    )
    assert (h[0] == h[3]).all() == (channel != "iid")
