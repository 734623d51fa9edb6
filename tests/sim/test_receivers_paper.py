"""The search for a throughput, the measuring of costs, and the experiment that uses them."""

import math
from types import SimpleNamespace

import pytest

from harqcomb.experiments import lab, receivers, receivers_table
from harqcomb.experiments.costs import state_bytes, time_receivers
from harqcomb.experiments.receivers_search import Curve
from harqcomb.settings import Settings
from harqcomb.sim.simulate import simulate
from support.commands import command

LINK = {"code": "wimax:576:1/2", "channel": "block", "rounds": 3}


def settings(**changes):
    return Settings.from_mapping(LINK | changes, simulation=True)


class Ramp:
    """A lab whose throughput rises by 0.04 a decibel from 0 dB, up to 0.9."""

    def __init__(self):
        self.asked = []

    def sweep(self, name, snrs, compare, **_):
        self.asked += snrs
        values = {snr: min(max(0.04 * snr, 0), 0.9) for snr in snrs}
        points = [
            {"receiver": "a", "snr_db": snr, "throughput": y, "throughput_ci": [y - 0.01, y + 0.01]}
            for snr, y in values.items()
        ]
        return SimpleNamespace(points=points)


@pytest.mark.parametrize("start", [-3, 12.2, 20])
def test_the_search_finds_a_known_crossing_and_measures_no_point_twice(start):
    ramp = Ramp()
    found = Curve(ramp, "ramp", "a", LINK, 1).reach(0.5, start)
    assert (found.value, found.error) == pytest.approx((12.5, 0.01 / 0.04 / math.sqrt(2)))
    assert len(set(ramp.asked)) == len(ramp.asked) <= 12


def test_a_throughput_out_of_reach_ends_the_search():
    assert str(Curve(Ramp(), "ramp", "a", LINK, 1).reach(0.95, 10)) == "not reached"


def test_measured_memory_is_that_of_the_arrays_that_a_combiner_needs():
    none, llr, kalman = (state_bytes(settings(combiner=each)) for each in ("none", "llr", "kalman"))
    # Two more rounds of 8 LLRs; then a Hermitian 2x2 matrix and a mean. All are float32.
    assert llr - none == pytest.approx(2 * 8 * 4, abs=2)
    assert kalman - none == pytest.approx((4 + 4) * 4, abs=2)


def test_a_timed_link_fails_as_its_snr_says():
    lost, clean = time_receivers([settings(snr=-10), settings(snr=50, cancel="crc")], 3, 2)
    assert (lost.failed, clean.failed) == (1, 0)
    assert lost.seconds > 0 and clean.seconds > 0


def test_the_experiment_runs_from_end_to_end_on_a_small_link(capfd, tmp_path, monkeypatch):
    small = {"antennas": "2x2", "waveform": "none", "csi": "perfect", "channel": "block"}
    build, drawn = Curve.__init__, []

    def small_curve(self, lab, name, label, given, packets):
        build(self, lab, name, label, given | small | LINK | {"restart": 3}, 1)

    few = {name: {name: receivers._LIVE[name]} for name in ("Kalman", "crc")}
    monkeypatch.setattr(Curve, "__init__", small_curve)
    monkeypatch.setattr(receivers_table, "_FAMILIES", few)
    monkeypatch.setattr(receivers, "_LIVE", few["Kalman"] | few["crc"])
    monkeypatch.setattr(receivers, "_LEVELS", (0.4, 0.8))
    starts = {"4x4 block": {"Kalman": (4, 13), "ep, soft": (3, -9)}}
    monkeypatch.setattr(receivers, "_STARTS", starts)
    monkeypatch.setattr(lab.Lab, "size", lambda self, quick, full: min(quick, 2))
    monkeypatch.setattr(lab, "save_figure", lambda figure, path: drawn.append(figure))
    ran = command(capfd, "reproduce", "receivers", "--workers", 1, "--out", tmp_path, "--json")
    assert ran.status == 0 and all(len(axes.patches) == 2 for axes in drawn[0].axes)
    claims = ran.result["papers"]["receivers"]["claims"]
    assert not any("not reached" in claim["measured"] for claim in claims)
    verdicts = {claim["source"]: claim["holds"] for claim in claims}
    assert {"4x4 block, 0.4", "4x4 OFDM, 0.8", "Default live link"} < set(verdicts)
    assert verdicts["4x4 block, 0.4"] is not False


# The SNR in dB for throughputs of 0.4, 0.6 and 0.8, from a separate model of both receivers:
# runs of 100 transmissions, min-sum decoding scaled by 0.75, interpolated between whole decibels.
@pytest.mark.parametrize(
    ("receiver", "snrs"),
    [({}, [2.62, 6.69, 12.21]), (receivers_table.STRONGEST, [1.10, 4.39, 7.20])],
    ids=["Kalman", "ep, soft"],
)
def test_the_plain_and_the_strongest_receiver_agree_with_a_separate_model(receiver, snrs):
    link = receivers._bare("4x4 block") | receiver
    points = simulate(snrs, packets=3000, workers=1, seed=1, **link).points
    assert [each["throughput"] for each in points] == pytest.approx([0.4, 0.6, 0.8], abs=0.025)
