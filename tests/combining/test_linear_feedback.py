"""The mathematics of channel-output feedback, against NumPy, closed forms and published figures."""

import numpy as np
import pytest
from scipy.stats import qmc

from harqcomb.combining.base import NEW
from harqcomb.combining.linear_feedback import precoding, quantiser
from harqcomb.combining.linear_feedback.estimate import Estimate, mean_squares, planes, whitening
from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.combining.linear_feedback.noisy import best_gamma, combined_snr
from harqcomb.observation import Observation


def normal(rng, *shape):
    return (rng.standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5).astype(np.complex64)


def rayleigh_snrs(rounds):
    return -3 * np.log1p(-qmc.Sobol(rounds, seed=0).random(1 << 15).T)


def paper_matrices(h, rho, gamma, noise, printed=False):
    """D g, and C of eq. (15)."""
    phi = np.r_[1, np.cumprod((1 + (1 + noise) * gamma * rho * abs(h) ** 2) ** -0.5)][:-1]
    f = np.tril(-(gamma**0.5) * rho * np.outer(phi, h.conj() / (1 if printed else phi)), -1)
    mixed = h[:, None] * f
    total = mixed + np.eye(len(h))
    return h * phi, total @ total.conj().T + noise * mixed @ mixed.conj().T


def paper_snr(h, rho, gamma, noise, printed=False):
    signal, covariance = paper_matrices(h, rho, gamma, noise, printed)
    return rho * (signal.conj() @ np.linalg.solve(covariance, signal)).real


# Mean of eq. (16) at rho = 3 in Rayleigh fading, from an independent evaluation of its matrices.
@pytest.mark.parametrize(
    ("noise", "gamma", "means"),
    [
        (0, 1, [3, 15, 63, 255.03]),
        (0.1, 1, [3, 11.226, 22.932, 32.78]),
        (0.1, 0.01, [3, 7.9736, 15.816, 27.347]),
        (0.25, 1, [3, 8.8489, 14.081, 17.119]),
        (0.25, 0.01, [3, 7.7928, 14.735, 23.751]),
        (0.25, 0, [3, 6, 9, 12]),
    ],
)
def test_the_mean_snr_matches_the_reference(noise, gamma, means):
    assert combined_snr(rayleigh_snrs(4), gamma, noise).mean(axis=1) == pytest.approx(means, 0.005)


def test_the_printed_matrix_is_wrong_from_the_third_round():
    h = normal(np.random.default_rng(0), 4).astype(complex)
    ours = combined_snr(3 * abs(h) ** 2, 0.3, 0.1)
    assert ours == pytest.approx([paper_snr(h[:n], 3, 0.3, 0.1) for n in (1, 2, 3, 4)])
    exact = np.cumprod(1 + 3 * abs(h) ** 2) - 1
    printed = [paper_snr(h[:n], 3, 1, 0, printed=True) for n in (1, 2, 3, 4)]
    assert printed[:2] == pytest.approx(exact[:2]) and (printed[2:] < 0.99 * exact[2:]).all()


def test_the_printed_combiner_has_a_stray_conjugate_and_cannot_be_truncated():
    h = normal(np.random.default_rng(1), 4).astype(complex)
    signal, covariance = paper_matrices(h, 3, 1, 0)
    weights = np.r_[1, np.cumprod((1 + 3 * abs(h) ** 2) ** -0.5)][:-1] / (1 + 3 * abs(h) ** 2)
    right, printed = (
        3 * abs(q.conj() @ signal) ** 2 / (q.conj() @ covariance @ q).real
        for q in (weights * h, weights * h.conj())
    )
    assert right == pytest.approx(np.prod(1 + 3 * abs(h) ** 2) - 1) and printed < right / 2
    signal, covariance = paper_matrices(h, 3, 0.1, 0.25)
    q = np.linalg.solve(covariance, signal)
    assert abs(q[:2].conj() @ signal[:2] / (q.conj() @ signal)) < 0.9


def test_the_best_gamma_and_its_bound():
    gammas = np.geomspace(0.02, 0.4, 100)
    means = np.array([combined_snr(rayleigh_snrs(4)[:, :4096], g, 0.25).mean(1) for g in gammas])
    assert gammas[means.argmax(axis=0)[[1, 3]]] == pytest.approx([0.175, 0.043], rel=0.05)
    assert best_gamma(3, 0, 4) == 1 and 0.02 < best_gamma(3, 0.25, 4) < 0.1
    # At low SNR and noise 3, feedback pays below 4 / (1 + noise)^2, not below the printed 0.71.
    weak = np.full(2, 1e-3)
    assert combined_snr(weak, 0.24, 3)[1] > weak.sum() > combined_snr(weak, 0.26, 3)[1]


@pytest.mark.parametrize(("groups", "outputs", "inputs"), [(2, 1, 1), (1, 3, 2), (2, 2, 2)])
def test_mixing_matches_numpy(groups, outputs, inputs):
    rng = np.random.default_rng(0)
    table, places = normal(rng, outputs, inputs, 5), rng.integers(5, size=(groups, 32), dtype="u4")
    full = np.zeros((32, groups, outputs, groups, inputs), complex)
    for group in range(groups):
        full[:, group, :, group] = np.moveaxis(table[..., places[group]], 2, 0)
    full, mixing = full.reshape(32, groups * outputs, -1), Mixing(table, places)
    s, y, h = normal(rng, groups * inputs, 32), normal(rng, 32, 2), normal(rng, 32, 2, len(full[0]))
    assert np.allclose(mixing.apply(s), np.einsum("vij,jv->iv", full, s), atol=1e-5)
    received, channel = mixing.see_through(Observation.whiten(y, h, 1), s).arrays()
    assert np.allclose(channel, h @ full, atol=1e-5)
    assert np.allclose(received, y + np.einsum("vij,jv->vi", h @ full, s), atol=1e-4)
    with pytest.raises(ValueError, match="shape"):
        mixing.apply(s[:, :16])


@pytest.mark.parametrize(("gamma", "noise"), [(1, 0), (0.2, 0.25)])
def test_the_estimate_and_its_whitening_match_numpy(gamma, noise):
    rng = np.random.default_rng(0)
    y, h = normal(rng, 32, 3), 2 * normal(rng, 32, 3, 2)
    seen, adjoint = Observation.whiten(y, h, 1), h.conj().transpose(0, 2, 1)
    assert np.array_equal(planes(seen.channel), np.moveaxis(h, 0, 2))
    mean, covariance = Estimate(32, 2, gamma, noise).update(np.full((2, 32), NEW, np.uint8), seen)
    gain = np.linalg.solve(np.eye(2) / gamma**0.5 + adjoint @ h, adjoint)
    left = np.concatenate([np.eye(2) - gain @ h, (1 + noise) ** 0.5 * gain], axis=2)
    expected = left @ left.conj().transpose(0, 2, 1)
    assert np.allclose(mean.T, (gain @ y[..., None])[..., 0], atol=1e-5)
    assert np.allclose(np.moveaxis(covariance, 2, 0), expected, atol=1e-5)
    places = (np.arange(32, dtype=np.uint32) % 2)[None]
    weights = whitening(mean_squares(mean, covariance, places, np.array([16, 16])))
    for place, w in enumerate(np.moveaxis(weights, 2, 0)):
        own = mean[:, place::2]
        total = own @ own.conj().T / 16 + expected[place::2].mean(axis=0)
        assert np.allclose(w @ total @ w.conj().T, np.eye(2), atol=1e-4)


# Squared errors of the best uniform quantisers: Max, "Quantizing for minimum distortion", 1960.
@pytest.mark.parametrize(
    ("bits", "distortion"),
    list(enumerate([0.3634, 0.1188, 0.03744, 0.01154, 0.00349, 0.00104, 3.04e-4, 8.8e-5], 1)),
)
def test_the_quantiser_packs_without_gaps_and_has_the_least_error(bits, distortion):
    rng = np.random.default_rng(bits)
    values, places = 3 * normal(rng, 2, 100_001), rng.integers(2, size=(1, 100_001), dtype="u4")
    step = np.float32(quantiser.best_steps(9, bits))
    steps, sent = np.array([[0, step]] * 2, np.float32), places[0] == 1
    errors, levels = values.copy(), np.zeros_like(values)
    packed = quantiser.quantise(errors, places, steps, bits, 2 * sent.sum())
    parts = np.ascontiguousarray(values[:, sent]).view(np.float32).ravel()
    codes = np.clip(parts / step + np.float32(2 ** (bits - 1)), 0, 2**bits - 1).astype(int)
    assert packed == np.packbits(codes[:, None] >> np.arange(bits) & 1, bitorder="little").tobytes()
    quantiser.add_levels(packed, places, steps, bits, levels)
    assert np.allclose(levels + errors, values, atol=1e-5) and not levels[:, ~sent].any()
    assert np.mean(abs(errors[:, sent]) ** 2) / 9 == pytest.approx(distortion, rel=0.1)


def test_water_filling_needs_the_snr():
    channel = 3 * normal(np.random.default_rng(0), 500, 2, 2)
    gains = np.linalg.svd(channel, compute_uv=False) ** 2
    precoders = precoding.svd_precoders(channel)
    beamed = channel @ precoders
    ours = np.linalg.slogdet(np.eye(2) + beamed.conj().transpose(0, 2, 1) @ beamed)[1]
    splits = np.linspace([0, 2], [2, 0], 401)
    assert ours == pytest.approx(np.log1p(splits[:, None] * gains).sum(2).max(0), abs=1e-3)
    assert np.linalg.norm(precoders, axis=(1, 2)) == pytest.approx(2**0.5)
    printed = 2 * precoding.water_fill(gains / 18, 1)
    assert np.log1p(printed * gains).sum() < np.log1p(gains).sum() < ours.sum()


# Lines in two dimensions are points on a sphere: a tetrahedron, and a square antiprism.
@pytest.mark.parametrize(("tx", "bits", "best"), [(2, 2, 0.5774), (2, 3, 0.7941), (4, 4, 0.4472)])
def test_grassmannian_codebooks_come_near_the_best_packings(tx, bits, best):
    (book,) = precoding.codebooks("grassmannian", tx, bits)
    assert best - 1e-4 < abs(book @ book.conj().T - np.eye(len(book))).max() < best * 1.03


def test_random_codebooks_lose_what_theory_says():
    channel, books = (
        normal(np.random.default_rng(0), 20_000, 1, 2),
        precoding.codebooks("random", 2, 2),
    )
    beamed = channel @ precoding.beams(precoding.best_beams(channel, books), books)
    kept = abs(beamed[:, 0, 0]) ** 2 / 2 / np.sum(abs(channel) ** 2, axis=(1, 2))
    assert kept.mean() == pytest.approx(4 / 5, abs=0.02)
