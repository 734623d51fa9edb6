"""`reproduce nr`, and the channel and loop beneath it."""

import numpy as np
import pytest
from scipy.special import j0

from harqcomb.experiments import nr as experiment
from harqcomb.experiments.nr_requirements import reference_grant, requirements
from harqcomb.nr.trial import GridChannel, Trial, throughput
from support.commands import command

TRIAL = Trial([reference_grant(2, 1, 2)], 15000, 4, "tdl-b", 400)


def test_the_channel_has_unit_power_and_the_correlation_of_jakes():
    channel, ones = GridChannel(TRIAL), np.ones((1, 14, 24), np.complex64)
    gains = np.concatenate([channel.apply(ones, [seed], 0)[..., 0] for seed in range(500)])
    expected = j0(2 * np.pi * 400 * np.arange(14) / 14000)
    np.testing.assert_allclose((gains * gains[:, :1].conj()).mean(axis=0), expected, atol=0.07)


def test_throughput_goes_from_nothing_to_everything():
    assert [throughput(TRIAL, snr, 4, {})[0] for snr in (-30, 20)] == [0, 1]


@pytest.mark.parametrize("start", [-4, 11])
def test_a_crossing_is_found_from_either_side(start):
    found = experiment.crossing(lambda snr: (snr / 10, 0.01), 0.7, start)
    assert (found.value, found.error) == pytest.approx((7, 0.196))


def test_a_row_passes_and_is_not_measured_twice(tmp_path, capfd, monkeypatch):
    assert len(list(requirements())) == 76
    monkeypatch.setattr(experiment, "_QUICK", {(4, 13)})
    monkeypatch.setattr(experiment, "_LEVELS", {})
    words = "reproduce", "nr", "--workers", 1, "--out", tmp_path, "--json"
    (claim,) = command(capfd, *words).result["papers"]["nr"]["claims"]
    assert claim["holds"] and 2 < float(claim["measured"].split()[0]) < 6
    monkeypatch.setattr(experiment, "throughput", lambda *_: pytest.fail("measured again"))
    assert command(capfd, *words).result["papers"]["nr"]["claims"] == [claim]
