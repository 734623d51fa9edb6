import numpy as np
import pytest
from scipy.special import j0

from harqcomb.experiments.qrmc import STRATEGIES
from harqcomb.experiments.qrmc_batch import draw_channels, run_packets
from harqcomb.harq.layout import Layout
from harqcomb.settings import Settings
from harqcomb.settings.link import keywords
from harqcomb.settings.radio import read_preset
from harqcomb.sim.batch import run_batch


def paper(**changes):
    return Settings(**keywords(read_preset("qrmc-paper")) | changes)


@pytest.mark.parametrize("doppler", [0, 6.95, 278])
def test_rounds_are_correlated_as_jakes_says(doppler):
    settings = paper(doppler=doppler)
    channels = draw_channels(settings, Layout(settings, 240), np.random.default_rng(0))
    measured = np.mean(channels * channels[0].conj(), axis=(1, 2, 3))
    assert np.allclose(measured, j0(2 * np.pi * doppler * 0.009943 * np.arange(4)), atol=0.03)


def test_strategies_and_receivers_rank_as_in_the_paper():
    apart = paper(snr=-3.5, detector="qrm", combiner="llr", survivors=4)
    tallies = [run_packets(paper(snr=-3.5, rearrange=STRATEGIES[each]), 0) for each in (5, 1)]
    tallies += [run_packets(apart, 0)]
    joint, plain, llr = (each.measures(4, 1)["mean_rounds"] for each in tallies)
    assert joint + 0.5 < min(plain, llr)


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_the_papers_link_runs_over_samples(csi):
    tally = run_batch(paper(csi=csi, snr=-2, frame_symbols=2, processes=1, restart=4), 0)
    assert [tally.undecoded(each) for each in (1, 4)] == [tally.packets, 0]
    assert tally.packets > 0
