import numpy as np
import pytest

from harqcomb.coding.codes import find_code
from harqcomb.coding.ldpc.wimax_tables import BASE_MATRICES
from harqcomb.settings import SettingsError
from support.ldpc import layers, plain_decode

KINDS = ["fixed", "min-sum", "sum-product", "flooding"]


def noisy(code, ebn0, count, seed):
    rng = np.random.default_rng(seed)
    words = code.encode(rng.integers(0, 2, (count, code.k), np.uint8))
    snr = np.float32(2 * code.k / code.n * 10 ** (ebn0 / 10))
    noise = rng.standard_normal(words.shape, np.float32)
    return words, 2 * snr * (1 - 2 * words.astype(np.float32)) + 2 * np.sqrt(snr) * noise


def failures(code, kind, words, llrs, iterations, scale=0.75):
    bits = code.decoder(kind, iterations, scale).decode(llrs).bits
    return (bits != words)[:, : code.k].any(axis=1).sum()


@pytest.mark.parametrize("rate", BASE_MATRICES)
def test_every_code_encodes_to_words_that_meet_its_checks(rate):
    for n in range(576, 2305, 96):
        code = find_code(f"wimax:{n}:{rate}")
        messages = np.random.default_rng(n).integers(0, 2, (3, code.k), np.uint8)
        words = code.encode(messages)
        assert code.k * int(rate[2]) == n * int(rate[0])
        np.testing.assert_array_equal(words[:, : code.k], messages)
        checks = layers(code.shifts, code.z)
        assert not any((words[:, bits].sum(axis=2) % 2).any() for bits in checks)


def test_shifts_are_scaled_as_the_standard_says():
    assert find_code("wimax:576:1/2").shifts[0, :3].tolist() == [-1, 23, 18]  # floor(p z / 96)
    assert find_code("wimax:576:2/3A").shifts[1, 4] == 12  # 36 mod z


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["wimax:576:1/2", "wimax:1440:3/4B", "wimax:2304:1/2"])
def test_decoders_equal_their_numpy_twins(kind, name):
    code = find_code(name)
    _, llrs = noisy(code, 0, 3, seed=0)
    decoded = code.decoder(kind, 3).decode(llrs, soft=True)
    expected = plain_decode(layers(code.shifts[code.row_order(kind)], code.z), kind, llrs, 3)
    np.testing.assert_allclose(decoded.posterior, expected, atol=2e-3)
    np.testing.assert_array_equal(decoded.bits, decoded.posterior < 0)


# Frame errors and frames from the AFF3CT project's error_rate_references: BPSK on AWGN.
@pytest.mark.parametrize(
    ("name", "kind", "iterations", "ebn0", "errors", "frames"),
    [
        ("wimax:576:1/2", "flooding", 100, 1.5, 127, 1094),
        ("wimax:576:1/2", "flooding", 100, 2.0, 108, 6282),
        ("wimax:576:1/2", "sum-product", 100, 1.5, 113, 1079),
        ("wimax:576:1/2", "sum-product", 100, 2.0, 101, 8702),
        ("wimax:576:1/2", "min-sum", 100, 1.5, 102, 762),
        ("wimax:576:1/2", "min-sum", 100, 2.0, 101, 7177),
        ("wimax:576:5/6", "sum-product", 40, 3.25, 102, 584),
        ("wimax:576:5/6", "sum-product", 40, 3.75, 100, 4290),
    ],
)
def test_float_decoders_match_published_curves(name, kind, iterations, ebn0, errors, frames):
    code = find_code(name)
    ours = failures(code, kind, *noisy(code, ebn0, 2 * frames, seed=1), iterations, 0.825)
    assert abs(ours / 2 - errors) < 3 * np.sqrt(1.5 * errors)


@pytest.mark.parametrize(("name", "ebn0"), [("wimax:1440:1/2", 1.8), ("wimax:1440:5/6", 3.5)])
def test_the_fixed_decoder_is_within_015_db_of_float_min_sum(name, ebn0):
    code = find_code(name)
    fixed = failures(code, "fixed", *noisy(code, ebn0 + 0.15, 3000, seed=2), 10)
    assert 10 < fixed < failures(code, "min-sum", *noisy(code, ebn0, 3000, seed=2), 10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1e3, 1e30, np.inf])
def test_huge_infinite_zero_and_nan_llrs_decode(kind, size):
    code = find_code("wimax:576:1/2")
    words, llrs = noisy(code, 4, 20, seed=3)
    llrs[:, ::3] = (size * (1.0 - 2 * words))[:, ::3]
    llrs[:, 1::50], llrs[:, 2::50] = 0, np.nan
    assert failures(code, kind, words, llrs, 20) == 0


def test_the_fixed_decoder_has_no_floor_when_its_input_saturates():
    code, rng = find_code("wimax:576:1/2"), np.random.default_rng(4)
    words, _ = noisy(code, 0, 1500, seed=4)
    llrs = 100 * (1.0 - 2 * (words ^ (rng.random(words.shape) < 0.01)))
    assert failures(code, "fixed", words, llrs, 20) == 0


@pytest.mark.parametrize("kind", KINDS)
def test_decoding_stops_early_skips_unwanted_rows_and_keeps_no_state(kind):
    code, wanted = find_code("wimax:576:1/2"), np.array([True, False, True])
    words, llrs = noisy(code, 6, 3, seed=5)
    decoder = code.decoder(kind, 50)
    decoder.decode(-(llrs[::-1] ** 3))
    decoded = decoder.decode(llrs, wanted)
    assert decoded.iterations[1] == 0 and decoded.iterations.max() < 6
    np.testing.assert_array_equal(decoded.bits, words * wanted[:, None])
    with pytest.raises(ValueError, match="576"):
        decoder.decode(llrs[:, 1:])


@pytest.mark.parametrize("name", ["wimax:577:1/2", "wimax:576:2/3", "wimax", "polar:3", ""])
def test_an_unknown_code_is_refused_with_the_forms_that_exist(name):
    with pytest.raises(SettingsError, match="wimax:N:RATE"):
        find_code(name)
