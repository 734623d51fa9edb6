"""The turbo decoders, against brute force, plain NumPy and published curves."""

import itertools

import numpy as np
import pytest

from harqcomb.coding.codes import find_code
from harqcomb.coding.rate_matching import sent_positions
from harqcomb.coding.turbo.bcjr import LOG_MAP, MAX_LOG
from harqcomb.coding.turbo.decoder import BcjrDecoder
from harqcomb.coding.turbo.trellis import BINARY, DUO_BINARY
from harqcomb.settings import SettingsError

every_decoder = pytest.mark.parametrize(
    ("name", "kind"), list(itertools.product(["umts:800", "ctc:480"], ["fixed", "log-map"]))
)


def transmit(code, count, ebn0, sent=slice(None), *, rayleigh=False, seed=0):
    """Random codewords, and their LLRs after BPSK."""
    rng = np.random.default_rng(seed)
    words = code.encode(rng.integers(0, 2, (count, code.k), np.uint8))
    signs, llrs = 1 - 2 * words[:, sent].astype(np.float32), np.zeros(words.shape, np.float32)
    snr = 2 * code.k / signs.shape[1] * 10 ** (ebn0 / 10)
    if rayleigh:
        snr = snr * rng.standard_exponential(signs.shape, np.float32)
    llrs[:, sent] = 2 * (snr * signs + snr**0.5 * rng.standard_normal(signs.shape, np.float32))
    return words, llrs


def failures(code, decoder, words, llrs):
    return (decoder.decode(llrs).bits != words)[:, : code.k].any(axis=1).mean()


def bits_of(symbols, width):
    return np.asarray(symbols)[..., None] >> np.arange(width) & 1


def bcjr(trellis, metrics, prior, first, last, add):
    """metrics: (steps, bits), positive for 1. prior: (steps, symbols). first, last: (states,).

    Gives each input symbol's posterior, each bit's, and the state metrics at the far ends.
    """
    following, width = np.array(trellis.following), trellis.width
    inputs = np.broadcast_to(bits_of(range(1 << width), width), (8, 1 << width, width))
    labels = np.concatenate([inputs, bits_of(trellis.parity, width)], axis=2)
    gamma = np.einsum("tb,sub->tsu", metrics, labels) + prior[:, None]
    alpha, beta = [first], [last]
    for ahead, behind in zip(gamma, gamma[::-1], strict=True):
        alpha.append(np.full(8, -np.inf))
        add.at(alpha[-1], following, alpha[-2][:, None] + ahead)
        beta.append(add.reduce(behind + beta[-1][following], axis=1))
    paths = np.array(alpha[:-1])[:, :, None] + gamma + np.array(beta[-2::-1])[:, following]
    posterior = [
        add.reduce(paths[:, ones], axis=1) - add.reduce(paths[:, ~ones], axis=1)
        for ones in labels.transpose(2, 0, 1) == 1
    ]
    return add.reduce(paths, axis=1), np.transpose(posterior), alpha[-1], beta[-1]


def plain_turbo(code, llrs, iterations, *, exact, windows=1):
    """Posterior LLRs of one codeword. Max-log works in the product's steps of 1/16."""
    trellis, width, add = code.trellis, code.trellis.width, np.logaddexp if exact else np.maximum
    unit = 1 if exact else 16
    metrics = np.append(-llrs if exact else np.rint(-16 * llrs), -511).astype(float)
    padding = -code.taps.shape[1] % windows
    taps = np.pad(code.taps, ((0, 0), (padding, 0), (0, 0)), constant_values=code.n)
    symbol_bits, state_zero = bits_of(range(1 << width), width), np.r_[0, [-1e9] * 7]
    firsts, lasts = np.zeros((2, 2, windows, 8))
    told, posterior = {}, np.zeros(code.n + 1)  # told: by the places of a symbol's ones
    for side in [0, 1] * iterations:
        inputs = taps[side, :, :width]
        names = [[frozenset(step[ones == 1].tolist()) for ones in symbol_bits] for step in inputs]
        prior = np.array([[told.get(name, 0.0) for name in step] for step in names])
        if not trellis.circular:
            firsts[side, 0] = lasts[side, -1] = state_zero
        pieces = np.split(metrics[taps[side]], windows), np.split(prior, windows)
        results = [
            bcjr(trellis, *each, add)
            for each in zip(*pieces, firsts[side], lasts[side], strict=True)
        ]
        symbols, bits, ends, starts = map(np.array, zip(*results, strict=True))
        firsts[side], lasts[side] = np.roll(ends, 1, axis=0), np.roll(starts, -1, axis=0)
        posterior[taps[side]] = np.concatenate(bits)
        news = np.concatenate(symbols) - prior - metrics[inputs] @ symbol_bits.T
        if not exact:
            news -= news[:, :1] if width == 1 else news.max(axis=1, keepdims=True)
            news -= (news + 2) // 4
        told = {
            name: value - values[0]
            for step, places, values in zip(names, inputs, news, strict=True)
            for name, value in zip(step, values, strict=True)
            if places[0] < code.k
        }
    return -posterior[:-1] / unit


@pytest.mark.parametrize(("trellis", "steps"), [(BINARY, 9), (DUO_BINARY, 5)])
def test_plain_bcjr_is_brute_force_map(trellis, steps):
    rng, width = np.random.default_rng(1), trellis.width
    metrics, prior = rng.normal(0, 2, (steps, 2 * width)), rng.normal(0, 1, (steps, 1 << width))
    first, last = rng.normal(0, 1, (2, 8))
    words, scores = [], []
    for start, *symbols in np.ndindex(8, *[1 << width] * steps):
        state, labels = start, []
        for symbol in symbols:
            labels.append(symbol + (trellis.parity[state][symbol] << width))
            state = trellis.following[state][symbol]
        words.append(bits_of(labels, 2 * width))
        scores.append(first[start] + last[state] + prior[range(steps), symbols].sum())
    words = np.array(words)
    weights = np.exp(scores + (words * metrics).sum(axis=(1, 2)))
    expected = np.log(np.tensordot(weights, words, 1) / np.tensordot(weights, 1 - words, 1))
    assert np.allclose(bcjr(trellis, metrics, prior, first, last, np.logaddexp)[1], expected)


@pytest.mark.parametrize(
    ("name", "windows"),
    [("umts:40", 1), ("umts:400", 2), ("umts:1600", 8), ("ctc:48", 1), ("ctc:960", 4)],
)
def test_fixed_equals_plain_max_log_exactly(name, windows):
    code = find_code(name)
    _, llrs = transmit(code, 3, 0.0)
    decoder = BcjrDecoder(code.trellis, code.taps, MAX_LOG, 2, stop_early=False)
    decoded = decoder.decode(llrs, soft=True)
    expected = plain_turbo(code, llrs[2], 2, exact=False, windows=windows)
    assert np.array_equal(decoded.posterior[2], expected)
    assert np.array_equal(decoded.bits, decoded.posterior < 0)


@pytest.mark.parametrize("name", ["umts:200", "ctc:192"])
def test_log_map_equals_plain_bcjr(name):
    code = find_code(name)
    _, llrs = transmit(code, 3, 0.0)
    decoder = BcjrDecoder(code.trellis, code.taps, LOG_MAP, 2, stop_early=False)
    expected = plain_turbo(code, llrs[2], 2, exact=True)
    assert np.allclose(decoder.decode(llrs, soft=True).posterior[2], expected, 0, 0.06)


@every_decoder
def test_a_result_does_not_depend_on_the_rest_of_the_call(name, kind):
    code = find_code(name)
    decoder, (_, llrs) = code.decoder(kind, 6), transmit(code, 70, 0.6)
    wanted = np.random.default_rng(2).random(70) < 0.7
    together = decoder.decode(llrs, wanted, soft=True)
    assert len(set(together.iterations[wanted])) > 1
    for whole in together:
        assert not whole[~wanted].any()
    for row in np.flatnonzero(wanted)[::3]:
        for alone, whole in zip(decoder.decode(llrs[[row]], soft=True), together, strict=True):
            assert np.array_equal(alone[0], whole[row])
    assert decoder.decode(llrs[:0]).bits.shape == (0, code.n)


@every_decoder
@pytest.mark.parametrize("size", [30.0, 1e4, 3e38, np.inf])
def test_huge_wrong_and_missing_llrs(name, kind, size):
    code, rng = find_code(name), np.random.default_rng(3)
    words, _ = transmit(code, 20, 0.0)
    llrs = np.where(words ^ (rng.random(words.shape) < 0.02), -size, size)
    llrs[rng.random(words.shape) < 0.1] = np.nan
    llrs[rng.random(words.shape) < 0.1] = 0
    llrs[0] = rng.choice([-size, size], code.n)
    llrs[1], llrs[2] = 0, np.nan
    decoded = code.decoder(kind, 30).decode(llrs, soft=True)
    assert np.isfinite(decoded.posterior).all()
    assert np.array_equal(decoded.bits, decoded.posterior < 0)
    assert np.array_equal(decoded.bits[3:, : code.k], words[3:, : code.k])
    assert (decoded.iterations[1:3] == 30).all()


@every_decoder
def test_saturated_metrics_stay_right(name, kind):
    """Extrinsic information keeps its sign even where the input was clipped."""
    code = find_code(name)
    words, _ = transmit(code, 8, 0.0)
    llrs = np.where(words, -5000.0, 5000.0)
    arithmetic = MAX_LOG if kind == "fixed" else LOG_MAP
    decoder = BcjrDecoder(code.trellis, code.taps, arithmetic, 20, stop_early=False)
    assert ((decoder.decode(llrs, soft=True).posterior - llrs) * llrs > 0).all()


@every_decoder
def test_stopping_early_loses_nothing_and_fills_in_punctured_parity(name, kind):
    code = find_code(name)
    words, llrs = transmit(code, 300, 3.0, sent_positions(code, "chase", code.k * 4 // 3, 1)[0])
    arithmetic = MAX_LOG if kind == "fixed" else LOG_MAP
    patient = BcjrDecoder(code.trellis, code.taps, arithmetic, 12, stop_early=False)
    decoded = code.decoder(kind, 12).decode(llrs)
    right = (decoded.bits == words)[:, : code.k].all(axis=1)
    assert 1 - right.mean() <= failures(code, patient, words, llrs) + 0.005 < 0.2
    assert decoded.iterations.mean() < 7
    assert (decoded.bits != words)[right].mean() < 0.001


@pytest.mark.parametrize(("name", "ebn0"), [("umts:1024", 0.45), ("ctc:960", 0.45)])
def test_fixed_is_within_a_quarter_decibel_of_log_map(name, ebn0):
    code = find_code(name)
    exact = failures(code, code.decoder("log-map", 8), *transmit(code, 600, ebn0))
    same, ahead = (
        failures(code, code.decoder("fixed", 8), *transmit(code, 600, ebn0 + extra))
        for extra in (0, 0.25)
    )
    assert 0 < ahead < exact < same


# Frame error rates of scaled max-log in aff3ct/error_rate_references, at Eb/N0 0.1 dB above and
# below ours. They are for the LTE code: the same constituents with another interleaver.
@pytest.mark.parametrize(
    ("name", "coded_bits", "iterations", "rayleigh", "ebn0", "least", "most"),
    [
        ("umts:1024", 3084, 6, True, 1.8, 0.0698, 0.217),
        ("umts:2048", 4108, 8, False, 1.2 - 10 * np.log10(2048 / 2024), 0.0158, 0.157),
    ],
)
def test_published_curves(name, coded_bits, iterations, rayleigh, ebn0, least, most):
    code = find_code(name)
    sent = sent_positions(code, "chase", coded_bits, 1)[0]
    frames = transmit(code, 1000, ebn0, sent, rayleigh=rayleigh)
    assert least < failures(code, code.decoder("fixed", iterations), *frames) < most


@pytest.mark.parametrize("retransmit", ["chase", "ir"])
def test_umts_has_no_bad_rate_at_seven_ninths(retransmit):
    """Evenly spaced parity, one bit in seven, fails most blocks here."""
    code = find_code("umts:768")
    frames = transmit(code, 200, 3.5, sent_positions(code, retransmit, 992, 1)[0])
    assert failures(code, code.decoder("fixed", 8), *frames) < 0.05


@pytest.mark.parametrize("name", ["umts:40", "ctc:48"])
def test_other_decoders_are_refused(name):
    with pytest.raises(SettingsError, match="use fixed or log-map"):
        find_code(name).decoder("min-sum")
