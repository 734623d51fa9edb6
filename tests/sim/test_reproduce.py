"""The Kalman and refining experiments from end to end, on links small enough for a test."""

import math
from contextlib import ExitStack

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import beta

from harqcomb import Results, Settings
from harqcomb.experiments import lab
from harqcomb.experiments.claims import Claim, Reading, about, positive, snr_at, within
from harqcomb.sim.batch import run_batch
from harqcomb.sim.simulate import LazyWorkers
from harqcomb.sim.workers import Task
from support.commands import command


@pytest.mark.parametrize(
    ("paper", "figures"), [("kalman", range(1, 5)), ("refining", range(6, 19))]
)
def test_every_figure_is_drawn_and_every_claim_measured(
    paper, figures, capfd, tmp_path, monkeypatch
):
    sweep, drawn = lab.Lab.sweep, {}

    def small_sweep(self, name, snr, compare, *, preset, **settings):
        snr = snr if name == "long-run" else [-6, 0, 6, 18]
        link = {"antennas": "2x2", "code": "wimax:576:1/2", "coded_bits": 384, "restart": 3}
        shared = f"{len(compare)}-{'-'.join(compare)[-8:]}"
        return sweep(self, shared, snr, compare, preset=preset, packets=1, **link)

    def note(figure, path):
        drawn[path.stem] = min(len(axes.lines) for axes in figure.axes)

    monkeypatch.setattr(lab.Lab, "sweep", small_sweep)
    monkeypatch.setattr(lab, "save_figure", note)
    ran = command(capfd, "reproduce", paper, "--workers", 1, "--out", tmp_path, "--json")
    assert ran.status == 0 and all(drawn[f"fig{number}"] > 0 for number in figures)
    claims = ran.result["papers"][paper]["claims"]
    assert len(claims) > 20 and all(claim["measured"] for claim in claims)
    assert any(claim["holds"] for claim in claims)


def waterfall(errors, packets):
    """From the errors at 0, 2 and 4 dB."""
    points = [
        {"receiver": "a", "snr_db": 2 * i, "packets": packets, "per": count / packets, "work": {}}
        | {"per_ci": list(beta.ppf([0.025, 0.975], count + 0.5, packets - count + 0.5))}
        for i, count in enumerate(errors)
    ]
    return Results({}, {"a": {}}, points, "")


def test_the_interval_of_a_threshold_covers_the_truth_and_is_not_much_wider_than_it_must_be():
    counts = np.random.default_rng(0).binomial(1000, ndtr([1, 0, -1.5]), (300, 3))
    found = [snr_at(waterfall(each, 1000), "a", "per", ndtr(-0.75)) for each in counts]
    assert 0.92 < np.mean([abs(each.value - 3) < each.error for each in found]) < 0.99


@pytest.mark.parametrize(
    ("claimed", "value", "error", "holds"),
    [
        (0.5, -0.5, 0.1, False),
        (0.5, 0.1, 0.1, False),
        (0.5, 0.5, 0.2, True),
        (0.5, 0.5, 0.6, None),
        (2, 1.25, 0.1, False),
        (6, 5.5, 0.4, True),
        (6, 4.9, 0.4, None),
        (6, math.nan, math.nan, None),
    ],
)
def test_a_gain_holds_only_if_its_whole_interval_is_near_the_claim(claimed, value, error, holds):
    assert about(claimed, Reading(value, error)) is holds


def test_a_lead_must_clear_its_interval_and_a_tie_is_no_lead():
    first, second = Reading(3, 0.3), Reading(2.6, 0.4)
    assert (first - second).error == pytest.approx(0.5)
    assert [positive(first - each) for each in (Reading(2, 0.4), second, first)] == [
        True,
        None,
        False,
    ]


def test_another_scenario_explains_a_claim_and_never_confirms_it():
    row = Claim("Fig. 1", "a gain", "3 dB", True, "scenario").to_json()
    assert (row["holds"], row["verdict"]) == (None, "explains")


def test_a_threshold_is_exact_on_a_gaussian_waterfall_and_unknown_outside_it():
    results = waterfall(1e6 * ndtr([1, -1, -3]), 1e6)
    assert snr_at(results, "a", "per", 0.1).value == pytest.approx(2.2816, abs=1e-3)
    assert math.isnan(snr_at(results, "a", "per", 1e-5).value)
    assert [within(0, 1, 0.5, each) for each in (1, 2, math.nan)] == [True, False, None]


def test_a_sweep_takes_no_batch_that_an_earlier_one_left_with_its_workers(tmp_path):
    link = {"code": "wimax:576:1/2", "antennas": "2x2", "packets": 1}
    with ExitStack() as stack:
        pool = LazyWorkers(stack, 2, None)
        hopeless = Settings.from_mapping({"code": link["code"], "snr": -30}, simulation=True)
        for first in range(4):
            pool.get().submit(Task(0, run_batch, hopeless, first, 1))
        shared = lab.Lab(tmp_path, False, pool, False)
        (point,) = shared.sweep("clean", 60, {"a": {}}, preset="kalman-paper", **link).points
    assert point["packets"] and not any(point["undecoded"])
