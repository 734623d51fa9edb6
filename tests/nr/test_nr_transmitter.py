"""The transmitter and the tables, against other implementations and the standard's formulas."""

import hashlib

import numpy as np
import pytest

from harqcomb import nr
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.nr.resources import gold
from support.linear_algebra import gaussian
from support.nr import grant, payload

# From py3gpp 0.6.0: its CRC, segmentation, LDPC, rate matching, scrambling and modulation.
PY3GPP = [
    ({"prbs": 11, "mcs": 9, "rv": 1}, 2088, "6d1c8aa706d443b3"),
    ({"prbs": 30, "mcs": 16, "rv": 2}, 11016, "e0a7e3114ff9426a"),
    ({"prbs": 106, "mcs": 2, "rv": 3}, 5768, "deef4d7556c26458"),
    ({"prbs": 52, "mcs": 20, "rv": 3}, 25104, "d00f28cb4d790f23"),
    ({"prbs": 273, "mcs": 27, "mcs_table": "qam256", "rv": 0}, 295176, "79dcb55e10e48db8"),
    ({"prbs": 40, "mcs": 1, "rv": 0}, 1800, "7c6c4c1428afe228"),
]
# The DM-RS in cases 0, 10, 12 and 20 of the PUSCH tests of NVIDIA's Sionna 1.2.1.
SIONNA = [
    ((1, 13315, 0, 1, 1, 1), "42e52091ff82b2ca"),
    ((7, 59257, 1, 1, 1, 2), "b90d3c4f81cd36cd"),
    ((2, 26289, 0, 2, 1, 2), "e55d5d40a119ba44"),
    ((0, 24400, 0, 1, 2, 4), "c13b313289e1659d"),
]


def digest(values, scale):
    parts = np.ascontiguousarray(values, np.complex64).view(np.float32)
    return hashlib.sha256(np.rint(parts * scale).astype(np.int8)).hexdigest()[:16]


def data(sent):
    """In the order of the codeword, before the layer map."""
    return (
        np.delete(nr.transmit(sent, payload(sent)), [2, 11], 1).reshape(sent.layers, -1).T.ravel()
    )


@pytest.mark.parametrize(("changes", "size", "expected"), PY3GPP, ids=str)
def test_the_data_are_those_of_py3gpp(changes, size, expected):
    sent = grant(**changes)
    assert sent.payload_bits == size
    assert digest(data(sent), (2 * (2**sent.bits_per_symbol - 1) / 3) ** 0.5) == expected


@pytest.mark.parametrize(("case", "expected"), SIONNA)
def test_the_dmrs_is_that_of_sionna(case, expected):
    names = "slot dmrs_scrambling_id n_scid dmrs_type cdm_groups_without_data layers"
    sent, k = grant(prbs=40, **dict(zip(names.split(), case, strict=True))), np.arange(480)
    free = (k % 2 if sent.dmrs_type == 1 else k % 6 // 2) < sent.cdm_groups_without_data
    assert digest(nr.transmit(sent, payload(sent))[:, [2, 11]][..., free], 50) == expected


@pytest.mark.parametrize("layers", [2, 3, 4])
def test_layers_take_the_symbols_in_turn(layers):
    np.testing.assert_array_equal(
        data(grant(prbs=12 // layers, layers=layers)), data(grant(prbs=12))
    )


@pytest.mark.parametrize(
    ("prbs", "layers", "mcs", "size"),
    [(25, 1, 2, 1352), (24, 2, 2, 2600), (273, 1, 2, 14856), (273, 4, 12, 270576)],
)
def test_sizes_are_those_of_the_reference_channels_of_ts_38_104(prbs, layers, mcs, size):
    assert grant(prbs=prbs, layers=layers, mcs=mcs).payload_bits == size


def test_the_sequence_follows_its_recurrence():
    seed = 0x5A5A1234
    first, second = [1] + [0] * 30, [seed >> i & 1 for i in range(31)]
    for n in range(1700):
        first.append(first[n + 3] ^ first[n])
        second.append(sum(second[n : n + 4]) % 2)
    np.testing.assert_array_equal(gold(seed, 101), np.bitwise_xor(first, second)[1600:1701])


@pytest.mark.parametrize(
    ("graph", "columns", "starts"), [(1, 66, (17, 33, 56)), (2, 50, (13, 25, 43))]
)
def test_a_limited_buffer_follows_section_5_4_2_1(graph, columns, starts):
    code, limit = NrCode(f"3000:bg{graph}"), 7001
    buffer = code.places[0, 2 * code.z :]
    for version, start in enumerate((0, *starts)):
        k0 = start * limit // (columns * code.z) * code.z
        walked = (buffer[(k0 + j) % limit] for j in range(limit))
        assert code.circle(version, limit=limit).tolist() == [bit for bit in walked if bit >= 0]


@pytest.mark.parametrize(
    ("scs_hz", "slot", "longer"),
    [(15000, 3, {0, 7}), (30000, 5, {0}), (60000, 2, {0}), (60000, 1, set())],
)
def test_the_samples_follow_section_5_3_1(scs_hz, slot, longer):
    rate, hz = 128 * scs_hz, 1.234567e9
    carrier = nr.Carrier(scs_hz=scs_hz, carrier_prbs=2, sample_rate=rate, phase_compensation_hz=hz)
    grid, expected = gaussian(np.random.default_rng(0), 1, 14, 24), []
    for symbol in range(14):
        prefix = 9 + (round(16 / 30.72e6 * rate) if symbol in longer else 0)
        tones = np.exp(2j * np.pi * np.outer(np.arange(-prefix, 128), np.arange(-12, 12)) / 128)
        turn = np.exp(-2j * np.pi * hz * (len(expected) + prefix) / rate)
        expected.extend(tones @ grid[0, symbol] * turn / 128**0.5)
    np.testing.assert_allclose(carrier.modulate(grid, slot)[0], expected, atol=1e-5)
    np.testing.assert_allclose(carrier.demodulate(expected, slot), grid, atol=1e-5)
