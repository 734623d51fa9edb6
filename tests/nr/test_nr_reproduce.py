"""`reproduce nr`."""

from harqcomb import Results
from harqcomb.experiments import nr as experiment
from harqcomb.experiments.nr_requirements import requirements
from support.commands import command


def test_a_row_passes_and_is_not_measured_twice(tmp_path, capfd, monkeypatch):
    assert len(list(requirements())) == 76
    monkeypatch.setattr(experiment, "_QUICK", {(4, 13)})
    monkeypatch.setattr(experiment, "_GAIN_SNRS", [7.5, 13.5])
    monkeypatch.setattr(experiment, "_LEVELS", [0.7])
    monkeypatch.setattr(experiment, "_USERS", {"1 user": "single"})
    monkeypatch.setattr(experiment, "_VERSIONS", {"0,2,3,1": "full-ir"})
    words = "reproduce", "nr", "--workers", 1, "--out", tmp_path, "--json"
    margin, *gains = command(capfd, *words).result["papers"]["nr"]["claims"]
    assert margin["holds"] and 2 < float(margin["measured"].split()[0]) < 6
    assert gains[0]["claim"].startswith("symbols, LMMSE") and gains[0]["measured"] == "0.00 dB"
    (stored,) = tmp_path.rglob("table4-row13.json")
    before = Results.load(stored).points
    assert command(capfd, *words).result["papers"]["nr"]["claims"] == [margin, *gains]
    assert Results.load(stored).points == before
