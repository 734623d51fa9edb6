"""Flags, and input that is refused."""

import argparse
import json
from dataclasses import fields

import numpy as np
import pytest

from harqcomb.cli import options
from harqcomb.settings import Settings
from harqcomb.settings.radio import Radio, join_arguments
from support.commands import command


def given(*words):
    parser = argparse.ArgumentParser()
    options.add_settings(parser)
    return options.given_settings(parser.parse_args(words))


def test_every_setting_has_a_flag():
    for option in fields(Settings):
        assert given(f"--{option.name.replace('_', '-')}=x") == {option.name: "x"}


def test_flags_beat_the_file_and_the_file_beats_the_preset(tmp_path, monkeypatch):
    preset = {"snr": 1, "fft-size": 64, "rounds": 1}
    monkeypatch.setattr(options, "preset_scenario", lambda _: preset)
    (tmp_path / "link.toml").write_text("fft_size = 128\nrounds = 2\n")
    merged = given("--rounds", "3", "--config", str(tmp_path / "link.toml"), "--preset", "any")
    assert merged == {"snr": 1, "fft_size": 128, "rounds": "3"}


@pytest.mark.parametrize("name", ["b210", "x310", "n310"])
def test_radio_settings_come_from_presets_files_and_flags_alike(name, tmp_path):
    (tmp_path / "lab.toml").write_text('frequency = "2.4G"\nrx_gain = [1, 2]\nrounds = 2\n')
    parser = argparse.ArgumentParser()
    options.add_settings(parser)
    options.add_radio_settings(parser)
    args = parser.parse_args(f"--preset {name} --config {tmp_path}/lab.toml --tx-gain 3,4".split())
    radio, link = Radio(**options.given_radio(args)), Settings(**options.given_settings(args))
    assert (radio.frequency, radio.rx_gain, radio.tx_gain, link.rounds) == (
        2.4e9,
        (1, 2),
        (3, 4),
        2,
    )
    clock = float(radio.device.partition("master_clock_rate=")[2].partition(",")[0])
    # An odd division would bypass the half-band filters.
    assert clock / link.sample_rate % 2 == 0 and len(radio.subdev[0].split()) >= link.tx
    assert join_arguments(radio.device, "serial=7, type=x").startswith("type=x,master_clock_rate")


def test_json_is_strict(capsys):
    options.print_json({"a": (np.float32(1), float("nan")), "b": np.array([np.inf, 2])})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": [None, 2]}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "give a command"),
        ("loopbak", "Did you mean loopback"),
        ("loopback --modul qpsk", "does not take '--modul'"),
        ("loopback --snr", "expected one argument"),
        ("loopback --snr -5:0:1", "snr = '-5:0:1' must be a number"),
        ("loopback --cfo -900M", "cfo = '-900M' must be from"),
        ("loopback --antennas 8x8", "too many"),
        ("loopback --code wimax:100:1/2", "wimax"),
        ("loopback --csi perfect", "for sim only"),
        ("loopback --feedback-loss 20", "must be from 0 to 1"),
        ("loopback --config absent.toml", "cannot read absent.toml"),
        ("loopback --config file", "file is not TOML"),
        ("loopback --preset absent", "no preset"),
        ("loopback --send absent", "cannot read absent"),
        ("loopback --send .", "Is a directory"),
        ("loopback --send file --receive ./file", "overwritten"),
        ("loopback --send file --receive .", "Is a directory"),
        ("loopback --send file --receive absent/copy", "cannot write absent/copy"),
        ("loopback --send file --receive copy --record absent/x", "cannot write absent/x"),
        ("loopback --send file --receive x.sigmf-data --record x", "overwritten"),
        ("loopback --send file --receive copy --record x --stages --cancel soft", "one-block"),
        ("tx --radio x", "--send"),
        ("tx --send file --radio ipc://a", "needs --feedback"),
        ("tx --send file --radio ipc://a --feedback ipc://a", "different addresses"),
        ("tx --send file --radio x --feedback ipc://a", "no feedback"),
        ("tx --send x.sigmf-data --radio x", "cannot read"),
        ("rx --radio file", "give its --sample-format"),
        ("rx --radio ipc://a --feedback ipc://b --key file", "file is not TOML"),
        ("doctor --radio x", "uhd:ARGS"),
        ("rx --radio absent --receive copy", "cannot read absent.sigmf-meta"),
        ("rx --radio x --feedback 5556", "is not tcp://127.0.0.1:PORT"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(line, cause, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("some content")
    ran = command(capfd, *line.split())
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("harqcomb: ") and ran.err.count("\n") == 1 and cause in ran.err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
