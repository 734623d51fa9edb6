import zlib

import numpy as np
import pytest

from harqcomb.coding.code_blocks import CodeBlocks, open_blocks, pack, payload_size
from harqcomb.coding.codes import find_code


def unpack(bits, keys, k):
    payloads, passed = np.zeros((len(bits), payload_size(k)), np.uint8), np.zeros(len(bits), bool)
    open_blocks(
        bits, ~passed, CodeBlocks(np.array(keys, np.uint64), payloads, passed, payload_size(k))
    )
    return payloads, passed


@pytest.mark.parametrize("k", [40, 288, 333, 512, 544, 1152])
def test_a_message_is_the_payload_and_zlibs_crc_under_the_scrambler(k):
    payloads = np.random.default_rng(k).integers(0, 256, (2, payload_size(k)), np.uint8)
    difference = np.bitwise_xor(*pack(payloads, [7, 7], k))
    first, second = (row.tobytes() + zlib.crc32(row).to_bytes(4, "little") for row in payloads)
    expected = np.frombuffer(first, np.uint8) ^ np.frombuffer(second, np.uint8)
    np.testing.assert_array_equal(difference, np.unpackbits(expected, count=k, bitorder="little"))
    decoded, passed = unpack(pack(payloads, [1, 2], k), [1, 2], k)
    assert passed.all()
    np.testing.assert_array_equal(decoded, payloads)


def test_the_scrambler_is_splitmix64():
    # The generator's first output from state 0, which key 0 mixes to.
    bits = pack(np.zeros((1, 8), np.uint8), [0], 96)
    assert np.packbits(bits[0, :64], bitorder="little").view("<u8") == 0xE220A8397B1DCDAF


def test_any_flipped_bit_a_wrong_key_and_no_signal_all_fail():
    bits = pack(np.zeros((1, 32), np.uint8), [5], 288)
    assert 0.4 < bits.mean() < 0.6
    assert not unpack(bits ^ np.eye(288, dtype=np.uint8), np.full(288, 5), 288)[1].any()
    assert not unpack(bits.repeat(1000, 0), np.arange(6, 1006), 288)[1].any()
    assert not unpack(np.zeros((1000, 288), np.uint8), np.arange(1000), 288)[1].any()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "fixed") for name in ("wimax:576:1/2", "wimax:1440:1/2", "wimax:2304:1/2")),
        *((name, "fixed") for name in ("wimax:1920:1/2", "nr:45", "nr:1003", "nr:4000:bg2")),
        ("wimax:576:1/2", "min-sum"),
        ("nr:100", "min-sum"),
    ],
)
def test_decoding_blocks_in_one_call_equals_decoding_and_then_unpacking(name, kind):
    code, rng, count = find_code(name), np.random.default_rng(1), 9
    size, keys, wanted = (
        payload_size(code.k),
        np.arange(count, dtype=np.uint64),
        np.arange(count) != 2,
    )
    sent = rng.integers(0, 256, (count, size), np.uint8)
    signs = 1.0 - 2 * code.encode(pack(sent, keys, code.k))
    snr = rng.permutation(np.geomspace(0.1, 10, count))[:, None]
    llrs = 2 * snr * signs + 2 * snr**0.5 * rng.standard_normal(signs.shape)
    llrs[::2, code.n * 3 // 4 :] = 0  # so that NR has two sets of rows
    decoder = code.decoder(kind, 8)
    blocks = CodeBlocks(keys, np.full((count, size + 3), 7, np.uint8), np.ones(count, bool), size)
    iterations = decoder.decode_blocks(llrs, wanted, blocks)
    decoded = decoder.decode(llrs, wanted)
    payloads, passed = unpack(decoded.bits, keys, code.k)
    assert 0 < passed.sum() < count - 1 and iterations == decoded.iterations.sum()
    np.testing.assert_array_equal(blocks.passed, passed | ~wanted)
    np.testing.assert_array_equal(blocks.payloads[wanted, :size], payloads[wanted])
    np.testing.assert_array_equal(blocks.payloads[passed, :size], sent[passed])
    assert (blocks.payloads[2] == 7).all() and (blocks.payloads[:, size:] == 7).all()


@pytest.mark.parametrize(
    "change",
    [
        {"size": 33},
        {"size": -1},
        {"size": 69, "payloads": np.zeros((2, 69), np.uint8)},
        {"payloads": np.zeros((1, 32), np.uint8)},
        {"payloads": np.zeros((2, 40), np.uint8)[:, :32]},
        {"keys": np.zeros(3, np.uint64)},
        {"passed": np.zeros(1, bool)},
    ],
)
def test_blocks_that_do_not_fit_are_refused(change):
    blocks = CodeBlocks(np.zeros(2, np.uint64), np.zeros((2, 32), np.uint8), np.zeros(2, bool), 32)
    decoder = find_code("wimax:576:1/2").decoder()
    with pytest.raises(ValueError, match="payloads"):
        decoder.decode_blocks(np.zeros((2, 576)), None, blocks._replace(**change))


def test_every_size_passes_and_fails_with_any_byte_changed():
    rng = np.random.default_rng(2)
    for size in range(70):
        k, payload = 8 * size + 32, rng.integers(0, 256, (1, size), np.uint8)
        bits = pack(payload, [3], k)
        assert unpack(bits, [3], k)[1].all()
        changed = bits ^ np.eye(k, dtype=np.uint8)[size % 8 :: 8]
        assert not unpack(changed, [3] * len(changed), k)[1].any()
