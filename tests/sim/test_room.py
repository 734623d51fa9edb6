"""`reproduce room` from end to end, on a channel whose answer is known."""

import numpy as np

from harqcomb import Results
from harqcomb.experiments import lab, room
from support.commands import command


def test_through_a_splitter_only_hopping_delivers(capfd, tmp_path, monkeypatch):
    drawn = []
    small = {"code": "wimax:576:1/2", "modulation": "16qam", "rounds": 4, "restart": 4}
    monkeypatch.setattr(room, "_LINK", small)
    monkeypatch.setattr(room, "_COARSE", (-2, 4))
    monkeypatch.setattr(lab.Lab, "size", lambda *_: 60)
    monkeypatch.setattr(lab, "save_figure", lambda figure, path: drawn.append(path.name))
    np.save(tmp_path / "splitter.npy", np.ones((3, 2)))
    flags = "--channel", f"file:{tmp_path}/splitter.npy", "--workers", 1, "--out", tmp_path
    ran = command(capfd, "reproduce", "room", *flags, "--json")
    assert ran.status == 0 and "veh-a-2x2.png" in drawn, ran.err
    claims = ran.result["papers"]["room"]["claims"]
    assert {claim["source"] for claim in claims} == {"splitter, 2x2", "veh-a, 2x2"}
    assert claims[0]["measured"].startswith("not reached against not reached")
    results = Results.load(next(tmp_path.glob("room-quick/splitter-*.json")))
    # Two hopped rounds are orthogonal, so each stream has four times the SNR, and rate-1/2 16-QAM
    # needs about 7.5 dB at this length.
    assert 0.5 < results.snr_at(0.45, "throughput", receiver="Kalman, hopping").snr < 2.5
