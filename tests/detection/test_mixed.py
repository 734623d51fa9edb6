"""Streams and code blocks of different constellations, against brute force over y and H."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from harqcomb.combining.base import NEW, SILENT
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.detection.base import Part, Priors
from harqcomb.detection.choice import make_detector
from harqcomb.detection.tiles import WantedTiles
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from support.linear_algebra import gaussian

# For each constellation's bits: the vectors of a block, and its (blocks, streams) rounds.
BY_STREAM = {2: (19, [[0, -1, -1]] * 2), 4: (13, [[-1, -1, 1]] * 3), 1: (10, [[-1, 2, -1]] * 3)}
BY_BLOCK = {
    2: (16, [[0, -1, -1], [-1, 1, 0], [-1, -1, -1]]),
    4: (16, [[-1, 0, 1], [-1, -1, -1], [0, -1, -1]]),
    6: (16, [[-1, -1, -1], [2, -1, -1], [-1, -1, 0]]),
}
FAR_APART = {8: (7, [[-1, 0]] * 3), 2: (11, [[0, -1]] * 2)}
SHORT = {2: (9, [[0, 1]] * 2)}


class Frame:
    """Vectors with unit noise. `bits` is (vectors, layers), with 0 where a layer is silent.

    known: the (bits, block, stream) of code blocks that the belief is told.
    """

    def __init__(self, plan, rx=3, snr=8, known=(), form=KalmanBelief, informed=True, spare=3):
        rng, self.parts = np.random.default_rng(2), []
        self.layers = layers = len(next(iter(plan.values()))[1][0])
        self.vectors = vectors = (
            max(length * len(rounds) for length, rounds in plan.values()) + spare
        )
        self.bits, self.priors = np.zeros((vectors, layers), int), np.zeros((vectors, layers, 8))
        self.sent, self.known = np.zeros((vectors, layers), complex), self.bits > 0
        for bits, (length, rounds) in plan.items():
            rounds = np.array(rounds)
            priors = rng.normal(0, 1.5, (*rounds.shape, length * bits)).astype(np.float32)
            wanted = rounds >= 0
            for block, layer in np.argwhere(wanted):
                at = slice(block * length, (block + 1) * length), layer
                self.bits[at], self.sent[at] = bits, rng.choice(points(bits), length)
                self.priors[at][:, :bits] = informed * priors[block, layer].reshape(-1, bits)
                self.known[at] = (bits, block, layer) in known
                wanted[block, layer] = (bits, block, layer) not in known
            given = Priors(priors, priors) if informed else None
            self.parts.append(Part(bits, wanted, np.zeros_like(priors), rounds, given))
        self.h = gaussian(rng, vectors, rx, layers) * 10 ** (snr / 20)
        self.y = np.einsum("vrt,vt->vr", self.h, self.sent) + gaussian(rng, vectors, rx)
        self.belief = form(vectors, layers)
        changes = np.full(self.belief.grid, NEW, np.uint8)
        changes[:, :vectors][self.bits.T == 0] = SILENT
        self.belief.update(changes, Observation.whiten(self.y, self.h, 1))
        mask, symbols = np.zeros_like(changes), np.zeros(changes.shape, np.complex64)
        mask[:, :vectors], symbols[:, :vectors] = self.known.T, self.sent.T
        self.belief.condition(mask, symbols)

    def detector(self, **settings):
        link = {"antennas": f"{self.layers}x{self.h.shape[1]}", "waveform": "none"}
        return make_detector(Settings(**link | settings), self.vectors)

    def detect(self, **settings):
        """(vectors, layers, 8) LLRs, with NaN where none was written."""
        found = np.full(self.priors.shape, np.nan)
        for part in self.parts:
            part.llrs[:] = np.nan
        self.detector(**settings).detect(self.belief, self.parts)
        for bits, wanted, llrs, *_ in self.parts:
            assert np.isnan(llrs[~wanted]).all()
            by_vector = llrs.reshape(*wanted.shape, -1, bits).swapaxes(1, 2)
            by_vector = by_vector.reshape(-1, self.layers, bits)
            np.copyto(found[: len(by_vector), :, :bits], by_vector, where=~np.isnan(by_vector))
        return found

    def each_vector(self, reference):
        """reference: from y, H, and the free layers' bits and priors, to each one's LLRs."""
        expected = np.full(self.priors.shape, np.nan)
        for v in range(self.vectors):
            free = np.flatnonzero((self.bits[v] > 0) & ~self.known[v])
            if len(free):
                y = self.y[v] - self.h[v] @ (self.sent[v] * self.known[v])
                priors = [self.priors[v, layer, : self.bits[v, layer]] for layer in free]
                found = reference(y, self.h[v][:, free], self.bits[v, free].tolist(), priors)
                for layer, llrs in zip(free, found, strict=True):
                    expected[v, layer, : len(llrs)] = llrs
        return expected


def label_bits(bits):
    return np.arange(1 << bits)[:, None] >> np.arange(bits) & 1


def bit_llrs(costs, bits, exact):
    """costs: (candidates,). bits: (candidates, bits)."""
    one, zero = (np.where(bits == value, costs[:, None], np.inf) for value in (1, 0))
    return logsumexp(-zero, 0) - logsumexp(-one, 0) if exact else one.min(0) - zero.min(0)


def brute_force(y, h, sizes, priors, exact=False):
    labels = np.array(list(itertools.product(*(range(1 << size) for size in sizes)))).T
    tried = np.array([points(size)[own] for size, own in zip(sizes, labels, strict=True)])
    bits = [label_bits(size)[own] for size, own in zip(sizes, labels, strict=True)]
    costs = (abs(y[:, None] - h @ tried) ** 2).sum(axis=0) + np.hstack(bits) @ np.hstack(priors)
    return [bit_llrs(costs, own, exact) - prior for own, prior in zip(bits, priors, strict=True)]


def plain_ep(y, h, sizes, priors, refits):
    def moments(costs):
        tables = [(softmax(-cost), points(size)) for cost, size in zip(costs, sizes, strict=True)]
        mean, energy = np.array([(p @ s, p @ abs(s) ** 2) for p, s in tables]).T
        return mean, energy.real - abs(mean) ** 2 + 1e-4

    before = [label_bits(size) @ prior for size, prior in zip(sizes, priors, strict=True)]
    mean, variance = moments(before)
    precision, shift = 1 / variance, mean / variance
    for _ in range(refits + 1):
        covariance = np.linalg.inv(h.conj().T @ h + np.diag(precision))
        own = covariance.diagonal().real
        gain, matched = 1 / own - precision, covariance @ (h.conj().T @ y + shift) / own - shift
        costs = [
            g * abs(points(size) - m / g) ** 2
            for g, m, size in zip(gain, matched, sizes, strict=True)
        ]
        mean, variance = moments(map(np.add, costs, before))
        step = 0.5 * (1 / variance > gain)
        precision += step * (1 / variance - gain - precision)
        shift += step * (mean / variance - matched - shift)
    return [bit_llrs(c, label_bits(size), True) for c, size in zip(costs, sizes, strict=True)]


def plain_m_algorithm(y, h, sizes, priors, survivors):
    """It decides the layers in the order of sorted QR, and expands and sorts every child."""
    n, order = len(sizes), []
    whole = columns = np.vstack([h, np.eye(n)])
    for _ in range(n):
        order.append(min(set(range(n)) - set(order), key=lambda i: np.linalg.norm(columns[:, i])))
        unit = columns[:, order[-1]] / np.linalg.norm(columns[:, order[-1]])
        columns = columns - np.outer(unit, unit.conj() @ columns)
    q, r = np.linalg.qr(whole[:, order])
    z, llrs = q.conj().T @ np.r_[y, np.zeros(n)], [np.zeros(size) for size in sizes]
    paths, costs = np.zeros((1, 0), int), np.zeros(1)
    for k in reversed(range(n)):
        count = 1 << sizes[order[k]]
        paths = np.column_stack([np.tile(np.arange(count), len(paths)), paths.repeat(count, 0)])
        decided = list(zip(order[k:], paths.T, strict=True))
        symbols = np.array([points(sizes[layer])[own] for layer, own in decided])
        costs = costs.repeat(count) + abs(z[k] - r[k, k:] @ symbols) ** 2 - abs(symbols[0]) ** 2
        costs += label_bits(sizes[order[k]])[paths[:, 0]] @ priors[order[k]]
        for layer, own in decided:
            found = bit_llrs(costs, label_bits(sizes[layer])[own], False)
            llrs[layer] = np.where(np.isfinite(found), found, llrs[layer])
        best = np.argsort(costs)[:survivors]
        paths, costs = paths[best], costs[best]
    return list(map(np.subtract, llrs, priors))


def assert_close(found, expected, atol=0.02):
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=atol)


FRAMES = [
    {"plan": BY_STREAM, "informed": False},
    {"plan": BY_STREAM, "known": [(4, 1, 2), (2, 0, 0)], "form": QrBelief},
    {"plan": BY_STREAM, "rx": 2},
    {"plan": BY_BLOCK},
    {"plan": BY_BLOCK, "known": [(6, 1, 0), (4, 0, 1)], "rx": 1},
    {"plan": FAR_APART, "snr": 20},
    {"plan": SHORT},
]


@pytest.mark.parametrize("case", FRAMES)
def test_a_whole_search_is_brute_force(case):
    frame = Frame(**case)
    expected = frame.each_vector(brute_force)
    assert_close(frame.detect(detector="ml"), expected)
    for ordering in ("sorted-qr", "user-first", "most-retransmitted"):
        assert_close(frame.detect(detector="qrm", survivors=1024, ordering=ordering), expected)


def test_exact_ml_is_the_sum_over_every_vector():
    frame = Frame(BY_STREAM, known=[(2, 1, 0)])
    expected = frame.each_vector(lambda *given: brute_force(*given, exact=True))
    assert_close(frame.detect(detector="ml", llrs="exact"), expected)


@pytest.mark.parametrize("survivors", [1, 3, 16])
@pytest.mark.parametrize("plan", [BY_STREAM, BY_BLOCK])
def test_a_pruned_search_is_the_plain_m_algorithm(plan, survivors):
    frame = Frame(plan, snr=3)
    expected = frame.each_vector(lambda *given: plain_m_algorithm(*given, survivors))
    assert_close(frame.detect(detector="qrm", survivors=survivors), expected)


@pytest.mark.parametrize(("detector", "refits"), [("lmmse", 0), ("ep", 3)])
@pytest.mark.parametrize("case", FRAMES)
def test_ep_and_soft_cancellation_equal_their_numpy_twin(case, detector, refits):
    frame = Frame(**case)
    expected = frame.each_vector(lambda *given: plain_ep(*given, refits))
    np.testing.assert_allclose(frame.detect(detector=detector), expected, rtol=0.01, atol=0.05)


@pytest.mark.parametrize("detector", ["mcmc", "qrmc"])
@pytest.mark.parametrize("case", FRAMES[:5])
def test_long_chains_find_what_brute_force_does(case, detector):
    frame = Frame(**case | {"snr": -6})
    found = frame.detect(detector=detector, llrs="max-log", chains=64, sweeps=64)
    assert_close(found, frame.each_vector(brute_force))


@pytest.mark.parametrize("detector", ["mcmc", "qrmc"])
def test_one_short_chain_starts_from_the_right_bits(detector):
    frame = Frame(BY_BLOCK, rx=6, snr=30, informed=False)
    found = frame.detect(detector=detector, chains=1, sweeps=1)
    np.testing.assert_array_equal(np.sign(found), np.sign(frame.each_vector(brute_force)))


@pytest.mark.parametrize("detector", ["ep", "ml", "qrm", "mcmc", "qrmc"])
def test_a_part_with_nothing_wanted_still_interferes_as_itself(detector):
    frame = Frame(BY_STREAM)
    everything = frame.detect(detector=detector)
    for part in frame.parts:
        part.wanted[:] = False
    assert np.isnan(frame.detect(detector=detector)).all()
    frame.parts[1].wanted[2, 2] = True
    found = frame.detect(detector=detector, modulation="qpsk")
    np.testing.assert_array_equal(found[26:39, 2], everything[26:39, 2])


@pytest.mark.parametrize("detector", ["ep", "ml", "qrm", "qrmc"])
def test_memory_goes_with_the_wanted_blocks(detector):
    frame, peaks = Frame({4: (288, [[0, 0]] * 78)}), []
    search = frame.detector(detector=detector)
    for blocks in (78, 78, 2):
        frame.parts[0].wanted[blocks:] = False
        tracemalloc.start()
        search.detect(frame.belief, frame.parts)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 0.04 * peaks[1]


def test_a_users_detector_takes_one_constellation_whatever_the_settings_say():
    def sizes(r, z, constellation, priors=None):
        return np.full((*z.shape, 2), len(constellation))

    assert (Frame(SHORT).detect(detector=sizes)[:18, :, :2] == 4).all()
    with pytest.raises(ValueError, match=r"your detector takes one .* 256 and 4 points"):
        Frame(FAR_APART).detect(detector=sizes)


def test_what_cannot_be_mixed_is_refused():
    frame = Frame({2: (8, [[0], [-1]]), 4: (8, [[-1], [0]])})
    with pytest.raises(ValueError, match="within a tile"):
        WantedTiles(frame.belief, frame.parts)
    with pytest.raises(ValueError, match="rearranged bits takes one constellation"):
        Frame(FAR_APART).detect(detector="qrmc", rearrange="bsi", combiner="qr")
