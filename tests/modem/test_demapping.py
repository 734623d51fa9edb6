import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb.modem.constellation import points
from harqcomb.modem.demapping import demap, new_likelihoods
from support.linear_algebra import gaussian

ORDERS = [1, 2, 4, 6, 8]


def labels(bits):
    return np.arange(1 << bits)[:, None] >> np.arange(bits) & 1


@pytest.mark.parametrize("bits", ORDERS)
def test_constellations_have_unit_energy_and_gray_labels(bits):
    symbols = points(bits)
    assert np.mean(abs(symbols) ** 2) == pytest.approx(1)
    distances = abs(symbols[:, None] - symbols) + 9 * np.eye(len(symbols))
    first, second = np.nonzero(distances < distances.min() * 1.01)
    assert (abs(labels(bits)[first] - labels(bits)[second]).sum(axis=1) == 1).all()


def test_64qam_is_labelled_as_in_ts_38211():
    s = 1 - 2 * labels(6).T
    expected = s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))
    np.testing.assert_allclose(points(6), expected / np.sqrt(42), atol=1e-6)


@pytest.mark.parametrize("bits", ORDERS)
@pytest.mark.parametrize("length", [5, 37])
def test_llrs_equal_log_sum_exp_over_the_whole_constellation(bits, length):
    rng, blocks, layers = np.random.default_rng(bits), 3, 4
    gain = 10 ** rng.uniform(-2, 2.5, (layers, blocks * length))
    matched = gain * gaussian(rng, *gain.shape) + np.sqrt(gain) * gaussian(rng, *gain.shape)
    likelihoods = new_likelihoods(layers, blocks * length)
    likelihoods[..., : blocks * length] = np.stack([matched.real, matched.imag, gain], axis=1)
    wanted = np.array([[True, True], [False, True], [True, False]])
    llrs = np.full((blocks, 2, 2 * length * bits), 77, np.float32)
    demap(likelihoods, bits, wanted, llrs)
    metrics = -gain[..., None] * abs((matched / gain)[..., None] - points(bits)) ** 2
    exact = np.stack(
        [
            logsumexp(metrics[..., bit == 0], -1) - logsumexp(metrics[..., bit == 1], -1)
            for bit in labels(bits).T
        ],
        axis=-1,
    )
    exact = exact.reshape(layers, blocks, -1).transpose(1, 0, 2).reshape(llrs.shape)
    np.testing.assert_allclose(llrs[wanted], exact[wanted], atol=0.02, rtol=1e-4)
    assert (llrs[~wanted] == 77).all()


def test_llrs_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        demap(new_likelihoods(2, 16), 2, np.ones((2, 2), bool), np.zeros((2, 2, 32), np.float32))
