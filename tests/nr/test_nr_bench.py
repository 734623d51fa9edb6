"""The benchmarks of NR, without their peers."""

from harqcomb.bench import nr
from support.commands import command


def test_slots_that_are_timed_decode(capfd, monkeypatch, tmp_path):
    monkeypatch.setattr(nr, "_CARRIERS", {15000: ((5, 25, 512),)})
    ran = command(capfd, "bench", "nr-slot", "nr-live", "--quick", "--json", "--ocudu", tmp_path)
    slot, live = ran.result["rows"].values()
    assert slot["figures"][0]["value"] > 0 and "CMake's build folder" in slot["skipped"][0]
    assert len(live["figures"]) == 2
    for figure in (slot["figures"][0], *live["figures"]):
        assert figure["details"].get("block_error_rate", 0) <= 0.1 and figure["details"]
