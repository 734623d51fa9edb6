"""The simulator against closed forms and an independent implementation's curves."""

import numpy as np
import pytest

from harqcomb import simulate
from harqcomb.experiments.claims import snr_at

SHORT = {"antennas": "4x4", "code": "wimax:576:1/2", "arq": "single", "rounds": 3, "workers": 1}


def threshold(snr, round, tolerance, packets=2000, **settings):
    """The SNR of 10% errors, or NaN if it is further than the tolerance from `snr`."""
    results = simulate([snr - tolerance, snr + tolerance], packets=packets, **settings)
    return snr_at(results, "default", "undecoded", 0.1, round).value


# From an independent float32 implementation: normalised min-sum 0.75, 20 iterations, exact LLRs.
@pytest.mark.parametrize(
    ("modulation", "combiner", "snrs"),
    [
        ("qpsk", "kalman", [-0.677, -5.886, -8.179]),
        ("qpsk", "llr", [-0.681, -5.250, -7.632]),
        ("16qam", "kalman", [7.249, 0.193, -2.413]),
        ("16qam", "llr", [7.226, 2.545, 0.199]),
    ],
)
def test_the_default_decoder_is_within_02_db_of_the_reference(modulation, combiner, snrs):
    for round, snr in enumerate(snrs, 1):
        ours = threshold(snr, round, 0.3, modulation=modulation, combiner=combiner, **SHORT)
        assert abs(ours - snr) < 0.2


# The same implementation, on the Kalman paper's link.
@pytest.mark.parametrize(
    ("arq", "combiner", "snrs"),
    [
        ("single", "kalman", [5.087, -2.045, -4.626]),
        ("single", "llr", [5.079, -0.612, -3.345]),
        ("per-antenna", "kalman", [4.873, -1.950, -4.636]),
        ("per-antenna", "llr", [4.997, -0.633, -3.356]),
    ],
)
def test_the_kalman_papers_link_is_within_015_db_of_the_reference(arq, combiner, snrs):
    link = {"preset": "kalman-paper", "arq": arq, "combiner": combiner, "workers": 1}
    for round, snr in enumerate(snrs, 1):
        assert abs(threshold(snr, round, 0.2, 1500, **link) - snr) < 0.15


# The same implementation, on the refining paper's link at 8x8 and 2 dB: the shares undecoded after
# each round, and the half-widths of their 95% intervals.
@pytest.mark.parametrize(
    ("cancel", "depth", "shares", "widths"),
    [
        ("none", 0, [0.9517, 0.6276, 0.2225], [0.0048, 0.0128, 0.0116]),
        ("none", 1, [0.9467, 0.2479, 0.0182], [0.0050, 0.0121, 0.0028]),
        ("none", 2, [0.9472, 0.2571, 0.0039], [0.0056, 0.0131, 0.0019]),
        ("cshic", 0, [0.9075, 0.5464, 0.1981], [0.0088, 0.0168, 0.0171]),
        ("cshic", 2, [0.8818, 0.3138, 0.0128], [0.0101, 0.0140, 0.0037]),
    ],
)
def test_refining_agrees_with_the_reference(cancel, depth, shares, widths):
    link = {"preset": "refining-paper", "antennas": "8x8", "cancel": cancel, "refine": depth}
    (point,) = simulate(2, packets=4000, regenerate="decisions", workers=1, **link).points
    low, high = np.transpose(point["undecoded_ci"])
    assert np.all((low < np.add(shares, widths)) & (np.subtract(shares, widths) < high))


def test_two_chase_rounds_on_awgn_gain_exactly_3_db():
    link = {"antennas": "1x1", "channel": "awgn", "modulation": "qpsk", "code": "wimax:576:1/2"}
    first, second = (threshold(snr, r, 0.3, workers=1, **link) for r, snr in ((1, 1.7), (2, -1.3)))
    assert first - second == pytest.approx(3.01, abs=0.1)


def test_block_fading_follows_the_outage_probability():
    """A packet fails about when its one Rayleigh gain is below the code's AWGN threshold."""
    link = {
        "antennas": "1x1",
        "modulation": "qpsk",
        "code": "wimax:2304:1/2",
        "rounds": 2,
        "workers": 1,
    }
    awgn = simulate("0.8:1.6:0.2", packets=500, channel="awgn", **link)
    need = 10 ** ((snr_at(awgn, "default", "undecoded", 0.5, 1).value - 4) / 10)
    (point,) = simulate(4, packets=6000, channel="block", **link).points
    outage = [1 - np.exp(-need), 1 - np.exp(-need) * (1 + need)]
    np.testing.assert_allclose(point["undecoded"], outage, atol=0.015)


@pytest.mark.parametrize(
    ("antennas", "arq", "retransmit", "snr"),
    [
        ("4x4", "single", "chase", -2.5),
        ("4x4", "per-antenna", "chase", -2.5),
        ("4x4", "per-antenna", "ir", -3),
        ("16x16", "single", "chase", -8.5),
    ],
)
def test_kalman_and_qr_decide_as_the_stacked_combiner_and_beat_llr(antennas, arq, retransmit, snr):
    compare = {name: {"combiner": name} for name in ("stacked", "kalman", "qr", "llr")}
    link = {"antennas": antennas, "arq": arq, "retransmit": retransmit, "restart": 4}
    results = simulate(snr, packets=60, compare=compare, preset="kalman-paper", workers=1, **link)
    stacked, kalman, qr, llr = (point["undecoded"] for point in results.points)
    assert stacked == kalman == qr
    assert 0 < kalman[1] < llr[1] - 0.2


def test_evenly_spread_parity_makes_later_rounds_of_ir_better_than_chase():
    compare = {name: {"retransmit": name} for name in ("chase", "ir", "full-ir")}
    link = {"antennas": "1x1", "channel": "awgn", "rounds": 6, "preset": "kalman-paper"}
    results = simulate([-3.5, 1.2], packets=300, compare=compare, workers=1, **link)
    second = {name: results.curve("undecoded", 2, name)[1][1] for name in compare}
    assert second["full-ir"] < second["ir"] < second["chase"] - 0.2
    # Rounds 4 to 6 have wrapped past the mother code, and still help.
    assert results.curve("undecoded", 3, "full-ir")[1][0] > 0.9
    assert results.curve("undecoded", 6, "full-ir")[1][0] < 0.01


def test_refining_removes_the_error_floor_of_hard_cancellation_at_16x32():
    compare = {f"{c} {d}": {"cancel": c, "refine": d} for c in ("cshic", "cihic") for d in (0, 1)}
    results = simulate(
        -5, packets=300, compare=compare, preset="refining-paper", restart=9, workers=1
    )
    per = {point["receiver"]: point["per"] for point in results.points}
    assert min(per["cshic 0"], per["cihic 0"]) > 0.1 > 0.02 > max(per["cshic 1"], per["cihic 1"])


def test_groups_bundling_and_blanking_count_what_they_send():
    compare = {"plain": {}, "bundling": {"bundling": True}, "blanking": {"blanking": True}}
    link = SHORT | {"arq": "group:2", "modulation": "qpsk", "channel": "block"}
    plain, bundling, blanking = simulate(-1, packets=3000, compare=compare, **link).points
    for point in (plain, blanking):
        assert point["mean_rounds"] == pytest.approx(1 + sum(point["undecoded"][:2]))
    assert bundling["mean_rounds"] > 1.1 + sum(bundling["undecoded"][:2])
    assert plain["packets_per_frame"] == pytest.approx(2 * plain["throughput"])
    assert (
        bundling["packets_per_frame"] < blanking["packets_per_frame"] < 2 * blanking["throughput"]
    )
    assert blanking["undecoded"][1] < plain["undecoded"][1]
