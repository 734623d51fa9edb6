import tracemalloc
import zlib

import numpy as np
import pytest

from harqcomb import Settings, SettingsError
from harqcomb.coding.codes import find_code, link_code
from harqcomb.coding.ldpc.nr_encoder import crc24b
from harqcomb.combining.base import NEW, REPEATED
from harqcomb.harq.layout import Layout
from harqcomb.sim.simulate import simulate
from support.ldpc import layers, plain_decode

KINDS = ["fixed", "min-sum", "sum-product", "flooding"]
SIZES = [*range(2, 16), *range(16, 32, 2), *range(32, 64, 4), *range(64, 128, 8)]
SIZES += [*range(128, 256, 16), *range(256, 385, 32)]
# From Sionna 2.2.0, and the same from srsRAN 4G: name, Z, bits sent, bits a symbol, the message,
# and the CRC-32 of what redundancy versions 0 to 3 send.
KNOWN = [
    (
        "nr:200",
        26,
        600,
        1,
        "e66931569d294c6d9398d1c1fe83397134a3e517030b493300",
        [0x242D648E, 0x7B4EDA79, 0x6AA654E0, 0x897A64DF],
    ),
    (
        "nr:600",
        72,
        1200,
        4,
        "1e0df54fc5cd56242df7036f355738b1ec6b4edc4df70c9480c437ca3aa60e1ff4a79f97164f3fe6"
        "7358465a88a77e3ac3a0e3bcff528da1ce4d8fbc8290517c965cf7cc32badeb68f0469",
        [0xAE069B81, 0x19F5B956, 0xAEBACE7E, 0x6F982714],
    ),
    (
        "nr:500:bg1",
        24,
        1000,
        2,
        "4901a47e2db9b29ff4d2749d87d4112ad4919c3cd598108aef889dca33832d0b6555e9d1e2ef7984"
        "4ec3fde8b646dfb7f7ec7aec0e0b43caba8cb6ed1489d0",
        [0x7E6AC791, 0x2CBFE105, 0xCC79866E, 0x8142A604],
    ),
]


def as_columns(code, values, filler):
    """(count, n) to (count * code blocks, columns of the matrix)."""
    columns = np.where(code.places < 0, filler, values[:, code.places]).astype(values.dtype)
    return columns.reshape(-1, code.places.shape[1])


def random_words(code, count, rng):
    return code.encode(rng.integers(0, 2, (count, code.k), np.uint8))


def heard(code, sent, ebn0, count, seed):
    rng = np.random.default_rng(seed)
    words, snr = random_words(code, count, rng), 2 * code.k / len(sent) * 10 ** (ebn0 / 10)
    noise = rng.standard_normal((count, len(sent)), np.float32)
    llrs = np.zeros(words.shape, np.float32)
    llrs[:, sent] = 2 * snr * (1 - 2 * words[:, sent].astype(np.float32)) + 2 * snr**0.5 * noise
    return words, llrs


@pytest.mark.parametrize(("name", "z", "size", "symbol", "message", "digests"), KNOWN, ids=range(3))
def test_known_answers(name, z, size, symbol, message, digests):
    code = find_code(name).for_link(size, symbol)
    word = code.encode([np.unpackbits(np.frombuffer(bytes.fromhex(message), np.uint8))[: code.k]])
    rounds = code.sent_positions("full-ir", size, 5)
    assert code.z == z
    assert [zlib.crc32(np.packbits(word[0, sent])) for sent in rounds] == [
        digests[version] for version in (0, 2, 3, 1, 0)
    ]
    assert (code.sent_positions("chase", size, 2) == rounds[0]).all()


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_encodes_and_decodes(graph):
    reached = set()
    for z in SIZES:
        columns = 22 if graph == 1 else 10 if z > 64 else 8 if z > 24 else 6
        code = find_code(f"nr:{max(columns * z - 1, 40)}:bg{graph}")
        reached.add(code.z)
        words, llrs = heard(code, code.redundancy_version(0, 3 * code.k), 7, 2, seed=z)
        columns = as_columns(code, words, 0)
        assert not any((columns[:, b].sum(axis=2) % 2).any() for b in layers(code.shifts, code.z))
        assert (code.decoder().decode(llrs).bits == words)[:, : code.k].all()
    # Base graph 2 has sizes under 7 only for messages too short for our CRC.
    assert len(SIZES) == 51 and reached == set(SIZES[0 if graph == 1 else 5 :])


@pytest.mark.parametrize(
    ("k", "coded_bits", "graph"),
    [
        (308, 320, 2),
        (309, 320, 1),
        (3840, 5732, 2),
        (3840, 5728, 1),
        (3842, 15364, 1),
        (3842, 15368, 2),
        (3840, None, 2),
        (3841, None, 1),
    ],
)
def test_the_base_graph_follows_size_and_rate(k, coded_bits, graph):
    assert link_code(Settings(code=f"nr:{k}", coded_bits=coded_bits)).graph == graph


def test_the_code_block_crc_has_its_published_check_value():
    crc = crc24b(np.unpackbits(np.frombuffer(b"123456789", np.uint8))[None])
    assert np.packbits(crc).tobytes().hex() == "23ef52"  # CRC-24/LTE-B


def test_a_long_message_is_sent_as_code_blocks_that_each_end_in_their_crc():
    code = find_code("nr:17001").for_link(30008, 4)
    words = random_words(code, 2, np.random.default_rng(0))
    single, parts = find_code("nr:5691").for_link(10000, 4), words[1, : code.k].reshape(3, -1)
    blocks = single.encode(np.hstack([parts, crc24b(parts)]))
    for version in range(4):
        shares = [single.redundancy_version(version, size) for size in (10000, 10004, 10004)]
        expected = np.concatenate([b[sent] for b, sent in zip(blocks, shares, strict=True)])
        np.testing.assert_array_equal(words[1, code.redundancy_version(version, 30008)], expected)
    assert sorted(code.parity_order(100)) == list(range(code.k, code.n))


@pytest.mark.parametrize(
    ("name", "kind"), [*(("nr:100", kind) for kind in KINDS), ("nr:4000:bg2", "fixed")]
)
def test_skipping_rows_gives_what_the_whole_matrix_gives(name, kind):
    code = find_code(name)
    first, second = code.sent_positions("full-ir", code.k * 3 // 2, 2)
    sent = [first, np.r_[first, second], first]
    llrs = np.vstack([heard(code, each, -4, 1, seed=i)[1] for i, each in enumerate(sent)])
    decoded = code.decoder(kind, 2).decode(llrs, [True, True, False], soft=True)
    whole = plain_decode(layers(code.shifts, code.z), kind, as_columns(code, llrs, 1e4), 2)
    used = as_columns(code, (llrs != 0) | (np.arange(code.n) < code.k), False)
    used[2 * len(code.places) :] = False
    ours = as_columns(code, decoded.posterior, 0)
    np.testing.assert_allclose(ours[used], whole[used], atol=2e-3)
    np.testing.assert_array_equal(decoded.bits, decoded.posterior < 0)
    assert decoded.iterations.tolist() == [2, 2, 0]
    assert not decoded.posterior[0, -code.z :].any() and not decoded.posterior[2].any()


# Frame errors and frames from the AFF3CT project's error_rate_references: BPSK on AWGN, rate 1/2,
# 10 layered iterations. Those for `fixed` are of float offset min-sum, and it may lose 0.04 dB.
@pytest.mark.parametrize(
    ("k", "kind", "ebn0", "errors", "frames"),
    [
        (512, "sum-product", 1.25, 104, 423),
        (512, "sum-product", 1.75, 102, 5058),
        (512, "fixed", 1.75, 101, 1817),
        (6144, "fixed", 1.3 + 0.03, 105, 408),
    ],
)
def test_decoders_match_published_curves(k, kind, ebn0, errors, frames):
    code = find_code(f"nr:{k}")
    words, llrs = heard(code, code.redundancy_version(0, 2 * k), ebn0, frames, seed=1)
    ours = (code.decoder(kind, 10).decode(llrs).bits != words)[:, :k].any(axis=1).sum()
    assert abs(ours - errors) < 3 * np.sqrt(2 * errors)


def test_ir_repeats_the_message_symbols_and_full_ir_none():
    def changes(retransmit):
        layout = Layout(Settings(code="nr:640", modulation="16qam", retransmit=retransmit), 1)
        assert layout.coded_bits == 1280
        return layout.changes(np.array([[0, 0]]), np.array([[1, 1]]))[0, :320].tolist()

    message = (640 - 2 * 72) // 4
    assert changes("ir") == [REPEATED] * message + [NEW] * (320 - message)
    assert changes("full-ir") == [NEW] * 320 and changes("chase") == [REPEATED] * 320


def test_a_link_gains_from_incremental_redundancy():
    link = {"antennas": "1x1", "channel": "awgn", "modulation": "qpsk", "code": "nr:800"}
    schemes = {name: {"retransmit": name} for name in ("chase", "ir", "full-ir")}
    results = simulate(1, compare=schemes, coded_bits=960, rounds=2, packets=60, workers=1, **link)
    left = {name: results.curve("undecoded", receiver=name, round=2)[1][0] for name in schemes}
    assert left["chase"] > 0.9 and left["chase"] >= left["ir"] and left["full-ir"] < 0.5


@pytest.mark.parametrize(
    ("name", "cause"),
    [("nr:39", "40 to"), ("nr:500:bg3", "nr:K:bg2"), ("nr", "nr:K"), ("nr:9001", "Use nr:9000")],
)
def test_a_bad_name_is_refused(name, cause):
    with pytest.raises(SettingsError, match=cause):
        find_code(name)


def test_decoders_for_ever_new_sets_of_rows_take_bounded_memory():
    """As on an adaptive link, which in time hears each of its codes in many ways."""
    codes = [find_code(f"nr:{k}") for k in range(1600, 2400, 80)]
    decoders, rng = [code.decoder() for code in codes], np.random.default_rng(0)

    def decode_each(lengths):
        for code, decoder in zip(codes, decoders, strict=True):
            (word,) = code.encode(rng.integers(2, size=(1, code.k)))
            for length in lengths:
                sent = code.circle(0)[: code.k + length * code.z]
                llrs = np.zeros((1, code.n), np.float32)
                llrs[0, sent] = 8 - 16.0 * word[sent]
                assert np.array_equal(decoder.decode(llrs).bits[0, : code.k], word[: code.k])
        return tracemalloc.get_traced_memory()[0]

    decode_each([10])  # compiles
    tracemalloc.start()
    before, after = decode_each(range(20, 28)), decode_each(range(11, 19))
    tracemalloc.stop()
    assert after < before
