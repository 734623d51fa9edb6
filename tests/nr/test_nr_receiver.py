"""The receiver on grids: estimation, HARQ and several users."""

import doctest
from dataclasses import replace

import numpy as np
import pytest

from harqcomb import SettingsError, nr
from harqcomb.nr import process, receiver
from support.linear_algebra import gaussian
from support.nr import COMMON, grant, noisy, own_payload, payload, slot, through


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def decoded(grid, grants, **settings):
    results = nr.SlotReceiver(30000, **settings).receive(grid, grants)
    return [each.payload == own_payload(sent) for each, sent in zip(results, grants, strict=True)]


@pytest.mark.parametrize(
    "changes",
    [
        {"prbs": 1, "mcs": 0},
        {"prbs": 1, "layers": 2, "dmrs_type": 2, "cdm_groups_without_data": 1},
        {"prb_start": 3, "prbs": 9, "layers": 3, "dmrs_reference_prb": -7, "slot": 19},
        {"layers": 4, "dmrs_type": 2, "dmrs_ports": [2, 3, 4, 5], "cdm_groups_without_data": 3},
        {"layers": 4, "dmrs_symbols": [2, 3, 10, 11], "dmrs_ports": [0, 1, 4, 5]},
        {"dmrs_type": 2, "dmrs_symbols": [3, 4], "dmrs_ports": [1007], "direction": "downlink"},
        {"start_symbol": 9, "symbols": 2, "dmrs_symbols": [9]},
        {"symbols": 1, "dmrs_symbols": [0], "cdm_groups_without_data": 1},
        {"prbs": 12, "mcs": 27, "mcs_table": "qam256", "layers": 2, "tbs_lbrm_bits": 26000},
    ],
    ids=str,
)
def test_every_form_of_allocation_decodes(changes, rng):
    sent = [grant(**changes)]
    assert decoded(slot(rng, sent, 32, antennas=6), sent) == [True]


def test_the_widest_carrier_carries_over_a_million_bits(rng):
    sent = [grant(prbs=273, layers=4, mcs=27, mcs_table="qam256")]
    assert sent[0].payload_bits > 10**6
    assert decoded(noisy(rng, nr.transmit(sent[0], own_payload(sent[0])), 35), sent) == [True]


@pytest.mark.parametrize("scale", [1e-12, 1, 3e4])
@pytest.mark.parametrize(("snr", "delay", "hz"), [(0, 1e-6, 300), (25, -0.4e-6, -900)])
def test_snr_delay_and_offset_are_measured(snr, delay, hz, scale, rng):
    sent = grant(prbs=50, mcs=2)
    grid = nr.transmit(sent, payload(sent)) * np.exp(2j * np.pi * rng.random((2, 1, 1)))
    grid *= np.exp(-2j * np.pi * delay * 30000 * np.arange(600))
    grid *= np.exp(2j * np.pi * hz * 0.5e-3 / 14 * np.arange(14))[:, None]
    (result,) = nr.SlotReceiver(30000).receive(noisy(rng, grid, snr) * scale, [sent])
    assert result.payload == payload(sent)
    assert result.snr_db == pytest.approx(snr, abs=0.6)
    assert result.delay_s == pytest.approx(delay, abs=3e-8)
    assert result.cfo_hz == pytest.approx(hz, abs=40)


@pytest.mark.parametrize("band", [slice(None), slice(96, 144)])
def test_an_interferer_stronger_than_the_user_is_nulled(band, rng):
    sent = [grant(prbs=24)]
    grid = slot(rng, sent, 20, prbs=24)
    grid[..., band] += (gaussian(rng, 4, 1, 1) * gaussian(rng, 14, 288) * 2)[..., band]
    assert decoded(grid, sent) == [True]


def test_a_precoder_may_change_between_groups_of_resource_blocks(rng):
    sent = grant(prb_start=1, prbs=22, mcs=27, dmrs_reference_prb=-1, prg_size=4)
    phases = np.exp(2j * np.pi * rng.random(6)).repeat(48)[12:]
    grid = noisy(rng, nr.transmit(sent, own_payload(sent)) * phases, 24)
    assert decoded(grid, [sent]) + decoded(grid, [replace(sent, prg_size=None)]) == [True, False]


@pytest.mark.parametrize("dmrs_type", [1, 2])
def test_a_narrow_allocation_keeps_its_weak_paths(dmrs_type, rng):
    sent = grant(prbs=4, dmrs_type=dmrs_type, mcs=27)
    grid = nr.transmit(sent, own_payload(sent))
    echo = 0.2 * np.exp(-2j * np.pi * (0.06 * np.arange(48) + rng.random((4, 1, 1))))
    (result,) = nr.SlotReceiver(30000).receive(noisy(rng, grid * (1 + echo), 30), [sent])
    assert result.passed and result.snr_db == pytest.approx(30, abs=1.5)


def test_a_dead_antenna_and_unequal_gains_do_no_harm(rng):
    sent = [grant()]
    assert decoded(slot(rng, sent, 12) * np.array([0, 1e-3, 1, 1e3])[:, None, None], sent) == [True]


USERS = [
    grant(rnti=3, prbs=12, mcs=4),
    grant(rnti=1, prbs=5, mcs=12, dmrs_ports=[1]),
    grant(rnti=2, prb_start=3, prbs=8, mcs=10, layers=2, dmrs_ports=[2, 3], n_scid=1),
]


@pytest.mark.parametrize("combiner", ["llr", "kalman", "qr"])
@pytest.mark.parametrize("detector", ["lmmse", "zf", "ep", "ml", "qrm", "qrmc", "mcmc"])
def test_users_who_overlap_in_part_are_detected_together(detector, combiner, rng):
    grid = slot(rng, USERS, 14, antennas=6)
    assert all(decoded(grid, USERS, detector=detector, combiner=combiner))


def test_cancelling_a_user_who_passed_frees_the_other(rng):
    users = [grant(rnti=1, mcs=2), grant(rnti=2, mcs=12, dmrs_ports=[2])]
    grids = [nr.transmit(each, own_payload(each)) for each in users]
    grid = noisy(rng, 2 * grids[0] + grids[1], 20)
    assert decoded(grid, users, cancel="none") == [True, False]
    assert decoded(grid, users) == [True, True]


def rounds(rng, first, changes, snr, **settings):
    """Whether the block has passed after each round, on one antenna without fading."""
    listener, passed = nr.SlotReceiver(30000, **settings), []
    for change in changes:
        sent = replace(first, **change)
        grid = noisy(rng, nr.transmit(sent, payload(first), 24, first=first), snr)
        passed.append(listener.receive(grid, [sent])[0].payload == payload(first))
    return passed


@pytest.mark.parametrize("combiner", ["llr", "kalman", "qr"])
@pytest.mark.parametrize(
    "changes",
    [
        [{}, {}],
        [{}, {"rv": 2}],
        [{"rv": 1}, {"rv": 0, "slot": 3}],
        [{}, {"rv": 3, "prb_start": 2, "prbs": 22}],
        [{}, {"mcs": 31, "bits_per_symbol": None, "rate_x1024": None, "prbs": 24}],
    ],
    ids=str,
)
def test_two_rounds_pass_where_one_does_not(changes, combiner, rng):
    assert rounds(rng, grant(prbs=20), changes, 3.3, combiner=combiner) == [False, True]


def test_no_round_is_lost_or_counted_twice(rng, monkeypatch):
    """QPSK's LLRs add up, so symbol combining must give the decoder what LLR combining does."""
    inputs, decode = [], process.NrWorkspace.__init__

    def spied(self, transport, decoder_of, work):
        class Spy:
            def __init__(self, code):
                self.inner = decoder_of(code)

            def decode(self, llrs, wanted, **more):
                inputs.append(llrs.copy())
                return self.inner.decode(llrs, wanted, **more)

        decode(self, transport, Spy, work)

    monkeypatch.setattr(process.NrWorkspace, "__init__", spied)
    order, totals = [{"rv": rv} for rv in (0, 0, 2, 0, 3, 2, 1, 0, 0, 3, 3)], []
    for combiner in ("llr", "kalman"):
        same = np.random.default_rng(1)
        assert not any(rounds(same, grant(mcs=9), order, -11, combiner=combiner))
        totals.append(inputs[-1])
    np.testing.assert_allclose(*totals, atol=1e-3)


def test_repeated_symbols_separate_two_layers_at_one_antenna(rng):
    sent, outcomes = grant(layers=2, mcs=16), {}
    grid = nr.transmit(sent, payload(sent))
    for combiner in ("none", "llr", "kalman"):
        listener = nr.SlotReceiver(30000, combiner=combiner)
        for sign in (1, -1):
            (result,) = listener.receive(noisy(rng, grid[0] + sign * grid[1], 20), [sent])
        outcomes[combiner] = result.payload
    assert outcomes == {"none": None, "llr": None, "kalman": payload(sent)}


def test_a_user_keeps_its_rounds_when_its_partner_changes(rng):
    weak, listener, passed = grant(rnti=1, prbs=12), nr.SlotReceiver(30000), []
    for other in (2, 3):
        partner = grant(rnti=other, prbs=12, mcs=4, dmrs_ports=[2], new=True)
        grid = np.concatenate([nr.transmit(each, own_payload(each)) for each in (weak, partner)])
        passed.append([r.passed for r in listener.receive(noisy(rng, grid, 4), [weak, partner])])
    assert passed == [[False, True], [True, True]]


def test_new_starts_a_block_and_processes_keep_apart(rng):
    listener = nr.SlotReceiver(30000)
    steps = [(0, True, b"a"), (1, True, b"b"), (0, False, b"a"), (0, True, b"c")]
    for number, new, salt in steps:
        sent = grant(harq_process=number, new=new)
        grid = through(rng, nr.transmit(sent, payload(sent, salt)), 2)
        (result,) = listener.receive(noisy(rng, grid, 25), [sent])
        assert (result.payload, result.round) == (payload(sent, salt), 1 if new else 2)
        assert ("earlier round" in result.note) != new


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("decoder", ["fixed", "sum-product"])
def test_zeros_pass_only_if_they_were_sent(decoder, rng):
    def heard(grid, sent):
        return nr.SlotReceiver(30000, decoder=decoder).receive(grid, [sent])[0].payload

    sent, late = grant(mcs=16), grant(mcs=28, rv=1)
    zeros = bytes(sent.payload_bits // 8)
    assert heard(np.zeros((2, 14, 72), complex), sent) is None
    assert heard(gaussian(rng, 2, 14, 72), sent) is None
    assert heard(nr.transmit(late, bytes(late.payload_bits // 8)), late) is None  # too few bits
    assert heard(nr.transmit(sent, zeros), sent) == zeros


def test_a_failure_comes_with_its_likely_cause(rng):
    sent = grant(prbs=12)
    grid = slot(rng, [sent], 20)
    for grants, cause in [
        ([replace(sent, slot=1)], "No DM-RS"),
        ([replace(sent, tbs_bits=808)], f"give {sent.payload_bits}"),
        ([replace(sent, rnti=18), sent], "same DM-RS port"),
    ]:
        first, *others = nr.SlotReceiver(30000).receive(grid, grants)
        assert not first.passed and cause in first.note and all(each.passed for each in others)


def test_a_refused_slot_changes_nothing(rng):
    listener, sent = nr.SlotReceiver(30000), grant()
    grid = slot(rng, [sent], -10)
    listener.receive(grid, [sent])
    for bad, grants, cause in [
        (grid.T, [sent], "14 symbols"),
        (grid.real, [sent], "complex"),
        (grid * np.nan, [sent], "finite"),
        (grid, sent, "a list"),
        (grid, [sent, sent], "same rnti"),
        (grid, [sent, grant(rnti=2, prb_start=7)], "carrier's 12"),
        (grid, [sent, grant(rnti=2, slot=20)], "frame's 20"),
        (grid, [sent, grant(rnti=2, mcs=30)], "first round"),
        (grid, [sent, grant(rnti=2, tbs_bits=1001)], "no size"),
        (grid, [grant(tbs_bits=808)], '"new": true'),
    ]:
        with pytest.raises(SettingsError, match=cause):
            listener.receive(bad, grants)
    assert listener.receive(grid, [COMMON])[0].round == 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"cancel": "cshic"}, "none, decoded or crc"), ({"snr": 3}, "does not apply")],
)
def test_settings_that_do_not_apply_are_refused(settings, cause):
    with pytest.raises(SettingsError, match=cause):
        nr.SlotReceiver(30000, **settings)


def test_memory_is_bounded_by_dropping_the_oldest_process(rng, monkeypatch):
    monkeypatch.setattr(receiver, "_MEMORY", 100_000)
    listener, grid = nr.SlotReceiver(30000), gaussian(rng, 1, 14, 72)
    counts = [listener.receive(grid, [grant(rnti=n)])[0].round for n in (*range(9), 8, 0)]
    assert counts[-2:] == [2, 1]


@pytest.mark.parametrize("name", ["Carrier", "NrGrant", "SlotReceiver"])
def test_the_example_in_a_docstring_holds(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(nr, name))
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
