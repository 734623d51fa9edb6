"""What the first release wrote must keep its meaning.

The files in samples/ stand for those that users hold. Add to them, and never make them again. The
tests of this folder use only what is public, so no change of the inside may need a change here.
"""

import csv
import json
from pathlib import Path

import pytest

from harqcomb import Results, Settings, SettingsError
from support.commands import command
from support.released import CONTENT, SAMPLES, stored

RECORDINGS = ["as-written", "two-rounds", "four-antennas", "pusc", "single-carrier"]


@pytest.mark.parametrize("name", RECORDINGS)
def test_rx_decodes_a_recording_with_no_flags(name, capfd, tmp_path):
    ran = command(capfd, "rx", "--radio", SAMPLES / name, "--receive", tmp_path / "copy", "--json")
    assert ran.status == 0 and (tmp_path / "copy").read_bytes() == CONTENT


def test_the_rounds_of_a_recording_are_combined(capfd):
    line = "rx", "--radio", SAMPLES / "two-rounds", "--json"
    assert command(capfd, *line).result["delivered_by_round"] == [0, 1]
    assert command(capfd, *line, "--combiner", "none").status == 1


def test_results_are_read_whole_and_give_the_same_table(tmp_path, capfd):
    results, plain = Results.load(SAMPLES / "results.json"), stored("results.json")
    assert results.to_json() == plain
    for label, own in results.receivers.items():
        given = results.settings | own | {"snr": 0}
        assert given.items() <= Settings.from_mapping(given).to_mapping().items()
        expected = [each["undecoded"][1] for each in plain["points"] if each["receiver"] == label]
        assert results.curve("undecoded", 2, label)[1].tolist() == expected
    results.save(tmp_path / "results.csv")
    tables = [(each / "results.csv").read_text("utf-8-sig") for each in (SAMPLES, tmp_path)]
    for then, now in zip(*(csv.DictReader(each.splitlines()) for each in tables), strict=True):
        assert then.items() <= now.items()
    assert command(capfd, "plot", SAMPLES / "results.json", "--out", tmp_path / "a.svg").status == 0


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
