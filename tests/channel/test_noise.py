from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from harqcomb.channel import Gaussian


def normals(seed, count, deviation=1.0):
    out = np.empty(count, np.float32)
    Gaussian(seed).fill(out, deviation)
    return out


def xoshiro128_plus_plus(state):
    s = list(state.copy())
    while True:
        mixed = s[0] + s[3]
        yield ((mixed << 7) | (mixed >> 25)) + s[0]
        shifted = s[1] << 9
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= shifted
        s[3] = (s[3] << 11) | (s[3] >> 21)


def test_equals_xoshiro_and_box_muller_in_double_precision():
    seed = np.random.SeedSequence(1)
    words = xoshiro128_plus_plus(seed.generate_state(64).reshape(4, 16))
    first, second = np.array([next(words) for _ in range(2000)]).reshape(-1, 2, 16).swapaxes(0, 1)
    uniform = ((first >> 1) + ((second & 255) + 0.5) / 256) / 2**31
    pairs = np.sqrt(-2 * np.log(uniform)) * np.exp(2j * np.pi * (second >> 8) / 2**24)
    expected = np.stack([pairs.real, pairs.imag], axis=1).ravel()
    np.testing.assert_allclose(normals(seed, expected.size, 3), 3 * expected, atol=1e-4)


def test_the_smallest_word_reaches_beyond_seven_sigma():
    state = np.repeat(np.array([0, 0, 1, 0], np.uint32), 16)
    extreme = normals(SimpleNamespace(generate_state=lambda *_: state), 1)
    assert extreme[0] == pytest.approx(np.sqrt(80 * np.log(2)), rel=1e-5)


def test_distribution_is_normal():
    values = normals(np.random.SeedSequence(2), 1 << 22)
    counts = np.histogram(values, stats.norm.ppf(np.linspace(0, 1, 257)))[0]
    assert stats.chisquare(counts).pvalue > 1e-3
    assert values.std(dtype=float) == pytest.approx(1, abs=1.5e-3)


def test_tails_hold_their_share():
    source, out, far = Gaussian(np.random.SeedSequence(3)), np.empty(1 << 16, np.float32), []
    for _ in range(8192):
        source.fill(out, 1)
        far.append(out[abs(out) > 4])
    tails = np.concatenate(far)
    for level in (4, 4.5, 5, 5.5):
        low, high = stats.poisson.interval(0.9999, 8192 * out.size * stats.norm.sf(level))
        assert low <= np.sum(tails > level) <= high
        assert low <= np.sum(tails < -level) <= high


@pytest.mark.parametrize("exponent", [1, 2])
def test_values_and_their_squares_are_uncorrelated_at_every_lag_and_between_seeds(exponent):
    count = 1 << 20
    seeds = np.random.SeedSequence(4).spawn(2)
    one, other = (np.fft.rfft(stats.zscore(normals(s, count) ** exponent)) for s in seeds)
    assert abs(np.fft.irfft(one * one.conj())[1:]).max() < 6 * count**0.5
    assert abs(np.fft.irfft(one * other.conj())).max() < 6 * count**0.5


def test_cutting_and_adding_leave_the_stream_the_same():
    seed = np.random.SeedSequence(5)
    source, out = Gaussian(seed), np.ones(1000, np.float32)
    for part in np.split(out, [0, 1, 2, 32, 33, 97, 128, 500]):
        source.add(part, 2)
    np.testing.assert_array_equal(out, 1 + normals(seed, 1000, 2))


@pytest.mark.parametrize("out", [np.zeros(8), np.zeros(8, np.float32)[::2]])
def test_unsuitable_arrays_are_refused(out):
    with pytest.raises(ValueError, match="contiguous"):
        Gaussian(np.random.SeedSequence(0)).fill(out, 1)
