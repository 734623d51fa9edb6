"""The limits of docs/limits.md."""

import itertools
import os

import pytest

from harqcomb import Settings, SettingsError
from support.commands import command
from support.fuzzing import little_memory

SIM = "sim --packets 1 --workers 1 --snr"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SIM} 0:10:1e-9", "1000 steps"),
        (f"{SIM} 0:200:1", "from -60 to 100"),
        (f"{SIM} 0 --packets 1e13", "1000000000000"),
        (f"{SIM} 0 --workers 1025", "1024"),
        (f"{SIM} 0 --config /dev/zero", "limit of 1 MiB"),
        (f"{SIM} 0 --code file:huge", "limit of 16 MiB"),
        (f"{SIM} 0 --out huge", "limit of 256 MiB"),
        (f"{SIM} 0 --channel file:huge", "limit of 256 MiB"),
        ("loopback --interferer file:huge.sigmf-meta", "limit of 256 MiB"),
        ("plot huge", "limit of 256 MiB"),
        ("rx --radio huge.sigmf-meta", "limit of 512 MiB"),
        (f"{SIM} 0 --antennas 64x64 --modulation bpsk --coded-bits 131072", "limit is 1024 MiB"),
        ("loopback --fft-size 4096 --frame-symbols 1024", "1048576"),
    ],
)
def test_what_is_too_large_is_refused_before_it_takes_memory(
    line, cause, capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "huge").touch()
    os.truncate("huge", 1 << 30)
    os.link("huge", "huge.sigmf-meta")
    command(capfd, *line.split(), "--no-such-flag")  # imports what the command needs
    with little_memory():
        ran = command(capfd, *line.split())
    assert ran.status == 2 and cause in ran.err


def test_an_endless_list_is_refused():
    with pytest.raises(SettingsError, match="at most 1000 values"):
        Settings(antenna_delay=itertools.count())


def test_sim_refuses_a_delay_that_carries_a_frame_into_the_next(capfd):
    line = f"{SIM} 20 --waveform ofdm --frame-symbols 6 --sample-rate 61.44M"
    ran = command(capfd, *line.split(), "--antenna-delay", "10000,10000")
    assert ran.status == 2 and "Lower antenna-delay" in ran.err
