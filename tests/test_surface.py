"""What `harqcomb` exports stays as released, and refuses arrays that a kernel must not see."""

import doctest
import inspect

import numpy as np
import pytest

import harqcomb
from harqcomb import KalmanCombiner, QrCombiner, SettingsError, StackedCombiner, plot, simulate
from support.linear_algebra import gaussian
from support.surface import plain_signature

COMBINER = {
    "": "(vectors, layers)",
    ".condition": "(self, known, symbols)",
    ".estimate": "(self)",
    ".forget": "(self, new)",
    ".observe": "(self, received, channel, noise)",
    ".triangle": "(self)",
}
# A later release may add to this, and may not change it.
SIGNATURES = {
    **{
        f"{kind}Combiner{method}": signature
        for kind in ("Kalman", "Qr", "Stacked")
        for method, signature in COMBINER.items()
    },
    "Code": "(code, **settings)",
    "Code.decode": "(self, llrs)",
    "Code.encode": "(self, messages, round=1)",
    "Code.extrinsic": "(self, llrs)",
    "Code.positions": "(self, round=1)",
    "Constellation": "(modulation)",
    "Constellation.demodulate": "(self, received, noise)",
    "Constellation.modulate": "(self, bits)",
    "Detector": "(detector, modulation, **settings)",
    "Detector.detect": "(self, received, channel, noise, priors=None)",
    "Detector.detect_combined": "(self, combiner, priors=None)",
    "Results": "(settings, receivers, points, version)",
    "Results.curve": "(self, measure, round=None, receiver=None, *, axis='snr')",
    "Results.load": "(path)",
    "Results.save": "(self, path)",
    "Results.snr_at": "(self, target, measure='per', round=None, receiver=None, *, axis='snr')",
    "Results.to_json": "(self)",
    "Settings.from_mapping": "(given, *, simulation=False)",
    "Settings.from_preset": "(name, **changes)",
    "Settings.to_mapping": "(self, *groups)",
    "plot": "(results, measure='undecoded', *, rounds=None, title=None, out=None, axis='snr')",
    "simulate": (
        "(snr, settings=None, *, packets=None, errors=None, seconds=None, compare=None, "
        "preset=None, workers=None, scheduler=None, out=None, overwrite=False, progress=False, "
        "axis='snr', **changes)"
    ),
}
DERIVED = "tx rx bits_per_symbol rank layers streams antennas_per_packet layers_per_packet"
KINDS = [KalmanCombiner, QrCombiner, StackedCombiner]
LINK = {"code": "wimax:576:1/2", "packets": 1, "restart": 8, "workers": 1}
Y, H = np.ones((3, 4)), np.ones((3, 4, 2))


def properties(kind):
    return {name for name, _ in inspect.getmembers(kind, lambda each: isinstance(each, property))}


def test_the_exported_names_and_signatures_are_as_released():
    found = {}
    for name in set(harqcomb.__all__) - {"__version__", "SettingsError"}:
        found[name] = exported = getattr(harqcomb, name)
        methods = inspect.getmembers(exported, inspect.isroutine)
        found |= {f"{name}.{key}": method for key, method in methods if key[0] != "_"}
    del found["Settings"]  # tests/released pins its keywords
    assert {name: plain_signature(each) for name, each in found.items()} == SIGNATURES
    assert properties(harqcomb.Settings) == {*DERIVED.split(), "cancellation"}
    assert properties(harqcomb.Constellation) == {"bits_per_symbol", "points"}
    assert properties(harqcomb.Code) == {"k", "n"}
    assert issubclass(SettingsError, ValueError) and harqcomb.__version__[0].isdigit()
    parts = harqcomb.Constellation("qpsk"), harqcomb.Detector("ml", "qpsk"), harqcomb.Code("nr:40")
    for each in (*parts, *(kind(1, 2) for kind in KINDS)):
        assert all(name[0] == "_" for name in vars(each))


@pytest.mark.parametrize(
    "name", ["Code", "Constellation", "Detector", *(kind.__name__ for kind in KINDS)]
)
def test_the_example_in_a_docstring_holds(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(harqcomb, name))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize(
    "sizes", [(0, 2), (-1, 2), (3, 0), (3, 257), (2.5, 2), (3, True), ("3", 2)]
)
def test_a_combiner_refuses_impossible_sizes(sizes):
    with pytest.raises(ValueError, match="whole number"):
        KalmanCombiner(*sizes)


REFUSED = [
    ("observe", (Y[:2], H[:2], 1), r"\(3, rx\)"),
    ("observe", (Y[0], H[0], 1), r"\(3, rx\)"),
    ("observe", (Y[:, :0], H[:, :0], 1), r"\(3, rx\)"),
    ("observe", ([], [], 1), r"\(3, rx\)"),
    ("observe", (Y, H[..., :1], 1), r"channel .* \(3, 4, 2\)"),
    ("observe", (Y, H.swapaxes(1, 2), 1), r"channel .* \(3, 4, 2\)"),
    ("observe", (Y, H[0], 1), r"channel .* \(3, 4, 2\)"),
    ("observe", (Y.astype(str), H, 1), "received .* numbers"),
    ("observe", (Y, None, 1), "channel .* not NoneType"),
    ("observe", ([[1], [1, 2], [1]], H, 1), "rows of one length"),
    ("observe", (Y * np.nan, H, 1), "finite"),
    ("observe", (Y, H + complex(0, np.inf), 1), "finite"),
    ("observe", (Y * 1e39, H, 1), "120 dB"),
    ("observe", (Y * 0, H, 1e-40), "120 dB"),
    ("observe", (Y, H, np.ones(3)), "noise .* shape"),
    ("observe", (Y, H, np.ones(1)), "noise .* shape"),
    ("observe", (Y, H, 1j), "noise .* real"),
    *[("observe", (Y, H, noise), "positive and finite") for noise in (0, -1, np.nan, np.inf)],
    ("forget", ([0, 1],), "booleans"),
    ("forget", (True,), "shape"),
    ("forget", ([True],), "shape"),
    ("forget", (np.ones((3, 1), bool),), "shape"),
    ("forget", (np.ones(0, bool),), "shape"),
    ("condition", ([True] * 3, np.ones((3, 2))), "known .* shape"),
    ("condition", ([True, False], np.ones(2)), "symbols .* shape"),
    ("condition", ([True, False], np.ones((2, 3))), "symbols .* shape"),
    ("condition", ([True, False], np.full((3, 2), np.nan)), "finite"),
    ("condition", ([True, False], np.full((3, 2), 1e39)), "at most"),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_a_refused_call_names_its_cause_and_changes_nothing(kind):
    rng, combiners = np.random.default_rng(0), [kind(3, 2), kind(3, 2)]
    received, channel = gaussian(rng, 3, 4), gaussian(rng, 3, 4, 2)
    for each in combiners:
        each.observe(received, channel, 0.5)
    for method, arguments, cause in REFUSED:
        with pytest.raises(ValueError, match=cause):
            getattr(combiners[0], method)(*arguments)
    for each in combiners:
        each.condition([True, False], [[1, np.nan]] * 3)
    np.testing.assert_array_equal(*(each.estimate() for each in combiners))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.ndarray.tolist,
        lambda a: a[::-1].repeat(2, axis=-1)[::-1, ..., ::2],
        lambda a: a.astype(a.dtype.newbyteorder()),
        lambda a: np.broadcast_to(a, a.shape),
    ],
    ids=["fortran", "list", "strided", "swapped", "read-only"],
)
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_any_memory_layout_and_unit_give_the_lmmse_estimate(kind, form, unit):
    rng, combiner = np.random.default_rng(1), kind(np.int64(19), np.uint8(2))
    y, h, noise = gaussian(rng, 19, 3), gaussian(rng, 19, 3, 2), rng.uniform(0.1, 1, (19, 3))
    symbols, known = gaussian(rng, 19, 2), np.tile([False, True], (19, 1))
    combiner.forget(form(known))
    combiner.observe(form(y * unit), form(h * unit), form(noise * unit**2))
    combiner.condition(form(known), form(symbols))
    rest, weights = y - h[..., 1] * symbols[:, 1:], h[..., 0].conj() / noise
    variance = 1 / (1 + np.sum(weights * h[..., 0], axis=1).real)
    expected = np.sum(weights * rest, axis=1) * variance, variance
    np.testing.assert_allclose(np.array(combiner.estimate())[..., 0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda llrs: None, "not NoneType"),
        (lambda llrs: llrs[:0], "shape"),
        (lambda llrs: llrs.swapaxes(1, 2), "shape"),
        (lambda llrs: llrs + 0j, "real numbers"),
        (lambda llrs: llrs > 0, "real numbers"),
        (lambda llrs: llrs * np.nan, "NaN"),
    ],
)
def test_what_a_users_detector_gives_is_checked(spoil, cause):
    with pytest.raises(ValueError, match=f"your detector.*{cause}"):
        simulate(3, detector=lambda r, z, points: spoil(np.ones((*z.shape, 4))), **LINK)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e300, np.inf])
def test_certain_llrs_in_any_layout_decode(size):
    def detector(r, z, points):
        mean = np.linalg.solve(r, z[..., None])[..., 0]
        return np.moveaxis(np.where(np.array([mean.real, mean.imag]) > 0, size, -size), 0, -1)

    assert simulate(30, detector=detector, modulation="qpsk", **LINK).points[0]["per"] == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda mean, variance: mean, "pair"),
        (lambda mean, variance: (mean.T, variance), "mean .* shape"),
        (lambda mean, variance: (mean, variance[:0]), "variance .* shape"),
        (lambda mean, variance: (variance, mean), "real numbers"),
        (lambda mean, variance: (mean * np.nan, variance), "finite"),
        (lambda mean, variance: (mean + 1e35, variance), "at most"),
        (lambda mean, variance: (mean, variance * np.nan), "from 0 to 1"),
        (lambda mean, variance: (mean, -variance), "from 0 to 1"),
        (lambda mean, variance: (mean / (1 - variance), variance / (1 - variance)), "unit prior"),
    ],
)
def test_what_a_users_combiner_gives_is_checked(spoil, cause):
    class Spoilt(KalmanCombiner):
        def estimate(self):
            return spoil(*super().estimate())

    with pytest.raises(ValueError, match=f"your combiner.*{cause}"):
        simulate(3, combiner=Spoilt, **LINK)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda r, z: r, "pair"),
        (lambda r, z: (z, r), "z .* shape"),
        (lambda r, z: (r[:, :1], z), "r .* shape"),
        (lambda r, z: (r, z * np.nan), "finite"),
        (lambda r, z: (r.swapaxes(1, 2), z), "upper triangular"),
        (lambda r, z: (r - np.eye(2), z), "unit prior"),
    ],
)
def test_the_triangle_of_a_users_combiner_is_checked(spoil, cause):
    class Spoilt(KalmanCombiner):
        def triangle(self):
            return spoil(*super().triangle())

    with pytest.raises(ValueError, match=f"your combiner.*{cause}"):
        simulate(3, combiner=Spoilt, detector="ep", **LINK)


def test_simulate_and_plot_say_what_is_wrong_with_their_arguments():
    results = simulate(np.array([0.0, 3.0]), **LINK)
    for call, cause in [
        (lambda: simulate(3, combiner=lambda vectors, layers: None, **LINK), "method forget"),
        (lambda: simulate(3, compare=["combiner=llr"]), "compare"),
        (lambda: simulate(3, compare={"a": "combiner=llr"}), "compare"),
        (lambda: simulate(np.zeros(0)), "snr"),
        (lambda: simulate(np.zeros((2, 2))), "snr"),
        (lambda: simulate([0, np.nan]), "snr"),
        (lambda: plot("curves.json"), "Results.load"),
        (lambda: plot([results]), "mapping"),
        (lambda: plot({}), "no points"),
        (lambda: plot(results, rounds=[1.5]), "from 1 to 4"),
        (lambda: plot(results, rounds=5), "from 1 to 4"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            call()
    for rounds, count in [(1, 1), (np.array([1, 2]), 2)]:
        assert len(plot(results, rounds=rounds).legends[0].get_texts()) == count
