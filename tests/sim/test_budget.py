"""`packets`, `seconds` and the limit on memory bound the work."""

import tracemalloc

import numpy as np
import pytest

from harqcomb import Settings, SettingsError, simulate
from harqcomb.harq.rx.memory import MAX_BYTES, receiver_bytes
from harqcomb.settings.values import SettingsWarning
from harqcomb.sim import budget
from harqcomb.sim.batch import run_batch
from harqcomb.sim.budget import Budget, open_medium, plan
from harqcomb.sim.stopping import Stop

SEED = np.random.SeedSequence(0)
SMALL = {"modulation": "qpsk", "code": "wimax:576:1/2"}


def link(**given):
    return Settings.from_mapping(given, simulation=True)


@pytest.fixture
def costly(monkeypatch):
    """Every receiver is reckoned slow, so that cheap ones can stand in for those."""
    monkeypatch.setattr(budget, "_PATIENCE", 0)


@pytest.mark.parametrize(
    ("given", "packets", "seconds", "expected"),
    [
        ({}, 1, None, Budget()),
        ({"waveform": "ofdm"}, 100, None, Budget()),
        ({"antennas": "4x4", "detector": "ml"}, 100, None, Budget()),
        ({"waveform": "single-carrier"}, 2000, None, Budget()),
        ({"waveform": "single-carrier"}, 600, None, Budget(True, 150)),
        ({"antennas": "6x6", "detector": "ml"}, 100, None, Budget(True, 25)),
        ({"antennas": "6x6", "detector": "ml"}, None, 1, Budget(True, None, 0.25)),
        ({}, None, 5, Budget(False, None, 5)),
    ],
)
def test_only_work_that_is_out_of_proportion_is_cut(given, packets, seconds, expected):
    assert plan([link(**given)], Stop.given(packets, None, seconds)) == expected


@pytest.mark.parametrize("changes", [{}, {"waveform": "ofdm", "frame_symbols": 2}])
def test_packets_bound_the_frames(costly, changes):
    with pytest.warns(SettingsWarning, match="cut short"):
        noisy, clean = simulate([-3, 30], packets=40, workers=1, **SMALL | changes).points
    assert clean["packets"] == 40 and clean["frames"] == 20 and clean["short_runs"] == 4
    assert 40 <= noisy["packets"] <= 44 and noisy["mean_rounds"] > 2
    assert noisy["throughput"] == pytest.approx((1 - noisy["per"]) / noisy["mean_rounds"])


def test_a_run_that_is_out_of_time_finishes_its_packets():
    tally = run_batch(link(snr=-20, **SMALL), 0, Budget(True, None, 1e-9))
    assert (tally.packets, tally.undecoded(4), tally.totals["frames"]) == (2, 2, 4)


@pytest.mark.filterwarnings("error")
def test_short_runs_of_one_packet_at_a_time_are_unbiased():
    settings = link(snr=0, arq="single", channel="block", **SMALL)
    whole = sum((run_batch(settings, i) for i in range(1, 4)), run_batch(settings, 0))
    short = [run_batch(settings, i, Budget(True, 2)) for i in range(250)]
    expected, found = (each.measures(4, 1) for each in (whole, sum(short[1:], short[0])))
    low, high = found["mean_rounds_ci"]
    assert (
        found["packets"] == 500 and abs(found["mean_rounds"] - expected["mean_rounds"]) < high - low
    )


@pytest.mark.filterwarnings("ignore:runs were cut")
def test_more_packets_give_the_counts_of_a_sweep_that_asked_for_them_at_once(costly, tmp_path):
    def counts(packets, **more):
        return simulate(0, packets=packets, workers=1, **SMALL, **more).points[0]["counts"]

    for packets in (8, 40, 1000):
        assert counts(packets, out=tmp_path / "a.json") == counts(packets)
    assert counts(8, out=tmp_path / "a.json") == counts(1000)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"detector": "qrm"},
        {"detector": "ep", "cancel": "soft"},
        {"detector": "qrmc", "chains": 1, "sweeps": 1, "rearrange": "bsi"},
        {"combiner": "llr", "refine": 2, "cancel": "cshic"},
        {"cancel": "cihic"},
        {"retransmit": "linear-feedback"},
        {"antennas": "2x64"},
    ],
)
def test_a_receiver_takes_no_more_memory_than_was_reckoned(changes):
    settings = link(**{"antennas": "24x1", "code": "nr:400", "snr": 0, "restart": 4} | changes)
    run_batch(settings, 0, Budget(True))  # loads the kernels
    tracemalloc.start()
    run_batch(settings, 0, Budget(True))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < receiver_bytes(open_medium(settings, SEED, True).transport, 1) < 3 * peak


def test_links_that_do_not_fit_together_run_alone_or_are_refused():
    large = {"antennas": "64x1", "modulation": "bpsk", "detector": "qrm"}
    medium = open_medium(link(code="nr:8000", **large), SEED)
    assert medium.links == 1 and receiver_bytes(medium.transport, 1) < MAX_BYTES
    with pytest.raises(SettingsError, match="limit is 2048 MB"):
        simulate(0, code="nr:16000", **large)
