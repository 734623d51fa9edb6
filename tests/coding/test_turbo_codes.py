"""The turbo encoders and their puncturing."""

import zlib

import numpy as np
import pytest

from harqcomb.coding.codes import find_code
from harqcomb.coding.rate_matching import sent_positions
from harqcomb.coding.turbo.puncturing import hsdpa_version
from harqcomb.coding.turbo.umts import interleaver
from harqcomb.settings import SettingsError

CTC_SIZES = (48, 72, 96, 144, 192, 216, 240, 288, 360, 384, 432, 480, 960, 1920, 2880, 3840, 4800)
# The standard's table: the start state, by N mod 7 and the state that the message leads 0 to.
CIRCULATION = ("", "06427135", "03745621", "05362714", "04156273", "02571346", "07613452")


def from_hex(text):
    return np.unpackbits(np.frombuffer(bytes.fromhex(text), np.uint8))


def test_umts_interleavers_of_all_sizes_equal_itpp():
    """The CRC-32 of IT++ 4.3.1 wcdma_turbo_interleaver_sequence for each K in turn."""
    digest = 0
    for k in range(40, 5115):
        digest = zlib.crc32(interleaver(k).astype("<u2").tobytes(), digest)
    assert digest == 0x9938E3E9


def test_umts_codeword_equals_itpp():
    """From IT++ 4.3.1 Turbo_Codec, in the order of TS 25.212: x z z' for each bit, then tails."""
    word = find_code("umts:40").encode([from_hex("7324cf908a")])[0]
    ordered = np.r_[np.c_[word[:40], word[40:120].reshape(-1, 2)].ravel(), word[120:]]
    assert np.array_equal(ordered, from_hex("1af427629110dc2deea8e0c281baebac00")[:132])


@pytest.mark.parametrize(
    "block",
    [
        "7b4f084d6586aabdb323fdfd5683eff1aad2ccd8f59310473db9e584ad489f2d816f27b5",
        "4d82fe912c4bf057210baf4e1584da41286f1749e490f057"
        "504610d43140b2250c1dbaa2bf47e9ca89d4ce10357719d9",
    ],
)
def test_ctc_equals_blocks_of_a_recorded_downlink(block):
    """Rate-1/2 DL-MAP blocks: hard decisions on the test recording of chemeris/wimax-scanner."""
    heard = from_hex(block)
    code = find_code(f"ctc:{len(heard) // 2}")
    # The second lap of the circular buffer has the message in the standard's order too.
    positions = sent_positions(code, "full-ir", len(heard), 4)[3]
    message = np.zeros(code.k, np.uint8)
    message[positions[: code.k]] = heard[: code.k]
    assert np.array_equal(code.encode([message])[0, positions], heard)


def shift_registers(couples, start):
    (s1, s2, s3), parity = (start >> 2, start >> 1 & 1, start & 1), []
    for a, b in couples.tolist():
        fed = a ^ b ^ s1 ^ s3
        parity.append((fed ^ s2 ^ s3, fed ^ s3))
        s1, s2, s3 = fed, s1 ^ b, s2 ^ b
    return np.array(parity), 4 * s1 + 2 * s2 + s3


@pytest.mark.parametrize("k", CTC_SIZES)
def test_ctc_follows_the_shift_registers_and_bites_its_tail(k):
    code = find_code(f"ctc:{k}")
    assert code.n == 3 * k
    assert np.array_equal(np.sort(code.taps[1, :, :2], axis=None), np.arange(k))
    assert np.array_equal(np.sort(code.taps[:, :, 2:], axis=None), np.arange(k, code.n))
    for word in code.encode(np.random.default_rng(k).integers(0, 2, (3, k))):
        for bits in word[code.taps]:
            start = int(CIRCULATION[k // 2 % 7][shift_registers(bits[:, :2], 0)[1]])
            parity, end = shift_registers(bits[:, :2], start)
            assert end == start
            assert np.array_equal(bits[:, 2:], parity)


@pytest.mark.parametrize("name", ["umts:39", "umts:5115", "umts:", "umts:1e3", "ctc:112", "ctc"])
def test_other_sizes_are_refused(name):
    with pytest.raises(SettingsError, match=r"must be (umts|ctc):K, with K"):
        find_code(name)


@pytest.mark.parametrize("name", ["umts:40", "umts:101", "ctc:48"])
@pytest.mark.parametrize("retransmit", ["chase", "ir", "full-ir"])
def test_every_length_sends_the_message_first_and_no_bit_twice(name, retransmit):
    code = find_code(name)
    for coded_bits in range(code.k, code.n + 20):
        assert sorted(code.parity_order(coded_bits - code.k)) == list(range(code.k, code.n))
        positions = sent_positions(code, retransmit, coded_bits, 5)
        assert positions.shape == (5, coded_bits)
        assert 0 <= positions.min() <= positions.max() < code.n
        assert len(set(positions[0])) == min(coded_bits, code.n)
        repeating = positions[:1] if retransmit == "full-ir" else positions
        assert (repeating[:, : code.k] == np.arange(code.k)).all()
    assert (sent_positions(code, retransmit, code.n, 3) == np.arange(code.n)).all()


@pytest.mark.parametrize(
    ("name", "retransmit", "coded_bits"),
    [("umts:768", "chase", 1024), ("umts:768", "ir", 1024), ("umts:768", "ir", 992)],
)
def test_umts_rounds_are_balanced_and_even(name, retransmit, coded_bits):
    code = find_code(name)
    for sent in sent_positions(code, retransmit, coded_bits, 3):
        steps = [np.flatnonzero(np.isin(taps[: code.k, 1], sent)) for taps in code.taps]
        assert abs(len(steps[0]) - len(steps[1])) <= 2
        for each in steps:
            assert np.diff(each, prepend=0, append=code.k).max() <= 2 * code.k / len(each)
            assert np.bincount(each % 7).max() < len(each) / 4


@pytest.mark.parametrize(("name", "coded_bits"), [("umts:768", 1024), ("ctc:480", 640)])
def test_a_second_round_brings_new_parity(name, coded_bits):
    code = find_code(name)
    first, second = sent_positions(code, "ir", coded_bits, 2)[:, code.k :]
    assert len(np.intersect1d(first, second)) <= 4  # HSDPA counts four tail bits as systematic
    assert sent_positions(code, "full-ir", coded_bits, 2)[1].min() >= code.k


def hsdpa_loop(length, coded_bits, s, r):
    systematic = min(length, coded_bits) if s else max(coded_bits - 2 * length, 0)
    parity, sent = coded_bits - systematic, np.ones((3, length), bool)
    for row, (kept, a) in enumerate([(systematic, 1), (parity // 2, 2), (-(-parity // 2), 1)]):
        e_plus, e_minus = a * length, a * (length - kept)
        e = (length - r * e_plus // 4 - 1) % e_plus + 1
        for i in range(length):
            e -= e_minus
            if e <= 0:
                sent[row, i], e = False, e + e_plus
    return sent


def test_hsdpa_versions_follow_the_loop_of_the_standard():
    for coded_bits, s, r in np.ndindex(3 * 45, 2, 4):
        assert np.array_equal(hsdpa_version(45, coded_bits, s, r), hsdpa_loop(45, coded_bits, s, r))


def test_umts_rounds_are_hsdpa_versions():
    k, code = 100, find_code("umts:100")
    serial = np.r_[np.c_[np.arange(k), np.arange(k, 3 * k).reshape(-1, 2)].ravel(), 3 * k : code.n]
    for retransmit, versions in (
        ("ir", [(1, 0), (1, 2), (1, 1), (1, 3)]),
        ("full-ir", [(1, 0), (0, 0), (1, 2), (0, 2)]),
    ):
        for sent, version in zip(sent_positions(code, retransmit, 200, 4), versions, strict=True):
            assert set(sent) == set(serial[hsdpa_loop(k + 4, 200, *version).T.ravel()])
