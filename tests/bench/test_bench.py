import sys
import venv

import numpy as np
import pytest

from harqcomb.bench import detectors, estimation_loss, recordings, stages
from harqcomb.bench.peers import batched
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.rows import ROWS
from harqcomb.bench.run import Run
from harqcomb.bench.timing import command as in_new_process
from harqcomb.settings import Settings
from support.commands import command


def bench(capfd, *words):
    ran = command(capfd, "bench", "--quick", "--json", *words)
    assert ran.status == 0, ran.err
    return ran.result["rows"]


def test_ldpc_shows_both_error_rates_and_the_gap(capfd):
    row = bench(capfd, "ldpc")["ldpc"]
    rates = {figure["name"]: figure["details"]["block_error_rate"] for figure in row["figures"]}
    default = "wimax:2304:1/2"
    assert 0 < rates[default] < 0.2 and 0 < rates[f"{default}, float min-sum"] < 0.2
    assert rates["nr:3744, rate 1/2"] < 0.2 and rates["nr:3744, two rounds of full-ir"] < 0.2
    assert [check["met"] for check in row["checks"]] == [True]


def test_nr_shows_a_speed_for_words_that_decode(capfd):
    (figure,) = bench(capfd, "nr")["nr"]["figures"]
    assert figure["unit"] == "Mbit/s" and figure["details"]["block_error_rate"] == 0


def test_text_has_the_machine_and_each_ratio_beside_its_target(capfd):
    ran = command(capfd, "bench", "kalman", "--quick")
    assert ran.status == 0 and "numba target" in ran.out
    ratios = [line for line in ran.out.splitlines() if "ratio to NumPy" in line]
    assert len(ratios) == 2 and all("target at least 30" in line for line in ratios)


@pytest.mark.parametrize("form", batched.FORMS)
def test_numpy_peers_give_the_products_llrs(form):
    settings = Settings.from_mapping(detectors.KALMAN)
    work = detectors.draw(settings, 1, 2, 64)
    arrange, combine = batched.FORMS[form]
    theirs = combine(4, (arrange(work.received[0]), arrange(work.channel[0])))
    np.testing.assert_allclose(detectors.detect(settings, work)[0][0], theirs, rtol=1e-2, atol=1e-2)


def test_absent_peers_are_skipped_by_name(capfd, monkeypatch, tmp_path):
    venv.create(tmp_path, symlinks=True)
    monkeypatch.setenv("PATH", str(tmp_path))
    rows = bench(capfd, "turbo", "qrm", "sim", "--peer-python", tmp_path / "bin/python")
    for row, peer in zip(rows.values(), ("IT++", "Sionna", "Sionna"), strict=True):
        assert [reason.split()[0] for reason in row["skipped"]] == [peer]
        (ours,) = row["figures"]
        assert ours["value"] > 0 and all(0 < rate < 0.5 for rate in ours["details"].values())
        assert not row["checks"]


def test_rows_that_need_gnuradio_are_skipped_by_name(capfd, monkeypatch):
    monkeypatch.setitem(sys.modules, "gnuradio.gr", None)
    names = [name for name, row in ROWS.items() if row.needs_gnuradio]
    rows = bench(capfd, *names)
    assert list(rows) == names
    for name, row in rows.items():
        assert row["skipped"][0].startswith(f"{name} needs GNU Radio") and not row["figures"]


def test_a_broken_peer_is_a_failure_and_not_a_skip(capfd):
    ran = command(capfd, "bench", "qrm", "--quick", "--json", "--peer-python", "false")
    row = ran.result["rows"]["qrm"]
    assert ran.status == 1 and "Sionna" in row["error"] and not row["skipped"]


def test_a_command_that_fails_gives_its_reason():
    with pytest.raises(BenchError, match="there is no command"):
        in_new_process("nothing")


def test_profile_reaches_every_stage(tmp_path):
    recording = recordings.record(Run(tmp_path, True, sys.executable), 30_000)
    assert all(cost > 0 for cost in stages.stage_costs(recording, 1).values())


@pytest.mark.parametrize(("words", "count"), [([], 20), (["--quick"], 17)])
def test_the_rows_on_request_do_not_lengthen_a_default_run(capfd, monkeypatch, words, count):
    monkeypatch.setattr("harqcomb.cli.bench.measure_row", lambda *_: Result())
    rows = command(capfd, "bench", "--json", *words).result["rows"]
    assert len(rows) >= count
    assert not rows.keys() & {"goodput", "estimation", "feedback", "radio", "soak"}


@pytest.mark.parametrize("guess", [-3, 4, 9])
def test_the_snr_for_a_throughput_is_found_from_either_side(guess):
    def point(snr):
        return {"throughput": snr / 10, "frames_missed": snr, "frames": 100}

    assert estimation_loss.crossing_snr(point, 0.425, guess) == pytest.approx((4.25, 0.04))


def test_targets_are_judged_in_their_direction():
    result = Result()
    for value in (1, 3):
        result.at_least("ratio", value, 2)
        result.at_most("seconds", value, 2)
    assert [check.met for check in result.checks] == [False, True, True, False]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ldcp"], "ldpc"),
        (["--peer-python", "/nowhere"], "not a program"),
        (["ldpc", "--packets", "5"], "bench estimation or soak"),
        (["soak", "--packets", "0"], "whole number from 1"),
        (["radio", "--rates", "1,nan"], "'nan' must be a number"),
        (["radio", "--link=--antenas 4x4"], "--antenas"),
        (["feedback", "--link=--modulation 17qam"], "17qam"),
        (["goodput", "--figure", "/nowhere/a.png"], "/nowhere"),
    ],
)
def test_bad_input_is_one_line(capfd, words, cause):
    ran = command(capfd, "bench", *words)
    assert ran.status == 2 and not ran.out and cause in ran.err and ran.err.count("\n") == 1
