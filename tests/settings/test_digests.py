"""A user's detector is never taken for another, and an equal one is known again."""

import subprocess
import sys
import threading
import types
from dataclasses import replace

import numpy as np
import pytest

from gnuradio.harqcomb.blocks import warm_up
from harqcomb import Settings, SettingsError, simulate
from harqcomb.settings.digest import digest

PRELUDE = """
import functools, dataclasses, numba, numpy as np
from scipy.special import logsumexp
from numpy import exp
from numpy.linalg import solve
weights = np.ones(5000)
weights[2500] = VALUE
"""
WAYS = [
    "def mine(r): return logsumexp(exp(solve(r, weights)))",
    "def mine(r): return [weights[i] for i in r]",
    "def mine(r): return sum((lambda: weights)() for _ in r)",
    "def mine(r, w=weights): return w",
    "def mine(r, *, w={'a': {1.0, VALUE, 'b'}}): return w",
    "def helper(n): return helper(n - 1) if n else VALUE\ndef mine(r): return helper(3)",
    "@numba.njit\ndef helper(): return VALUE\ndef mine(r): return helper()",
    "@functools.cache\ndef helper(): return VALUE\ndef mine(r): return helper()",
    "mine = (lambda w: lambda r: w)(weights)",
    "mine = functools.partial(np.dot, weights)",
    "mine = functools.update_wrapper(functools.partial(np.dot, weights), np.dot)",
    "mine = eval(f'lambda r: {VALUE}')",
    "def mine(r): return mine.w\nmine.w = weights",
    "def mine(r): return other.weights",
    "rng = np.random.default_rng(int(10 * VALUE))\ndef mine(r): return rng.normal()",
    "class mine:\n _w = weights",
    "class Base:\n @property\n def w(self): return VALUE\nclass mine(Base): pass",
    "class A:\n def __call__(self, r): return self.w\nmine = A(); mine.w = weights",
    "class A:\n w = weights\n def __call__(self, r): return self.w\nmine = A()",
    "class A:\n __slots__ = 'w'\n def f(self): return self.w\na = A(); a.w = VALUE; mine = a.f",
    "@dataclasses.dataclass\nclass A:\n w: float\n def __call__(self, r): pass\nmine = A(VALUE)",
]
LINK = {"modulation": "qpsk", "code": "wimax:576:1/2", "restart": 4, "packets": 1, "workers": 1}


def made(way, value):
    other = types.ModuleType("other")
    other.weights = [value]
    names = {"VALUE": value, "other": other, "__name__": "__main__"}
    exec(PRELUDE + way, names)
    return names["mine"]


class Scaled:
    def __init__(self, middle):
        self.weights = np.ones(5000)
        self.weights[2500] = middle

    def __call__(self, r, z, points):
        mean = np.linalg.solve(r, z[..., None])[..., 0]
        return 8 * self.weights[2500] * np.stack([mean.real, mean.imag], axis=-1)


@pytest.mark.parametrize("way", WAYS)
def test_whatever_the_code_reaches_is_in_its_digest(way):
    first, again, other = (digest(made(way, value)) for value in (0.5, 0.5, 0.7))
    assert first and first == again != other


def test_another_process_finds_the_same_digest():
    code = f"VALUE = 0.5\n{PRELUDE}{WAYS[4]}\nfrom harqcomb.settings.digest import digest"
    printed = subprocess.check_output([sys.executable, "-c", f"{code}\nprint(digest(mine))"])
    assert printed.decode().strip() == digest(made(WAYS[4], 0.5))


@pytest.mark.parametrize(
    "way",
    [
        "def mine(r): return np.load('weights.npy')",
        "def mine(r): return globals()['weights']",
        "def mine(r):\n import my_weights",
    ],
)
def test_what_reads_from_outside_has_no_digest(way):
    assert digest(made(way, 1)) is None


def test_a_sweep_resumes_with_an_equal_detector_and_no_other(tmp_path):
    out, link = tmp_path / "a.json", Settings(waveform="none", detector=Scaled(1))
    first = simulate(30, link, out=out, **LINK)
    assert first.points[0]["per"] == 0
    assert simulate(30, replace(link, detector=Scaled(1)), out=out, **LINK) == first
    link.detector.target.weights[2500] = -1
    with pytest.raises(SettingsError, match="custom:Scaled"):
        simulate(30, link, out=out, **LINK)
    assert simulate(30, link, out=out, overwrite=True, **LINK).points[0]["per"] == 1


def test_in_doubt_a_sweep_runs_and_does_not_resume(tmp_path):
    detector = Scaled(1)
    detector.lock = threading.Lock()
    simulate(30, detector=detector, out=tmp_path / "a.json", **LINK)
    with pytest.raises(SettingsError, match=r"no telling.*--overwrite"):
        simulate(30, detector=detector, out=tmp_path / "a.json", **LINK)


def test_each_receiver_gets_its_own_detector():
    for detector in (Scaled(1), Scaled(1), Scaled(-1)):
        link = Settings(modulation="qpsk", frame_symbols=6, detector=detector)
        assert warm_up.receiving(link).settings.detector.target is detector
