"""The fixed decoders for quasi-cyclic matrices, to the bit, beside their plain twin."""

import numpy as np
import pytest

from harqcomb.coding.ldpc.choice import matrix_decoder
from harqcomb.coding.ldpc.fixed import FixedDecoder
from harqcomb.coding.ldpc.graph import BaseMatrix
from harqcomb.coding.ldpc.mapped import FILLER, Mapping
from support.ldpc import layers, plain_decode

LIMIT = 5
#: Below, at and above each size of vector, and those that are dealt out in thirds.
SIZES = [1, 2, 7, 24, 31, 32, 33, 63, 64, 65, 66, 81, 95, 96, 97, 128, 129, 208, 384]


def random_matrix(degrees, z, rng):
    """Its last columns are in no row, in one, in two and so on."""
    shifts = np.full((len(degrees), max(degrees) + 6), -1)
    for weight in range(4):
        shifts[rng.permutation(len(degrees))[:weight], -1 - weight] = rng.integers(0, z, weight)
    for row, degree in zip(shifts, degrees, strict=True):
        more = max(degree - np.sum(row >= 0), 0)
        row[rng.permutation(len(row) - 4)[:more]] = rng.integers(0, z, more)
    return BaseMatrix(shifts, z)


def noisy_zeros(count, n, rng):
    """Some words take one iteration, some several, some never end, and the last saturates."""
    snr = np.array([*rng.permutation(np.geomspace(0.5, 12, count - 1)), 3])[:, None]
    llrs = 2 * snr + 2 * snr**0.5 * rng.standard_normal((count, n))
    llrs[-1] *= 100
    return llrs.astype(np.float32)


def twin(matrix, llrs):
    """Each word's posterior at its first zero syndrome, and the iterations until then."""
    checks, done = layers(*matrix), np.zeros(len(llrs), int)
    result = np.zeros(llrs.shape)
    for iterations in range(LIMIT, 0, -1):
        posterior = plain_decode(checks, "fixed", llrs, iterations)
        odd = [((posterior[:, bits] < 0).sum(axis=2) % 2).any(axis=1) for bits in checks]
        ends = ~np.any(odd, axis=0) | (iterations == LIMIT)
        result[ends], done[ends] = posterior[ends], iterations
    return result, done


def decoders(matrix, mapping=None):
    """The one that this processor takes, and the one for any."""
    yield matrix_decoder(matrix, "fixed", LIMIT, 1.0, mapping)
    yield FixedDecoder(matrix, LIMIT, mapping)


@pytest.mark.parametrize(
    ("z", "degrees"),
    [
        *((z, (6, 7, 4, 5, 7, 6)) for z in SIZES),
        *((z, (19, 3, 10, 2, 24, 9, 8, 4, 5)) for z in (13, 60, 96, 144, 192)),
        (80, (30, 6, 25)),
    ],
)
def test_every_shape_of_matrix_equals_the_twin(z, degrees):
    rng = np.random.default_rng(z)
    matrix = random_matrix(degrees, z, rng)
    llrs, wanted = noisy_zeros(8, matrix.shifts.shape[1] * z, rng), np.arange(8) != 3
    posterior, iterations = twin(matrix, llrs)
    assert len(set(iterations)) > 1
    for decoder in decoders(matrix):
        decoder.decode(-llrs[:3])
        decoded = decoder.decode(llrs, wanted, soft=True)
        np.testing.assert_array_equal(decoded.iterations, iterations * wanted)
        np.testing.assert_allclose(decoded.posterior, posterior * wanted[:, None], atol=1e-5)
        np.testing.assert_array_equal(decoded.bits, decoded.posterior < 0)


def test_a_row_too_long_for_the_stack_is_decoded_all_the_same():
    rng = np.random.default_rng(0)
    matrix = random_matrix((241, 6, 5), 2, rng)
    llrs = noisy_zeros(3, 2 * matrix.shifts.shape[1], rng)
    decoded = matrix_decoder(matrix, "fixed", LIMIT, 1.0).decode(llrs, soft=True)
    np.testing.assert_allclose(decoded.posterior, twin(matrix, llrs)[0], atol=1e-5)


@pytest.mark.parametrize("z", [24, 96])
def test_words_are_found_among_fillers_in_long_and_short_runs(z):
    rng = np.random.default_rng(z)
    matrix = random_matrix((6, 7, 4, 5), z, rng)
    columns = matrix.shifts.shape[1] * z
    used = np.r_[:70, 75:columns]
    runs = np.split(np.arange(2 * len(used)), [1, 4, 67, 131, 200, 500])
    places = np.full((2, columns), FILLER)
    places[:, used] = np.concatenate(runs[::-1]).reshape(2, -1)
    llrs = noisy_zeros(5, 2 * len(used), rng)
    words = np.where(places == FILLER, np.float32(np.inf), llrs[:, places])
    posterior, iterations = twin(matrix, words.reshape(-1, columns))
    for decoder in decoders(matrix, Mapping(places, llrs.shape[1])):
        decoded = decoder.decode(llrs, soft=True)
        np.testing.assert_array_equal(decoded.iterations, iterations.reshape(-1, 2).max(axis=1))
        expected = posterior.reshape(words.shape)[..., used]
        np.testing.assert_allclose(decoded.posterior[:, places[:, used]], expected, atol=1e-5)
        np.testing.assert_array_equal(decoded.bits, decoded.posterior < 0)


@pytest.mark.parametrize("z", [20, 96])
def test_llrs_become_steps_rounded_to_even_and_clipped_with_nan_as_zero(z):
    """In the last column, which is in no check. z = 20 is less than a vector of LLRs."""
    halves = (np.arange(-60, 60) + 0.5).astype(np.float32) / np.float32(5)
    odd_nan = np.array([0x7FC00055, 0xFFC000AA], np.uint32).view(np.float32)
    values = np.r_[halves, np.nextafter(halves, 0), odd_nan, np.inf, -np.inf, 3e38, -0.0, 1e-40]
    llrs = np.ones((-(-len(values) // z), 3 * z), np.float32)
    llrs[:, -z:] = np.resize(values, (len(llrs), z))
    decoder = matrix_decoder(BaseMatrix(np.array([[0, 1, -1]]), z), "fixed", 1, 1.0)
    clipped = np.clip(np.nan_to_num(llrs[:, -z:]), -11, 11)
    steps = np.rint(5 * decoder.decode(llrs, soft=True).posterior[:, -z:])
    np.testing.assert_array_equal(steps, np.rint(clipped * np.float32(5)))
