import zlib

import numpy as np
import pytest

from harqcomb.coding import code_blocks
from harqcomb.coding.code_blocks import pack, payload_size


def unpack(bits, keys, k):
    payloads, passed = np.zeros((len(bits), payload_size(k)), np.uint8), np.zeros(len(bits), bool)
    code_blocks.unpack(bits, np.array(keys, np.uint64), ~passed, payloads, passed)
    return payloads, passed


@pytest.mark.parametrize("k", [40, 288, 333, 1152])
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
