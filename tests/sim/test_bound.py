"""The mutual-information bound, against closed forms, brute force and the real receiver."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import simulate
from harqcomb.experiments.bound import ThroughputBound, symbol_information
from harqcomb.modem.constellation import points
from harqcomb.settings import Settings, SettingsError

LINK = {"modulation": "qpsk", "code": "wimax:576:1/2", "channel": "block", "rounds": 3}
# Binary antipodal signals carry half a bit from Eb/N0 = 0.187 dB, which for QPSK is also the SNR.
HALF_RATE_DB = 0.187


def bound(draws=2000, **changes):
    return ThroughputBound(Settings.from_mapping(LINK | changes, simulation=True), draws)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def brute_force(rng, channel, bits, samples):
    """I(x; y) for each of (draws, rx, tx) matrices, by a sum over all transmit vectors."""
    vectors = np.array(list(itertools.product(points(bits), repeat=channel.shape[2])))
    clean = vectors @ channel.swapaxes(1, 2)
    noise = gaussian(rng, len(channel), samples, channel.shape[1])
    received = clean[:, np.arange(samples) % len(vectors)] + noise
    distances = (abs(received[:, :, None] - clean[:, None]) ** 2).sum(axis=3)
    doubt = logsumexp((abs(noise) ** 2).sum(axis=2, keepdims=True) - distances, axis=2)
    return np.log2(len(vectors)) - doubt.mean(axis=1) / np.log(2)


@pytest.mark.parametrize(("bits", "snr"), [(1, 0.5), (2, 2), (4, 6), (6, 30)])
def test_a_symbols_information_is_that_of_a_sum_over_the_constellation(bits, snr):
    expected = brute_force(np.random.default_rng(1), np.full((1, 1, 1), snr**0.5), bits, 25_600)
    assert symbol_information(bits, snr) == pytest.approx(expected[0], abs=0.025)


def test_one_antenna_has_the_outage_throughput_of_rayleigh_fading():
    assert symbol_information(2, 10 ** (HALF_RATE_DB / 10)) == pytest.approx(1, abs=1e-4)
    x = 10 ** ((HALF_RATE_DB - 2) / 10)
    undecoded = 1 - np.exp(-x) * np.cumsum([1, x, x**2 / 2])
    expected = (1 - undecoded[2]) / (1 + undecoded[0] + undecoded[1])
    assert bound(antennas="1x1").snr_for(expected) == pytest.approx(2, abs=0.005)
    assert bound(antennas="1x1", rounds=1).throughput(2) == pytest.approx(np.exp(-x), abs=1e-3)


def test_a_new_channel_for_each_vector_gives_a_step_at_the_ergodic_information():
    ours, rng = bound(antennas="1x2", channel="iid"), np.random.default_rng(2)
    for rounds, step in ((1, ours.snr_for(0.75)), (2, ours.snr_for(0.4))):
        channel = gaussian(rng, 10_000, 2 * rounds, 1) * 10 ** (step / 20)
        assert brute_force(rng, channel, 2, 4).mean() == pytest.approx(ours.rate, abs=0.02)
        assert ours.throughput(step + 0.01) == pytest.approx(1 / rounds)


@pytest.mark.parametrize("snr", [-3, 1])
def test_the_share_of_one_frame_is_a_little_above_that_of_the_exact_region(snr):
    rng = np.random.default_rng(3)
    channel = gaussian(rng, 1500, 2, 2) * 10 ** (snr / 20)
    first, second = (symbol_information(2, (abs(channel) ** 2).sum(axis=1)) >= 1).T
    both = first & second & (brute_force(rng, channel, 2, 96) >= 2)
    exact = np.mean(both / 2 + (first | second) / 2)
    assert -0.02 < bound(20_000).first_round_share(snr) - exact < 0.05


def test_antennas_that_crowd_one_receiver_are_held_to_the_sum_rate():
    # Each of four would pass alone. Two carry over 2 bits, and three under 3.
    crowded = bound(antennas="4x1", channel="iid")
    assert crowded.first_round_share(3.3) == 0.5
    assert crowded.throughput(3.3) == pytest.approx(0.5 + 0.5 / 2)


def test_the_strongest_receiver_stays_below_the_bound_and_within_4_db():
    full = {"detector": "ep", "cancel": "soft", "restart": 12}
    results, ours = simulate([-3, 3], packets=500, workers=1, **LINK, **full), bound()
    for snr, throughput in zip(*results.curve("throughput"), strict=True):
        assert 0 < snr - ours.snr_for(throughput) < 4


@pytest.mark.parametrize(
    "changes",
    [{"arq": "single"}, {"retransmit": "ir"}, {"rx_correlation": 0.5}, {"antennas": "9x9"}],
)
def test_a_link_that_it_does_not_bound_is_refused(changes):
    with pytest.raises(SettingsError, match="the bound"):
        bound(**changes)
