"""The tree searches against brute force and against a plain M-algorithm."""

import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import simulate
from harqcomb.combining.base import NEW, SILENT
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.detection.base import Part, Priors
from harqcomb.detection.choice import make_detector
from harqcomb.detection.search.tree.m_algorithm import m_algorithm
from harqcomb.detection.search.tree.registers import sorting_network
from harqcomb.detection.tiles import WantedTiles
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from support.linear_algebra import gaussian

BLOCKS, LENGTH = 3, 19  # some tiles lie in one block, some in two, and the last is part empty
VECTORS = BLOCKS * LENGTH
ORDERINGS = "sorted-qr", "user-first", "code-first", "most-retransmitted", "least-retransmitted"


class Scene:
    """Random vectors through random channels, with unit noise. Arrays start with the vector."""

    def __init__(self, tx, rx, modulation, snr=10, form=QrBelief, silent=(), known=()):
        self.rng = rng = np.random.default_rng(1)
        self.link = {"antennas": f"{tx}x{rx}", "modulation": modulation, "waveform": "none"}
        self.bits = Settings(**self.link).bits_per_symbol
        self.points = points(self.bits).astype(complex)
        self.labels = rng.integers(len(self.points), size=(VECTORS, tx))
        self.sent = self.points[self.labels]
        self.sent[:, list(silent)] = 0
        self.h = gaussian(rng, VECTORS, rx, tx) * 10 ** (snr / 20)
        self.y = np.einsum("vrt,vt->vr", self.h, self.sent) + gaussian(rng, VECTORS, rx)
        self.free = [layer for layer in range(tx) if layer not in (*silent, *known)]
        self.rounds = rng.integers(3, size=(BLOCKS, tx))
        self.rounds[:, list(silent)] = -1
        self.belief = form(VECTORS, tx)
        changes = np.full(self.belief.grid, NEW, np.uint8)
        changes[list(silent)] = SILENT
        self.belief.update(changes, Observation.whiten(self.y, self.h, 1))
        mask, symbols = np.zeros_like(changes), np.zeros(changes.shape, np.complex64)
        mask[list(known)], symbols[:, :VECTORS] = 1, self.sent.T
        self.belief.condition(mask, symbols)

    def priors(self):
        return 3 * self.rng.standard_normal((*self.sent.shape, self.bits))

    def detector(self, **settings):
        return make_detector(Settings(**self.link | settings), VECTORS)

    def detect(self, priors=None, wanted=None, **settings):
        """(vectors, layers, bits), with NaN where nothing was written."""
        tx = self.sent.shape[1]
        llrs = np.full((BLOCKS, tx, LENGTH * self.bits), np.nan, np.float32)
        if priors is not None:
            blocks = priors.reshape(BLOCKS, LENGTH, tx, -1).swapaxes(1, 2).reshape(llrs.shape)
            priors = Priors(blocks.astype(np.float32), llrs.copy())
        wanted = self.rounds >= 0 if wanted is None else wanted
        part = Part(self.bits, wanted, llrs, self.rounds, priors)
        self.detector(**settings).detect(self.belief, [part])
        return llrs.reshape(BLOCKS, tx, LENGTH, -1).swapaxes(1, 2).reshape(VECTORS, tx, -1)

    def tree(self, **settings):
        detector = self.detector(detector="qrm", **settings)
        llrs = np.zeros((*self.rounds.shape, LENGTH * self.bits), np.float32)
        part = Part(self.bits, self.rounds >= 0, llrs, self.rounds)
        return detector.factorised(WantedTiles(self.belief, [part]))

    def brute_force(self, priors, exact=False):
        """LLRs of the free layers, straight from y and H."""
        labels = np.array(list(itertools.product(range(len(self.points)), repeat=len(self.free))))
        bits = labels[..., None] >> np.arange(self.bits) & 1
        result = np.zeros((VECTORS, *bits.shape[1:]))
        for v in range(VECTORS):
            tried = np.tile(self.sent[v], (len(labels), 1))
            tried[:, self.free] = self.points[labels]
            cost = (abs(self.y[v] - tried @ self.h[v].T) ** 2).sum(axis=1)
            cost = (cost + (bits * priors[v, self.free]).sum(axis=(1, 2)))[:, None, None]
            one, zero = (np.where(bits == b, cost, np.inf) for b in (1, 0))
            one, zero = (-logsumexp(-c, axis=0) if exact else c.min(axis=0) for c in (one, zero))
            result[v] = one - zero - priors[v, self.free]
        return result

    def m_algorithm(self, v, order, survivors, priors):
        """LLRs, final paths and their metrics. It expands every child and sorts them all."""
        n, size = len(order), len(self.points)
        q, r = np.linalg.qr(np.vstack([self.h[v][:, order], np.eye(n)]))
        z = q.conj().T @ np.concatenate([self.y[v], np.zeros(n)])
        paths, metrics, llrs = np.zeros((1, 0), int), np.zeros(1), np.zeros((n, self.bits))
        for k in reversed(range(n)):
            paths = np.column_stack([np.tile(np.arange(size), len(paths)), paths.repeat(size, 0)])
            bits, symbols = paths[..., None] >> np.arange(self.bits) & 1, self.points[paths]
            metrics = metrics.repeat(size) + abs(z[k] - symbols @ r[k, k:]) ** 2
            metrics += bits[:, 0] @ priors[v, order[k]] - abs(symbols[:, 0]) ** 2
            one, zero = (np.where(bits == b, metrics[:, None, None], 1e99).min(0) for b in (1, 0))
            llrs[k:] = np.where(np.maximum(one, zero) < 1e99, one - zero, llrs[k:])
            best = np.argsort(metrics)[:survivors]
            paths, metrics = paths[best], metrics[best]
        back = np.argsort(order)
        return llrs[back] - priors[v], paths[:, back], metrics - metrics[0]


def by_vector(tiles):
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:VECTORS]


def assert_close(got, expected):
    np.testing.assert_allclose(got, expected, rtol=1e-3, atol=5e-3)


@pytest.mark.parametrize("with_priors", [False, True])
@pytest.mark.parametrize(
    ("tx", "rx", "modulation"),
    [(1, 1, "16qam"), (3, 3, "16qam"), (3, 2, "16qam"), (7, 7, "bpsk"), (2, 2, "64qam")],
)
def test_every_path_kept_is_ml_is_brute_force(tx, rx, modulation, with_priors):
    scene = Scene(tx, rx, modulation)
    priors = scene.priors() if with_priors else None
    expected = scene.brute_force(priors if with_priors else 0 * scene.priors())
    assert_close(scene.detect(priors, detector="ml"), expected)
    for ordering in ORDERINGS:
        found = scene.detect(priors, detector="qrm", survivors=4096, ordering=ordering)
        assert_close(found, expected)


@pytest.mark.parametrize("snr", [-10, 5, 25])
@pytest.mark.parametrize(
    ("tx", "modulation", "silent", "known"),
    [(1, "16qam", (), ()), (3, "16qam", (), ()), (4, "16qam", (0,), (2,)), (6, "bpsk", (), ())],
)
def test_exact_ml_is_the_sum_over_every_vector(tx, modulation, silent, known, snr):
    scene = Scene(tx, 3, modulation, snr, silent=silent, known=known)
    priors = scene.priors()
    found = scene.detect(priors, detector="ml", llrs="exact")[:, scene.free]
    np.testing.assert_allclose(found, scene.brute_force(priors, exact=True), rtol=1e-3, atol=0.02)


def test_on_one_antenna_linear_detection_is_ml_in_either_form():
    scene = Scene(1, 2, "16qam", snr=0)
    for llrs in ("exact", "max-log"):
        expected = scene.brute_force(0 * scene.priors(), exact=llrs == "exact")
        np.testing.assert_allclose(scene.detect(llrs=llrs), expected, atol=0.01)


def test_a_partial_search_refuses_to_be_exact():
    with pytest.raises(SettingsError, match="qrm tries only some"):
        Settings(detector="qrm", llrs="exact")


@pytest.mark.parametrize("form", [QrBelief, KalmanBelief])
@pytest.mark.parametrize(("silent", "known"), [((0,), (2,)), ((3,), (0,)), ((), (1, 3))])
def test_silent_and_known_layers_use_up_no_survivors(form, silent, known):
    scene = Scene(4, 3, "16qam", form=form, silent=silent, known=known)
    priors = scene.priors()
    expected = scene.brute_force(priors)
    assert_close(scene.detect(priors, detector="ml")[:, scene.free], expected)
    for ordering in ORDERINGS:
        found = scene.detect(priors, detector="qrm", survivors=256, ordering=ordering)
        assert_close(found[:, scene.free], expected)


@pytest.mark.parametrize(
    ("tx", "modulation", "survivors"),
    [
        (4, "16qam", 16),
        (4, "16qam", 1),
        (19, "16qam", 5),
        (7, "64qam", 11),
        (40, "bpsk", 6),
        (18, "qpsk", 7),
        (5, "256qam", 20),
    ],
)
def test_pruned_search_is_the_plain_m_algorithm(tx, modulation, survivors):
    scene = Scene(tx, tx, modulation, snr=3)
    priors, tree = scene.priors(), scene.tree()
    llrs = scene.detect(priors, detector="qrm", survivors=survivors)
    found = m_algorithm(tree, scene.bits, survivors, paths=survivors)
    for v, order in enumerate(by_vector(tree.order)):
        assert_close(llrs[v], scene.m_algorithm(v, order, survivors, priors)[0])
        _, paths, metrics = scene.m_algorithm(v, order, survivors, 0 * priors)
        np.testing.assert_array_equal(by_vector(found.labels)[v], paths)
        assert_close(by_vector(found.metrics)[v], metrics)


def test_sorted_qr_leaves_the_weakest_remaining_layer_for_last():
    scene = Scene(6, 6, "16qam")
    for h, order in zip(scene.h, by_vector(scene.tree().order), strict=True):
        columns, left = np.vstack([h, np.eye(6)]), list(range(6))
        for layer in order:
            assert layer == min(left, key=lambda each: np.linalg.norm(columns[:, each]))
            left.remove(layer)
            unit = columns[:, layer] / np.linalg.norm(columns[:, layer])
            columns = columns - np.outer(unit, unit.conj() @ columns)


def test_fixed_orderings():
    scene = Scene(4, 4, "16qam")
    rounds = scene.rounds.repeat(LENGTH, axis=0)
    keys = {
        "user-first": (abs(scene.h) ** 2).sum(axis=1),
        "code-first": 0 * rounds,
        "most-retransmitted": rounds,
        "least-retransmitted": -rounds,
    }
    for ordering, key in keys.items():
        order = by_vector(scene.tree(ordering=ordering).order)
        np.testing.assert_array_equal(order, np.argsort(key, axis=1, kind="stable"))


def test_later_survivors_apply_where_no_packet_is_new():
    scene = Scene(4, 4, "16qam")
    scene.rounds[:] = [[1, 0, 2, 1], [1, 2, 1, 1], [0, 0, 0, 0]]
    many, few = (scene.detect(detector="qrm", survivors=count) for count in (16, 2))
    later = np.repeat([False, True, False], LENGTH)[:, None, None]
    assert not np.allclose(many, few)
    mixed = scene.detect(detector="qrm", survivors=16, later_survivors=2)
    np.testing.assert_array_equal(mixed, np.where(later, few, many))


@pytest.mark.parametrize("detector", ["qrm", "ml"])
def test_only_wanted_blocks_are_written(detector):
    scene = Scene(2, 2, "16qam")
    wanted = np.array([[False, False], [True, False], [False, False]])
    everything = scene.detect(detector=detector)
    expected = np.where(wanted.repeat(LENGTH, axis=0)[..., None], everything, np.nan)
    np.testing.assert_array_equal(scene.detect(wanted=wanted, detector=detector), expected)


@pytest.mark.parametrize("snr", [60, 100])
@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (3, 3), (3, 2)])
def test_no_errors_at_extreme_snr_even_with_a_singular_channel(tx, rx, snr):
    scene = Scene(tx, rx, "16qam", snr=snr)
    bits = scene.labels[..., None] >> np.arange(4) & 1
    for detector in ("qrm", "ml"):
        np.testing.assert_array_equal(np.sign(scene.detect(detector=detector)), 1 - 2 * bits)


@pytest.mark.parametrize("size", [1, 2, 3, 7, 12, 16, 100])
def test_sorting_networks_sort(size):
    values = np.random.default_rng(size).random((size, 500))
    for low, high in sorting_network(size):
        values[[low, high]] = np.sort(values[[low, high]], axis=0)
    assert (np.diff(values, axis=0) >= 0).all()


def test_a_search_too_large_is_refused_naming_one_that_works():
    with pytest.raises(SettingsError, match=r"2\^64 vectors.*Use detector = qrm"):
        simulate(10, antennas="16x16", detector="ml", packets=1, workers=1)


def test_llrs_that_do_not_fit_the_belief_are_refused():
    scene = Scene(2, 2, "16qam")
    llrs, detector = np.zeros((BLOCKS, 2, 400), np.float32), scene.detector(detector="qrm")
    with pytest.raises(ValueError, match="do not fit"):
        detector.detect(scene.belief, [Part(4, scene.rounds >= 0, llrs, scene.rounds)])
