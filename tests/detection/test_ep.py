import numpy as np
import pytest

from harqcomb import simulate
from harqcomb.combining.base import NEW
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.detection.base import Part, Priors
from harqcomb.detection.linear import LinearDetector
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.sim.batch import run_batch
from support.linear_algebra import gaussian

POINTS = points(4)
LABELS = np.arange(16)[:, None] >> np.arange(4) & 1


def moments(metrics):
    weights = np.exp(metrics - metrics.max(axis=-1, keepdims=True))
    weights /= weights.sum(axis=-1, keepdims=True)
    mean = weights @ POINTS
    return mean, weights @ abs(POINTS) ** 2 - abs(mean) ** 2 + 1e-4


def plain_llrs(y, h, refits, posterior, extrinsic):
    mean, variance = moments(-posterior @ LABELS.T)
    precision, shift = 1 / variance, mean / variance
    for _ in range(refits + 1):
        covariance = np.linalg.inv(h.conj().T @ h + np.diag(precision))
        own = covariance.diagonal().real
        gain, matched = 1 / own - precision, covariance @ (h.conj().T @ y + shift) / own - shift
        metrics = 2 * (matched.conj()[:, None] * POINTS).real - gain[:, None] * abs(POINTS) ** 2
        mean, variance = moments(metrics - extrinsic @ LABELS.T)
        step = 0.5 * (1 / variance > gain)
        precision += step * (1 / variance - gain - precision)
        shift += step * (mean / variance - matched - shift)
    weights = np.exp(metrics - metrics.max(axis=1, keepdims=True))
    return np.log(weights @ (1 - LABELS)) - np.log(weights @ LABELS)


@pytest.mark.parametrize(("refits", "informed"), [(3, False), (0, True), (3, True)])
def test_ep_and_soft_cancellation_equal_their_numpy_twin(refits, informed):
    rng, vectors = np.random.default_rng(0), 20
    h = 2 * gaussian(rng, vectors, 4, 4)
    y = (h @ rng.choice(POINTS, (vectors, 4, 1)))[..., 0] + gaussian(rng, vectors, 4)
    belief = KalmanBelief(vectors, 4)
    belief.update(np.full(belief.grid, NEW, np.uint8), Observation.whiten(y, h, 1))
    extrinsic, posterior = rng.normal(0, informed, (2, 4, vectors, 4)).astype(np.float32)
    priors = Priors(extrinsic.reshape(1, 4, -1), posterior.reshape(1, 4, -1)) if informed else None
    llrs, every = np.zeros((1, 4, vectors * 4), np.float32), np.ones((1, 4), bool)
    LinearDetector(vectors, 4, refits).detect(belief, [Part(4, every, llrs, 0 * every, priors)])
    expected = [
        plain_llrs(y[i], h[i], refits, posterior[:, i], extrinsic[:, i]) for i in range(vectors)
    ]
    np.testing.assert_allclose(
        llrs.reshape(4, vectors, 4).transpose(1, 0, 2), expected, atol=0.05, rtol=0.01
    )


# The SNRs at which an independent float implementation reaches throughput 0.8 on this link.
@pytest.mark.parametrize(
    ("detector", "cancel", "snr"),
    [
        ("lmmse", "crc", 9.407),
        ("ep", "none", 8.487),
        ("lmmse", "soft", 7.439),
        ("ep", "soft", 7.107),
    ],
)
def test_iterative_receivers_are_within_03_db_of_the_reference(detector, cancel, snr):
    link = {"antennas": "4x4", "code": "wimax:576:2/3A", "rounds": 3, "restart": 12, "workers": 1}
    (point,) = simulate(snr + 0.3, packets=1000, detector=detector, cancel=cancel, **link).points
    assert point["throughput"] > 0.8


@pytest.mark.parametrize("receiver", [{"detector": "ep"}, {"cancel": "soft"}])
@pytest.mark.parametrize("snr", [70, 90])
def test_the_prior_does_not_drown_where_antennas_are_too_few(receiver, snr):
    link = {"antennas": "4x2", "modulation": "qpsk", "code": "wimax:576:1/2", "rounds": 1}
    link |= {"restart": 1, "snr": snr}
    tally = run_batch(Settings.from_mapping(link | receiver, simulation=True), 0)
    assert tally.undecoded(1) < 0.05 * tally.packets
