"""`waveform = nr` in the simulator."""

from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

from harqcomb import Results, Settings, SettingsError, simulate
from harqcomb.channel.profiles import PROFILES
from harqcomb.nr import NrGrant
from harqcomb.sim.nr.channel import GridChannel
from harqcomb.sim.nr.runs import check_nr
from harqcomb.sim.nr.scenario import Scenario
from support.commands import command

SMALL = {"preset": "nr-pusch", "grant": "prbs=4:mcs=10", "antennas": "2x2", "workers": 1}


def responses(draws, **changes):
    """(draws, rx, symbols, subcarriers) of the first layer, 3 slots after the start."""
    link = Settings.from_preset("nr-pusch", grant="prbs=2:scs_hz=15000", snr=100, **changes)
    channel, sent = GridChannel(Scenario(link)), np.zeros((2, 14, 24), np.complex64)
    sent[0] = 1
    seeds = np.random.SeedSequence(0).spawn(draws)
    return np.array([channel.receive([(sent, channel.draw(0, seed), 3)], seed) for seed in seeds])


def test_the_channel_has_its_correlations_in_time_frequency_and_space():
    gains = responses(600, channel="eva", doppler=400, rx_correlation=0.6)
    products = (gains * gains[:, :1, :1, :1].conj()).mean(axis=0)
    delays, powers = map(np.array, PROFILES["eva"])
    shares = 10 ** (powers / 10) / (10 ** (powers / 10)).sum()
    across = np.exp(-2j * np.pi * 15e-6 * np.outer(range(24), delays)) @ shares
    along, between = j0(2 * np.pi * 400 * np.arange(14) / 14000), 0.6 ** np.arange(4)
    np.testing.assert_allclose(products, np.einsum("a,t,f->atf", between, along, across), atol=0.13)


@pytest.mark.parametrize(
    ("changes", "fourth"), [({"channel": "awgn"}, 1), ({"k_factor": 3}, 23 / 16)]
)
def test_a_line_of_sight_keeps_the_power_and_fades_less(changes, fourth):
    powers = abs(responses(400, **changes)) ** 2
    assert (powers.mean(), (powers**2).mean()) == pytest.approx((1, fourth), rel=0.07)


def test_the_preset_is_the_reference_channel_with_the_noise_that_was_asked_for():
    link = Settings.from_preset("nr-pusch", channel="awgn", snr=7)
    scenario, seed = Scenario(link), np.random.SeedSequence(0)
    channel = GridChannel(scenario)
    assert scenario.first.payload_bits == 77896  # G-FR1-A4-27
    noise = channel.receive([], seed)
    assert 10 * np.log10(noise.var()) == pytest.approx(-7, abs=0.05)


@pytest.mark.parametrize(("arq", "users"), [("single", 1), ("per-antenna", 2)])
def test_the_measures_at_both_ends_of_a_curve(arq, users):
    low, high = simulate([-40, 40], packets=20, arq=arq, rounds=2, **SMALL).points
    assert (low["undecoded"], low["throughput"], low["mean_rounds"]) == ([1, 1], 0, 2)
    assert low["ber"] == pytest.approx([0.5, 0.5], abs=0.02)
    assert (high["undecoded"], high["throughput"], high["residual_ber"]) == ([0, 0], 1, [0, 0])
    size, crc, coded = {1: 1544, 2: 768}[users], 16, 4 * 144 * 4 * 2 // users
    assert high["goodput"] == pytest.approx(users * size / (4 * 12 * 14))
    assert (high["packets_per_frame"], high["code_rate"]) == (users, (size + crc) / coded)
    assert high["ebn0_db"] == pytest.approx(40 - 10 * np.log10(4 * high["code_rate"]))


def test_receivers_meet_the_same_slots_and_versions_differ_as_they_should():
    compare = {
        "llr": {"retransmit": "chase", "combiner": "llr"},
        "symbols": {"retransmit": "chase"},
        "versions": {},
        "rv": {"retransmit": "chase", "grant": {"prbs": 4, "mcs": 10, "rv": [0, 2, 3, 1]}},
    }
    llr, symbols, versions, rv = simulate(-1, packets=100, compare=compare, **SMALL).points
    assert llr["ber"][0] == symbols["ber"][0] == versions["ber"][0] > 0
    assert llr["throughput"] < symbols["throughput"] and llr["throughput"] < versions["throughput"]
    assert rv["counts"] == versions["counts"]


def test_the_command_stores_resumes_and_plots_with_any_workers(tmp_path, capfd):
    words = "sim", "--preset", "nr-pusch", "--snr=-3,0", "--out", tmp_path / "nr.json"
    words += "--compare", "grant=dmrs_symbols=2,7,11:prbs=4:mcs=10", "--antennas", "2x2"
    for more in (("--packets", 25, "--workers", 1), ("--packets", 50, "--workers", 2)):
        ran = command(capfd, *words, *more)
        assert ran.status == 0 and "warning" not in ran.err
    grant = {"prbs": 4, "mcs": 10, "dmrs_symbols": (2, 7, 11)}
    whole = simulate([-3, 0], packets=50, **SMALL | {"grant": grant})
    resumed = Results.load(tmp_path / "nr.json")
    assert [each["counts"] for each in resumed.points] == [each["counts"] for each in whole.points]
    reseeded = simulate(0, packets=50, seed=1, **SMALL | {"grant": grant})
    assert reseeded.points[0]["counts"] != whole.points[1]["counts"]
    assert command(capfd, "plot", tmp_path / "nr.json", "--out", tmp_path / "nr.png").status == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"modulation": "64qam"}, "mcs in grant"),
        ({"cfo": 100}, "cfo does not apply"),
        ({"csi": "perfect"}, "csi does not apply"),
        ({"retransmit": "ir"}, "rv in grant"),
        ({"channel": "block"}, "delay profile"),
        ({"antennas": "8x8"}, "up to 4 layers"),
        ({"antennas": "8x8", "arq": "group:4"}, "neighbouring pairs"),
        ({"cancel": "soft"}, "none, decoded or crc"),
        ({"grant": "prb=4"}, "Did you mean prbs"),
        ({"grant": "layers=2"}, "antennas and arq"),
        ({"grant": "dmrs_ports=0,1000"}, "2 ports"),
        ({"grant": "mcs=29"}, "code rate"),
        ({"grant": "slot=25"}, "frame's 20"),
        ({"grant": "prbs"}, "KEY=VALUE"),
        ({"grant": "transform_precoding=true"}, "transform precoding"),
    ],
    ids=str,
)
def test_what_cannot_be_simulated_is_refused_by_name(changes, cause):
    with pytest.raises(SettingsError, match=cause):
        simulate(0, **SMALL | changes)


def test_a_modulation_at_its_default_is_pointed_out():
    with pytest.warns(UserWarning, match="modulation = 16qam has no effect"):
        simulate(20, packets=1, modulation="16qam", **SMALL)


@pytest.mark.parametrize("name", ["tx", "loopback"])
def test_a_live_link_refuses_it(name, tmp_path, capfd):
    (tmp_path / "a").write_bytes(b"a")
    words = [] if name == "loopback" else ["--radio", f"file:{tmp_path / 'b'}"]
    ran = command(capfd, name, "--preset", "nr-pusch", "--send", tmp_path / "a", *words)
    assert ran.status == 2 and "for sim only" in ran.err


KEYS = [*(each.name for each in fields(NrGrant)), "scs_hz", "uci"]
VALUES = st.integers(-1, 14).map(str) | st.text("012,:=-e. a", max_size=5)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=3))
def test_any_grant_is_taken_or_refused(keys):
    try:
        link = Settings.from_preset("nr-pusch", grant={"prbs": 2} | keys)
        check_nr(link)
    except SettingsError:
        return
    assert Settings.from_mapping(link.to_mapping()) == link
