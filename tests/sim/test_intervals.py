import numpy as np
import pytest

from harqcomb import simulate
from harqcomb.sim.tally import Ratio


def covers(errors, packets, clump, truth):
    low, high = Ratio.of(errors, packets).share_interval(len(errors), clump)
    return low <= truth <= high


@pytest.mark.parametrize(("share", "runs"), [(0.3, 8), (0.02, 40), (0.002, 40)])
def test_intervals_cover_the_truth_when_packets_fail_in_clumps(share, runs):
    rng, packets = np.random.default_rng(0), np.full(runs, 8 * 25)
    trials = 8 * rng.binomial(25, share, (1000, runs))
    assert np.mean([covers(errors, packets, 8, share) for errors in trials]) > 0.92
    binomial = abs(trials.mean(axis=1) / 200 - share) < 1.96 * np.sqrt(
        share * (1 - share) / packets.sum()
    )
    assert binomial.mean() < 0.65


def test_independent_packets_get_about_wilsons_interval():
    errors = np.random.default_rng(1).binomial(1, 0.1, 10_000)
    low, high = Ratio.of(errors, np.ones_like(errors)).share_interval(10_000, 1)
    assert high - low == pytest.approx(2 * 1.96 * errors.std() / 100, rel=0.01)


def test_intervals_match_the_scatter_between_seeds_of_a_real_link():
    link = {
        "antennas": "4x4",
        "code": "wimax:576:1/2",
        "channel": "block",
        "rounds": 2,
        "restart": 6,
    }
    points = [simulate(2, packets=1, seed=seed, workers=1, **link).points[0] for seed in range(40)]
    shares = np.array([point["undecoded"][1] for point in points])
    low, high = np.transpose([point["undecoded_ci"][1] for point in points])
    assert np.mean((low < shares.mean()) & (shares.mean() < high)) >= 0.85
    assert np.mean(high - low) < 1.5 * 2 * 1.96 * shares.std()


def test_a_few_fades_without_errors_do_not_pass_for_many_packets():
    link = {"waveform": "ofdm", "doppler": 0, "frame_symbols": 6, "processes": 1, "rounds": 1}
    (point,) = simulate(60, packets=1, workers=1, **link).points
    assert point["per"] == 0 and point["packets"] == 80 and point["per_ci"][1] > 0.5
