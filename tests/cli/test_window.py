"""The window on links whose frames do not simply hold the symbols of the settings."""

import time

import numpy as np
import pytest

from support.commands import SHORT, command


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
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.harqcomb.gui.window import Window

    redraw, seen, deadline = Window.redraw, {}, time.monotonic() + 100
    # Points spread evenly would lie half of this from the nearest level.
    half_step = 1 / np.sqrt(2 * (order - 1) / 3)

    def as_a_user(window):
        redraw(window)
        seen["status"] = status in window.status.text()
        seen["cloud"] = distance_from_qam(window.clouds[sent], order) < 0.4 * half_step
        if all(seen.values()) or time.monotonic() > deadline:
            window.close()

    monkeypatch.setattr(Window, "redraw", as_a_user)
    words = "loopback", "--gui", "--channel", "awgn", *SHORT, *flags.split()
    assert command(capfd, *words).status == 130
    assert seen == {"status": True, "cloud": True}


def test_the_chooser_changes_the_receivers_combiner(capfd, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    from gnuradio.harqcomb.gui.window import Window

    redraw, used, deadline = Window.redraw, [], time.monotonic() + 100

    def as_a_user(window):
        redraw(window)
        used.append(window._scope._receiver.first._transport.settings.combiner)
        if len(used) == 1:
            window.chooser.textActivated.emit("llr")
        if used[-1] == window.chooser.currentText() == "llr" or time.monotonic() > deadline:
            window.close()

    monkeypatch.setattr(Window, "redraw", as_a_user)
    ran = command(capfd, "loopback", "--gui", "--channel", "room", "--snr", "2", *SHORT)
    assert ran.status == 130 and "combiner = llr from here on" in ran.err
    assert (used[0], used[-1]) == ("kalman", "llr")
