"""With `csi = perfect`, the noise that the receiver is told of is all that it does not know."""

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.sim.batch import run_batch
from support.bursts import Air


@pytest.mark.parametrize(
    "changes",
    [
        {"channel": "etu", "prefix": 32},
        {"channel": "etu", "prefix": 8, "antennas": "1x3", "snr": 80},
        {"channel": "awgn", "antenna_delay": "0,9000"},
        {"channel": "ped-b", "allocation": "pusc", "fft_size": 1024, "prefix": 16},
        {"doppler": 3000},
        {"waveform": "single-carrier", "channel": "etu"},
        {"waveform": "single-carrier", "channel": "epa", "doppler": 2000},
    ],
    ids=str,
)
def test_what_is_left_of_the_signal_has_unit_power(changes):
    air = Air(**{"snr": 50, "frame_symbols": 30} | changes)
    turns = np.random.default_rng(1).random((air.settings.layers, air.waveform.vectors))
    air.symbols = np.exp(2j * np.pi * turns).astype(np.complex64)
    known = air.emulator.delay, air.emulator.response, air.noise
    left = air.error(air.waveform.observe_known(air.send(0), *known))
    assert left.reshape(-1, air.settings.rx).mean(axis=0) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "changes", [{"channel": "etu", "prefix": 32}, {"channel": "awgn", "clip": 0.35}], ids=str
)
def test_the_genie_is_not_beaten_at_a_high_snr(changes):
    link = {"modulation": "64qam", "snr": 50, "rounds": 1, "processes": 2, "frame_symbols": 18}
    genie, real = (
        run_batch(Settings(csi=csi, **link, **changes), 0).undecoded(1)
        for csi in ("perfect", "estimated")
    )
    assert genie <= real <= 2
