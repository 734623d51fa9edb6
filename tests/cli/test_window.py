"""The window of --gui: its constellations, its chooser, and closing it."""

import time

import numpy as np
import pytest

from support.commands import SHORT, command, random_file


def as_a_user(monkeypatch, steps):
    """steps: a generator over the window, which yields to wait for a redraw. Then it is closed."""
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.harqcomb.gui.window import Window

    redraw, running, deadline = Window.redraw, {}, time.monotonic() + 100

    def step(window):
        redraw(window)
        assert time.monotonic() < deadline
        if next(running.setdefault(window, steps(window)), "ended"):
            window.close()

    monkeypatch.setattr(Window, "redraw", step)


def distance_from_qam(cloud, order):
    levels = np.arange(1 - order**0.5, order**0.5, 2) / np.sqrt(2 * (order - 1) / 3)
    parts = np.concatenate(cloud.getData())
    return np.abs(parts[:, None] - levels).min(axis=1).mean() if len(parts) else np.inf


@pytest.mark.parametrize(
    ("flags", "order", "sent", "status"),
    [
        ("--adapt --modulation qpsk --snr 45", 256, 0, "adaptive (256qam 5/6, 256qam 5/6)"),
        ("--precoding svd --snr 35", 16, 0, "16qam"),
        ("--retransmit linear-feedback --snr 8 --code wimax:2304:5/6", 16, 1, "16qam"),
        ("--ack-groups 2 --snr 35", 16, 0, "16qam"),
    ],
    ids=["adapt", "precoding", "linear-feedback", "ack-groups"],
)
def test_it_shows_the_constellation_in_use(flags, order, sent, status, capfd, monkeypatch):
    # Points spread evenly would lie half of this from the nearest level.
    half_step = 1 / np.sqrt(2 * (order - 1) / 3)

    def steps(window):
        while not (
            status in window.status.text()
            and distance_from_qam(window.clouds[sent], order) < 0.4 * half_step
        ):
            yield

    as_a_user(monkeypatch, steps)
    words = "loopback", "--gui", "--channel", "awgn", *SHORT, *flags.split()
    assert command(capfd, *words).status == 0


def test_the_chooser_changes_the_receivers_combiner(capfd, monkeypatch):
    def steps(window):
        receiver = window._scope._receiver.first
        assert receiver._transport.settings.combiner == "kalman"
        window.chooser.textActivated.emit("llr")
        while not receiver._transport.settings.combiner == window.chooser.currentText() == "llr":
            yield

    as_a_user(monkeypatch, steps)
    ran = command(capfd, "loopback", "--gui", "--channel", "room", "--snr", "2", *SHORT)
    assert ran.status == 0 and "combiner = llr from here on" in ran.err


def test_a_round_that_no_packet_needs_turns_grey_until_one_does(capfd, monkeypatch):
    def look(cloud):
        colour = cloud.opts["brush"].color()
        if not len(cloud.getData()[0]):
            return "empty"
        return cloud.plot.titleLabel.text, "blue" if colour.saturation() else "grey"

    def steps(window):
        first, second = window.clouds[:2]
        while look(second) != ("After round 2", "blue"):
            yield
        window.slider.setValue(33)
        wanted = ("After round 1", "blue"), ("After round 2 (old)", "grey")
        while (look(first), look(second)) != wanted:
            yield
        window.slider.setValue(2)
        while look(second) != ("After round 2", "blue"):
            yield

    as_a_user(monkeypatch, steps)
    assert command(capfd, "loopback", "--gui", "--channel", "awgn", "--snr", 2, *SHORT).status == 0


def until_data_arrives(window):
    while not window._scope._delivered():
        yield


def test_closing_an_endless_stream_prints_its_report(capfd, monkeypatch):
    as_a_user(monkeypatch, until_data_arrives)
    ran = command(capfd, "loopback", "--gui", "--channel", "awgn", "--snr", 30, *SHORT)
    assert ran.status == 0 and "interrupted" not in ran.err and "incomplete" not in ran.err
    assert ran.out.startswith("Transfer  stopped: ") and "decoded (100.0%)" in ran.out
    assert "Dropped   0 packets" in ran.out


def test_closing_during_a_file_reports_and_keeps_what_arrived(capfd, monkeypatch, tmp_path):
    as_a_user(monkeypatch, until_data_arrives)
    file, copy = random_file(tmp_path / "file", 50_000_000), tmp_path / "copy"
    ran = command(capfd, "loopback", "--gui", "--send", file, "--receive", copy, "--json", *SHORT)
    assert ran.status == 130 and "incomplete: the window was closed" in ran.err
    assert not ran.result["complete"] and not copy.exists()
    kept = (tmp_path / "copy.partial").read_bytes()
    assert kept and kept == file.read_bytes()[: ran.result["bytes_delivered"]]


def test_closing_that_of_rx_while_it_waits_for_a_sender_reports_too(capfd, monkeypatch, tmp_path):
    as_a_user(monkeypatch, lambda window: iter(()))
    ran = command(
        capfd,
        "rx",
        "--gui",
        "--radio",
        f"ipc://{tmp_path}/air",
        "--feedback=none",
        "--json",
        *SHORT,
    )
    assert ran.status == 130 and "incomplete: the window was closed" in ran.err
    assert not ran.result["complete"]
