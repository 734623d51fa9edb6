"""The recursive-QR paper's link, and its errata. tests/combining covers dropped packets."""

import numpy as np
import pytest

from harqcomb import simulate
from harqcomb.combining.base import NEW, REPEATED
from harqcomb.combining.qr import QrBelief
from harqcomb.combining.stacked import StackedBelief
from harqcomb.detection.base import Part
from harqcomb.detection.choice import make_detector
from harqcomb.detection.tiles import WantedTiles
from harqcomb.experiments.recursive_qr_cases import forced_batch
from harqcomb.link.framing import Framing
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.settings.radio import read_preset
from harqcomb.sim.batch import run_batch
from harqcomb.waveform.single_carrier.blocks import new_observation, observe
from support.linear_algebra import gaussian


def paper(**changes):
    return Settings.from_mapping(read_preset("qr-paper") | changes)


def blocks(rng, count):
    seen = new_observation(count, 2, 2)
    observe(gaussian(rng, count, 2, 80), gaussian(rng, count, 2, 2, 16), 0, np.ones(1), seen)
    return seen


def test_recursive_qr_equals_expanded_qr_on_whole_blocks():
    """The lanes repeat both packets, cancel one, drop one, and start both anew."""
    rng = np.random.default_rng(0)
    beliefs = QrBelief(4, 128), StackedBelief(4, 128)
    changes, known = np.full((128, 16), NEW, np.uint8), np.zeros((128, 16), np.uint8)
    known[:64, 1] = 1
    for _ in range(3):
        seen, symbols = blocks(rng, 4), gaussian(rng, 128, 16).astype(np.complex64)
        for belief in beliefs:
            belief.update(changes, seen)
        recursive, expanded = (belief.triangular().arrays() for belief in beliefs)
        for ours, truth in zip(recursive, expanded, strict=True):
            np.testing.assert_allclose(ours, truth, atol=2e-3)
        for belief in beliefs:
            belief.condition(known, symbols)
        changes[:, 0] = changes[64:, 1] = changes[:64, 2] = REPEATED


def test_case_2_ordering_is_the_qr_of_the_new_slot_stacked_above_the_old():
    """Eqs. (22) and (23): the rows of Q go with the new observation first."""
    rng = np.random.default_rng(1)
    h, y, decoded = 3 * gaussian(rng, 2, 2, 2), gaussian(rng, 2, 2), 0.7 - 0.7j
    belief = QrBelief(1, 2)
    second = np.zeros(belief.grid, np.uint8)
    second[1] = 1
    belief.update(np.full_like(second, NEW), Observation.whiten(y[:1], h[:1], 1))
    belief.condition(second, np.full(belief.grid, decoded, np.complex64))
    belief.update(second * NEW, Observation.whiten(y[1:], h[1:], 1))
    settings = Settings(detector="qrm", ordering="most-retransmitted")
    part = Part(4, np.ones((1, 2), bool), np.zeros((1, 2, 4), np.float32), np.array([[1, 0]]))
    tree = make_detector(settings, 1).factorised(WantedTiles(belief, [part]))
    assert tree.order[0, :, 0].tolist() == [1, 0]
    q, r = np.linalg.qr(np.vstack([h[1][:, ::-1], h[0][:, ::-1] * [0, 1], np.eye(2)]))
    old = y[0] - h[0][:, 1] * decoded
    z = tree.columns[0].reshape(-1, 2, 16)[-2:, :, 0] @ [1, 1j] * np.sign(np.diag(r).real)
    np.testing.assert_allclose(z, q[:4].conj().T @ np.r_[y[1], old], atol=1e-4)
    assert not np.allclose(z, q[:4].conj().T @ np.r_[old, y[1]], atol=0.1)


def test_a_packet_is_1024_coded_bits_of_768_in_four_blocks():
    layout = Framing(paper()).transport.widest
    assert (layout.coded_bits, layout.code.k, layout.vectors, layout.shape) == (
        1024,
        768,
        4,
        (1, 2),
    )


def test_throughput_leaves_out_dropped_packets_unlike_eq_24():
    (point,) = simulate(6, preset="qr-paper", rounds=2, restart=8, packets=1, workers=1).points
    assert 0.2 < point["per"] < 0.95
    assert point["throughput"] == pytest.approx((1 - point["per"]) / point["mean_rounds"])


@pytest.mark.parametrize(("packet", "snr"), [("repeated", 9), ("combined", 9), ("new", 11.5)])
def test_qr_combining_decodes_where_llr_combining_does_not(packet, snr):
    qr, llr = (
        forced_batch(packet, True, paper(snr=snr, combiner=name, cancel=cancel, survivors=4), 0)
        for name, cancel in (("qr", "decoded"), ("llr", "none"))
    )
    assert qr.undecoded(2) / qr.packets < 0.15 < 0.5 < llr.undecoded(2) / llr.packets


def test_case_2_owes_its_gain_to_cancelling_the_decoded_user():
    cancelled, left = (
        forced_batch("combined", False, paper(snr=8, cancel=cancel, survivors=4), 0)
        for cancel in ("decoded", "none")
    )
    assert (
        cancelled.undecoded(2) / cancelled.packets < 0.25 < 0.5 < left.undecoded(2) / left.packets
    )


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_four_users_need_combining_and_then_get_through(csi):
    link = {"antennas": "4x4", "csi": csi, "rounds": 3, "restart": 3, "processes": 1}
    tally = run_batch(paper(**link, snr=4, survivors=4), 0)
    assert tally.undecoded(1) > tally.packets / 2
    assert tally.undecoded(3) == 0


def test_filled_in_llrs_make_few_survivors_beat_lmmse_and_16_match_ml():
    compare = {"lmmse": {}, "ml": {"detector": "ml"}}
    compare |= {str(count): {"detector": "qrm", "survivors": count} for count in (4, 16)}
    link = {"antennas": "4x4", "arq": "single", "rounds": 1, "combiner": "qr"}
    results = simulate(5.5, compare=compare, packets=100, workers=1, **link)
    lmmse, ml, four, sixteen = (results.curve("per", receiver=name)[1] for name in compare)
    assert sixteen == pytest.approx(ml, abs=0.03)
    assert 0.05 < ml < lmmse - 0.3
    assert four < lmmse - 0.2


@pytest.mark.parametrize(
    ("snr", "link"),
    [
        (3, {"antennas": "4x4", "code": "wimax:576:1/2", "cancel": "decoded", "restart": 20}),
        (8, {"preset": "qr-paper", "detector": "lmmse", "restart": 10}),
    ],
)
def test_qr_with_lmmse_equals_kalman(snr, link):
    compare = {name: {"combiner": name} for name in ("qr", "kalman")}
    qr, kalman = simulate(snr, compare=compare, packets=1, workers=1, **link).points
    assert qr["mean_rounds"] > 1.5
    assert qr["undecoded"] == pytest.approx(kalman["undecoded"], abs=0.005)
    assert qr["ber"] == pytest.approx(kalman["ber"], abs=1e-3)
