"""What each release wrote must keep its meaning.

The files in samples/ stand for those that users hold. Add to them, and never make them again. The
tests of this folder use only what is public, so no change of the inside may need a change here.
"""

import csv
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from harqcomb import Results, Settings, SettingsError
from support.commands import command
from support.released import CONTENT, SAMPLES, stored

RECORDINGS = ["as-written", "two-rounds", "four-antennas", "pusc", "single-carrier"]
RECORDINGS += ["0.2/hopping", "0.2/goodput", "0.2/wide"]


@pytest.mark.parametrize("name", RECORDINGS)
def test_rx_decodes_a_recording_with_no_flags(name, capfd, tmp_path):
    ran = command(capfd, "rx", "--radio", SAMPLES / name, "--receive", tmp_path / "copy", "--json")
    assert ran.status == 0 and (tmp_path / "copy").read_bytes() == CONTENT


@pytest.mark.parametrize(("name", "rounds"), [("two-rounds", [0, 1]), ("0.2/wide", [0, 1, 0, 0])])
def test_the_rounds_of_a_recording_are_combined(name, rounds, capfd):
    line = "rx", "--radio", SAMPLES / name, "--json"
    assert command(capfd, *line).result["delivered_by_round"] == rounds
    assert command(capfd, *line, "--combiner", "none").status == 1


@pytest.mark.parametrize(
    "name", ["results.json", "0.2/results.json", "0.2/results.mat", "0.2/results.npz"]
)
def test_results_are_read_whole_and_give_the_same_table(name, tmp_path, capfd):
    path = SAMPLES / name
    results, plain = Results.load(path), stored(path.with_suffix(".json"))
    assert results.to_json() == plain
    for label, own in results.receivers.items():
        given = results.settings | own | {"snr": 0}
        assert given.items() <= Settings.from_mapping(given).to_mapping().items()
        expected = [each["undecoded"][1] for each in plain["points"] if each["receiver"] == label]
        assert results.curve("undecoded", 2, label)[1].tolist() == expected
    results.save(tmp_path / "results.csv")
    tables = [(each / "results.csv").read_text("utf-8-sig") for each in (path.parent, tmp_path)]
    for then, now in zip(*(csv.DictReader(each.splitlines()) for each in tables), strict=True):
        assert then.items() <= now.items()
    assert command(capfd, "plot", path, "--out", tmp_path / "a.svg").status == 0


@pytest.mark.parametrize(
    ("name", "read"),
    [("results.mat", partial(loadmat, simplify_cells=True)), ("results.npz", np.load)],
)
def test_results_give_the_same_arrays(name, read, tmp_path):
    Results.load(SAMPLES / "0.2" / name).save(tmp_path / name)
    then, now = (dict(read(folder / name)) for folder in (SAMPLES / "0.2", tmp_path))
    for key in then.keys() - {"__header__", "json"}:
        assert repr(now[key]) == repr(then[key]), key  # which also serves for NaN and cells


def test_the_logs_of_a_recording_keep_their_keys_and_values(tmp_path, capfd):
    logs = "--log", tmp_path / "frames.jsonl", "--log-channel", tmp_path / "channel.npy"
    assert command(capfd, "rx", "--radio", SAMPLES / "0.2/hopping", *logs).status == 0
    folders = SAMPLES / "0.2", tmp_path
    lines = (map(json.loads, (each / "frames.jsonl").read_text().splitlines()) for each in folders)
    for then, now in zip(*lines, strict=True):
        assert then.keys() <= now.keys() and now["snr"] == pytest.approx(then["snr"], abs=0.5)
        for key in ("format", "session", "frame", "process", "packets", "rounds"):
            assert now[key] == then[key]
    then, now = (np.load(each / "channel.npy") for each in folders)
    assert then.shape == now.shape
    assert abs(np.vdot(then, now)) > 0.98 * np.linalg.norm(then) * np.linalg.norm(now)
    line = "sim", "--snr", 40, "--packets", 1, "--restart", 4, "--workers", 1, "--json"
    ran = command(capfd, *line, "--channel", f"file:{SAMPLES / '0.2/channel.npy'}")
    assert ran.result["points"][0]["per"] == 0


def test_the_rounds_of_a_grants_file_are_combined(capfd):
    ran = command(capfd, "nr", "decode", SAMPLES / "0.2/grants.json", "--json")
    first, second = ran.result["blocks"]
    assert not first["passed"] and bytes.fromhex(second["payload"]).rstrip(b".") == CONTENT


def test_later_files_are_refused_by_their_format(tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("results.json", "scenario.toml", "as-written.sigmf-meta"):
        text = (SAMPLES / name).read_text().replace("format = 1", "format = 2")
        Path(name).write_text(text.replace('format": 1', 'format": 2'))
    Path("as-written.sigmf-data").touch()
    for line in (
        "plot results.json",
        "sim --snr 0 --out results.json",
        "sim --config scenario.toml",
        "rx --radio as-written",
    ):
        ran = command(capfd, *line.split())
        assert ran.status == 2 and "has format 2, and this release reads 1" in ran.err


def test_keys_that_a_later_release_adds_to_results_are_passed_over(tmp_path):
    later = stored("results.json") | {"note": "new"}
    later["points"][0] |= {"remark": "new", "histogram": [1, 2]}
    (tmp_path / "a.json").write_text(json.dumps(later))
    results = Results.load(tmp_path / "a.json")
    results.save(tmp_path / "a.csv")
    assert "remark" not in (tmp_path / "a.csv").read_text()
    with pytest.raises(SettingsError, match="no measure"):
        results.curve("remark", receiver=later["points"][0]["receiver"])
