"""Interferers have the level, spectrum, timing and direction that they are given."""

import json

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.channel import Emulator
from harqcomb.settings import SettingsError
from harqcomb.waveform import make_waveform

RATE = 11.2e6


def heard(interferer, cuts=(), count=112_000, **more):
    """(rx, count), where the link's signal would have unit power."""
    settings = Settings(interferer=interferer, snr=100, channel="awgn", **more)
    air = Emulator(settings, reference_power=1e-6, period=1000)
    parts = np.split(np.zeros((settings.tx, count), np.complex64), cuts, axis=1)
    return np.hstack([air.process(part) for part in parts]) / (2 * 10**-1.4) ** 0.5


def power(samples, low=-np.inf, high=np.inf):
    frequencies = np.fft.fftfreq(len(samples), 1 / RATE)
    spectrum = abs(np.fft.fft(samples, norm="forward")) ** 2
    return spectrum[(low <= frequencies) & (frequencies <= high)].sum()


@pytest.mark.parametrize("waveform", ["ofdm", "single-carrier"])
def test_level_0_is_the_power_of_the_signal(waveform):
    settings = Settings(waveform=waveform, channel="awgn", snr=100, backoff=20, interferer="tone")
    form = make_waveform(settings)
    turns = np.random.default_rng(0).random((settings.layers, form.vectors))
    burst = form.modulate(bytes(form.header_bytes), np.exp(2j * np.pi * turns).astype("complex64"))
    air = Emulator(settings, reference_power=form.reference_power, period=form.samples)
    both, alone = (power(air.process(each)[0]) for each in (burst, 0 * burst))
    assert both / alone == pytest.approx(2, rel=0.04)


def test_a_tone_keeps_its_phase_and_comes_from_its_angle():
    y = heard("tone:frequency=-1.2345k:level=20:angle=30", antennas="2x4")
    wave = np.exp(-2j * np.pi * 1234.5 / RATE * np.arange(y.shape[1]))
    assert abs(y[0, 0]) == pytest.approx(10, rel=1e-4)
    assert np.allclose(y, y[0, 0] * np.outer([1, 1j, -1, -1j], wave), atol=1e-4)


def test_noise_fills_its_band_and_what_lies_outside_the_links_is_lost():
    y = heard("noise:bandwidth=1M:frequency=2M,noise:bandwidth=2M:frequency=-5.6M:level=10")[0]
    bands = power(y, 1.49e6, 2.51e6), power(y, high=-4.59e6), power(y, 2.6e6)
    assert bands == pytest.approx([1, 5, 0], rel=0.04, abs=1e-3)
    assert np.mean(abs(y) ** 4) / power(y) ** 2 == pytest.approx(2, abs=0.1)


def test_each_period_has_one_burst_at_a_random_place():
    y = heard("noise:duration=1e-4:period=1e-3:level=3")[0].reshape(10, -1)
    on = abs(y) > 1e-4
    starts, stops = on.argmax(axis=1), on.shape[1] - on[:, ::-1].argmax(axis=1)
    assert (stops - starts == 1120).all() and len(set(starts)) == 10
    assert np.mean(abs(y[on]) ** 2) == pytest.approx(2, rel=0.04)


def record(folder, name):
    """1 ms at 20 MS/s, half of it silent: tones at 2 MHz, and at 8 MHz, outside the link's band."""
    time = np.arange(20_000) / 20e6
    x = (np.exp(4e6j * np.pi * time) + np.exp(16e6j * np.pi * time)) * (time < 0.5e-3)
    pairs, path = x.view(float).reshape(-1, 2), folder / name
    if name.endswith("meta"):
        np.hstack([pairs, 0 * pairs + 1]).astype(">f4").tofile(path.with_suffix(".sigmf-data"))
        about = {"core:datatype": "cf32_be", "core:sample_rate": 20e6, "core:num_channels": 2}
        path.write_text(json.dumps({"global": about}))
        return f"file:{path}"
    if name.endswith("npy"):
        np.save(path, x)
    else:
        (pairs * 9000 if name.endswith("16") else pairs * 60 + 128).astype(
            "<i2" if name.endswith("16") else "u1"
        ).tofile(path)
    return f"file:{path}:rate=20M"


@pytest.mark.parametrize("name", ["a,b.ci16", "x.cu8", "x.npy", "x.sigmf-meta"])
def test_a_recording_is_resampled_moved_and_scaled_by_its_power_while_on(tmp_path, name):
    y = heard(record(tmp_path, name) + ":level=10:frequency=-1M")[0]
    assert [power(y, 0.9e6, 1.1e6), power(y)] == pytest.approx([2.5, 2.5], rel=0.02)


def test_a_recording_with_a_period_plays_once_in_each(tmp_path):
    y = heard(record(tmp_path, "x.ci16") + ":period=0.005")[0].reshape(2, -1)
    assert (abs(y) > 0.35).sum(axis=1) == pytest.approx([5600, 5600], abs=5)


def test_the_output_does_not_depend_on_how_the_stream_is_cut(tmp_path):
    mix = ["tone:frequency=333k:duration=2e-3:period=3e-3", "noise", record(tmp_path, "x.ci16")]
    cuts = np.sort(np.random.default_rng(0).integers(112_000, size=40))
    whole = heard(mix, clock_offset=20)
    assert np.array_equal(whole, heard(",".join(mix), [0, 1, *cuts], clock_offset=20))
    assert not np.allclose(whole, heard(mix, clock_offset=20, seed=1))


def test_a_recording_is_pinned_by_its_samples(tmp_path):
    settings = Settings(interferer=record(tmp_path, "x.sigmf-meta"))
    assert Settings.from_mapping(settings.to_mapping()) == settings
    (tmp_path / "x.sigmf-data").write_bytes(bytes(160))
    with pytest.raises(SettingsError, match="has changed"):
        heard(settings.interferer)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("wifi", "must be tone, noise or file"),
        ("tone:bandwidth=1M", "a tone takes level"),
        ("tone:level=loud", "level must be a number"),
        ("tone:frequency=6M", "outside the link's band"),
        ("noise:frequency=9M:bandwidth=1M", "outside the link's band"),
        ("noise:duration=1", "needs a period"),
        ("noise:duration=1e-7:period=1e-6", "at least 64 samples"),
        ("file:{}/missing.ci16", "is not a file"),
        ("file:{}/x.ci16", "does not state its sample rate"),
        ("file:{}/x.ci16:rate=20M:period=1e-4", "longer than its period"),
        ("file:{}/real.sigmf-meta", "needs complex I/Q"),
    ],
)
def test_a_bad_interferer_is_refused_with_its_cause(tmp_path, text, cause):
    record(tmp_path, "x.ci16")
    (tmp_path / "real.sigmf-meta").write_text('{"global": {"core:datatype": "ri16_le"}}')
    (tmp_path / "real.sigmf-data").write_bytes(bytes(range(64)))
    with pytest.raises(SettingsError, match=cause):
        heard(text.format(tmp_path))
