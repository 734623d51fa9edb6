"""`Code` against known answers and a published curve."""

import numpy as np
import pytest

from harqcomb import Code, Constellation, Detector, SettingsError
from support.linear_algebra import gaussian

NAMES = ["wimax:576:1/2", "nr:200", "umts:200", "ctc:192"]


def from_hex(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))


def heard(rng, bits, noise):
    bpsk = Constellation("bpsk")
    return bpsk.demodulate(bpsk.modulate(bits) + noise**0.5 * gaussian(rng, *bits.shape), noise)


def test_nr_sends_the_standards_redundancy_versions():
    """From Sionna 2.2.0, and the same from srsRAN 4G: versions 0, 2, 3 and 1."""
    code = Code("nr:40", coded_bits=120, modulation="qpsk", retransmit="full-ir")
    sent = [code.encode([from_hex("f2c861bf52")], round) for round in (1, 2, 3, 4)]
    assert [np.packbits(each).tobytes().hex() for each in sent] == [
        "12c12dabe73094706479d453c4ce56",
        "567dffd48c8886a47cccc08137852d",
        "1f56eeb8a60427382a50396044b04b",
        "861c3c1f7c81a39677cae6ce6372b4",
    ]


def test_positions_put_a_turbo_codeword_in_the_standards_order():
    """From IT++ 4.3.1, in the order of 3GPP TS 25.212."""
    code = Code("umts:40")
    word = code.encode([from_hex("7324cf908a")])[0, np.argsort(code.positions())]
    message, parity, tail = np.split(word, [40, 120])
    in_order = np.append(np.column_stack([message, parity.reshape(40, 2)]), tail)
    assert np.packbits(in_order).tobytes().hex() == "1af427629110dc2deea8e0c281baebac00"


def test_the_frame_error_rate_is_that_of_aff3ct():
    """Its reference for layered sum-product has 116 errors in 464 frames at Eb/N0 = 1.25 dB."""
    rng, code = np.random.default_rng(0), Code(NAMES[0], decoder="sum-product", iterations=100)
    messages = rng.integers(0, 2, (1000, code.k))
    llrs = heard(rng, code.encode(messages), code.n / code.k / 10**0.125)
    assert (code.decode(llrs) != messages).any(axis=1).mean() == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("count", [0, 1, 35])
def test_any_batch_decodes_from_certain_llrs(name, count):
    code = Code(name)
    messages = np.random.default_rng(0).integers(0, 2, (count, code.k))
    llrs = np.asfortranarray(np.where(code.encode(messages), -np.inf, np.inf))
    assert np.array_equal(code.decode(llrs), messages)
    extrinsic = code.extrinsic(llrs)
    assert extrinsic.shape == llrs.shape and np.all(extrinsic * np.sign(llrs) >= 0)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("retransmit", ["chase", "ir", "full-ir"])
def test_rounds_decode_together_what_one_cannot(name, retransmit):
    rng, code = np.random.default_rng(0), Code(name, coded_bits=384, retransmit=retransmit)
    messages = rng.integers(0, 2, (20, code.k))
    llrs = heard(rng, np.stack([code.encode(messages, i) for i in (1, 2, 3, 4)], axis=1), 2)
    assert (code.decode(llrs[:, 0]) != messages).any(axis=1).mean() > 0.9
    assert np.array_equal(code.decode(llrs), messages)


def test_a_bit_that_is_sent_twice_counts_twice():
    once, twice = Code(NAMES[0]), Code(NAMES[0], coded_bits=1152)
    llrs = heard(np.random.default_rng(0), np.zeros((4, 2, 576)), 4)
    expected = once.extrinsic(llrs.sum(axis=1))[:, None] + llrs[:, ::-1]
    np.testing.assert_allclose(once.extrinsic(llrs), expected, atol=1e-4)
    np.testing.assert_allclose(
        twice.extrinsic(llrs.reshape(4, -1)), expected.reshape(4, -1), 0, 1e-4
    )


def test_a_bits_own_llr_is_not_in_its_extrinsic_one():
    code = Code(NAMES[0], decoder="flooding", iterations=1)
    llrs = heard(np.random.default_rng(0), np.zeros((1, 576)), 2).repeat(2, axis=0)
    llrs[:, 7] = -5, 5
    first, second = code.extrinsic(llrs)
    assert first[7] == pytest.approx(second[7], abs=1e-3) and abs(first - second).max() > 0.1


def test_detector_and_decoder_gain_from_each_other():
    rng, code, detector = np.random.default_rng(0), Code(NAMES[0]), Detector("lmmse", "16qam")
    messages = rng.integers(0, 2, (200, code.k))
    sent = Constellation("16qam").modulate(code.encode(messages)).reshape(-1, 2, 1)
    channel, noise = gaussian(rng, len(sent), 2, 2), 0.18
    received = (channel @ sent)[..., 0] + noise**0.5 * gaussian(rng, len(sent), 2)
    priors, errors = None, []
    for _ in range(3):
        llrs = detector.detect(received, channel, noise, priors).reshape(200, code.n)
        priors = code.extrinsic(llrs).reshape(-1, 2, 4)
        errors.append((code.decode(llrs) != messages).any(axis=1).sum())
    assert errors[0] > 40 and errors[-1] < 0.7 * errors[0]


@pytest.mark.filterwarnings("error")
def test_bad_arguments_are_named():
    code, messages = Code("nr:40"), np.zeros((2, 40))
    for call, cause in [
        (lambda: code.encode(messages[0]), r"\(codewords, 40\)"),
        (lambda: code.encode(messages + 2), "only 0 and 1"),
        *[(lambda r=r: code.encode(messages, r), "from 1 to") for r in (0, 5, 1.0, True)],
        (lambda: code.decode(messages), r"\(codewords, 80\)"),
        (lambda: code.decode(np.zeros(80)), r"\(codewords, 80\)"),
        (lambda: code.decode(np.zeros((2, 5, 80))), "up to 4 rounds"),
        (lambda: code.decode(np.zeros((2, 80), bool)), "real numbers"),
        (lambda: code.extrinsic(np.full((2, 80), np.nan)), "NaN"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    for name, settings, cause in [
        ("polar:40", {}, "must be one of"),
        ("nr:40", {"coded_bits": 39}, "at least the 40"),
        ("nr:40", {"coded_bits": 82, "modulation": "16qam"}, "whole symbols"),
        ("nr:40", {"decoder": "log-map"}, "does not decode LDPC"),
        ("nr:40", {"retransmit": "linear-feedback"}, "sends no bits"),
        ("nr:40", {"snr": 3}, "not snr"),
    ]:
        with pytest.raises(SettingsError, match=cause):
            Code(name, **settings)
