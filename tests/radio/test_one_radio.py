"""Both ends on one radio, through the real gr-uhd and gr-soapy blocks and the virtual radio."""

import csv
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from support.commands import command, outcome, random_file
from support.hosts import wait_for_line, wait_until
from support.virtual_radio import check_commands, device, read_diary, soapy_device

ROOT = Path(__file__).parents[2]
LINK = "--frequency 433M --sample-rate 500k --frame-symbols 6 --processes 16 --lead 0.2 --json"
B210 = {"model": "B210", "master_clock_rate": 30e6}


def uhd(**options):
    return f"--radio uhd:{device('air', fifo=5, **options)}"


def soapy(**options):
    return f"--radio soapy:{soapy_device('air', fifo=5, **options)}"


@pytest.mark.parametrize(
    "flags",
    [
        f"{uhd(diary='diary', **B210)} --wire-format sc8",
        f"{soapy(diary='diary', model='lime')} --bursts untimed",
        f"{soapy(diary='diary', model='lime')} --bursts timed",
    ],
    ids=["uhd", "untimed", "timed"],
)
def test_a_file_crosses_one_radio_in_whole_bursts(flags, host, tmp_path):
    file = random_file(tmp_path / "file", 8000)
    ran = outcome(host.harqcomb(f"loopback {flags} {LINK} --tx-gain 30 --send file --receive copy"))
    assert ran.status == 0, ran.err
    assert (tmp_path / "copy").read_bytes() == file.read_bytes()
    lengths = [length for _, length in read_diary("diary")]
    assert len(lengths) == ran.result["frames"] + ran.result["polls"]
    assert sum(lengths) == ran.result["samples"]
    # Nothing reports on untimed bursts, so nothing may claim that none was late.
    assert ("late_bursts" in ran.result) == ("untimed" not in flags)


def test_zeros_push_the_last_burst_out_of_a_driver_that_sends_only_whole_chunks(host, tmp_path):
    file = random_file(tmp_path / "file", 3000)
    flags = f"{LINK} --feedback none --rounds 2 --antennas 1x1 --modulation qpsk"
    heard = soapy(model="hackrf", serial="B", overflow=140_000)
    receiver = host.harqcomb(f"rx {heard} {flags} --receive copy")
    wait_for_line(receiver, "waiting")
    taken = outcome(host.harqcomb(f"tx {heard} {flags} --send file"))
    assert taken.status == 2 and "claimed by another process" in taken.err
    sent = outcome(host.harqcomb(f"tx {soapy(model='hackrf')} {flags} --tx-gain 36 --send file"))
    assert sent.status == 0 and sent.result["radio"]["bursts"] == "continuous", sent.err
    got = outcome(receiver)
    assert got.status == 0 and (tmp_path / "copy").read_bytes() == file.read_bytes(), got.err
    # This driver tells of an overflow, but not of its length.
    assert got.result["overflows"] == got.result["samples_lost"] > 0


def test_a_sweep_gives_all_receivers_the_same_samples(host, tmp_path, capfd):
    flags = "--tx-gain 24:36:12 --packets 6 --compare combiner=none --compare combiner=kalman"
    files = "--out curve.csv --plot curve.png --record heard"
    ran = outcome(host.harqcomb(f"loopback {uhd(doppler=0, noise=-32)} {LINK} {flags} {files}"))
    assert ran.status == 0 and "buffer" not in ran.err, ran.err
    weak_alone, weak, strong_alone, strong = points = ran.result["points"]
    assert [each["tx_gain"] for each in points] == [24, 24, 36, 36]
    assert weak["snr_db"] == weak_alone["snr_db"] == pytest.approx(strong["snr_db"] - 12, abs=1)
    assert weak_alone["throughput"] == 0 < weak["throughput"] < strong["throughput"]
    assert strong_alone["undecoded"][0] == strong["undecoded"][0]

    # By hand, from what `rx` makes of the recording.
    by_round = command(capfd, "rx", "--radio", "heard-24dB", "--json").result["delivered_by_round"]
    used = sum(n * count for n, count in enumerate(by_round, 1))
    used += len(by_round) * (weak["packets"] - sum(by_round))
    assert weak["throughput"] == pytest.approx(sum(by_round) / used)
    rows = list(csv.DictReader(Path("curve.csv").read_text().splitlines()))
    assert [float(row["throughput"]) for row in rows] == [each["throughput"] for each in points]
    assert Path("curve.png").read_bytes().startswith(b"\x89PNG")


def test_what_one_radio_cannot_do_is_named(host):
    usrp, lime = f"loopback {uhd()} {LINK}", f"loopback {soapy(model='lime')} {LINK}"
    absent = f"loopback {LINK} --radio soapy:driver="
    cases = [
        (f"loopback {uhd(**B210)} {LINK} --antennas 1x2", 2, "not 2x1 or 1x2"),
        (f"{absent}hackrf", 2, "cannot send and receive at once"),
        (f"{absent}plutosdr --bursts timed", 2, "cannot time bursts"),
        (f"{absent}absent", 2, "cannot open"),
        (f"loopback {soapy(model='B210')} {LINK}", 2, "cannot stream 2 channels"),
        (f"{lime} --antennas 4x4", 2, "cannot open 4 channels"),
        (f"{lime} --lo-offset 1M", 2, "lo-offset is a setting of UHD"),
        (f"{lime} --frequency 1M", 2, "out of its range"),
        (f"{lime} --tx-antenna RX2", 2, "not one of this radio's"),
        (f"{lime} --tx-gain 70:80:5", 2, "tx-gain = 80 must be from 0 to 76"),
        (f"doctor {soapy(model='lime')} {LINK}", 0, "0 overflows"),
        (f"{usrp} --tx-gain 0:5:40:1", 2, "tx-gain"),
        (f"{usrp} --compare modulation=qpsk", 2, "same samples"),
        (f"{usrp} --packets 4 --send file", 2, "no --send"),
        (f"{usrp} --out curve.txt", 2, "must end in .csv"),
        (f"{usrp} --plot absent/curve.png", 2, "folder is missing"),
        ("loopback --radio air", 2, "uhd:ARGS or soapy:ARGS"),
        ("loopback --frequency 1G", 2, "needs --radio"),
        ("loopback --compare combiner=llr", 2, "use sim"),
    ]
    check_commands(host, cases)


@pytest.mark.parametrize("kind", ["usrp", "soapy"])
def test_the_example_carries_its_data_through_either_kind_of_block(kind, host, tmp_path):
    example = (ROOT / "apps" / "usrp_loopback.grc").read_text()
    Path("example.grc").write_text(example.replace("harqcomb_usrp_", f"harqcomb_{kind}_"))
    line = [sys.executable, shutil.which("grcc"), "-o", ".", "example.grc"]
    subprocess.run(line, env=os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc")}, check=True)
    given = device("air", fifo=5) if kind == "usrp" else soapy_device("air", fifo=5, model="lime")
    flags = f"--device {given} --sample-rate 1M --frequency 433M --tx-gain 32"
    child, copy = host.python("usrp_loopback.py", *flags.split()), tmp_path / "received.txt"
    lines = b"".join(b"%09d\n" % line for line in range(20000))
    wait_until(lambda: copy.exists() and copy.read_bytes() == lines, child)
    child.send_signal(signal.SIGINT)
    ran = outcome(child)
    assert ran.status == 0, ran.err
