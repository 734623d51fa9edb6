"""One recording through several receivers, and in the forms that other recorders give."""

import json

import numpy as np
import pytest

from support.commands import SHORT, command, random_file


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_file(tmp_path / "file", 20_000)
    return lambda line: command(capfd, *line.split(), *SHORT, "--json")


def test_one_recording_compares_combiners_and_detectors(run):
    run("tx --send file --radio air --snr 5 --doppler 500")
    names = "none lmmse", "llr lmmse", "kalman lmmse", "qr lmmse", "qr qrm"
    lines = ("rx --radio air --combiner {} --detector {}".format(*n.split()) for n in names)
    none, llr, kalman, qr, qrm = (run(line).result["crc_errors"] for line in lines)
    assert none > llr > kalman >= qrm - 2 and abs(kalman - qr) <= 1


def test_workers_change_neither_the_counts_nor_the_log(run, tmp_path):
    assert run("loopback --send file --record air --snr 5 --workers 2").result["complete"]
    logs, results = [], []
    for workers in ("0", "2", "auto"):
        result = run(f"rx --radio air --workers {workers} --log log-{workers}").result
        results.append([result[name] for name in ("complete", "crc_errors", "delivered_by_round")])
        logs.append((tmp_path / f"log-{workers}").read_text())
    assert results[0][1] > 0 and results == results[:1] * 3 and logs == logs[:1] * 3
    assert "must be auto, or 0 to 64" in run("rx --radio air --workers 65").err


def test_raw_16_bit_files_give_the_file_and_the_logs(run, tmp_path):
    frames = run("tx --send file --radio air --snr 25").result["frames"]
    parts = np.fromfile("air.sigmf-data", np.float32).reshape(-1, 2, 2)
    for antenna in range(2):
        (parts[:, antenna] * 8000).astype("<i2").tofile(f"usrp.0{antenna}.dat")
    line = "rx --sample-format ci16 --receive copy --radio usrp.00.dat"
    assert "has 1 channel, but antennas = 2x2 needs 2" in run(line).err
    assert run(f"{line},usrp.01.dat --log log --log-channel channel.npy").status == 0
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "file").read_bytes()
    log = list(map(json.loads, (tmp_path / "log").read_text().splitlines()))
    assert [each["frame"] for each in log] == list(range(frames)) and any(log[-1]["decoded"])
    assert np.load("channel.npy").shape == (frames, 432, 2, 2)


def test_doctor_finds_this_installation_sound_and_looks_for_no_radio(run):
    ran = run("doctor")
    found = {each["name"]: each["status"] for each in ran.result["findings"]}
    assert ran.status == 0 and not {"USRP", "radio"} & set(found)
    assert {found[name] for name in ("GNU Radio", "UHD", "Companion", "pyqtgraph")} == {"ok"}
