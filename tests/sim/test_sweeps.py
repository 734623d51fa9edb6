"""Stopping, workers, and results on disk."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from harqcomb import Results, SettingsError, plot, simulate
from harqcomb.settings.values import SettingsWarning
from harqcomb.sim.ranges import snr_values
from harqcomb.sim.workers import open_workers

LINK = {
    "antennas": "2x2",
    "modulation": "qpsk",
    "code": "wimax:576:1/2",
    "rounds": 2,
    "restart": 10,
}
FLAGS = [f"--{name}={value}" for name, value in LINK.items()]


def counts(results):
    return [(point["receiver"], point["snr_db"], point["counts"]) for point in results.points]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def listening(pids):
    sockets = (each for pid in pids for each in psutil.Process(pid).net_connections())
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


@pytest.fixture
def start():
    started = []

    def run(*words):
        started.append(subprocess.Popen([sys.executable, "-m", *words], stdout=subprocess.DEVNULL))
        return started[-1]

    yield run
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("-1:0:0.5", [-1, -0.5, 0]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("3, -2,0:1", [-2, 0, 1, 3]),
        (4, [4]),
        (range(2), [0, 1]),
    ],
)
def test_snrs_are_values_lists_or_ranges(given, values):
    assert snr_values(given) == values


@pytest.mark.parametrize(
    "given", ["", "1:0:1", "0:1:0", "0:1:1e-9", "a", "nan", "1:2:3:4", [], None]
)
def test_bad_snrs_are_refused(given):
    with pytest.raises(SettingsError, match="snr"):
        snr_values(given)


@pytest.mark.parametrize(
    ("given", "meant"),
    [("0:2:20", "0:20:2"), ("10:2:20", "10:20:2"), ("5:5:30", "5:30:5"), ("20:-2:0", "20:0:-2")],
)
def test_a_range_that_is_one_only_in_matlab_is_refused(given, meant):
    with pytest.raises(SettingsError, match=f"MATLAB.*write {meant}"):
        snr_values(given)


@pytest.mark.parametrize(("given", "values"), [("-10:2:10", [-10, 0]), ("-4:4:4.5", [-4, 0.5])])
def test_a_range_that_is_one_either_way_keeps_its_meaning_and_warns(given, values):
    with pytest.warns(SettingsWarning, match="MATLAB"):
        results = simulate(given, packets=1, workers=1, **LINK)
    assert results.curve("per")[0].tolist() == values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", ["0:20:2", "-9:1:1", "-5:5:1", "3:3:1", "0:10", "10:0:-2"])
def test_other_ranges_do_not_warn(given):
    assert snr_values(given, warn=True)


def test_local_workers_listen_on_loopback_only():
    with open_workers(2, None):
        ours = [os.getpid(), *(each.pid for each in psutil.Process().children(recursive=True))]
        assert listening(ours) == {"127.0.0.1"}


def test_a_point_stops_on_packets_errors_or_time():
    (alone,) = simulate(-9, packets=3000, workers=1, **LINK).points
    noisy, clean = simulate([-9, 20], packets=3000, errors=10, workers=1, **LINK).points
    assert noisy["packets"] < 3000 <= min(alone["packets"], clean["packets"])
    assert clean["undecoded"] == [0, 0] and clean["bler"][1] is None and clean["throughput"] == 1
    assert noisy["undecoded"] == [1, 1] and 0.2 < noisy["ber"][1] < noisy["ber"][0] < 0.5
    assert noisy["work"]["iterations"] == pytest.approx(20 * noisy["work"]["decodings"])
    (timed,) = simulate(0, packets=10**12, seconds=0.05, workers=1, **LINK).points
    assert timed["seconds"] >= 0.05


def test_compared_receivers_see_the_same_noise_and_seeds_differ():
    compare = {"kalman": {}, "llr": {"combiner": "llr"}, "other": {"seed": 1}}
    results = simulate(2, packets=1, compare=compare, workers=1, **LINK | {"rounds": 1})
    kalman, llr, other = (point["ber"] for point in results.points)
    assert kalman == llr != other


def test_an_unguarded_script_gets_the_same_counts_from_two_local_workers(tmp_path):
    call = {"snr": [-4, -3, 1], "packets": 6000, "errors": 1500, **LINK}
    script = tmp_path / "script.py"
    script.write_text(
        f"import harqcomb\nprint('ran')\nharqcomb.simulate(workers=2, out='two.json', **{call})"
    )
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "ran\n", "")
    assert counts(Results.load(tmp_path / "two.json")) == counts(simulate(workers=1, **call))


def test_a_cluster_that_loses_a_worker_gives_the_same_counts(tmp_path, start):
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, out = f"tcp://127.0.0.1:{port}", tmp_path / "cluster.json"
    manual = (Path(__file__).parents[2] / "docs/simulation.md").read_text().replace("\\\n", "")
    scheduler, worker = (
        line.replace("8786", str(port)).split() for line in re.findall(r"(?m)^dask [^#\n]*", manual)
    )
    head = start(*scheduler)
    workers = [start(*worker, f"--name={name}") for name in "ab"]
    with Client(address, timeout=300, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        assert listening(each.pid for each in (head, *workers)) == {"127.0.0.1"}
        # Frozen, it holds on to the tasks it is given, so the kill is sure to lose some.
        workers[0].send_signal(signal.SIGSTOP)
        sim = start(
            "harqcomb",
            "sim",
            "--snr=-4:0:1",
            "--packets=4000",
            f"--scheduler={address}",
            f"--out={out}",
            *FLAGS,
        )
        wait_for(out.exists)
        assert sim.poll() is None
        workers[0].kill()
        assert sim.wait(300) == 0
    assert counts(Results.load(out)) == counts(simulate("-4:0:1", packets=4000, workers=1, **LINK))


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_an_interrupted_sweep_resumes_to_the_same_counts(tmp_path, start, how, status):
    out = tmp_path / "sweep.json"
    sim = start(
        "harqcomb", "sim", "--snr=-4,0", "--packets=1e9", "--workers=1", f"--out={out}", *FLAGS
    )
    wait_for(out.exists)
    sim.send_signal(how)
    assert sim.wait(60) == status
    packets = max(point["packets"] for point in Results.load(out).points) + 2000
    resumed = simulate([-4, 0], packets=packets, workers=1, out=out, **LINK)
    assert counts(resumed) == counts(simulate([-4, 0], packets=packets, workers=1, **LINK))


def test_a_file_keeps_its_points_and_is_never_mixed_or_clobbered(tmp_path):
    out, call = tmp_path / "a.json", {"packets": 1, "workers": 1} | LINK
    simulate(0, out=out, **call)
    assert simulate(1, out=out, **call).curve("per")[0].tolist() == [0, 1]
    before = out.read_bytes()
    with pytest.raises(SettingsError, match="combiner = kalman, not llr"):
        simulate(0, out=out, combiner="llr", **call)
    with pytest.raises(SettingsError, match="seed = 0, not 1"):
        simulate(0, out=out, seed=1, compare={"llr": {"combiner": "llr"}}, **call)
    assert out.read_bytes() == before
    assert len(simulate(0, out=out, combiner="llr", overwrite=True, **call).points) == 1
    for name in ("notes.txt", "notes.csv"):
        (tmp_path / name).write_text("my notes")
        with pytest.raises(SettingsError, match="--overwrite"):
            simulate(0, out=tmp_path / name, **call)


def test_a_failed_write_leaves_the_earlier_results(tmp_path, monkeypatch):
    out, call = tmp_path / "a.json", {"packets": 1, "workers": 1} | LINK
    earlier = simulate(0, out=out, **call)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        simulate(1, out=out, **call)
    assert Results.load(out) == earlier and list(tmp_path.iterdir()) == [out]


def test_labels_stay_text_in_csv_and_figures(tmp_path):
    labels = ["=SUM(A1)", "_costs $5 or $6, \N{GREEK SMALL LETTER MU}"]
    compare = dict(zip(labels, [{}, {"combiner": "llr", "rounds": 3}], strict=True))
    results = simulate(
        [-4, 0], packets=1, workers=1, compare=compare, out=tmp_path / "a.csv", **LINK
    )
    with (tmp_path / "a.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["receiver"] for row in rows[::2]] == ["'=SUM(A1)", labels[1]]
    assert [float(row["undecoded_2"]) for row in rows] == [
        p["undecoded"][1] for p in results.points
    ]
    assert (rows[0]["snr_db"], rows[2]["combiner"], rows[0]["undecoded_3"]) == ("-4.0", "llr", "")
    assert json.loads((tmp_path / "a.json").read_text())["format"] == 1
    figure = plot(results, out=tmp_path / "a.pdf")
    assert [text.get_text() for text in figure.legends[0].get_texts()][-2:] == labels
    assert not any(text.get_parse_math() for text in figure.legends[0].get_texts())
    assert figure.axes[0].lines[0].get_ydata()[0] == results.points[0]["undecoded"][0]
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
