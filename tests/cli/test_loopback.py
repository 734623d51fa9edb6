import os
import signal
import time

import pytest

from harqcomb.files.transfer import Assembler
from harqcomb.harq.listener import Listener
from support.commands import SHORT, command, outcome, process, random_file

KEYS = """complete bytes_delivered packets_delivered packets_dropped transmissions retransmissions
frames_detected header_errors crc_errors samples seconds goodput_bps"""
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
    push, delays = Listener.push, [0.3, 0, 0, 0.3]
    monkeypatch.setattr(
        Listener, "push", lambda *given: time.sleep(delays.pop() if delays else 0) or push(*given)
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
