"""The joint detectors, against a brute force over the rounds as they were received."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logsumexp

from harqcomb.detection.base import Part, Priors
from harqcomb.detection.choice import make_detector
from harqcomb.detection.search.joint.gibbs import sample
from harqcomb.detection.search.joint.groups import Grouping, from_groups
from harqcomb.detection.tiles import WantedTiles
from harqcomb.harq.grant import Transmission
from harqcomb.harq.history import History
from harqcomb.harq.layout import vectors_per_block
from harqcomb.harq.rx.symbol_buffer import SymbolBuffer
from harqcomb.harq.transport import Transport
from harqcomb.modem.constellation import points
from harqcomb.modem.rearrangement import group_span
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.sim.batch import run_batch
from support.linear_algebra import gaussian


def link(**changes):
    base = {"waveform": "none", "code": "ctc:48", "arq": "single", "combiner": "qr"}
    return Settings(**base | {"detector": "ml", "snr": 4} | changes)


class Exchange:
    """Sends a history of (blocks, streams) rounds. A round that does not grow is a new packet."""

    def __init__(self, settings, history, seed=0):
        self.settings, self.rng = settings, np.random.default_rng(seed)
        self.transport = Transport(settings, len(history[0]) * vectors_per_block(settings))
        self.layout = layout = self.transport.widest
        self.buffer, self.history, self.heard = (
            SymbolBuffer(self.transport),
            History(layout.shape),
            [],
        )
        self.words = np.zeros((*layout.shape, layout.code.n), np.uint8)
        self.keys, self.rounds = np.zeros(layout.shape, np.uint64), np.full(layout.shape, 99)
        self.known = np.zeros(layout.shape, bool)
        for rounds in history:
            self.send(np.array(rounds))

    def send(self, rounds):
        layout, rng, settings = self.layout, self.rng, self.settings
        new = (rounds <= self.rounds) | (self.rounds < 0)
        self.words[new] = rng.integers(0, 2, self.words[new].shape)
        self.keys, self.rounds, self.known = self.keys + new, rounds, self.known & ~new
        sent = Transmission(self.keys, rounds)
        symbols = self.transport.modulate(sent, {0: self.words}, sent.active)[:, : layout.vectors]
        channel = gaussian(rng, layout.vectors, settings.rx, settings.tx) * 10 ** (
            settings.snr / 20
        )
        channel *= (
            (rounds >= 0).repeat(settings.layers_per_packet, 1).repeat(layout.length, 0)[:, None]
        )
        received = np.einsum("vrt,tv->vr", channel, symbols) + gaussian(rng, *channel.shape[:2])
        earlier = self.history.earlier(sent)
        self.history.record(sent, earlier)
        self.buffer.combine(sent, earlier, Observation.whiten(received, channel, 1))
        self.heard.append((self.keys, rounds, received, channel, symbols, self.known.copy()))

    def cancel(self, blocks):
        self.buffer.cancel(np.array(blocks), {0: self.words})
        self.known = self.known | blocks
        for keys, *_, known in self.heard:
            known |= self.known & (keys == self.keys)

    @property
    def wanted(self):
        return (self.rounds >= 0) & ~self.known

    def priors(self):
        shape = *self.layout.shape, self.layout.coded_bits
        return (2 * self.rng.standard_normal(shape)).astype(np.float32)

    def part(self, priors=None, wanted=None):
        llrs = np.zeros((*self.layout.shape, self.layout.coded_bits), np.float32)
        given = None if priors is None else Priors(priors, priors)
        wanted = self.wanted if wanted is None else wanted
        return Part(self.settings.bits_per_symbol, wanted, llrs, self.rounds, given)

    def detect(self, priors=None, wanted=None, **changes):
        detector = make_detector(replace(self.settings, **changes), self.layout.vectors)
        part = self.part(priors, wanted)
        detector.detect(self.buffer.belief, [part])
        return part.llrs

    def brute_force(self, priors=None, exact=False):
        """Over every value of a group. An ended packet's symbols are Gaussian noise."""
        settings, layout = self.settings, self.layout
        llrs, step = (
            np.zeros((*layout.shape, layout.coded_bits)),
            layout.length // group_span(settings),
        )
        places = np.arange(layout.coded_bits).reshape(-1, layout.length, settings.bits_per_symbol)
        for block, first in np.ndindex(len(llrs), step):
            streams, sent = np.flatnonzero(self.wanted[block]), places[:, first::step].ravel()
            size = len(streams) * len(sent)
            guesses = np.arange(1 << size)[:, None] >> np.arange(size) & 1
            by_stream = dict(zip(streams, np.split(guesses, len(streams), axis=1), strict=True))
            own = np.zeros(size) if priors is None else priors[block][np.ix_(streams, sent)].ravel()
            costs = guesses @ own
            for heard in self.heard:
                for vector in range(first, layout.length, step):
                    costs += self._distances(heard, block, vector, by_stream, sent, places)
            sides = np.array([[costs[column == value] for column in guesses.T] for value in (0, 1)])
            least = -logsumexp(-sides, axis=2) if exact else sides.min(axis=2)
            found = np.subtract(least[1], least[0]) - own
            llrs[block][np.ix_(streams, sent)] = found.reshape(len(streams), -1)
        return llrs

    def _distances(self, heard, block, vector, by_stream, sent, places):
        keys, rounds, received, channel, symbols, known = heard
        layout, bits = self.layout, self.settings.bits_per_symbol
        at, noise = block * layout.length + vector, np.eye(self.settings.rx, dtype=complex)
        signs = np.ones(layout.positions.shape) if layout.signs is None else layout.signs
        misses = received[at][None]
        for layer, column in enumerate(channel[at].T):
            stream, within = divmod(layer, self.settings.layers_per_packet)
            then, now = rounds[block, stream], self.rounds[block, stream]
            if known[block, stream]:
                misses = misses - column * symbols[layer, at]
            elif keys[block, stream] != self.keys[block, stream] or stream not in by_stream:
                noise += np.outer(column, column.conj())
            else:
                mine, order = places[within, vector], list(layout.positions[now, sent])
                picks = [order.index(each) for each in layout.positions[then, mine]]
                labels = by_stream[stream][:, picks] ^ (
                    signs[then, mine] != signs[now, sent[picks]]
                )
                misses = misses - points(bits)[labels @ (1 << np.arange(bits))][:, None] * column
        return np.einsum("gi,ij,gj->g", misses.conj(), np.linalg.inv(noise), misses).real


# Blocks that were heard in rounds 0 to 3; 1 and 3 only; and 2 only.
MISSED = [[[0], [0], [3]], [[1], [3], [3]], [[2], [1], [3]], [[3], [3], [2]]]
# Packets that end, start and fall silent beside ones that go on.
STAGGERED = [[[0, 0], [0, -1], [0, 1]], [[1, 0], [1, 0], [1, 2]], [[2, 1], [3, 1], [2, -1]]]
CASES = [
    ({"rearrange": "bsi"}, MISSED),
    ({"rearrange": "bsi,bsa", "combiner": "kalman"}, MISSED),
    ({"rearrange": "bsa,bsc", "modulation": "qpsk"}, MISSED),
    ({"rearrange": "bsa", "modulation": "qpsk", "antennas": "4x2", "arq": "group:2"}, STAGGERED),
    ({"rearrange": "bsi,bsc", "antennas": "1x2"}, MISSED),
    ({"rearrange": "bsi", "modulation": "64qam", "antennas": "1x1"}, MISSED),
    ({"rearrange": "bsi", "arq": "per-antenna"}, STAGGERED),
    ({"rearrange": "bsc", "modulation": "qpsk", "arq": "per-antenna"}, STAGGERED),
]
ALIGNED = [case for case in CASES if case[0]["rearrange"] == "bsi"]


def error(llrs, truth):
    """Of the soft bits. A search may overrate an LLR that is large anyway."""
    return np.sqrt(np.mean((np.tanh(llrs / 2) - np.tanh(truth / 2)) ** 2))


@pytest.mark.parametrize(("changes", "history"), CASES)
def test_ml_is_the_brute_force_with_each_prior_counted_once_and_taken_out(changes, history):
    exchange = Exchange(link(**changes), history)
    for priors in (None, exchange.priors()):
        assert np.allclose(exchange.detect(priors), exchange.brute_force(priors), atol=5e-3)
    exact = exchange.detect(priors, llrs="exact")
    assert np.allclose(exact, exchange.brute_force(priors, exact=True), atol=5e-3)


@pytest.mark.parametrize(("changes", "history"), ALIGNED)
def test_parallel_qrm_with_every_path_is_ml(changes, history):
    exchange = Exchange(link(**changes), history)
    priors = exchange.priors()
    found = exchange.detect(priors, detector="qrm", survivors=16)
    assert np.allclose(found, exchange.detect(priors), atol=5e-3)


def test_parallel_qrm_nears_ml_as_it_keeps_more():
    exchange = Exchange(link(rearrange="bsi", antennas="3x3", snr=0), [[[0]] * 8, [[1]] * 8])
    priors = exchange.priors()
    truth = exchange.detect(priors)
    errors = [
        error(exchange.detect(priors, detector="qrm", survivors=m), truth) for m in (2, 12, 256)
    ]
    assert errors[0] > 2 * errors[1] > 2 * errors[2]
    assert errors[2] < 1e-4


@pytest.mark.parametrize(("changes", "history"), CASES)
@pytest.mark.parametrize("chosen", [{"detector": "qrmc"}, {"detector": "mcmc"}])
def test_markov_chains_approach_ml(changes, history, chosen):
    exchange = Exchange(link(**changes, snr=0), history)
    priors = exchange.priors()
    truth, chosen = exchange.detect(priors), chosen | {"llrs": "max-log"}
    short, long = (exchange.detect(priors, **chosen, chains=n, sweeps=n) for n in (1, 48))
    assert error(long, truth) < min(0.01, error(short, truth) / 10)


@pytest.mark.parametrize(("changes", "history"), CASES[:4])
def test_the_average_of_long_chains_is_the_exact_llr(changes, history):
    exchange = Exchange(link(**changes, snr=-6), history)
    priors, grouping = exchange.priors(), Grouping(exchange.settings)
    exact = exchange.brute_force(priors, exact=True) + priors
    part = exchange.part(priors)
    tiles = WantedTiles(exchange.buffer.belief, [part])
    for members, system, *_ in grouping.cohorts(tiles, tiles.extrinsic()):
        lowest, averages = np.full((2, *system.priors.shape[:2], 2, 16), 1e30, np.float32)
        seeds = exchange.rng.integers(1, 2**32, (len(lowest), 16), np.uint32)
        sample(system, None, seeds, 64, 96, lowest, averages)
        planes = np.full_like(tiles.extrinsic(), np.nan)
        from_groups(averages[:, :, 1] - averages[:, :, 0], members, planes)
        tiles.write(planes)
        blocks = np.isfinite(part.llrs).all(axis=(1, 2)) & part.llrs.any(axis=(1, 2))
        found = np.where(part.wanted[..., None], part.llrs, exact)
        assert 1e-4 < error(found[blocks], exact[blocks]) < 0.02


def information_lost(exchange, **changes):
    """Bits a coded bit that a decoder loses if it believes the LLRs."""
    words, rounds = exchange.words, exchange.rounds
    sent = exchange.layout.as_sent(1 - 2.0 * words.reshape(rounds.size, -1), rounds.ravel())
    return np.logaddexp(0, -exchange.detect(**changes).ravel() * sent.ravel()).mean() / np.log(2)


@pytest.mark.parametrize("rearrange", ["none", "bsi,bsa"])
def test_qrmc_keeps_the_rivals_of_its_tree_search(rearrange):
    exchange = Exchange(
        link(antennas="4x4", rearrange=rearrange, snr=12, detector="qrmc"), [[[0]] * 200]
    )
    tree = information_lost(exchange, detector="qrm", combiner="llr")
    assert information_lost(exchange) < 1.02 * tree
    assert information_lost(exchange, llrs="max-log") > 1.5 * tree


def test_over_several_rounds_qrmc_weighs_every_survivor():
    """With all 16 vectors among the survivors, one sweep of one chain misses no rival."""
    settings = link(rearrange="bsa", modulation="qpsk", detector="qrmc", chains=1, sweeps=1)
    exchange = Exchange(settings, [[[0]] * 4, [[1]] * 4])
    bound = abs(exchange.brute_force()) + 5e-3
    assert (abs(exchange.detect()) <= bound).all()
    assert not (abs(exchange.detect(llrs="max-log")) <= bound).all()


def test_mcmc_does_not_overrate_the_bits_of_a_large_group():
    exchange = Exchange(link(antennas="48x48", code="ctc:480", snr=-8), [[[0]] * 4])
    linear = information_lost(exchange, detector="lmmse")
    assert information_lost(exchange, detector="mcmc") < 1.1 * linear
    assert information_lost(exchange, detector="mcmc", llrs="max-log") > 1.5 * linear


def test_a_prior_beyond_the_reach_of_an_average_is_still_taken_out():
    exchange = Exchange(link(detector="mcmc", antennas="16x16", snr=-10), [[[0]] * 2])
    priors = 200 * np.sign(exchange.priors())
    assert np.allclose(exchange.detect(priors), exchange.detect(priors, llrs="max-log"), atol=0.02)


@pytest.mark.parametrize("detector", ["ml", "qrm", "mcmc", "qrmc"])
def test_a_known_packet_is_cancelled_from_every_round_past_and_to_come(detector):
    exchange = Exchange(link(rearrange="bsi", arq="per-antenna"), [[[0, 0]] * 2, [[1, 1]] * 2])
    exchange.cancel([[True, False], [False, True]])
    for following in ([[2, 2], [2, 0]], [[0, 3], [3, 1]], None):
        found = exchange.detect(detector=detector, llrs="max-log", chains=64, sweeps=32)
        assert error(found, exchange.brute_force()) < 0.03
        if following:
            exchange.send(np.array(following))


@pytest.mark.parametrize("combiner", ["kalman", "qr", "stacked"])
@pytest.mark.parametrize("modulation", ["bpsk", "16qam"])
def test_chains_take_any_belief_with_known_and_silent_layers(combiner, modulation):
    settings = link(combiner=combiner, modulation=modulation, arq="per-antenna", restart=9, snr=0)
    exchange = Exchange(settings, [[[0, 0], [0, -1], [0, 0]], [[1, 1], [1, -1], [1, 1]]])
    exchange.cancel([[True, False], [False, False], [False, False]])
    found = exchange.detect(
        detector="mcmc", mcmc_start="random", llrs="max-log", chains=48, sweeps=48
    )
    assert error(found, exchange.brute_force()) < 0.01


def test_a_good_start_saves_the_chain_at_high_snr():
    settings = link(rearrange="bsi,bsa", antennas="4x4", detector="qrmc", snr=25, chains=1)
    exchange = Exchange(settings, [[[0]] * 40, [[1]] * 40])
    sent = exchange.layout.as_sent(1 - 2.0 * exchange.words[:, 0], exchange.rounds[:, 0])
    starts = (
        {"detector": "qrmc"},
        {"detector": "mcmc"},
        {"detector": "mcmc", "mcmc_start": "random"},
    )
    tree, mmse, random = (np.mean(exchange.detect(**each)[:, 0] * sent < 0) for each in starts)
    assert tree == 0 <= mmse < random / 4


def test_the_sampler_is_plain_gibbs_with_every_guess_listed():
    exchange = Exchange(link(rearrange="bsi,bsa"), [[[0]], [[1]]])
    tiles = WantedTiles(exchange.buffer.belief, [exchange.part(exchange.priors())])
    ((_, system, *_),) = Grouping(exchange.settings).cohorts(tiles, tiles.extrinsic())
    lowest = np.full((*system.priors.shape[:2], 2, 16), 1e30, np.float32)
    seeds = exchange.rng.integers(1, 2**32, (len(lowest), 16), np.uint32)
    averages = lowest.copy()
    sample(system, None, seeds, 2, 3, lowest, averages)
    z, r = (each[:, 0, ..., 0, 0] + 1j * each[:, 0, ..., 1, 0] for each in (system.z, system.r))
    state, tried = int(seeds[0, 0]), []

    def uniform():
        nonlocal state
        state ^= state << 13 & 2**32 - 1
        state ^= state >> 17
        state ^= state << 5 & 2**32 - 1
        return ((state >> 9) + 0.5) / 2**23

    def cost(bits):
        s = points(4)[(bits[system.sources] ^ (system.polarity < 0)) @ [1, 2, 4, 8]]
        distance = np.sum(abs(z - np.einsum("vij,vj->vi", r, s)) ** 2 - abs(s) ** 2)
        tried.append((distance + (bits - 0.5) @ system.priors[0, :, 0], bits))
        return tried[-1][0]

    ones, costs = np.zeros((2, 2, 3, 8))
    for chain in range(2):
        bits = np.array([uniform() > 0.5 for _ in range(8)], int)
        for sweep, bit in np.ndindex(3, 8):
            other, costs[chain, sweep, bit] = bits ^ (np.arange(8) == bit), cost(bits)
            ones[chain, sweep, bit] = expit((cost(other) - cost(bits)) * (2 * bits[bit] - 1))
            bits = other if uniform() < 1 / (1 + np.exp(cost(other) - cost(bits))) else bits
    least = [[min(c for c, b in tried if b[bit] == value) for value in (0, 1)] for bit in range(8)]
    assert np.allclose(lowest[0, ..., 0], least, atol=5e-3)
    weights = np.exp(-costs[:, 1:].mean(axis=(1, 2)) / (2 * np.sqrt(2)))
    one = weights @ ones[:, 1:].mean(axis=1) / weights.sum()
    assert np.allclose(expit(averages[0, :, 0, 0] - averages[0, :, 1, 0]), one, atol=2e-3)


def test_a_block_gets_the_same_llrs_whatever_else_is_or_was_detected():
    exchange = Exchange(link(rearrange="bsi,bsa", detector="qrmc"), [[[0]] * 3, [[1]] * 3])
    every, last = exchange.detect(), exchange.detect(wanted=np.array([[False], [False], [True]]))
    assert np.array_equal(every[2], last[2])
    assert not last[:2].any()


def test_too_large_a_search_is_refused_and_wrong_shapes_are():
    with pytest.raises(SettingsError, match=r"2\^32 .* Use detector = qrmc"):
        make_detector(link(rearrange="bsc", antennas="4x4"), 16)
    exchange = Exchange(link(rearrange="bsi", detector="qrmc"), [[[0]]])
    with pytest.raises(ValueError, match="do not fit"):
        exchange.detect(exchange.priors()[..., 1:])


def undecoded(number, **changes):
    settings = link(**{"code": "wimax:576:1/2", "rounds": 2, "restart": 8} | changes)
    tally = run_batch(settings, 0)
    assert not tally.totals["undetected"]
    return tally.undecoded(number) / tally.packets


def test_the_receiver_gains_from_rearranging_and_more_from_joint_detection():
    common = {"snr": 2, "detector": "qrmc"}
    plain, apart, joint = (
        undecoded(2, **common, rearrange=chosen, combiner=combiner)
        for chosen, combiner in (("none", "qr"), ("bsi,bsa", "llr"), ("bsi,bsa,ssa,ssc", "qr"))
    )
    assert joint < min(plain, apart) / 2


@pytest.mark.parametrize("cancel", ["decoded", "crc", "cshic", "soft"])
def test_cancelling_helps_joint_detection(cancel):
    common = {"snr": 0.5, "detector": "qrmc", "rearrange": "bsi,ssa", "arq": "per-antenna"}
    common |= {"rounds": 3, "channel": "block"}
    assert undecoded(3, **common, cancel=cancel) < undecoded(3, **common)
