import itertools

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from harqcomb.harq.grant import Transmission
from harqcomb.harq.layout import Layout
from harqcomb.harq.rx.llr_buffer import LlrBuffer
from harqcomb.harq.transport import Transport
from harqcomb.modem.constellation import points
from harqcomb.modem.rearrangement import group_span, pick_vectors, rearrange_bits
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from support.linear_algebra import gaussian

SCHEMES = ("bsi", "bsa", "ssa", "bsc", "ssc")
EVERY_CHOICE = [each for count in range(1, 6) for each in itertools.combinations(SCHEMES, count)]


def link(**changes):
    base = {"waveform": "none", "code": "wimax:576:1/2", "arq": "single", "combiner": "llr"}
    return Settings(**base | changes)


def named(settings, names):
    """One vector's bits in each round, with a leading - where inverted."""
    sources, inverted = rearrange_bits(settings, 1)
    marks = np.where(np.tile(inverted, settings.tx), "-", "")
    return [" ".join(row) for row in np.char.add(marks, np.array(names.split())[sources])]


def test_table_one_with_the_bar_over_both_bits():
    rounds = named(link(antennas="1x1", rearrange="bsi", rounds=5), "i1 q1 i2 q2")
    table = ["i1 q1 i2 q2", "i2 q2 -i1 -q1", "i2 q2 i1 q1", "i1 q1 -i2 -q2"]
    assert rounds == [*table, table[0]]


def test_table_two_read_in_its_own_order_of_bits():
    # The table lists i1 i2 q1 q2, and the constellation takes i1 q1 i2 q2.
    second = named(link(rearrange="bsa"), "i11 q11 i12 q12 i21 q21 i22 q22")[1].split()
    assert [second[i] for i in (0, 2, 1, 3)] == ["i11", "i22", "q11", "q22"]
    assert [second[i] for i in (4, 6, 5, 7)] == ["i21", "i12", "q21", "q12"]


def test_table_two_swaps_the_symbols():
    shifts = Layout(link(rearrange="ssa"), 1).shifts
    symbols = gaussian(np.random.default_rng(0), 2, 72).astype(np.complex64)
    assert np.array_equal(shifts.apply(symbols, np.array([[0]])), symbols)
    assert np.array_equal(shifts.apply(symbols, np.array([[1]])), symbols[::-1])


@pytest.mark.parametrize(("modulation", "rounds"), [("16qam", 2), ("64qam", 3), ("256qam", 4)])
def test_bsi_gives_every_bit_every_level_of_its_own_axis(modulation, rounds):
    settings = link(antennas="1x1", modulation=modulation, rearrange="bsi", rounds=rounds)
    places = np.argsort(rearrange_bits(settings, 1)[0], axis=1)
    assert (np.sort(places // 2, axis=0) == np.arange(rounds)[:, None]).all()
    assert (places % 2 == np.arange(2 * rounds) % 2).all()


@pytest.mark.parametrize("chosen", EVERY_CHOICE, ids=",".join)
def test_a_round_sends_every_bit_once_and_groups_stay_small(chosen):
    settings = link(antennas="3x3", modulation="64qam", rearrange=chosen, rounds=7)
    layout = Layout(settings, 1)
    assert (np.sort(layout.positions, axis=1) == np.arange(576)).all()
    slots = np.arange(3 * layout.length).reshape(3, -1)
    vectors = np.empty((7, 576), int)
    for number, positions in enumerate(layout.positions):
        sent = slots.astype(np.complex64)
        if layout.shifts:
            sent = layout.shifts.apply(sent, np.array([[number]]))
        carrier = np.argsort(sent.real.ravel()) % layout.length
        vectors[number, positions] = number * layout.length + carrier.repeat(6)
    graph = coo_array((np.ones(vectors.size), (np.tile(vectors[0], 7), vectors.ravel())))
    graph.resize(7 * layout.length, 7 * layout.length)
    groups = connected_components(graph, directed=False)[1]
    assert set(np.bincount(groups)) == {7 * group_span(settings)}


@pytest.mark.parametrize(
    ("modulation", "chosen"),
    [("qpsk", "bsa,bsc"), ("16qam", "bsi,bsa,bsc"), ("64qam", "bsi"), ("256qam", "bsi,bsc")],
)
@pytest.mark.parametrize("retransmit", ["chase", "ir"])
def test_the_soft_buffer_puts_sent_bits_back(modulation, chosen, retransmit):
    common = {"modulation": modulation, "retransmit": retransmit, "coded_bits": 480}
    settings, plain = link(rearrange=chosen, **common), Layout(link(**common), 2)
    transport, bits = Transport(settings, plain.vectors), settings.bits_per_symbol
    layout, every = transport.widest, np.ones((2, 1), bool)
    words = np.random.default_rng(1).integers(0, 2, (2, 1, 576), np.uint8)
    soft, expected = LlrBuffer(transport), np.zeros(words.shape)
    for number in (0, 1, 3):
        rounds = np.full((2, 1), number)
        transmission = Transmission(np.ones((2, 1), np.uint64), rounds)
        symbols = transport.modulate(transmission, {0: words}, every)[:, : layout.vectors]
        labels = abs(symbols[..., None] - points(bits)).argmin(axis=2).reshape(2, 2, -1)
        sent = (labels.transpose(1, 0, 2)[..., None] >> np.arange(bits) & 1).reshape(2, 1, -1)
        soft.advance(transmission)
        soft.of(bits)[:] = 1 - 2 * sent
        expected[..., plain.positions[number]] += 1
        assert np.array_equal(
            layout.as_sent(1 - 2.0 * words[:, 0], rounds[:, 0]), soft.of(bits)[:, 0]
        )
    (chosen,) = transport.select(transmission, every)
    assert np.array_equal(soft.combined(chosen, 3 * every), expected * (1 - 2.0 * words))


def test_a_shifted_symbol_keeps_its_slot_whatever_the_packets_rounds():
    rng = np.random.default_rng(2)
    settings = link(antennas="3x2", arq="per-antenna", rearrange="ssa,ssc", coded_bits=420)
    layout, rounds = Layout(settings, 4), np.array([[0, 0, 0], [1, 0, -1], [0, 2, 1], [3, 3, 0]])
    symbols = gaussian(rng, 3, layout.vectors).astype(np.complex64)
    channel, sent = gaussian(rng, layout.vectors, 2, 3), layout.shifts.apply(symbols, rounds)
    assert (sent == symbols).reshape(3, 4, -1).mean(axis=(0, 2)).tolist() == [1, 0, 0, 0]
    seen = Observation.whiten(np.einsum("vrt,tv->vr", channel, sent), channel, 1)
    received, restored = layout.shifts.undo(seen, rounds).arrays()
    assert np.allclose(received, np.einsum("vrt,tv->vr", restored, symbols), atol=1e-5)
    with pytest.raises(ValueError, match="blocks"):
        layout.shifts.undo(seen, rounds[:3])
    with pytest.raises(ValueError, match="places"):
        pick_vectors(seen, np.array([layout.vectors]))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rearrange": "bsi", "modulation": "qpsk"}, "reliability"),
        ({"rearrange": "bsc", "modulation": "bpsk"}, "use ssa or ssc"),
        ({"rearrange": "ssa", "antennas": "1x2"}, "two or more"),
        ({"rearrange": "bsa", "arq": "per-antenna"}, "arq = single"),
        ({"rearrange": "ssc", "waveform": "single-carrier"}, "has none"),
        ({"rearrange": "bsi", "combiner": "kalman"}, "use detector = qrmc"),
        ({"rearrange": "bsi,bsa", "combiner": "qr", "detector": "qrm"}, "use qrmc"),
        ({"rearrange": "bsi", "combiner": "qr", "detector": "ml", "retransmit": "ir"}, "chase"),
        ({"rearrange": "bsc", "coded_bits": 568}, "multiple of 16"),
        ({"rearrange": "ssc", "code": "ctc:48", "antennas": "24x24", "modulation": "64qam"}, "one"),
    ],
)
def test_what_cannot_work_is_refused(changes, reason):
    with pytest.raises(SettingsError, match=reason):
        Layout(link(**changes), 1)
