"""The modulator against docs/waveform.md, written out again in plain NumPy."""

import zlib
from concurrent.futures import ThreadPoolExecutor
from math import gcd

import numpy as np
import pytest

from harqcomb.coding.codes import find_code
from harqcomb.settings import Settings, SettingsError
from harqcomb.waveform import make_waveform
from harqcomb.waveform.sequences import scatter


def cubic(length, m):
    p = max(length, 5)
    while any(p % d == 0 for d in range(2, p)):
        p += 1
    turns = [(1 + m % (p - 1)) * n**3 % p / p for n in range(length)]
    return np.exp(2j * np.pi * np.array(turns))


def flatten(values):
    size, magnitudes = 4 * 2 ** int(np.ceil(np.log2(len(values)))), abs(values)
    for _ in range(24):
        x = np.fft.ifft(values, size)
        phases = np.angle(np.fft.fft(x / (abs(x) + 0.1 * abs(x).mean())))
        values = magnitudes * np.exp(1j * phases[: len(values)])
    return values


def golden(length):
    step = 382 * length // 1000
    while gcd(step, length) > 1:
        step += 1
    return np.arange(length) * step % length


def reference_head(tx, header):
    bits = np.unpackbits(
        np.frombuffer(header + zlib.crc32(header).to_bytes(4, "little"), np.uint8),
        bitorder="little",
    )
    codeword = find_code("wimax:576:1/2").encode([np.pad(bits, (0, 288 - len(bits)))])[0]
    signs = 1 - 2.0 * np.r_[bits, codeword[288:]]
    qpsk = (signs[::2] + 1j * signs[1::2]) / 2**0.5
    band, spectra = np.arange(-216, 217), np.zeros((tx, 7, 512), complex)
    for t in range(tx):
        spectra[t, :3, band] = np.outer(flatten(cubic(433, t) * (band != 0)), [1, 1, -1])
    used, order, scrambler = band[band != 0], golden(432), cubic(1728, 1000)
    for i in range(1728):
        block, (copy, symbol) = i // 432, divmod(i, len(qpsk))
        k = used[(order[i % 432] + 54 * block) % 432]
        spectra[(copy + symbol) % tx, 3 + block, k] = tx**0.5 * scrambler[i] * qpsk[symbol]
    return np.fft.ifft(spectra).reshape(tx, -1) * 512 / 432**0.5


def reference_body(tx, symbols):
    """Ten data symbols at the default FFT size: two intervals."""
    period, band = {1: 1, 2: 2, 3: 4, 4: 4}[tx], np.r_[-216:0, 1:217]
    places = (2 * np.arange(16) + 1) * 432 // 32
    rows, spectra = [1, 2, 3, 4, 5, 7, 8, 9, 10, 11], np.zeros((tx, 13, 512), complex)
    pilots = cubic(10 * tx * 16, 1000).reshape(10, tx, 16)
    for t in range(tx):
        for slot, row in enumerate((0, 6, 12)):
            k = t - 216 + period * np.arange(432 // period + 1)
            on = (k != 0) & (k <= 216)
            spectra[t, row, k[on]] = (
                period**0.5 * flatten(cubic(len(k), 4 + slot * tx + t) * on)[on]
            )
        for i, row in enumerate(rows):
            spectra[t, row, band[places]] = pilots[i, t]
            spectra[t, row, np.delete(band, places)[golden(416)]] = symbols[t, 416 * i :][:416]
    bodies = np.fft.ifft(spectra) * 512 / 432**0.5
    return np.concatenate([bodies[..., -64:], bodies], axis=2).reshape(tx, -1)


def random_symbols(tx, count):
    return np.exp(2j * np.pi * np.random.default_rng(1).random((tx, count))).astype(np.complex64)


@pytest.mark.parametrize("tx", [1, 2, 3, 4])
def test_samples_are_those_of_the_manual(tx):
    waveform = make_waveform(Settings(antennas=f"{tx}x1", frame_symbols=10, backoff=20))
    header, symbols = bytes(range(10 + 4 * tx)), random_symbols(tx, 4160)
    waveform.modulate(header[::-1], symbols)  # nothing of an earlier frame may stay
    symbols[:, 1001:] = 0
    parts = reference_head(tx, header), reference_body(tx, symbols), np.zeros((tx, 128 + 64))
    burst = waveform.modulate(header, symbols[:, :1001])
    assert burst.dtype == np.complex64
    np.testing.assert_allclose(burst, 0.1 * np.hstack(parts), atol=1e-6)


@pytest.mark.parametrize("tx", [1, 2, 3, 4])
def test_power_and_peaks(tx):
    waveform = make_waveform(Settings(antennas=f"{tx}x2"))
    burst = waveform.modulate(bytes(waveform.header_bytes), random_symbols(tx, waveform.vectors))
    power = abs(burst) ** 2 * 10**1.4
    np.testing.assert_allclose(power[:, :-200].mean(axis=1), 1, rtol=0.01)
    training = power[:, 3584:-194].reshape(tx, -1, 576)[:, ::10, 64:]
    for known in (power[:, :1536], training):
        assert known.mean(axis=-1).max() < 1.01
        assert known.max() < 10**0.5
    assert waveform.reference_power == pytest.approx(10**-1.4 * 512 / 432)


def test_default_overhead():
    waveform = make_waveform(Settings())
    assert waveform.vectors / waveform.samples > 0.57


@pytest.mark.parametrize("length", [48, 96, 208, 416, 832, 1664, 3328])
def test_any_run_of_vectors_covers_the_band(length):
    order = scatter(length)
    assert sorted(order) == list(range(length))
    assert np.diff(np.sort(order[7:55])).max() <= length / 8


def test_threads_may_share_a_waveform():
    waveform = make_waveform(Settings(frame_symbols=10))
    symbols = random_symbols(2, waveform.vectors)

    def send(i):
        return zlib.crc32(waveform.modulate(bytes([i] * 18), np.roll(symbols, i)))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(send, range(100))) == list(map(send, range(100)))


def test_the_channel_settings_cannot_matter():
    assert make_waveform(Settings(snr=3, cfo=1e3, modulation="qpsk")) is make_waveform(Settings())


def test_refusals():
    with pytest.raises(SettingsError, match="frame-symbols = 1024"):
        make_waveform(Settings(fft_size=4096, frame_symbols=1024))
    with pytest.raises(SettingsError, match="waveform = none"):
        make_waveform(Settings(waveform="none"))
    waveform = make_waveform(Settings())
    with pytest.raises(ValueError, match="not 17"):
        waveform.modulate(bytes(17), np.zeros((2, 1)))
    for shape in ((1, 5), (2, waveform.vectors + 1), (2,)):
        with pytest.raises(ValueError, match="symbols must be"):
            waveform.modulate(bytes(18), np.zeros(shape))
    for rows in ([np.zeros(3)], [np.zeros(3), np.zeros(4)], np.zeros((2, 2, 2))):
        with pytest.raises(ValueError, match="2 rows"):
            waveform.demodulator().push(rows)
    with pytest.raises(ValueError, match="does not fit"):
        waveform.observe_known(np.zeros((2, 100)), 0, None, 1.0)
