"""The diagnosis, and recordings from elsewhere, as a user of the commands meets them."""

import json
import queue
import time
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

from gnuradio.harqcomb.gui import scope
from harqcomb import Settings
from support.commands import SHORT, command, random_file
from support.lab import room, sent

FLAGS = "--frame-symbols", "12", "--rounds", "1"


def kinds(ran):
    return [each["kind"] for each in ran.result["diagnosis"]]


def describe(name, datatype, channels, rate=11.2e6):
    about = {"core:datatype": datatype, "core:num_channels": channels, "core:sample_rate": rate}
    name.with_suffix(".sigmf-meta").write_text(json.dumps({"global": about}))


@pytest.mark.parametrize(
    ("stored", "channels", "said", "stated", "truth"),
    [
        ("<f4", 2, "ci16_le", 2, "cf32_le"),
        ("<i2", 2, "cf32_le", 2, "ci16_le"),
        (">i2", 2, "ci16_le", 2, "ci16_be"),
        (">f4", 2, "cf32_le", 2, "cf32_be"),
        ("u1", 2, "ci8", 2, "cu8_le"),
        ("<f4", 2, "cf32_le", 1, "cf32_le"),
        ("<i2", 1, "ci16_le", 2, "ci16_le"),
        ("<f4", 2, "cf32_le", 2, "rf32_le"),
    ],
)
def test_a_wrong_description_is_corrected(stored, channels, said, stated, truth, capfd, tmp_path):
    parts = np.ascontiguousarray(0.1 * room(sent(3))[:channels].T).view(float)
    parts = parts[:, ::2] if truth[0] == "r" else parts
    kind = np.dtype(stored)
    scale = 1 if kind.kind == "f" else 2 ** (8 * kind.itemsize - 1)
    ((parts + (kind.kind == "u")) * scale).astype(kind).tofile(tmp_path / "x.sigmf-data")
    describe(tmp_path / "x", said, stated)
    words = "--radio", tmp_path / "x", "--antennas", f"2x{stated}", *FLAGS, "--json"
    ran = command(capfd, "rx", *words)
    assert ran.status == 1 and kinds(ran) == ["description"], ran.err
    (found,) = ran.result["diagnosis"]
    assert (found["datatype"], found["channels"]) == (truth, channels)
    assert found["text"] in ran.err and "too weak" not in ran.err


@pytest.fixture
def air(capfd, tmp_path):
    """A noiseless recording of a file."""
    file = random_file(tmp_path / "file", 9000)
    assert command(capfd, "tx", "--send", file, "--radio", tmp_path / "air", *FLAGS).status == 0
    return tmp_path / "air"


@pytest.mark.parametrize("stages", [[], ["--stages"]])
def test_other_frame_symbols_are_not_weakness(stages, air, capfd):
    ran = command(capfd, "rx", "--radio", air, "--frame-symbols", "10", *stages)
    assert ran.status == 1 and "too weak" not in ran.err
    assert "differ in frame-symbols: the sender's is 12, and this end's is 10" in ran.err


def test_a_recording_at_another_rate_is_received_or_its_rate_is_measured(air, capfd, tmp_path):
    samples = np.fromfile(f"{air}.sigmf-data", "<c8").reshape(-1, 2)
    fast = tmp_path / "fast"
    signal.resample_poly(samples, 2, 1, window=("kaiser", 8)).tofile(f"{fast}.sigmf-data")
    describe(fast, "cf32_le", 2, 22.4e6)
    words = "rx", "--radio", fast, *FLAGS, "--json"
    ran = command(capfd, *words, "--sample-rate", "11.2M")
    assert ran.result["complete"] and not kinds(ran) and ran.result["snr_db"] > 35
    (found,) = command(capfd, *words).result["diagnosis"]
    assert found["sender"] == pytest.approx(11.2e6, rel=2e-4)
    describe(fast, "cf32_le", 2, 1)
    assert command(capfd, *words, "--sample-rate", "11.2M", "--recorded-rate", "22.4M").status == 0


def test_noise_and_interference_are_reported_apart(capfd, tmp_path):
    file, log = random_file(tmp_path / "file", 9000), tmp_path / "log"
    words = "--send", file, "--snr", "20", "--channel", "awgn", "--log", log, "--json"
    result = command(capfd, "loopback", *SHORT, *words).result
    assert result["diagnosis"] == [] and result["interference_dbfs"] == [None, None]
    assert result["snr_db"] == result["sinr_db"] == pytest.approx(20, abs=1.5)
    frame = json.loads(log.read_text().splitlines()[0])
    assert frame["sinr"] == pytest.approx(frame["snr"]) and frame["interference"] == [0, 0]


def test_the_window_shows_the_diagnosis(capfd, monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setattr("gnuradio.harqcomb.gui.scope._DIAGNOSIS_SECONDS", 0.2)
    from gnuradio.harqcomb.gui.window import Window

    redraw, texts, deadline = Window.redraw, [], time.monotonic() + 100

    def as_a_user(window):
        redraw(window)
        if window.diagnosis.isVisible() or time.monotonic() > deadline:
            texts.append(window.diagnosis.text())
            window.close()

    monkeypatch.setattr(Window, "redraw", as_a_user)
    words = "loopback", "--gui", "--channel", "awgn", "--snr", "-3", *SHORT
    assert command(capfd, *words).status == 0
    assert "too weak: the SNR is -" in texts[0]


def test_the_window_does_not_diagnose_a_few_samples(monkeypatch):
    monkeypatch.setattr(scope, "_DIAGNOSIS_SECONDS", -1)
    settings, asked = Settings(frame_symbols=6), queue.SimpleQueue()
    counters = {"samples": 0, "packets_delivered": 0, "packets_dropped": 0}
    receiver = SimpleNamespace(
        first=SimpleNamespace(_settings=settings),
        watch=lambda _: None,
        counters=lambda: counters | {"delivered_by_round": [0] * settings.rounds},
        diagnose=lambda failed, counters: asked.put(counters["samples"]) or [],
    )
    shown = scope.Scope(settings, receiver, lambda: 0)
    for counters["samples"] in (3000, 9000, 500_000):
        shown.sample()
    assert asked.get(timeout=30) == 500_000
