"""The estimator's kernels, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from harqcomb import Settings, nr
from harqcomb.nr import resources
from harqcomb.nr.delays import LAGS
from harqcomb.nr.estimator import DmrsEstimator
from harqcomb.nr.smoothing import MARGIN, Smoother
from harqcomb.nr.transport import NrTransport
from support.linear_algebra import gaussian
from support.nr import grant, own_payload


@pytest.mark.parametrize(
    ("dmrs_type", "prbs", "signs", "users"),
    [(1, 8, [1, -1], [0, 0]), (2, 5, [-1, 1], [0, 0]), (1, 3, [1, -1], [0, 1]), (2, 7, [-1], [0])],
)
def test_a_window_gets_the_wiener_filter_of_the_likeliest_noise(dmrs_type, prbs, signs, users):
    rng, rows, at = np.random.default_rng(0), 7, resources.pilot_subcarriers(dmrs_type, 1, prbs)
    delays, every = np.array([-0.01, 0.002, 0.015, 0.03]), np.arange(12 * prbs)
    paths = np.exp(-2j * np.pi * np.outer(every, delays)) / 3
    covers = [sign ** np.arange(len(at)) for sign in signs]
    pilots = sum((gaussian(rng, rows, 4) @ paths.T)[:, at] * cover for cover in covers)
    pilots = pilots + 0.1 * gaussian(rng, rows, len(at))
    crossed = [paths @ paths[at].conj().T * cover for cover in covers]
    among = sum(cross[at] * cover[:, None] for cross, cover in zip(crossed, covers, strict=True))
    models = among + np.geomspace(1e-3, 1, 300)[:, None, None] * np.eye(len(at))
    fits = np.einsum("ri,nij,rj->n", pilots.conj(), np.linalg.inv(models), pilots).real / rows
    inverse = np.linalg.inv(models[(np.linalg.slogdet(models)[1] + fits).argmin()])

    layers = np.array([[user, sign, prbs] for user, sign in zip(users, signs, strict=True)])
    stretch = np.array([[0, 0, prbs, 0, 1 if len(signs) > 1 else -1]])
    smoother = Smoother(stretch, layers, at[None], len(at) // prbs, rows)
    lags = np.exp(-2j * np.pi * np.outer(range(-LAGS, LAGS), delays)).sum(axis=1) / 9
    heard = pilots[None].astype(np.complex64)
    smoother.smooth(heard, np.array([[lags.real, lags.imag]] * 2), np.ones(2))
    for planes, cross in zip(smoother.channels, crossed, strict=True):
        found = (planes[:, 0] + 1j * planes[:, 1])[:, MARGIN:]
        np.testing.assert_allclose(found[:, every], pilots @ (cross @ inverse).T, atol=3e-3)
        assert not found[:, len(every) :].any()
    assert heard.var() == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(
    "users",
    [
        [{"prb_start": 1, "prbs": 13, "layers": 2, "cdm_groups_without_data": 1}],
        [{"prbs": 9, "dmrs_type": 2, "dmrs_symbols": [2, 7, 11], "cdm_groups_without_data": 2}],
        [
            {"prb_start": 2, "prbs": 11, "dmrs_symbols": [2, 3, 10, 11]},
            {"prbs": 5, "symbols": 12, "dmrs_symbols": [2, 3, 10, 11], "dmrs_ports": [4]},
        ],
    ],
    ids=str,
)
def test_what_is_left_of_an_observation_is_white_noise_of_unit_power(users):
    rng, grants = np.random.default_rng(1), [grant(rnti=i, **own) for i, own in enumerate(users)]
    layers = sum(each.layers for each in grants)
    transport = NrTransport(Settings(antennas=f"{layers}x{layers}"), grants)
    estimator, colour = DmrsEstimator(grants, transport, 3), np.tril(np.ones((3, 3))) * 0.03
    for slot in (0, 1):  # the second finds the buffers as the first left them
        sent = [replace(each, slot=slot) for each in grants]
        symbols = np.concatenate([nr.transmit(each, own_payload(each), 14) for each in sent])
        turning = symbols * np.exp(0.05j * np.arange(14)[:, None] - 0.1j * np.arange(168))
        grid = np.tensordot(gaussian(rng, 3, layers), turning, 1)
        grid += np.tensordot(colour, gaussian(rng, 3, 14, 168), 1)
        received, channel = estimator.estimate(grid.astype(np.complex64), sent)[0].arrays()
        data = symbols[:, transport.symbols, transport.subcarriers]
        left = received - np.einsum("vrl,lv->vr", channel, data)
        np.testing.assert_allclose(left.T @ left.conj() / len(left), np.eye(3), atol=0.3)
