import numba
import numpy as np
import pytest

from harqcomb import simd
from harqcomb.installation import VersionError
from harqcomb.observation import Observation
from harqcomb.simd import LANES, exp, kernel, load, log, log_sum, store
from harqcomb.simd.internals import check_numba


@kernel
def complex_arithmetic(a, b, order, out):
    x, y = load(a, 0), simd.gather(b, 1, order, 0)
    value = x * simd.conj(y) / 2 - 1j * x + simd.power(y)
    value *= simd.real(x)
    store(out, 0, simd.where(simd.imag(y) > 0, value, -value))
    return simd.total(x)


@kernel
def transcendental(x, y, out):
    for i in range(0, x.size, LANES):
        store(out[0], i, exp(load(x, i)))
        store(out[1], i, log(abs(load(x, i))))
        store(out[2], i, log_sum(load(x, i), load(y, i)))


def adder(constant):
    @kernel
    def add(x):
        store(x, 0, simd.add_saturated(simd.load_lanes(x, 0, 64), constant))

    return add


def test_complex_vectors_agree_with_numpy():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 34), np.float32).view(np.complex64)
    order, out = rng.permutation(LANES), np.zeros(LANES, np.complex64)
    total = complex_arithmetic(a, b, order, out)
    x, y = a[:LANES], b[1 + order]
    expected = (x * y.conj() / 2 - 1j * x + abs(y) ** 2) * x.real * np.sign(y.imag)
    np.testing.assert_allclose(out, expected, atol=1e-5)
    assert total == pytest.approx(x.sum(), abs=1e-5)


def test_transcendental_functions_hold_their_stated_accuracy():
    x = np.linspace(-40, 40, 4096, dtype=np.float32)
    out = np.zeros((3, x.size), np.float32)
    transcendental(x, 0.7 * x, out)
    np.testing.assert_allclose(out[0], np.exp(x), rtol=1e-5)
    np.testing.assert_allclose(out[1], np.log(abs(x)), atol=1e-6)
    np.testing.assert_allclose(out[2], np.logaddexp(x, 0.7 * x), atol=0.003)


def test_kernels_specialised_on_different_constants_have_different_symbols():
    first, second = adder(100), adder(-100)
    assert first.py_func.__qualname__ != second.py_func.__qualname__
    x = np.arange(64, dtype=np.int8)
    first(x)
    second(x)
    np.testing.assert_array_equal(x, np.minimum(np.arange(64), 27))


def test_an_observation_is_whitened_per_antenna_and_survives_tiling():
    rng = np.random.default_rng(1)
    y, h = rng.standard_normal((21, 2)) * 1j, rng.standard_normal((21, 2, 3)) + 1j
    received, channel = Observation.whiten(y, h, [4, 0.25]).arrays()
    np.testing.assert_allclose(received, y * [0.5, 2], rtol=1e-6)
    np.testing.assert_allclose(channel, h * [[0.5], [2]], rtol=1e-6)
    with pytest.raises(ValueError, match="vectors, rx"):
        Observation.whiten(y[:20], h, 1)


def test_an_old_or_changed_numba_is_refused_with_the_cure(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(numba, "__version__", "0.56.4")
        with pytest.raises(VersionError, match=r"numba 0\.56\.4 is too old.*pip install 'numba>="):
            check_numba()
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    with pytest.raises(VersionError, match=r"lacks numba.core.compiler.CompileResult._reduce. "):
        check_numba()
