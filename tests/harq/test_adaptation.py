"""The quality measure, the policy and the receiver of link adaptation."""

from functools import cache

import numpy as np
import pytest
from scipy.special import logsumexp

from harqcomb import Settings, SettingsError
from harqcomb.harq import cqi as quality
from harqcomb.harq.grant import Grant, Slot
from harqcomb.harq.mcs import WIMAX_RATES, mcs_table
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.harq.transport import Transport
from harqcomb.harq.tx.adaptation.wimax import WimaxAdaptation
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation

NAMES = [mcs.name for mcs in mcs_table(Settings(adapt=True))]


@cache
def transport(**changes):
    return Transport(Settings(adapt=True, code="wimax:576:1/2", **changes), 900)


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


@pytest.mark.parametrize(("bits", "snr"), [(2, 0), (4, 8), (6, 13), (8, 21)])
def test_the_information_is_that_of_sampled_llrs(bits, snr):
    rng, table = np.random.default_rng(0), points(bits) * 10 ** (snr / 20)
    sent, labels = rng.integers(len(table), size=200_000 // bits**2), np.arange(len(table))
    metrics = -(np.abs((table[sent] + gaussian(rng, len(sent)))[:, None] - table) ** 2)
    agree = ((sent[:, None] ^ labels) >> bit & 1 == 0 for bit in range(bits))
    right = np.mean([logsumexp(metrics, axis=1, b=each) for each in agree])
    sampled = 1 - (logsumexp(metrics, axis=1).mean() - right) / np.log(2)
    assert quality.information(snr, bits) == pytest.approx(sampled, abs=0.015)


def test_the_quality_is_the_snr_of_a_streams_worst_block():
    sinr = np.full(transport().widest.grid, 10**0.8, np.float32)
    sinr[1, 288:576] = 10**0.2
    measured = quality.read(quality.measure(sinr, transport()))
    assert measured == pytest.approx(np.array([[8] * 4, [2] * 4]), abs=0.26)


@pytest.mark.parametrize("arq", ["single", "per-antenna"])
def test_the_quality_of_a_fading_channel_is_that_of_its_mean_information(arq):
    link = transport(arq=arq)
    sinr = np.random.default_rng(0).exponential(20, link.widest.grid).astype(np.float32)
    measured = quality.read(quality.measure(sinr, link))
    for column, layout in zip(measured.T, link.layouts[::4], strict=True):
        bits, (blocks, streams) = layout.bits_per_symbol, layout.shape
        each = quality.information(10 * np.log10(sinr[:, : layout.vectors]), bits)
        worst = each.reshape(streams, -1, blocks, layout.length).mean(axis=(1, 3)).min(axis=1)
        assert column == pytest.approx(quality.snr_for(worst, bits), abs=0.15)


def goodput(draw, frames, *, handicap=0.0, gain=1.0):
    """One stream and process on a model channel. Gives the policy, and for each frame the choice
    and the bits a symbol that it delivered."""
    link = transport(antennas="1x1")
    policy, sent, log = WimaxAdaptation(link), 0, []
    needs = {"1/2": 0.66, "2/3A": 0.81, "3/4A": 0.87, "5/6": 0.93}
    for frame in range(frames):
        if not sent:
            choice, total = policy.choose(0, 0), 0
        total += 10 ** (draw(frame) / 10) * (gain if sent else 1)
        snr, layout = 10 * np.log10(total), link.layouts[choice]
        bits = layout.bits_per_symbol
        passed = quality.information(snr - handicap, bits) > needs[WIMAX_RATES[choice % 4]]
        policy.learn(0, [[choice]], [[sent]], [[passed]], bytes([round(4 * (snr + 20))]) * 4)
        log.append((choice, passed * bits * layout.code.k / layout.code.n))
        sent = 0 if passed or sent == 3 else sent + 1
    return policy, *np.array(log).T


def test_the_outer_loop_finds_a_decoder_that_is_worse_than_the_quality_says():
    rng = np.random.default_rng(0)
    (true, _, rates), (false, _, handicapped) = (
        goodput(lambda _, h=h: 14 + h + rng.normal(), 600, handicap=h) for h in (0, 4)
    )
    assert false.margins - true.margins == pytest.approx(4, abs=0.7)
    assert handicapped[300:].mean() == pytest.approx(rates[300:].mean(), rel=0.08)


def test_a_first_round_is_let_fail_where_the_second_brings_much_more():
    rng = np.random.default_rng(0)
    _, _, rates = goodput(lambda _: 3.5 + rng.normal(), 200, gain=12)
    assert rates[100:].mean() > 1.3  # one round carries no more than 1


def test_slow_fading_is_followed_and_fast_fading_is_not():
    levels = 16 + 8 * np.sin(np.arange(400) / 8)
    shuffled = np.random.default_rng(0).permutation(levels)
    (_, slow, followed), (_, fast, blind) = (
        goodput(each.__getitem__, 400) for each in (levels, shuffled)
    )
    assert np.corrcoef(slow[100:], levels[100:])[0, 1] > 0.8
    assert abs(np.corrcoef(fast[101:], shuffled[100:-1])[0, 1]) < 0.3
    assert followed[100:].mean() > 1.2 * blind[100:].mean()


def exchange(link, rows, snrs, rounds, seed=0):
    """Each round's slot, and the payloads. rows: of the MCS table. snrs: for each layer."""
    rng, vectors = np.random.default_rng(seed), link.vectors
    payloads = np.zeros((*link.shape, link.payload_size), np.uint8)
    for stream, mcs in enumerate(rows):
        packet = link.packet(payloads, 0, stream, mcs)
        packet[:] = rng.integers(256, size=packet.shape)
    slots = []
    for sent in range(rounds):
        grant = Grant(1, sent, 0, (0,) * len(rows), (sent,) * len(rows), mcs=rows)
        transmission = link.transmission(grant)
        channel = gaussian(rng, vectors, 2, 2) * 10 ** (np.array(snrs) / 20)
        clean = np.einsum("vrt,tv->vr", channel, link.encode(transmission, payloads))
        seen = Observation.whiten(clean + gaussian(rng, vectors, 2), channel, 1)
        slots.append(Slot(grant, transmission, seen))
    return slots, payloads


def receive(link, slots):
    """The verdicts of one process, and the work that they took."""
    process, workspace = HarqProcess(link), Workspace(link)
    return [process.receive(slot, workspace) for slot in slots], workspace.work


def decoded(link, slot, verdict):
    return link.decoded(slot.transmission, verdict.passed).tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"combiner": "qr"},
        {"combiner": "llr"},
        {"combiner": "llr", "refine": 1},
        {"detector": "zf"},
        {"detector": "ep"},
        {"detector": "qrm"},
        {"cancel": "soft"},
        {"arq": "single"},
    ],
    ids=str,
)
def test_with_one_mcs_it_decodes_just_what_a_fixed_link_does(changes):
    link, mcs = transport(**{"cancel": "none"} | changes), NAMES.index("64qam 2/3A")
    fixed = Transport(link.table[mcs].link, 900)
    (blocks, streams), size = fixed.shape, fixed.payload_size
    slots, _ = exchange(link, (mcs,) * streams, [12, 12], 4)
    same = [
        Slot(
            grant,
            sent._replace(keys=sent.keys[:blocks], rounds=sent.rounds[:blocks], mcs=None),
            seen.head(fixed.vectors),
        )
        for grant, sent, seen, _ in slots
    ]
    (ours, work), (theirs, fixed_work) = receive(link, slots), receive(fixed, same)
    for adaptive, plain in zip(ours, theirs, strict=True):
        assert np.array_equal(adaptive.payloads[:blocks, :, :size], plain.payloads)
    assert not theirs[0].passed.all() and theirs[-1].passed.all() and work == fixed_work


@pytest.mark.parametrize(
    "changes",
    [{}, {"combiner": "llr"}, {"detector": "ep"}, {"detector": "ml"}, {"cancel": "soft"}],
    ids=str,
)
def test_streams_with_different_mcs_arrive_and_their_cqi_grows(changes):
    link = transport(**changes)
    slots, payloads = exchange(
        link, (NAMES.index("qpsk 1/2"), NAMES.index("256qam 3/4A")), [10, 17], 4
    )
    verdicts, _ = receive(link, slots)
    assert decoded(link, slots[0], verdicts[0]) == [[True, False]]
    assert decoded(link, slots[-1], verdicts[-1]) == [[True, True]]
    assert np.array_equal(verdicts[-1].payloads, payloads)
    assert (np.diff([quality.read(each.cqi)[1, -1] for each in verdicts]) > 0.5).all()


@pytest.mark.parametrize(
    "better", [{"cancel": "crc"}, {"cancel": "soft"}, {"detector": "ml"}], ids=str
)
def test_a_packet_is_rescued_from_one_of_another_mcs_in_the_same_frame(better):
    rows = NAMES.index("qpsk 1/2"), NAMES.index("64qam 2/3A")
    slots, payloads = exchange(transport(), rows, [16, 16], 1)
    (plain,), _ = receive(transport(cancel="none"), slots)
    (rescuing,), _ = receive(transport(**{"cancel": "none"} | better), slots)
    assert decoded(transport(), slots[0], plain) == [[True, False]]
    assert np.array_equal(rescuing.payloads, payloads)


@pytest.mark.parametrize(
    "changes",
    [
        {"code": "umts:768"},
        {"coded_bits": 2000},
        {"modulation": "bpsk"},
        {"retransmit": "ir"},
        {"rearrange": "ssa"},
        {"precoding": "svd"},
    ],
    ids=str,
)
def test_other_pairings_are_refused(changes):
    Settings(**changes)
    with pytest.raises(SettingsError, match=r"^adapt "):
        Settings(adapt=True, **changes)
