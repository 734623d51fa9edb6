"""Finding bursts in a stream, and nothing else."""

import tracemalloc

import numpy as np
import pytest

from support.bursts import Air


def run(air, stream, chunk=None):
    demodulator, chunk = air.waveform.demodulator(), chunk or stream.shape[1]
    found = []
    for at in range(0, stream.shape[1], chunk):
        for burst in demodulator.push(stream[:, at : at + chunk]):
            seen = burst.observation
            assert np.isfinite(seen.received).all()
            assert np.isfinite(seen.channel).all()
            assert np.isfinite([burst.snr, burst.cfo, burst.clock_offset, *burst.noise]).all()
            found.append(
                (burst.header[0], burst.start, air.error(seen).max(), burst.snr, burst.cfo)
            )
    return found, demodulator


def numbers(found):
    return [each[0] for each in found]


def white(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]


def test_any_chunk_size_gives_the_same_bursts():
    air = Air(snr=0, frame_symbols=3, cfo=-33e3, clock_offset=40)
    stream = np.hstack([air.send(i, gap) for i, gap in enumerate((0, 0, 1, 40_001, 63, 2000))])
    whole, _ = run(air, stream)
    assert numbers(whole) == list(range(6))
    for chunk in (1, 61, 4096, 20_000):
        assert run(air, stream, chunk)[0] == whole


@pytest.mark.parametrize("gain", [1e-6, 1e4, (1e-6, 1e4)])
def test_gain_does_not_matter(gain):
    air = Air(snr=10, frame_symbols=9, dc_offset=3, cfo=20e3)
    stream = air.stream(3)
    scaled = stream * np.float32(gain).reshape(-1, 1)
    np.testing.assert_allclose(run(air, scaled)[0], run(air, stream)[0], rtol=1e-3)


def test_a_channel_without_noise():
    air = Air(antennas="4x4", frame_symbols=9)
    burst = air.waveform.modulate(bytes(26), air.symbols)
    found, demodulator = run(air, np.hstack([burst, burst, 0 * burst, burst]))
    assert [each[1] for each in found] == [i * air.waveform.samples for i in (0, 1, 3)]
    assert all(error < 1 and snr > 45 for _, _, error, snr, _ in found)
    assert demodulator.frames_detected == 3


def test_few_frames_are_missed_at_minus_8_db_in_fading():
    air = Air(snr=-8, frame_symbols=1, doppler=200, cfo=37e3)
    demodulator = air.waveform.demodulator()
    heard = sum(len(list(demodulator.push(air.send(i, gap=i % 97)))) for i in range(1500))
    assert heard >= 1485


def foreign_signals(length):
    n, noise = np.arange(length), white((length,))
    bodies = np.fft.ifft(np.sign(white((length // 576 + 1, 512), 1).real))
    return {
        "noise": noise,
        "silence": 0 * noise,
        "dc": 3 + 0.1 * noise,
        "tone": np.exp(0.3j * n),
        "beat": np.exp(0.3j * n) + np.exp(0.3061j * n),
        "keyed": np.exp(0.1j * n) * (n // 1000 % 2),
        "narrow": np.convolve(noise, np.ones(50), "same"),
        "ofdm": np.hstack([bodies[:, -64:], bodies]).ravel()[:length],
        "same shape": np.resize(np.r_[noise[:512], noise[:512], -noise[:512], noise[:999]], length),
    }


@pytest.mark.parametrize("antennas", ["1x1", "2x2"])
def test_foreign_signals_are_not_detected_and_hide_nothing(antennas):
    air = Air(antennas=antennas, snr=15, frame_symbols=3)
    for name, signal in foreign_signals(200_000).items():
        rows = np.tile(0.2 * signal.astype(np.complex64), (air.settings.rx, 1))
        demodulator = air.waveform.demodulator()
        assert (list(demodulator.push(rows)), demodulator.frames_detected) == ([], 0), name
        assert [burst.header[0] for burst in demodulator.push(air.send(7))] == [7], name


@pytest.mark.parametrize("length", [1600, 2500, 4000, 20_000, 33_000])
def test_a_burst_cut_short_does_not_swallow_the_next(length):
    air = Air(snr=15)
    # The search looks just behind the first burst's supposed end before it goes back.
    stream = np.hstack([air.send(0)[:, :length], air.send(1), np.zeros((2, 1000), np.complex64)])
    found, demodulator = run(air, stream)
    assert found[-1][:2] == (1, length + air.emulator.delay)
    assert found[-1][2] < 1.2
    assert demodulator.frames_detected == len(found) + demodulator.header_errors == 2


def test_a_lost_header_is_counted():
    air = Air(snr=15, frame_symbols=3)
    stream = air.stream(2)
    stream[:, 1560:3600] = 0.2 * white((2, 2040))
    found, demodulator = run(air, stream)
    assert (numbers(found), demodulator.frames_detected, demodulator.header_errors) == ([1], 2, 1)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0, 1e9, 3e38, 1 + 1j])
@pytest.mark.parametrize("where", [(700, 701), (2000, 2100), (3700, 3701), (5000, 9900), (0, 9900)])
def test_bad_samples_cost_only_their_frame(value, where):
    air = Air(snr=15, frame_symbols=9)
    stream = air.stream(3)
    clean, _ = run(air, stream)
    stream[:, air.waveform.samples :][:, slice(*where)] = value
    found, _ = run(air, stream)
    assert found[0] == clean[0]
    assert found[-1][:2] == clean[-1][:2]
    assert found[-1][2] < 1.3


@pytest.mark.parametrize("dead", ["zero", "nan", "stuck", "noise"])
def test_a_dead_antenna_costs_no_frame_and_spares_the_other(dead):
    air = Air(snr=30)
    stream = air.stream(4)
    healthy = [burst.noise[0] for burst in air.waveform.demodulator().push(stream)]
    stream[1] = {"zero": 0, "nan": np.nan, "stuck": 0.3, "noise": white(stream.shape[1:])}[dead]
    assert numbers(run(air, stream)[0]) == [0, 1, 2, 3]
    for burst, noise in zip(air.waveform.demodulator().push(stream), healthy, strict=True):
        assert burst.noise[0] < 1.15 * noise
        assert np.mean(abs(burst.observation.arrays()[1][:, 1]) ** 2) < 0.02


def test_flush_gives_a_burst_that_lacks_its_end_and_the_stream_goes_on():
    air = Air(snr=15, frame_symbols=9)
    demodulator, cut = air.waveform.demodulator(), air.send(0)[:, :-300]
    assert not list(demodulator.push(cut))
    assert [burst.header[0] for burst in demodulator.flush()] == [0]
    assert not list(demodulator.flush())
    (burst,) = demodulator.push(air.send(1))
    assert burst.start == cut.shape[1] + air.emulator.delay


def test_memory_does_not_grow_with_a_push():
    air = Air(snr=15)
    stream, demodulator = air.stream(40), air.waveform.demodulator()
    list(demodulator.push(stream))
    tracemalloc.start()
    count = sum(1 for _ in demodulator.push(stream))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 40
    assert peak < stream.nbytes / 20
