"""Goodput in bits, for fixed and adaptive links."""

import pytest

from harqcomb import Settings, plot, simulate
from harqcomb.sim.batch import run_batch
from harqcomb.sim.results import Results

CODE = "wimax:576:1/2"  # 32 bytes of payload


def point(**settings):
    settings = Settings.from_mapping({"code": CODE} | settings, simulation=True)
    return run_batch(settings, 0).measures(settings.rounds, settings.streams)


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ({}, 2 * 256 / 144),
        ({"arq": "single"}, 256 / 72),
        # 832 vectors hold five blocks, and the rest is wasted.
        ({"waveform": "ofdm", "frame_symbols": 2, "processes": 1}, 2 * 5 * 256 / 832),
    ],
)
def test_without_errors_it_is_the_payload_over_the_channel_uses(link, expected):
    assert point(snr=40, **link)["goodput"] == pytest.approx(expected)


def test_with_errors_it_follows_the_packets_delivered():
    measured = point(snr=3, blanking=True)
    low, high = measured["goodput_ci"]
    assert low < measured["goodput"] < high < 2 and "choices" not in measured
    assert measured["goodput"] == pytest.approx(measured["packets_per_frame"] * 256 / 144)


def test_adaptation_beats_a_wrong_setting_either_way_and_its_results_are_kept(tmp_path):
    compare, out = {"fixed": {}, "adapt": {"adapt": True}}, tmp_path / "out.csv"
    results = simulate(
        [-3, 30], code=CODE, restart=30, packets=1, compare=compare, workers=1, out=out
    )
    fixed, adaptive = (results.curve("goodput", receiver=name)[1] for name in compare)
    assert (adaptive > 1.5 * fixed).all()
    for each in results.points[2:]:
        assert sum(each["choices"].values()) == pytest.approx(1) and not each["undetected"]
    assert Results.load(out.with_suffix(".json")).points == results.points
    assert "goodput_low" in out.read_text() and "choices_qpsk 1/2" in out.read_text()
    assert len(plot(results, "goodput").axes[0].lines) == 2


def test_on_the_air_no_choice_changes_before_a_round_trip():
    link = {"waveform": "ofdm", "frame_symbols": 2, "rounds": 1, "restart": 3, "snr": 45}
    choices = point(adapt=True, **link)["choices"]
    assert choices["16qam 1/2"] == pytest.approx(1 / 3) and choices["256qam 5/6"] > 0.3
