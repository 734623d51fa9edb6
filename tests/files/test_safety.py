"""A full disk, a kill or a slip in a command line costs no earlier file."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.files.atomic import write_atomically
from harqcomb.files.logs import ArrayLog, LineLog
from harqcomb.files.recording import RecordingWriter
from harqcomb.files.replay import RecordingReader
from support.commands import SHORT, command, process, random_file

SIM = "sim --snr 0 --modulation qpsk --packets 1 --workers 1"
KEPT = "--receive copy --record air --log log --log-channel channel.npy"
# Runs in a mount namespace. Each command finds the earlier files on a disk that is nearly full.
FULL_DISK = """
import json, os, shutil, subprocess, sys
from pathlib import Path
from harqcomb.cli.main import main

subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "none", "disk"], check=True)
outcomes = []
for line in sys.argv[1:]:
    shutil.copytree("earlier", "disk", dirs_exist_ok=True)
    room = 0 if line.startswith(("sim", "keys")) else 8192  # so that a stream fails on its way
    Path("disk/filler").write_bytes(bytes(shutil.disk_usage("disk").free - room))
    os.chdir("disk")
    status = main(line.split())
    os.chdir("..")
    earlier = Path("earlier").iterdir()
    changed = [p.name for p in earlier if p.read_bytes() != Path("disk", p.name).read_bytes()]
    outcomes.append([status, changed])
    for path in Path("disk").iterdir():
        path.unlink()
Path("outcomes").write_text(json.dumps(outcomes))
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def earlier_files(folder):
    names = "copy air.sigmf-meta air.sigmf-data log channel.npy figure.png table.csv table.json"
    for name in names.split():
        Path(folder, name).write_text(f"the earlier {name}")
    return contents(folder)


def contents(folder="."):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.namespaces
def test_a_full_disk_fails_the_run_and_leaves_every_earlier_file(capfd):
    Path("disk").mkdir()
    Path("earlier").mkdir()
    earlier_files("earlier")
    random_file(Path("file"), 60_000)
    assert command(capfd, *SIM.split(), "--out", "earlier/results.json").status == 0
    send = f"--send ../file {' '.join(SHORT)}"
    lines = [
        *(f"loopback {send} --{flags}" for flags in KEPT[2:].split(" --")),
        f"loopback {send} {KEPT}",
        f"tx {send} --radio air",
        f"{SIM} --snr 1 --out results.json",
        f"{SIM} --out table.csv --overwrite",
        "plot results.json --out figure.png",
        "keys link",
    ]
    line = ["unshare", "--map-root-user", "--mount", sys.executable, "-c", FULL_DISK, *lines]
    ran = subprocess.run(line, capture_output=True, text=True, timeout=200)
    assert ran.returncode == 0, ran.stderr
    outcomes = dict(zip(lines, json.loads(Path("outcomes").read_text()), strict=True))
    assert outcomes == {line: [1, []] for line in outcomes}
    assert ran.stderr.count("No space left on device") >= len(lines)


def test_a_killed_run_leaves_every_earlier_file_and_a_readable_part():
    before = earlier_files(".")
    with process("loopback", "--send", "/dev/zero", *KEPT.split(), *SHORT) as child:
        growing = [Path("log.partial"), Path("channel.npy.partial"), Path("copy.partial")]
        while not all(path.exists() and path.stat().st_size > 1000 for path in growing):
            assert child.poll() is None
            time.sleep(0.01)
        child.send_signal(signal.SIGKILL)
        child.wait()
    assert {name: Path(name).read_bytes() for name in before} == before
    assert json.loads(Path("log.partial").read_text().splitlines()[0])["frame"] == 0
    assert np.load("channel.npy.partial").shape[1:] == (432, 2, 2)


def record(value, radio=None):
    described = Settings(antennas="1x1", rounds=value).to_mapping()
    return RecordingWriter("air", 1, described, radio), np.full((1, 10), value, np.complex64)


def test_no_moment_pairs_the_samples_of_one_recording_with_the_metadata_of_another(monkeypatch):
    writer, samples = record(1)
    with writer:
        writer.write(samples)
    before, replace, moments = contents(), os.replace, []

    def watched(source, target):
        replace(source, target)
        moments.append(contents())

    monkeypatch.setattr(os, "replace", watched)
    writer, samples = record(2)
    with writer:
        writer.write(samples)
    after = contents()
    assert after.keys() == before.keys() and len(moments) > 1
    for files in moments:
        assert set(before.values()) <= set(files.values())
        named = {name: files[name] for name in before if name in files}
        assert "air.sigmf-meta" not in named or named in (before, after)


def test_samples_from_a_radio_outlast_an_error():
    writer, samples = record(3, {"frequency": 1e9, "model": "B210"})
    with pytest.raises(OSError), writer:
        writer.write(np.tile(samples, 10_000))
        raise OSError
    for path in list(Path().iterdir()):
        path.rename(path.name.removesuffix(".partial"))
    reader = RecordingReader("air")
    assert reader.read(rows := np.zeros((1, 10), np.complex64)) == 10 and (rows == 3).all()
    reader.close()


def test_a_block_replaces_an_earlier_log_when_its_stream_stops_and_can_go_on():
    before = earlier_files(".")
    lines, arrays = LineLog("log"), ArrayLog("channel.npy")
    for count in (1, 2):
        lines.add({"frame": count})
        arrays.add(np.full(3, count))
        assert count > 1 or {name: Path(name).read_bytes() for name in before} == before
        lines.flush()
        arrays.flush()
        assert len(Path("log").read_text().splitlines()) == len(np.load("channel.npy")) == count
    assert contents().keys() == before.keys()


def test_a_refused_command_leaves_every_earlier_file(capfd):
    before = earlier_files(".")
    ran = command(capfd, "loopback", *KEPT.replace("channel.npy", "absent/channel.npy").split())
    assert ran.status == 2 and contents() == before


def test_a_replaced_file_keeps_its_links_and_permissions():
    Path("private").touch(0o600)
    Path("link").symlink_to("private")
    write_atomically("link", b"new")
    assert Path("link").is_symlink() and Path("private").read_bytes() == b"new"
    assert Path("private").stat().st_mode & 0o777 == 0o600
    write_atomically(longest := "é" * 127, b"new")
    assert contents().keys() == {"link", "private", longest}


def test_keys_are_never_replaced(capfd):
    assert command(capfd, "keys", "lab").status == 0
    Path("lab-tx.key").unlink()
    before = contents()
    assert command(capfd, "keys", "lab").status == 2 and contents() == before


LOOPBACK = "loopback --send file --config link.toml --code file:matrix"
RX = "rx --radio air --config link.toml --code file:matrix"
OUTPUTS = {
    "--receive out": "out",
    "--log out": "out",
    "--log-channel out": "out",
    "--record out": "out.sigmf-data",
    "--record out.sigmf-data": "out.sigmf-meta",
}
SLIPS = [
    *(
        (f"{line} {flags}", output, source)
        for line, sources in ((LOOPBACK, "file"), (RX, "air.sigmf-meta air.sigmf-data"))
        for flags, output in OUTPUTS.items()
        for source in (*sources.split(), "link.toml", "matrix")
    ),
    *itertools.product(
        [f"tx{LOOPBACK[8:]} --radio out"],
        ["out.sigmf-meta", "out.sigmf-data"],
        ["file", "link.toml", "matrix"],
    ),
    *itertools.product(
        [f"{SIM} --config link.toml --compare code=file:matrix --out out.csv --overwrite"],
        ["out.csv", "out.json"],
        ["link.toml", "matrix"],
    ),
    ("plot results.csv --out out.png", "out.png", "results.json"),
    ("plot results.csv --out out.png", "out.png", "results.csv"),
    ("rx --radio ipc://a --feedback ipc://b --key lab-rx.key --log out", "out", "lab-rx.key"),
]


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_command_writes_over_what_it_reads(link, capfd):
    random_file(Path("file"), 100)
    Path("link.toml").write_text("rounds = 2\n")
    Path("matrix").write_text("Z = 32\n1 2 3 4 0 -1\n5 7 11 13 0 0\n")
    for line in ("keys lab", f"{SIM} --out results.csv", "tx --send file --radio air --rounds 1"):
        assert command(capfd, *line.split()).status == 0
    before = contents()
    for line, output, source in SLIPS:
        link(source, output)
        ran = command(capfd, *line.split())
        Path(output).unlink()
        assert ran.status == 2 and "would be overwritten" in ran.err, (line, source)
        assert contents() == before
