"""The Kalman and refining experiments from end to end, on links small enough for a test."""

import math
from contextlib import ExitStack

import pytest
from scipy.special import ndtr

from harqcomb import Results, Settings
from harqcomb.sim.batch import run_batch
from harqcomb.sim.papers import lab
from harqcomb.sim.papers.claims import snr_at, within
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


def test_a_threshold_is_exact_on_a_gaussian_waterfall_and_unknown_outside_it():
    points = [
        {"receiver": "a", "snr_db": snr, "packets": 1e6, "per": ndtr(1 - snr), "work": {}}
        for snr in (0, 2, 4)
    ]
    results = Results({}, {"a": {}}, points, "")
    assert snr_at(results, "a", "per", 0.1) == pytest.approx(2.2816, abs=1e-3)
    assert math.isnan(snr_at(results, "a", "per", 1e-5))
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
