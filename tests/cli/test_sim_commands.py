import json

import pytest

from harqcomb.cli.main import main

LINK = ["--modulation", "qpsk", "--code", "wimax:576:1/2", "--packets", "100", "--workers", "1"]


def test_sim_prints_one_json_object_with_the_documented_keys(capsys):
    assert main(["sim", "--snr", "-6:-4:1", "--json", *LINK]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["format"], printed["settings"]["waveform"]) == (1, "none")
    assert [point["snr_db"] for point in printed["points"]] == [-6, -5, -4]
    for point in printed["points"]:
        assert point["packets"] >= 100 and point["undetected"] == 0
        assert point["undecoded"] == sorted(point["undecoded"], reverse=True)
        assert point["throughput"] == pytest.approx(
            (1 - point["per"]) / (1 + sum(point["undecoded"][:-1]))
        )
        for share, (low, high) in zip(point["undecoded"], point["undecoded_ci"], strict=True):
            assert 0 <= low <= share <= high <= 1


def test_sim_then_plot_as_the_manual_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    compare = ["--compare", "combiner=kalman", "--compare", "combiner=llr,refine=2"]
    assert main(["sim", "--snr", "-4,0", "--out", "curves.csv", *compare, *LINK]) == 0
    assert "combiner=llr,refine=2" in capsys.readouterr().out
    assert main(["plot", "curves.csv", "--measure", "throughput"]) == 0
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sim", "--snr"),
        ("sim --snr 0 --packets 0", "packets"),
        ("sim --snr 0 --antennas 65x65", "64"),
        ("sim --snr 0 --refine 1", "combiner = llr"),
        ("sim --snr 0 --combiner stacked", "restart"),
        ("sim --snr 0 --compare llr", "NAME=VALUE"),
        ("sim --snr 0 --compare combinr=llr", "Did you mean combiner"),
        ("sim --snr 0 --cfo 100", "waveform"),
        ("sim --snr 0 --out /no/such/folder/a.json", "folder"),
        ("sim --snr 0 --workers 2 --scheduler tcp://127.0.0.1:1", "give one"),
        ("plot missing.json", "cannot read"),
        (f"plot {__file__}", "not a JSON results file"),
        ("reproduce kalmann", "Did you mean kalman"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(words, cause, capsys):
    assert main(words.split()) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and cause in error
