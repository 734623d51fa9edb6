"""Axes, error rates before and after the decoder, and the SNR at a target, against closed forms."""

from math import comb

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

from harqcomb import Results, Settings, SettingsError, simulate
from harqcomb.sim.crossing import crossing
from support.released import SAMPLES

LINK = {"code": "wimax:576:1/2", "packets": 2000, "workers": 1}
SCALAR = LINK | {"antennas": "1x1", "channel": "awgn", "rounds": 1}
MESSAGE = 96
Q = norm.sf


def linear(decibels):
    return 10 ** (np.asarray(decibels) / 10)


def assert_agrees(results, measure, expected, round=None):
    """Within twice the 95% interval, which itself must be narrow enough to mean something."""
    found, band = (results.curve(name, round)[1] for name in (measure, f"{measure}_ci"))
    width = band[:, 1] - band[:, 0]
    assert (abs(found - expected) < width).all() and (width < 0.2 * found).all()


@pytest.fixture(scope="module")
def repetition(tmp_path_factory):
    """A link whose code sends each bit twice, so that its decoder has a closed form too."""
    path = tmp_path_factory.mktemp("code") / "twice.txt"
    np.savetxt(path, np.tile(np.eye(MESSAGE), 2), "%d")
    return SCALAR | {"code": f"file:{path}", "modulation": "qpsk", "decoder": "sum-product"}


@pytest.mark.parametrize(
    ("changes", "rate"),
    [
        ({"modulation": "bpsk"}, 1 / 2),
        ({"modulation": "qpsk", "code": "nr:600", "coded_bits": 800}, 3 / 4),
        ({"modulation": "qpsk", "code": "umts:100", "rounds": 2, "rearrange": "ssc"}, 100 / 312),
    ],
)
def test_uncoded_ber_against_ebn0_is_the_textbook_curve(changes, rate):
    results = simulate([0, 4], axis="ebn0", **SCALAR | changes)
    assert results.curve("code_rate", axis="ebn0")[0].tolist() == [0, 4]
    assert results.points[0]["code_rate"] == rate
    assert_agrees(results, "uncoded_ber", Q(np.sqrt(2 * rate * linear([0, 4]))))


@pytest.mark.parametrize("changes", [{}, {"rounds": 2, "rearrange": "bsi", "combiner": "llr"}])
def test_uncoded_rates_of_16qam(changes):
    results, d = simulate([9, 13], **SCALAR | changes), np.sqrt(linear([9, 13]) / 5)
    assert_agrees(results, "uncoded_ser", 1 - (1 - 1.5 * Q(d)) ** 2)
    assert_agrees(results, "uncoded_ber", (3 * Q(d) + 2 * Q(3 * d) - Q(5 * d)) / 4)


def test_zero_forcing_against_total_snr_has_the_diversity_of_theory():
    link = {"antennas": "2x3", "modulation": "qpsk", "detector": "zf", "arq": "single"}
    results = simulate([3, 9], axis="total-snr", rounds=2, **LINK | link)
    per_bit, branches = linear([3, 9]) / 4, 2
    p = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    terms = (comb(branches - 1 + i, i) * (1 - p) ** i for i in range(branches))
    assert_agrees(results, "uncoded_ber", p**branches * sum(terms))
    assert results.curve("per")[0] == pytest.approx(np.array([3, 9]) - 3.0103, abs=1e-4)


def test_uncoded_rates_owe_nothing_to_the_decoder():
    compare = {cancel: {"cancel": cancel} for cancel in ("none", "crc", "soft")}
    results = simulate(9, compare=compare, rounds=1, restart=3, **LINK | {"packets": 1})
    assert len({point["uncoded_ber"] for point in results.points}) == 1
    assert len({point["per"] for point in results.points}) > 1


def test_a_beam_spends_the_energy_of_all_antennas_on_one_symbol():
    link = {"antennas": "4x1", "precoding": "svd", "modulation": "qpsk", "arq": "single"}
    results = simulate(0, axis="ebn0", rounds=1, **LINK | link)
    per_bit = 1 / 2  # of each coded bit, on each of the four branches
    p = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    assert_agrees(
        results, "uncoded_ber", p**4 * sum(comb(3 + i, i) * (1 - p) ** i for i in range(4))
    )


def test_residual_ber_counts_the_packets_that_passed_earlier(repetition):
    results = simulate(3, **repetition | {"rounds": 2, "packets": 200_000})
    once, twice = np.sqrt(2 * linear(3)), np.sqrt(4 * linear(3))
    # A bit stays wrong if it is after both rounds, unless the first had every bit right.
    both = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]]).cdf([-once, -twice])
    lucky = (Q(twice) - both) * (1 - Q(once)) ** (MESSAGE - 1)
    assert_agrees(results, "residual_ber", Q(once), 1)
    assert_agrees(results, "residual_ber", Q(twice) - lucky, 2)
    (point,) = results.points
    assert point["residual_ber"][1] == pytest.approx(point["ber"][1] * point["undecoded"][0])


def test_the_snr_at_a_target_holds_the_true_one(repetition):
    def per(snr):
        return 1 - (1 - Q(np.sqrt(2 * linear(snr)))) ** MESSAGE

    results = simulate("4:9:1", **repetition | {"packets": 20_000})
    for target in (0.3, 0.1, 0.02):
        snr, low, high = results.snr_at(target)
        assert low < snr < high < low + 0.25
        assert low < brentq(lambda x, target=target: per(x) - target, 0, 20) < high
    assert results.snr_at(0.9, "throughput").snr == pytest.approx(results.snr_at(0.1).snr, abs=0.15)
    assert results.snr_at(0.1, axis="ebn0") == results.snr_at(0.1)  # one bit a symbol
    missed = results.snr_at(1e-9)
    assert np.isnan(missed.snr) and missed[1:] == (9, np.inf)
    assert results.snr_at(0.99)[1:] == (-np.inf, 4)


@pytest.mark.parametrize(("step", "packets"), [(0.25, 500), (0.5, 5000), (1, 10**6), (4, 100)])
def test_the_interval_covers_however_coarse_the_sweep(step, packets):
    rng, true, covered = np.random.default_rng(1), norm.isf(0.05), 0
    for _ in range(60):
        snr = np.arange(-4, 6, step) + rng.uniform(0, step)
        errors = rng.binomial(packets, Q(snr))
        share, z = errors / packets, 1.96**2 / packets
        half = np.sqrt(z * share * (1 - share) + z**2 / 4)
        band = np.stack([share + z / 2 - half, share + z / 2 + half], 1).clip(0) / (1 + z)
        found = crossing(snr, share, band, 0.05)
        assert found.low <= found.snr <= found.high
        covered += found.low <= true <= found.high
    assert covered >= 54


def test_a_round_is_used_or_refused():
    results = simulate([4, 7], **LINK | {"packets": 1, "restart": 8})
    first = results.curve("undecoded", 1)[1].tolist()
    assert results.curve("per", round=1)[1].tolist() == first != results.curve("per")[1].tolist()
    assert np.array_equal(results.curve("per_ci", 1)[1], results.curve("undecoded_ci", 1)[1])
    for call, cause in [
        (lambda: results.curve("throughput", round=1), "no value for each round"),
        (lambda: results.curve("per", round=1.5), "from 1 to 4"),
        (lambda: results.curve("per", axis="esn0"), "total-snr"),
        (lambda: results.snr_at(0), "target"),
        (lambda: results.snr_at(1, "packets"), "measure"),
        (lambda: simulate(0, axis="ebn0", adapt=True), "adapt"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            call()


def test_released_results_can_be_drawn_against_every_axis():
    results = Results.load(SAMPLES / "results.json")
    label = next(iter(results.receivers))
    link = Settings.from_mapping(results.settings | {"snr": 0})
    snr, total, ebn0 = (
        results.curve("per", None, label, axis=axis)[0] for axis in ("snr", "total-snr", "ebn0")
    )
    assert link.code.endswith(":1/2") and total == pytest.approx(snr + 10 * np.log10(link.tx))
    assert ebn0 == pytest.approx(snr - 10 * np.log10(link.bits_per_symbol / 2))


def test_simulate_takes_settings():
    words, stop = {"code": "wimax:576:1/2", "restart": 4}, {"packets": 1, "workers": 1}
    link = Settings(waveform="none", cancel="none", hopping="none", **words)

    def counts(*arguments, **keywords):
        return simulate(7, *arguments, **stop, **keywords).points[0]["counts"]

    assert counts(link) == counts(**words) == counts(compare={"a": link}, rounds=2)
    assert counts(link, combiner="llr") == counts(combiner="llr", **words) != counts(link)
    for call in (lambda: simulate(link, 7), lambda: simulate(7, link, preset="qr-paper")):
        with pytest.raises(SettingsError, match="ettings"):
            call()
