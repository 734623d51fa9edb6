import numpy as np
import pytest

from harqcomb import KalmanCombiner, QrCombiner, StackedCombiner
from harqcomb.combining.base import CERTAIN, NEW, REPEATED, SILENT, ZERO_FORCING_PRIOR
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.observation import Observation
from support.linear_algebra import GrowingSystem, gaussian

RECURSIVE = [KalmanCombiner, QrCombiner]
BELIEFS = [KalmanBelief, QrBelief, StackedBelief]


def play(combiners, truths, rng, tx, rx, noise, steps, acknowledge=0.0, never_all=False):
    """A random history of NACK, drop and ACK, different in every vector."""
    vectors = len(truths)
    symbols = gaussian(rng, vectors, tx)
    for step in range(steps):
        new = rng.random((vectors, tx)) < 0.4
        if never_all:
            new[:, step % tx] = False
        known = new & (rng.random((vectors, tx)) < acknowledge) & (step > 0)
        decoded, symbols = symbols, np.where(new, gaussian(rng, vectors, tx), symbols)
        channel = gaussian(rng, vectors, rx, tx).astype(np.complex64)
        received = (channel @ symbols[..., None])[..., 0] + noise**0.5 * gaussian(rng, vectors, rx)
        for each, at in [(each, slice(None)) for each in combiners] + [
            (truth, index) for index, truth in enumerate(truths)
        ]:
            if acknowledge:
                each.condition(known[at], decoded[at])
            each.forget(new[at])
            each.observe(received[at], channel[at], noise)


def assert_matches(combiner, truths, tolerance):
    """The mean is judged against its own error, which is what an LLR feels."""
    mean, variance = combiner.estimate()
    true_mean, true_variance = map(np.array, zip(*(t.estimate() for t in truths), strict=True))
    np.testing.assert_allclose(variance, true_variance, rtol=tolerance)
    assert np.max(abs(mean - true_mean) / np.sqrt(true_variance)) < tolerance


@pytest.mark.parametrize(("tx", "rx"), [(1, 2), (2, 2), (4, 2), (4, 4), (16, 16)])
@pytest.mark.parametrize("acknowledge", [0, 0.6])
def test_every_combiner_equals_the_stacked_lmmse_solution(tx, rx, acknowledge):
    truths = [GrowingSystem(tx) for _ in range(19)]
    combiners = [kind(19, tx) for kind in (*RECURSIVE, StackedCombiner)]
    play(combiners, truths, np.random.default_rng(tx), tx, rx, 0.1, 7, acknowledge)
    for combiner in combiners:
        assert_matches(combiner, truths, 1e-3)


@pytest.mark.parametrize("snr", [10, 60])
def test_recursion_holds_after_1000_per_antenna_transmissions(snr):
    truths, combiners = [GrowingSystem(4) for _ in range(2)], [kind(2, 4) for kind in RECURSIVE]
    play(combiners, truths, np.random.default_rng(1), 4, 4, 10 ** (-snr / 10), 1000, never_all=True)
    for combiner in combiners:
        assert_matches(combiner, truths, 1e-2 if snr == 60 else 1e-4)


@pytest.mark.parametrize("tx", [2, 4, 6])
def test_recursive_qr_equals_expanded_qr_over_acks_nacks_and_drops(tx):
    combiners = [kind(21, tx) for kind in (*RECURSIVE, StackedCombiner)]
    play(
        combiners,
        [GrowingSystem(tx) for _ in range(21)],
        np.random.default_rng(2),
        tx,
        tx,
        0.2,
        8,
        0.5,
    )
    z, r = combiners[-1]._belief.triangular().arrays()
    for combiner in combiners[:-1]:
        own_z, own_r = combiner._belief.triangular().arrays()
        np.testing.assert_allclose(own_r, r, atol=2e-3)
        np.testing.assert_allclose(own_z, z, atol=2e-3)


def test_qr_triangle_gives_the_likelihood_and_its_memory_does_not_grow():
    rng, combiner = np.random.default_rng(3), QrCombiner(1, 2)
    size, channels, received = (
        combiner._belief.state.nbytes,
        gaussian(rng, 5, 2, 2),
        gaussian(rng, 5, 2),
    )
    for y, h in zip(received, channels, strict=True):
        combiner.observe(y[None], h[None], 0.5)
    (r,), (z,) = combiner.triangle()
    guesses = gaussian(rng, 2, 8)
    ours = np.sum(abs(z[:, None] - r @ guesses) ** 2 - abs(guesses) ** 2, axis=0)
    exact = np.sum(abs(received[..., None] - channels @ guesses) ** 2, axis=(0, 1)) / 0.5
    np.testing.assert_allclose(ours - ours[0], exact - exact[0], atol=1e-3)
    assert combiner._belief.state.nbytes == size


def test_marginalising_a_dropped_packet_beats_flushing_and_deleting_its_column():
    rng, noise, count = np.random.default_rng(4), 0.003, 4000
    first, second = gaussian(rng, 2, count, 2)
    second[:, 0] = first[:, 0]
    channels = gaussian(rng, 2, count, 2, 2)
    received = (channels @ np.stack([first, second])[..., None])[..., 0]
    received += noise**0.5 * gaussian(rng, 2, count, 2)
    errors = []
    for first_channel in (channels[0], 0 * channels[0], channels[0] * [1, 0]):
        combiner = QrCombiner(count, 2)
        combiner.observe(received[0], first_channel, noise)
        combiner.forget([False, True])
        combiner.observe(received[1], channels[1], noise)
        errors.append(np.mean(abs(combiner.estimate()[0][:, 0] - first[:, 0]) ** 2))
    assert 3 * errors[0] < errors[1] < errors[2]


def test_the_printed_kalman_update_diverges_where_ours_does_not():
    rng, combiner = np.random.default_rng(5), KalmanCombiner(1, 4)
    covariance, worst = np.eye(4, dtype=complex), 0.0
    for step in range(1000):
        keep = (rng.random(4) < 0.6) | (np.arange(4) == step % 4)
        covariance = covariance * np.outer(keep, keep) + np.diag(~keep)
        channel = gaussian(rng, 4, 4)
        for row in channel:
            v = covariance @ row.conj()
            covariance = covariance - np.outer(v / (row @ v + 0.1), v.conj())
        combiner.forget(~keep)
        combiner.observe(np.zeros((1, 4)), channel[None], 0.1)
        worst = max(worst, abs(covariance - covariance.conj().T).max())
        if worst > 1e-2:
            break
    assert worst > 1e-2
    assert np.all((combiner.estimate()[1] > 0) & (combiner.estimate()[1] < 1))


@pytest.mark.parametrize("form", BELIEFS)
def test_a_large_prior_is_zero_forcing_on_the_stacked_channel(form):
    rng, belief = np.random.default_rng(6), form(40, 4, ZERO_FORCING_PRIOR)
    channels, received = gaussian(rng, 40, 8, 4), gaussian(rng, 40, 8)
    for rows, change in ((slice(0, 4), NEW), (slice(4, 8), REPEATED)):
        observation = Observation.whiten(received[:, rows], channels[:, rows], 1)
        belief.update(np.full(belief.grid, change, np.uint8), observation)
    real, imag, gain = belief.likelihoods()[..., :40].transpose(1, 2, 0)
    inverse = np.linalg.pinv(channels)
    np.testing.assert_allclose(
        (real + 1j * imag) / gain, (inverse @ received[..., None])[..., 0], atol=1e-3
    )
    np.testing.assert_allclose(1 / gain, np.sum(abs(inverse) ** 2, axis=2), rtol=1e-3)


@pytest.mark.parametrize("form", BELIEFS)
def test_a_silent_layer_does_not_interfere_and_a_singular_channel_stays_finite(form):
    belief = form(1, 2)
    changes = np.zeros(belief.grid, np.uint8) + np.array([[NEW], [SILENT]], np.uint8)
    belief.update(changes, Observation.whiten([[2, 2]], [[[1, 1], [1, 1]]], 1))
    np.testing.assert_allclose(belief.likelihoods()[0, :, 0], [4, 0, 2], atol=1e-4)
    assert belief.triangular().arrays()[1][0, 1, 1] == pytest.approx(CERTAIN**-0.5, rel=1e-3)
    belief.update(
        np.full(belief.grid, NEW, np.uint8), Observation.whiten([[1, 1]], np.zeros((1, 2, 2)), 1)
    )
    assert not belief.likelihoods().any()


@pytest.mark.parametrize("form", [KalmanBelief, QrBelief])
def test_the_state_survives_a_trip_through_matrices(form):
    rng, belief, twin = np.random.default_rng(7), form(21, 4), form(21, 4)
    observation = Observation.whiten(gaussian(rng, 21, 4), gaussian(rng, 21, 4, 4), 0.1)
    belief.update(np.full(belief.grid, NEW, np.uint8), observation)
    twin.load_matrices(belief.to_matrices())
    np.testing.assert_array_equal(twin.likelihoods()[..., :21], belief.likelihoods()[..., :21])
    assert not np.tril(belief.to_matrices(), -1).any()


@pytest.mark.parametrize("kind", [*RECURSIVE, StackedCombiner])
def test_bad_arrays_are_refused_before_any_kernel_runs(kind):
    combiner = kind(3, 2)
    with pytest.raises(ValueError, match="3 vectors of 2 layers"):
        combiner.observe(np.ones((4, 2)), np.ones((4, 2, 2)), 1)
    with pytest.raises(ValueError, match="finite"):
        combiner.observe(np.full((3, 2), np.nan), np.ones((3, 2, 2)), 1)
    with pytest.raises(ValueError, match="positive"):
        combiner.observe(np.ones((3, 2)), np.ones((3, 2, 2)), 0)
    with pytest.raises(ValueError, match="booleans"):
        combiner.forget([0, 1])
