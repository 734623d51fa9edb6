import os
import select
import signal
import time

import numpy as np
import pytest

from harqcomb.files.transfer import Assembler
from harqcomb.link.receiver import LinkReceiver
from support.commands import SHORT, command, outcome, process, random_file
from support.hosts import wait_until

KEYS = """complete bytes_delivered packets_delivered packets_dropped transmissions retransmissions
frames_detected header_errors crc_errors samples seconds goodput_bps"""
QAM16 = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / np.sqrt(10)
FAULTS = "--feedback-loss 0.2 --feedback-delay 0.2 --feedback-doubling 0.2"


@pytest.fixture
def loopback(capfd, tmp_path):
    def run(flags="", size=60_000):
        files = "--send", random_file(tmp_path / "file", size), "--receive", tmp_path / "copy"
        return command(capfd, "loopback", "--json", *SHORT, *files, *flags.split())

    return run


def is_copied(directory):
    return (directory / "copy").read_bytes() == (directory / "file").read_bytes()


def test_the_demonstration_tells_what_each_round_rescued(capfd):
    ran = command(capfd, "loopback")
    assert ran.status == 0 and "2.0/2.0 MB" in ran.err
    assert "complete: 2,000,000 bytes" in ran.out and "Mbit/s" in ran.out and "rescued" in ran.out


def test_a_file_arrives_and_the_counts_add_up(loopback, tmp_path):
    ran = loopback("--snr 8")
    result = ran.result
    assert ran.status == 0 and is_copied(tmp_path) and set(KEYS.split()) <= set(result)
    assert result["complete"] and result["bytes_delivered"] == 60_000
    assert result["goodput_bps"] == pytest.approx(8 * 60_000 * 11.2e6 / result["samples"])
    assert result["transmissions"] == result["packets_delivered"] + result["crc_errors"]
    assert sum(result["delivered_by_round"]) == result["packets_delivered"]
    assert result["retransmissions"] > 0 and result["polls"] == 0


def test_an_empty_file_and_a_device_as_output(loopback, tmp_path):
    assert loopback(size=0).status == 0 and is_copied(tmp_path)
    assert loopback(f"--receive {os.devnull}", size=100).status == 0


def test_faulty_feedback_gives_the_same_counts_at_any_speed(loopback, tmp_path, monkeypatch):
    flags = f"--snr 8 --processes 2 {FAULTS}"
    results = [loopback(flags, 30_000).result, loopback(f"{flags} --stages", 30_000).result]
    push, delays = LinkReceiver.push, [0.3, 0, 0, 0.3]
    monkeypatch.setattr(
        LinkReceiver,
        "push",
        lambda *given, **more: time.sleep(delays.pop() if delays else 0) or push(*given, **more),
    )
    results.append(loopback(flags, 30_000).result)
    counts = [{key: each[key] for key in KEYS.split() if key != "seconds"} for each in results]
    assert counts[0] == counts[1] == counts[2]
    assert results[0]["complete"] and results[0]["polls"] > 0 and is_copied(tmp_path)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--snr -40", "no frame was detected"),
        ("--snr -3 --channel awgn", "failed the CRC"),
        ("--snr 20 --feedback-loss 1", "all its feedback is lost"),
    ],
)
def test_a_dead_link_gives_up_and_says_why(flags, cause, loopback, tmp_path):
    (tmp_path / "copy").write_text("earlier")
    ran = loopback(f"{flags} --timeout 0.1")
    assert ran.status == 1 and ran.result["complete"] is False and cause in ran.err
    assert (tmp_path / "copy").read_text() == "earlier"


def test_an_error_in_a_block_fails_the_run(loopback, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Assembler, "add", full_disk)
    ran = loopback(f"--record {tmp_path}/air")
    assert ran.status == 1 and "No space left" in ran.err and "Traceback" not in ran.err
    assert ran.result["complete"] is False
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_ctrl_c_ends_the_run_and_keeps_what_arrived_apart(tmp_path):
    partial = tmp_path / "copy.partial"
    with process("loopback", "--send", "/dev/zero", "--receive", tmp_path / "copy") as child:
        while child.poll() is None and not (partial.exists() and partial.stat().st_size):
            time.sleep(0.05)
        child.send_signal(signal.SIGINT)
        ran = outcome(child)
    assert ran.status == 130 and "Traceback" not in ran.err
    assert list(tmp_path.iterdir()) == [partial]


def test_ctrl_c_is_prompt_while_a_block_waits_on_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    pipe = os.open(tmp_path / "pipe", os.O_RDWR)
    os.write(pipe, b"less than a chunk")
    with process("loopback", *SHORT, "--send", tmp_path / "pipe") as child:
        wait_until(lambda: not select.select([pipe], [], [], 0)[0], child)
        child.send_signal(signal.SIGINT)
        ran = outcome(child)
    os.close(pipe)
    assert ran.status == 130 and "interrupted" in ran.err


def test_the_window_shows_the_link_and_its_slider_sets_the_snr(capfd, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.harqcomb.gui.window import Window

    redraw, seen, deadline = Window.redraw, {}, time.monotonic() + 100
    looks = []

    def as_a_user(window):
        redraw(window)
        spreads = [
            np.abs(np.add(x, 1j * y)[:, None] - QAM16).min(axis=1).mean() if len(x) else 0
            for x, y in (cloud.getData() for cloud in window.clouds)
        ]
        # Each cloud is of whichever frame came last, so one look can be unlucky.
        if not seen and spreads[2] and spreads not in looks:
            looks.append(spreads)
        if not seen and len(looks) >= 15 and window.bars.opts["height"][1:].sum() > 50:
            seen["weak"] = np.median(looks, axis=0)
            window.slider.setValue(35)
        elif (seen and window._scope.snr > 20 and spreads[0] < 0.1) or time.monotonic() > deadline:
            seen["goodput"] = window.goodput.getData()[1].max()
            seen["channel"] = [len(curve.getData()[1]) for curve in window.channels]
            window.close()

    monkeypatch.setattr(Window, "redraw", as_a_user)
    assert command(capfd, "loopback", "--gui", "--snr", "3", *SHORT).status == 0
    assert time.monotonic() < deadline and seen["weak"][0] > seen["weak"][2] > 0.1
    assert seen["goodput"] > 0 and len(seen["channel"]) == 4 and min(seen["channel"]) > 400
