"""The bit interleaver."""

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.harq.grant import Grant
from harqcomb.harq.layout import Layout
from harqcomb.link.header import ForeignHeaderError, HeaderFormat
from harqcomb.sim.batch import run_batch

IR = {"retransmit": "ir", "coded_bits": 384}


def link(**changes):
    base = {"code": "wimax:576:1/2", "interleave": True, "restart": 4}
    return Settings.from_mapping(base | changes, simulation=True)


def test_the_order_on_the_air_is_that_of_the_frozen_generator():
    expected = np.argsort(np.random.RandomState(0).random_sample(576))
    assert (Layout(link(), 1).positions == expected).all()


@pytest.mark.parametrize("changes", [IR, IR | {"retransmit": "full-ir"}, {"code": "nr:200"}])
def test_each_round_keeps_its_bits_and_its_repeated_symbols(changes):
    plain, mixed = (Layout(link(**changes, interleave=each), 1) for each in (False, True))
    assert np.array_equal(np.sort(plain.positions), np.sort(mixed.positions))
    assert np.mean(plain.positions == mixed.positions) < 0.05
    symbols = mixed.positions.reshape(4, -1, 4)
    assert np.array_equal((symbols[:, None] == symbols).all(axis=3), plain.repeats)


def test_the_strong_layer_of_a_precoder_keeps_its_bits():
    changes = {"precoding": "svd", "arq": "single"}
    plain, mixed = (Layout(link(**changes, interleave=each), 1) for each in (False, True))
    assert set(plain.positions[0, :288]) == set(mixed.positions[0, :288])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        IR,
        IR | {"combiner": "llr", "refine": 2, "cancel": "cihic", "llrs": "max-log"},
        {"cancel": "soft"},
        {"rearrange": "bsi,ssc", "detector": "qrm"},
        {"retransmit": "linear-feedback", "feedback_share": 0.5},
        {"adapt": True, "restart": 0, "code": "wimax:2304:1/2", "llrs": "max-log"},
    ],
)
def test_on_independent_fades_a_link_does_as_well_with_it_as_without(changes):
    plain, mixed = (run_batch(link(**changes, snr=4, interleave=each), 0) for each in (False, True))
    rounds = [each.measures(4, 2)["mean_rounds"] for each in (plain, mixed)]
    assert rounds[1] == pytest.approx(rounds[0], rel=0.1)
    assert mixed.undecoded(4) < 0.05 * mixed.packets


def test_a_receiver_that_does_not_interleave_says_so():
    sent = HeaderFormat(link(waveform="ofdm")).pack(Grant(0, 0, 0, (0, 1), (0, 0)))
    with pytest.raises(ForeignHeaderError, match="interleave differs"):
        HeaderFormat(link(waveform="ofdm", interleave=False)).unpack(sent)
