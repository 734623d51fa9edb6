"""Linear feedback and precoding through the simulator's own sender, reports and receiver."""

from functools import partial

import numpy as np
import pytest

from harqcomb import Settings, SettingsError
from harqcomb.coding.code_blocks import payload_size
from harqcomb.combining.linear_feedback.noisy import combined_snr
from harqcomb.experiments.output_feedback_uncoded import beam_gains
from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.sim.batch import run_batch
from harqcomb.sim.media.vectors import VectorMedium

LINK = {"antennas": "1x1", "code": "wimax:576:1/2", "arq": "single", "channel": "block"}
LINK |= {"retransmit": "linear-feedback", "snr": 10 * np.log10(3)}


def link(**changes):
    return Settings.from_mapping(LINK | changes, simulation=True)


class Rounds:
    """Four rounds of one packet a link, whether it decodes or not. Lists have an entry a round."""

    def __init__(self, settings):
        medium = VectorMedium(settings, np.random.SeedSequence(0))
        transport, layout = medium.transport, medium.transport.widest
        process, workspace = HarqProcess(transport), Workspace(transport)
        shape = *layout.shape, payload_size(layout.code.k)
        payloads = np.random.default_rng(0).integers(256, size=shape, dtype=np.uint8)
        self.raw, self.channels, self.noises, self.sent, self.bits = [], [], [], [], []
        for sent in range(4):
            rounds = np.full(layout.shape, sent)
            slot = medium.carry(
                Frame(Grant(0, sent, 0, (0,) * rounds.size, (sent,) * rounds.size), payloads)
            )
            if settings.feedback_share < 1:
                process.receive(slot, workspace)
            self.symbols = transport.encode(slot.transmission, payloads)
            y, h = slot.observation.arrays()
            self.raw.append(medium._channel._observation.arrays()[1].astype(complex))
            self.channels.append(h.astype(complex))
            self.noises.append(y - np.einsum("vij,jv->vi", h, self.symbols))
            self.sent.append(medium.ideal_reports.sent)
            bits = medium.answer(rounds >= 0, partial(process.posteriors, workspace))
            self.bits.append(bits / medium.links)

    def snrs(self, channels):
        return np.array([abs(h[:, 0, 0]) ** 2 for h in channels])

    def assert_honest(self):
        """What is left of all rounds is white, of unit power, and unrelated to the symbols."""
        parts = np.concatenate([*self.noises, self.symbols.T], axis=1)
        assert np.allclose(parts.conj().T @ parts / len(parts), np.eye(parts.shape[1]), atol=0.05)

    @property
    def powers(self):
        return np.array([np.mean(abs(each) ** 2, axis=1) for each in self.sent])


def test_perfect_feedback_multiplies_the_snrs_and_holds_the_power():
    run = Rounds(link())
    expected = np.cumprod(1 + run.snrs(run.raw), axis=0) - 1
    assert np.cumsum(run.snrs(run.channels), axis=0) == pytest.approx(expected, rel=0.005)
    assert run.powers == pytest.approx(1, abs=0.04)
    run.assert_honest()


@pytest.mark.parametrize(("noise", "gamma"), [(0.25, 0.043), (0.1, 1), (0, 0.3)])
def test_noisy_feedback_gives_equation_16(noise, gamma):
    run = Rounds(link(feedback_noise=noise, gamma=gamma))
    expected = combined_snr(run.snrs(run.raw), gamma, noise)
    assert np.cumsum(run.snrs(run.channels), axis=0) == pytest.approx(expected, rel=0.005)
    assert run.powers == pytest.approx(1, abs=0.04)
    run.assert_honest()


def test_outdated_state_keeps_the_capacity_of_every_round_with_one_constant():
    run = Rounds(link(antennas="2x2", snr=0))

    def capacity(h):
        return np.linalg.slogdet(np.eye(2) + h.conj().transpose(0, 2, 1) @ h)[1]

    stacked = capacity(np.concatenate(run.channels, axis=1))
    assert stacked == pytest.approx(sum(map(capacity, run.raw)), abs=0.005)
    assert run.powers == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    "changes",
    [
        {"feedback_bits": 1},
        {"feedback_bits": 3, "antennas": "2x2", "arq": "per-antenna", "channel": "veh-a"},
        {"feedback_bits": 8, "antennas": "2x2", "precoding": "svd", "channel": "iid"},
        {"feedback_noise": 0.25, "antennas": "2x2"},
        {"feedback_share": 0.3, "antennas": "2x1", "precoding": "grassmannian"},
        {"feedback_share": 0.3, "feedback_noise": 0.1},
    ],
)
def test_the_model_stays_honest_and_the_power_bounded(changes):
    run = Rounds(link(**changes))
    run.assert_honest()
    assert run.powers.max() < 1.05 and run.powers.min() > 0.8


def test_a_beam_has_the_total_power_of_all_antennas():
    run = Rounds(link(antennas="2x1", precoding="svd", snr=-3))
    expected = np.prod([1 + 2 * np.sum(abs(h) ** 2, axis=(1, 2)) for h in run.raw], axis=0) - 1
    assert run.snrs(run.channels).sum(axis=0) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("rest", ["chase", "silent"])
def test_partial_feedback_keeps_its_choice_and_costs_its_share(rest):
    run = Rounds(link(feedback_share=0.25, feedback_rest=rest, feedback_bits=4))
    # A flag, a flag for each of 144 symbols, a step and W in 16 bits each, and 36 outputs.
    assert run.bits == [1 + 144 + 32 + 36 * 8] * 3 + [0]
    ratios = [(each / run.symbols).reshape(-1, 144) for each in run.sent[1:]]
    left_out = [abs(each.imag) < 1e-6 for each in ratios]
    always = np.all(left_out, axis=0)
    assert np.median(always.sum(axis=1)) == 108
    assert np.median(abs(ratios[0][always])) == pytest.approx(float(rest == "chase"), abs=0.1)


def test_gamma_zero_is_exactly_chase_and_feedback_beats_it():
    chase, zero, full = (
        run_batch(link(snr=2, **changes), 0)
        for changes in ({"retransmit": "chase"}, {"gamma": 0}, {"feedback_bits": 2})
    )
    assert zero == chase
    chase, full = chase.measures(4, 1), full.measures(4, 1)
    assert full["throughput_ci"][0] > chase["throughput_ci"][1] and not full["undetected"]
    assert chase["feedback_cost_bits"] == 0 < full["feedback_cost_bits"] < 144 * 4 + 33
    bits = full["feedback_cost_bits"] / (full["throughput"] * 256)
    assert full["feedback_cost_ratio"] == pytest.approx(bits)


@pytest.mark.parametrize("retransmit", ["chase", "ir"])
def test_the_baselines_gain_from_a_beam(retransmit):
    common = {"retransmit": retransmit, "coded_bits": 432, "snr": 2}
    alone, beamed = (
        run_batch(link(**common, **more), 0).measures(4, 1)
        for more in ({}, {"antennas": "2x1", "precoding": "random"})
    )
    assert beamed["throughput"] > 1.5 * alone["throughput"] and beamed["feedback_cost_bits"] == 3


def test_a_packet_survives_on_the_strongest_layer_of_an_svd():
    common = {"antennas": "2x2", "modulation": "qpsk", "retransmit": "chase", "snr": -9}
    common |= {"code": "umts:400", "iterations": 6}
    blind, precoded = (
        run_batch(link(**common, precoding=each), 0).measures(4, 1) for each in ("none", "svd")
    )
    assert precoded["throughput"] > 0.8 * blind["throughput"]


@pytest.mark.parametrize("csi", ["estimated", "perfect"])
def test_it_beats_chase_over_the_waveform(csi):
    common = {"antennas": "2x2", "waveform": "ofdm", "frame_symbols": 6, "processes": 1}
    common |= {"code": "wimax:2304:1/2", "channel": "veh-a", "csi": csi, "snr": 1}
    chase, linear = (
        run_batch(link(**common, retransmit=each), 0).measures(4, 1)
        for each in ("chase", "linear-feedback")
    )
    assert linear["throughput"] > 1.2 * chase["throughput"] and linear["feedback_cost_bits"] > 0


def test_a_beam_on_the_air_loses_its_gain_with_age():
    gains = beam_gains(Settings(antennas="2x1", precoding="svd", frame_symbols=6, doppler=50), 200)
    assert gains[0] > 1.85 and gains[-1] < 1.25


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"feedback_bits": 9}, "1 to 8, or 32"),
        ({"precoding": "svd"}, "two or more"),
        ({"rearrange": "bsi", "combiner": "llr"}, "makes new ones"),
        ({"waveform": "single-carrier"}, "has none"),
        ({"feedback_noise": 0.1, "waveform": "ofdm"}, "analogue"),
        ({"feedback_noise": 0.1, "feedback_bits": 4}, "analogue"),
        ({"feedback_noise": 0.1, "antennas": "2x2", "arq": "per-antenna"}, "arq = single"),
    ],
)
def test_what_cannot_work_is_refused(changes, cause):
    with pytest.raises(SettingsError, match=cause):
        link(**changes)


def test_feedback_is_perfect_in_sim_and_quantised_live():
    assert (link(waveform="ofdm").feedback_bits, Settings().feedback_bits) == (32, 4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "channel",
    [
        {"antennas": "2x2", "rx_correlation": 1},
        {"antennas": "2x2", "tx_correlation": 1},
        {"antennas": "4x2", "rx_correlation": 1},
        {"antennas": "2x1"},
    ],
)
@pytest.mark.parametrize(("noise", "gamma"), [(0.25, None), (0.25, 1), (100, 1), (0, 0.5)])
def test_a_channel_that_is_blind_to_some_layers_works_at_the_highest_snr(channel, noise, gamma):
    tally = run_batch(link(**channel, feedback_noise=noise, gamma=gamma, snr=100, restart=4), 0)
    assert tally.undecoded(4) == 0 < tally.packets
