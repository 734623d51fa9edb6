"""The single-carrier waveform against the paper's model in NumPy, and end to end."""

import numpy as np
import pytest
from scipy.linalg import block_diag, dft

from harqcomb import simulate
from harqcomb.channel.emulator import Emulator
from harqcomb.modem.constellation import points
from harqcomb.settings import Settings
from harqcomb.waveform import make_waveform
from harqcomb.waveform.single_carrier.blocks import new_observation, observe, pass_through
from harqcomb.waveform.single_carrier.layout import SoundedLayout, training
from support.commands import command, random_file
from support.linear_algebra import gaussian


class Air:
    """One burst of random symbols through the emulator."""

    def __init__(self, **given):
        defaults = {"waveform": "single-carrier", "channel": "uniform:16", "frame_symbols": 37}
        self.settings = settings = Settings(**defaults | given)
        self.waveform = waveform = make_waveform(settings)
        rng = np.random.default_rng(3)
        self.symbols = rng.choice(points(4), (settings.layers, waveform.vectors))
        self.header = rng.bytes(waveform.header_bytes)
        self.sent = waveform.modulate(self.header, self.symbols)
        power = waveform.reference_power
        self.emulator = Emulator(settings, reference_power=power, period=waveform.samples)
        self.samples = self.emulator.process(self.sent)

    def known(self):
        noise = self.waveform.reference_power / 10 ** (self.settings.snr / 10)
        emulator = self.emulator
        return self.waveform.observe_known(self.samples, emulator.delay, emulator.response, noise)

    def burst(self):
        demodulator = self.waveform.demodulator()
        pieces = np.array_split(self.samples, 7, axis=1)
        (burst,) = [burst for piece in pieces for burst in demodulator.push(piece)]
        return burst

    def residual(self, observation):
        """The power of y - Hx, which an honest observation makes 1."""
        y, h = observation.arrays()
        return np.mean(abs(y - np.einsum("vrl,lv->vr", h, self.symbols)) ** 2)


def test_a_block_is_the_papers_system_with_a_block_diagonal_dft():
    """Yamamoto et al., eqs. (2) to (4). As printed, (4) stacks the DFTs, and does not fit s."""
    rng = np.random.default_rng(0)
    taps, data, f = gaussian(rng, 1, 2, 2, 16), gaussian(rng, 128, 1), dft(80, "sqrtn")
    h = np.block([[np.diag(np.fft.fft(link, 80)) for link in row] for row in taps[0]])
    g = h @ block_diag(f, f)
    s = np.hstack([data.reshape(2, 64), training(2)]).ravel()
    is_data = np.arange(160) % 80 < 64
    samples, seen = pass_through(data, taps), new_observation(1, 2, 2)
    np.testing.assert_allclose((samples[0] @ f).ravel(), g @ s, atol=1e-9)
    observe(samples, taps, 0, np.ones(1), seen)
    y, ours = (each[0].reshape(80, 2, -1).swapaxes(0, 1) for each in seen.arrays())
    np.testing.assert_allclose(np.vstack(f @ ours), g[:, is_data], atol=1e-4)
    np.testing.assert_allclose(np.vstack(f @ y), g[:, is_data] @ data, atol=1e-4)


def test_each_block_lies_between_two_training_sequences():
    air = Air()
    unit = air.sent / air.waveform.reference_power**0.5
    for data, start in zip(air.symbols.T, SoundedLayout(air.settings).blocks, strict=True):
        expected = np.hstack([training(2), data.reshape(2, 64), training(2)])
        np.testing.assert_allclose(unit[:, start - 16 : start + 80], expected, atol=1e-5)


@pytest.mark.parametrize("channel", ["uniform:16", "veh-a", "etu", "uniform:100"])
def test_perfect_knowledge_whitens_the_noise_and_what_the_guard_does_not_cover(channel):
    air = Air(channel=channel, snr=25)
    assert air.residual(air.known()) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize(
    "link",
    [
        {"snr": 0, "cfo": 30e3},
        {"snr": 25, "cfo": -11e3, "dc_offset": 0.3},
        {"snr": 20, "antennas": "1x3", "channel": "veh-a", "frame_symbols": 100, "cfo": 500},
        {"snr": 20, "antennas": "2x1", "frame_symbols": 8},
        {"snr": 20, "antennas": "4x4", "frame_symbols": 8},
    ],
)
def test_the_estimated_system_is_honest_and_close_to_the_true_one(link):
    air = Air(**link)
    burst, still = air.burst(), Air(**link | {"cfo": 0, "dc_offset": 0})
    assert burst.header == air.header
    assert burst.cfo == pytest.approx(air.settings.cfo, abs=150)
    assert air.residual(burst.observation) == pytest.approx(1, abs=0.15)
    estimated, true = (
        np.sum(abs(each.arrays()[1]) ** 2) for each in (burst.observation, still.known())
    )
    assert -0.8 < 10 * np.log10(estimated / true) < 0.3


def test_a_burst_reports_its_snr_channel_and_clock_offset():
    burst = Air(channel="awgn", snr=15, clock_offset=40, frame_symbols=128).burst()
    assert burst.snr == pytest.approx(15, abs=1)
    assert burst.clock_offset == pytest.approx(40, abs=3)
    np.testing.assert_allclose(abs(burst.channel()[12:-12]), 1, atol=0.1)


def test_silence_and_nan_after_the_head_give_a_finite_observation():
    for filler in (0, np.nan):
        air = Air()
        air.samples[:, 3700:] = filler
        assert all(np.isfinite(each).all() for each in air.burst().observation.arrays())


def test_the_fast_medium_agrees_with_samples_and_estimation_costs_little():
    # A phase on one antenna changes no statistic, but needs the emulator.
    compare = {"fast": {}, "samples": {"antenna_phase": "0,90"}, "real": {"csi": "estimated"}}
    link = {"preset": "qr-paper", "processes": 1, "rounds": 2, "restart": 20, "survivors": 4}
    results = simulate(10, compare=compare, packets=1, workers=1, **link)
    fast, samples, real = (results.curve("throughput", receiver=name)[1] for name in compare)
    assert 0.5 < fast < 0.9
    assert samples == pytest.approx(fast, abs=0.08)
    assert real == pytest.approx(fast, abs=0.12)


def test_a_file_crosses_loopback_where_it_takes_combining(capfd, tmp_path):
    sent, copy = random_file(tmp_path / "file", 4000), tmp_path / "copy"
    flags = "--preset qr-paper --csi estimated --frame-symbols 16 --snr 9 --cfo 5000 --json"
    ran = command(capfd, "loopback", *flags.split(), "--send", sent, "--receive", copy)
    assert ran.status == 0 and copy.read_bytes() == sent.read_bytes()
    assert ran.result["retransmissions"] > 0


def test_bad_sizes_are_refused():
    air = Air(frame_symbols=2)
    with pytest.raises(ValueError, match=r"must be \(128, at most 2\)"):
        air.waveform.modulate(air.header, air.symbols[:2])
    with pytest.raises(ValueError, match="does not fit"):
        air.waveform.observe_known(air.samples[:, :1000], 0, air.emulator.response, 1)
