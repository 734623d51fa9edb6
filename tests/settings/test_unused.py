"""A setting that has no effect is pointed out."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from harqcomb import Settings
from harqcomb.harq.layout import Layout
from harqcomb.settings.link import keywords
from harqcomb.settings.unused import NEEDS, UnusedSettingWarning, unmet_need, warn_of_unused
from harqcomb.sim.batch import run_batch
from support.commands import SHORT, command

LINK = {"modulation": "qpsk", "code": "wimax:576:1/2", "snr": -2, "restart": 4}
SIM = "sim --snr 0 --modulation qpsk --code wimax:576:1/2 --packets 1 --workers 1 --json"
OTHER_VALUES = {
    "retransmit": "ir",
    "rearrange": "ssc",
    "hopping": "phases",
    "feedback_bits": 2,
    "feedback_share": 0.5,
    "feedback_rest": "silent",
    "feedback_noise": 0.5,
    "gamma": 0.5,
    "codebook_bits": 1,
    "bundling": True,
    "blanking": True,
    "survivors": 1,
    "later_survivors": 1,
    "ordering": "code-first",
    "llrs": "max-log",
    "chains": 1,
    "sweeps": 1,
    "mcmc_start": "random",
    "regenerate": "message",
    "passes": 1,
    "min_sum_scale": 0.5,
    "fft_size": 1024,
    "allocation": "pusc",
    "prefix": 16,
    "band": "wide",
    "ack_groups": 2,
    "second_chance": True,
    "lead_in": 100,
    "grant": "mcs=2",
    "processes": 2,
    "frame_symbols": 12,
    "backoff": 30,
    "doppler": 900,
    "sample_rate": 1e6,
    "tx_correlation": 0.9,
    "rx_correlation": 0.9,
    "k_factor": 3,
    "round_correlation": 0.5,
    "pilots": 4,
    "csi_error": 0.1,
}


def matched(r, z, points):
    return np.stack([z.real, z.imag], axis=-1)


def warned(capfd, line):
    ran = command(capfd, *line.split())
    assert ran.status == 0 and ran.result
    return [each for each in ran.err.splitlines() if "no effect" in each]


def test_what_is_said_to_have_no_effect_changes_no_count():
    shown = set()
    for changes in ({}, {"rounds": 1, "arq": "single", "channel": "awgn", "detector": matched}):
        plain = Settings.from_mapping(LINK | changes, simulation=True)
        counts = run_batch(plain, 0)
        for name, value in OTHER_VALUES.items():
            other = replace(plain, **{name: value})
            if unmet_need(other, name):
                assert run_batch(other, 0) == counts, name
                with pytest.warns(UnusedSettingWarning) as caught:
                    warn_of_unused([other], simulation=True)
                assert str(caught[0].message).startswith(name.replace("_", "-"))
                shown.add(name)
    of_all_but_nr = {"modulation", "code"}
    assert shown | of_all_but_nr == {name for names, *_ in NEEDS for name in names.split()}


@pytest.mark.parametrize("code", ["wimax:672:3/4A", "umts:768", "nr:1000"])
@pytest.mark.parametrize("changes", [{}, {"modulation": "64qam", "antennas": "3x3"}])
def test_redundancy_is_called_unused_only_if_the_bits_sent_are_those_of_chase(code, changes):
    for rounds, retransmit in itertools.product((1, 4), ("ir", "full-ir")):
        chase = Settings(**changes | {"code": code, "arq": "single", "rounds": rounds})
        other = replace(chase, retransmit=retransmit)
        same = np.array_equal(Layout(other, 1).positions, Layout(chase, 1).positions)
        assert same or not unmet_need(other, "retransmit")


def test_sim_warns_and_runs(capfd):
    assert warned(capfd, SIM) == []
    assert warned(capfd, f"{SIM} --allocation pusc --feedback-noise 0.1") == [
        "harqcomb: warning: allocation = pusc has no effect without waveform = ofdm.",
        "harqcomb: warning: feedback-noise = 0.1 has no effect without "
        "retransmit = linear-feedback.",
    ]


def test_a_setting_that_is_given_at_its_default_is_pointed_out_too(capfd):
    assert len(warned(capfd, f"{SIM} --doppler 100 --survivors 16 --prefix 64")) == 3
    assert warned(capfd, f"{SIM} --rounds 1 --rearrange none --tx-correlation 0") == []


@pytest.mark.filterwarnings("error")
def test_a_whole_description_singles_nothing_out():
    settings = Settings.from_mapping({}, simulation=True)
    warn_of_unused([settings], simulation=True, given=[keywords(settings.to_mapping())])


def test_a_shared_setting_needs_only_one_receiver_that_uses_it(capfd):
    compare = f"{SIM} --compare decoder=min-sum --compare"
    assert warned(capfd, f"{compare} decoder=fixed --min-sum-scale 1") == []
    assert len(warned(capfd, f"{compare} min-sum-scale=1")) == 1


def test_a_flowgraph_of_many_blocks_warns_once(capfd):
    line = f"loopback --send /dev/null --json --survivors 4 {' '.join(SHORT)}"
    assert len(warned(capfd, line)) == 1
