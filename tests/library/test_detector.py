"""`Detector` against a sum over all transmit vectors, and the linear detectors' formulas."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import (
    Constellation,
    Detector,
    KalmanCombiner,
    QrCombiner,
    SettingsError,
    StackedCombiner,
)
from harqcomb.settings.unused import UnusedSettingWarning
from support.linear_algebra import gaussian

QAM, NOISE = Constellation("16qam"), 0.2
NAMES = ["lmmse", "zf", "ep", "ml", "qrm", "mcmc", "qrmc"]


def transmission(vectors, rx=3, noise=NOISE):
    rng = np.random.default_rng(0)
    bits, channel = rng.integers(0, 2, (vectors, 2, 4)), gaussian(rng, vectors, rx, 2)
    received = (channel @ QAM.modulate(bits))[..., 0] + noise**0.5 * gaussian(rng, vectors, rx)
    return bits, received, channel


def brute_force(received, channel, priors, add):
    labels = np.array(list(itertools.product([0, 1], repeat=8)))
    distances = abs(received[..., None] - channel @ QAM.modulate(labels).T) ** 2
    metrics = -distances.sum(axis=1) / NOISE - priors.reshape(-1, 8) @ labels.T
    llrs = [add(metrics[:, ~one], axis=1) - add(metrics[:, one], axis=1) for one in labels.T == 1]
    return np.transpose(llrs).reshape(priors.shape) - priors


@pytest.mark.parametrize("vectors", [1, 37])
@pytest.mark.parametrize("spread", [0, 3])
@pytest.mark.parametrize(
    ("name", "settings", "add"),
    [("ml", {}, np.max), ("ml", {"llrs": "exact"}, logsumexp), ("qrm", {"survivors": 256}, np.max)],
)
def test_a_full_search_is_brute_force(name, settings, add, spread, vectors):
    bits, received, channel = transmission(vectors)
    priors = np.random.default_rng(1).normal(0, spread, bits.shape)
    detector = Detector(name, "16qam", **settings)
    found = detector.detect(received, channel, NOISE, priors if spread else None)
    np.testing.assert_allclose(found, brute_force(received, channel, priors, add), 1e-3, 0.02)


@pytest.mark.parametrize("name", ["lmmse", "zf"])
def test_a_linear_detector_demaps_its_unbiased_estimate(name):
    _, received, channel = transmission(21)
    noise, prior = np.array([0.1, 0.2, 0.4]), float(name == "lmmse")
    adjoint = channel.conj().swapaxes(1, 2) / noise
    covariance = np.linalg.inv(adjoint @ channel + prior * np.eye(2))
    variance = covariance.diagonal(axis1=1, axis2=2).real
    mean, gain = (covariance @ adjoint @ received[..., None])[..., 0], 1 - prior * variance
    expected = QAM.demodulate(mean / gain, variance / gain).reshape(-1, 2, 4)
    found = Detector(name, "16qam").detect(received, channel, noise)
    np.testing.assert_allclose(found, expected, 1e-3, 0.02)


@pytest.mark.parametrize("name", ["lmmse", "ep"])
def test_certain_priors_cancel_a_layer(name):
    bits, received, channel = transmission(21)
    priors = np.where(bits, -np.inf, np.inf)
    priors[:, 0] = 0
    rest = received - channel[..., 1] * QAM.modulate(bits[:, 1])
    alone = brute_force(rest, channel * [1, 0], 0.0 * bits, logsumexp)
    found = Detector(name, "16qam").detect(received, channel, NOISE, priors)
    np.testing.assert_allclose(found[:, 0], alone[:, 0], 0.02, 0.1)


@pytest.mark.parametrize("name", NAMES)
def test_every_detector_finds_clean_bits_in_any_batch(name):
    for vectors in (0, 1, 50):
        bits, received, channel = transmission(vectors, noise=1e-4)
        llrs = Detector(name, "16qam").detect(received, channel, 1e-4)
        assert llrs.dtype == np.float32 and np.array_equal(llrs < 0, bits)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("kind", [KalmanCombiner, QrCombiner, StackedCombiner])
def test_combined_rounds_are_more_antennas(kind, name):
    _, received, channel = transmission(19, rx=4)
    combiner, detector = kind(19, 2), Detector(name, "16qam")
    for rows in (slice(2), slice(2, 4)):
        combiner.observe(received[:, rows], channel[:, rows], NOISE)
    expected = detector.detect(received, channel, NOISE)
    np.testing.assert_allclose(detector.detect_combined(combiner), expected, 1e-3, 0.02)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("known", [0, 1])
@pytest.mark.parametrize("silent", [False, True])
def test_a_layer_that_the_combiner_knows_is_cancelled(name, known, silent):
    bits, received, channel = transmission(19)
    sent, other = QAM.modulate(bits)[..., 0], 1 - known
    rest = received - channel[..., known] * sent[:, known, None]
    combiner, detector = KalmanCombiner(19, 2), Detector(name, "16qam")
    combiner.observe(rest if silent else received, channel, NOISE)
    combiner.condition(np.arange(2) == known, 0 * sent if silent else sent)
    found = detector.detect_combined(combiner)
    alone = detector.detect(rest, channel * (np.arange(2) == other), NOISE)
    np.testing.assert_allclose(found[:, other], alone[:, other], 1e-3, 0.02)
    assert np.isfinite(found).all()


def test_a_users_function_gets_the_priors_in_its_own_order():
    bits, received, channel = transmission(5)
    priors = np.arange(bits.size).reshape(bits.shape)
    echo = Detector(lambda r, z, points, priors: priors, "16qam")
    assert np.array_equal(echo.detect(received, channel, NOISE, priors), priors)
    assert not echo.detect(received, channel, NOISE).any()
    own = Detector(lambda r, z, points, priors=priors: priors, "16qam")
    assert np.array_equal(own.detect(received, channel, NOISE), priors)


@pytest.mark.filterwarnings("error")
def test_bad_arguments_are_named():
    bits, y, h = transmission(5)
    lmmse, zf, ml = (Detector(name, "16qam") for name in ("lmmse", "zf", "ml"))
    deaf = Detector(lambda r, z, points: bits, "16qam")
    for call, cause in [
        (lambda: lmmse.detect(y, h[0], 1), r"\(vectors, rx, layers\)"),
        (lambda: lmmse.detect(y, h[..., :0], 1), r"\(vectors, rx, layers\)"),
        (lambda: lmmse.detect(y, h.swapaxes(1, 2), 1), r"received .* \(5, 2\)"),
        (lambda: lmmse.detect(y, h, np.ones(5)), "noise .* shape"),
        (lambda: lmmse.detect(y * np.nan, h, 1), "finite"),
        (lambda: lmmse.detect(y, np.ones((5, 3, 65)), 1), "at most 64 layers"),
        (lambda: lmmse.detect(y, h, 1, bits[0]), r"priors .* \(5, 2, 4\)"),
        (lambda: lmmse.detect(y, h, 1, bits * np.nan), "priors .* NaN"),
        (lambda: lmmse.detect_combined((h, y)), "triangle"),
        (lambda: zf.detect(y, h, 1, bits), "no priors"),
        (lambda: zf.detect(y[:, :1], h[:, :1], 1), "as many receive"),
        (lambda: ml.detect(y, np.ones((5, 3, 12)), 1), "qrm"),
        (lambda: deaf.detect(y, h, 1, bits), "named priors"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(SettingsError, match="not antennas"):
        Detector("ml", "qpsk", antennas="2x2")
    with pytest.warns(UnusedSettingWarning, match="survivors"):
        Detector("lmmse", "qpsk", survivors=4)
