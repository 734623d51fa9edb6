import numpy as np
import pytest
from scipy import stats

from harqcomb.channel import VectorChannel
from harqcomb.channel.profiles import PROFILES, paths
from harqcomb.settings import Settings


def send(blocks, length, *, snr=0, gain=1, calls=1, **given):
    """The last call's channel (blocks, length, rx, tx) at unit power, and its noise."""
    settings = Settings(waveform="none", snr=snr, **given)
    channel = VectorChannel(settings, blocks, length, np.random.SeedSequence(1))
    symbols = gain * np.exp(7j * np.random.default_rng(2).random((settings.tx, blocks * length)))
    for _ in range(calls):
        received, matrices = channel.transmit(symbols.astype(np.complex64)).arrays()
    noise = received - np.einsum("vrt,tv->vr", matrices, symbols)
    return matrices.reshape(blocks, length, settings.rx, settings.tx) / 10 ** (snr / 20), noise


def covariance(rows):
    return rows.T @ rows.conj() / len(rows)


@pytest.mark.parametrize("channel", ["awgn", "iid", "block", "uniform:3", "etu"])
def test_noise_is_white_and_the_draws_ignore_symbols_and_snr(channel):
    given = {"channel": channel, "antennas": "2x3", "calls": 2}
    matrices, noise = send(301, 67, snr=20, **given)
    np.testing.assert_allclose(covariance(noise), np.eye(3), atol=0.03)
    assert abs(np.mean(noise**2)) < 0.02
    other_matrices, other_noise = send(301, 67, snr=-5, gain=0, **given)
    np.testing.assert_allclose(other_matrices, matrices, atol=1e-5)
    np.testing.assert_allclose(other_noise, noise, atol=1e-4)


@pytest.mark.parametrize("antennas", ["1x1", "2x4", "5x3", "64x64"])
def test_awgn_is_orthogonal_with_unit_entries(antennas):
    matrices = send(2, 9, channel="awgn", antennas=antennas, snr=7)[0]
    assert np.all(matrices == matrices[0, 0])
    np.testing.assert_allclose(abs(matrices), 1, atol=1e-6)
    gains = np.linalg.svd(matrices[0, 0], compute_uv=False)
    np.testing.assert_allclose(gains**2, max(matrices.shape[2:]), rtol=1e-5)


@pytest.mark.parametrize("channel", ["iid", "block", "uniform:4", "veh-a"])
def test_entries_are_rayleigh_and_new_for_each_link_and_call(channel):
    first, second = (send(5000, 5, channel=channel, calls=n)[0][:, 3] for n in (1, 2))
    assert stats.kstest(abs(first).ravel(), "rayleigh", (0, 0.5**0.5)).pvalue > 1e-3
    assert abs(np.mean(first * second.conj())) < 0.025
    assert abs(np.mean(first[1:] * first[:-1].conj())) < 0.025


@pytest.mark.parametrize("length", [1, 5, 16, 37])
def test_block_holds_for_exactly_one_link(length):
    matrices = send(7, length, channel="block")[0]
    assert np.all(matrices == matrices[:, :1])
    assert len(np.unique(matrices)) == 7 * 4


@pytest.mark.parametrize("channel", ["iid", "block", "eva"])
@pytest.mark.parametrize(("tx", "rx"), [(0, 0), (0.9, 0.3), (1, 0)])
def test_antenna_correlation_is_kronecker_exponential(channel, tx, rx):
    given = {"antennas": "3x4", "tx_correlation": tx, "rx_correlation": rx}
    entries = send(20_000, 1, channel=channel, **given)[0].reshape(-1, 12)
    sides = (c ** abs(np.arange(n)[:, None] - np.arange(n)) for c, n in ((rx, 4), (tx, 3)))
    np.testing.assert_allclose(covariance(entries), np.kron(*sides), atol=0.03)


@pytest.mark.parametrize(
    ("channel", "delays", "decibels"),
    [
        ("iid", range(45), [0] * 45),
        ("uniform:20", range(20), [0] * 20),
        ("veh-a", np.array([0, 310, 710, 1090, 1730, 2510]) * 5e-3, [0, -1, -9, -10, -15, -20]),
    ],
)
def test_frequency_correlation_is_the_transform_of_the_profile(channel, delays, decibels):
    matrices = send(5000, 45, channel=channel, sample_rate=5e6)[0]
    powers = 10 ** (np.array(decibels) / 10)
    lags = (np.arange(45)[:, None] - np.arange(45)) / 45
    expected = np.exp(-2j * np.pi * lags[..., None] * delays) @ powers / powers.sum()
    measured = covariance(np.moveaxis(matrices, 1, -1).reshape(-1, 45))
    np.testing.assert_allclose(measured, expected, atol=0.03)


# RMS delay spreads in ns, by which these profiles are commonly known. The TDL names carry theirs.
SPREADS = {"ped-b": 633, "veh-a": 370, "epa": 43, "eva": 357, "etu": 991}
SPREADS |= {"tdl-a": 30, "tdl-b": 100, "tdl-c": 300}


@pytest.mark.parametrize("name", PROFILES)
def test_profiles_have_unit_power_and_their_delay_spread(name):
    delays, amplitudes = paths(Settings(channel=name, sample_rate=1e9))
    powers = amplitudes**2
    assert powers.sum() == pytest.approx(1)
    assert (powers @ (delays - powers @ delays) ** 2) ** 0.5 == pytest.approx(
        SPREADS[name], abs=0.5
    )


def test_the_largest_array():
    matrices, noise = send(3, 7, channel="epa", antennas="64x64")
    assert np.mean(abs(matrices) ** 2) == pytest.approx(1, abs=0.03)
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.1)


def test_wrong_sizes_are_refused():
    settings, seed = Settings(waveform="none"), np.random.SeedSequence(0)
    with pytest.raises(ValueError, match="0 blocks"):
        VectorChannel(settings, 0, 4, seed)
    with pytest.raises(ValueError, match=r"expected symbols \(2, 12\)"):
        VectorChannel(settings, 3, 4, seed).transmit(np.zeros((12, 2), np.complex64))
