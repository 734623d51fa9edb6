"""`Constellation` against the standard's formulas and a sum over all points."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import Constellation, SettingsError
from support.linear_algebra import gaussian

# 3GPP TS 38.211, section 5.1: one axis from the signs 1 - 2b of its bits, and the mean energy.
AXES = {
    "qpsk": (lambda s: s[0], 2),
    "16qam": (lambda s: s[0] * (2 - s[1]), 10),
    "64qam": (lambda s: s[0] * (4 - s[1] * (2 - s[2])), 42),
    "256qam": (lambda s: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))), 170),
}


def labels(constellation):
    return np.array(list(itertools.product([0, 1], repeat=constellation.bits_per_symbol)))


@pytest.mark.parametrize("name", AXES)
def test_the_labels_are_those_of_the_standard(name):
    qam, (axis, energy) = Constellation(name), AXES[name]
    bits = labels(qam)
    signs = 1 - 2 * bits.T
    expected = (axis(signs[::2]) + 1j * axis(signs[1::2])) / energy**0.5
    qam.points[:] = 0  # a copy
    np.testing.assert_allclose(qam.modulate(bits.ravel()), expected, atol=1e-6)
    np.testing.assert_allclose(qam.points[bits @ 2 ** np.arange(len(signs))], expected, atol=1e-6)


@pytest.mark.parametrize("name", ["bpsk", *AXES])
@pytest.mark.parametrize("shape", [(1,), (17,), (3, 2, 7), (0, 5), (2, 0)])
def test_llrs_are_exact_for_any_batch(name, shape):
    rng, qam = np.random.default_rng(0), Constellation(name)
    bits = rng.integers(0, 2, (*shape[:-1], shape[-1] * qam.bits_per_symbol))
    noise = 10 ** rng.uniform(-3, 1, (*shape[:-1], 1))
    received = qam.modulate(bits == 1) + noise**0.5 * gaussian(rng, *shape)
    metrics = -(abs(received[..., None] - qam.modulate(labels(qam))[:, 0]) ** 2) / noise[..., None]
    llrs = qam.demodulate(received, noise)
    assert llrs.shape == bits.shape and llrs.dtype == np.float32
    for bit, one in enumerate(labels(qam).T == 1 if llrs.size else ()):
        exact = logsumexp(metrics[..., ~one], axis=-1) - logsumexp(metrics[..., one], axis=-1)
        np.testing.assert_allclose(llrs[..., bit :: qam.bits_per_symbol], exact, 1e-4, 0.02)


def test_bpsk_is_real_and_noise_is_that_of_both_axes():
    bpsk = Constellation("BPSK")
    assert bpsk.modulate([0, 1]).tolist() == [1, -1]
    np.testing.assert_allclose(bpsk.demodulate([0.3], noise=2 * 0.5), [2 * 0.3 / 0.5], 1e-6)


@pytest.mark.filterwarnings("error")
def test_bad_arguments_are_named():
    qam = Constellation("16qam")
    for call, cause in [
        (lambda: qam.modulate([0, 1, 1]), "whole symbols of 4"),
        (lambda: qam.modulate(1), "whole symbols"),
        (lambda: qam.modulate([1, -1, 1, 1]), "only 0 and 1"),
        (lambda: qam.modulate([0, 0, 0, 256]), "only 0 and 1"),
        (lambda: qam.modulate([0, 0, 0.5, np.nan]), "only 0 and 1"),
        (lambda: qam.modulate("0101"), "array of bits"),
        (lambda: qam.demodulate(1j, 1), "received .* shape"),
        (lambda: qam.demodulate([np.nan], 1), "finite"),
        (lambda: qam.demodulate([0], 1e-40), "120 dB"),
        (lambda: qam.demodulate([1], 0), "positive"),
        (lambda: qam.demodulate(np.ones((3, 3)), np.ones(3)), "noise .* shape"),
        (lambda: qam.demodulate(np.ones((3, 3)), np.ones((2, 1))), "noise .* shape"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(SettingsError, match="one of bpsk"):
        Constellation("8psk")
