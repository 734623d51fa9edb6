"""What must hold for any legal mix of settings, on mixes drawn from a seed.

Error rates do not rise with SNR or with rounds, and nothing beats a genie or an exact detector.
HARQCOMB_MIXES sets how many mixes are tried. A mix depends only on its number.
"""

import itertools
import os
from functools import cache

import numpy as np
import pytest

from harqcomb import Settings, SettingsError, simulate
from harqcomb.sim.simulate import check_receivers

USUAL = 11
MIXES = int(os.environ.get("HARQCOMB_MIXES", USUAL))
# A value that stands twice is drawn twice as often.
CHOICES = {
    "antennas": ["2x2", "2x2", "2x2", "1x2", "2x1", "2x3"],
    "modulation": ["qpsk", "16qam", "16qam", "64qam"],
    "code": ["wimax:576:1/2", "wimax:576:3/4A", "nr:192", "umts:192"],
    "arq": ["single", "per-antenna"],
    "rounds": [2, 3],
    "combiner": ["kalman", "kalman", "qr", "llr", "llr", "none"],
    "detector": ["lmmse", "lmmse", "zf", "ep", "ml", "qrm", "mcmc", "qrmc"],
}
# Each of these is added to a mix with a chance of SOMETIMES.
SOMETIMES = 0.25
EXTRAS = [
    [{"cancel": each} for each in ("decoded", "crc", "soft", "cshic", "cihic")],
    [{"cancel": each} for each in ("crc", "soft")],
    [{"retransmit": each, "coded_bits": 480} for each in ("ir", "full-ir")],
    [
        {"retransmit": "linear-feedback", **each}
        for each in ({}, {"feedback_bits": 3}, {"feedback_noise": 0.3}, {"feedback_share": 0.5})
    ],
    [{"rearrange": each} for each in ("bsi", "bsi,bsa", "bsc", "ssa,ssc")],
    [{"precoding": each} for each in ("svd", "grassmannian")],
    [{"bundling": True}, {"blanking": True}, {"refine": 1}],
    [{"tx_correlation": 0.7}, {"rx_correlation": 0.7}],
    [{"channel": each} for each in ("awgn", "block", "ped-b", "room")],
    [{"csi": "estimated"}, {"hopping": "auto"}, {"llrs": "max-log"}, {"interleave": True}],
    [{"decoder": each} for each in ("min-sum", "sum-product", "log-map")],
]
OFDM = {"waveform": "ofdm", "fft_size": 256, "frame_symbols": 4, "processes": 1}
ON_AIR = [
    OFDM | {"channel": "block"},
    OFDM | {"channel": "veh-a"},
    OFDM | {"channel": "etu"},
    OFDM | {"channel": "eva", "doppler": 900},
]
# Later mixes also take what costs more, or needs more kernels compiled.
WIDER = [
    {},
    {},
    {"antennas": "3x3", "modulation": "qpsk"},
    {"antennas": "4x4", "modulation": "qpsk"},
    {"antennas": "4x2", "modulation": "qpsk"},
    {"antennas": "3x4", "modulation": "bpsk"},
    {"antennas": "1x1", "modulation": "256qam"},
    {"code": "ctc:192"},
    {"combiner": "stacked"},
]
SINGLE_CARRIER = {"waveform": "single-carrier", "antennas": "1x2", "modulation": "qpsk"}
SINGLE_CARRIER |= {"frame_symbols": 6, "processes": 1, "channel": "uniform:4"}
EXACT = {"detector": "ml", "llrs": "exact"}
pytestmark = pytest.mark.filterwarnings("ignore:.* has no effect")


def is_legal(mix):
    try:
        check_receivers(mix, {"": {}})
    except SettingsError:
        return False
    return True


@cache
def draw(number):
    """Every fourth mix goes through OFDM, and a few later ones through a single carrier."""
    rng = np.random.default_rng(number)

    def one_of(values):
        return values[rng.integers(len(values))]

    while True:
        mix = {name: one_of(values) for name, values in CHOICES.items()} | {"restart": 6}
        for values in EXTRAS:
            mix |= one_of(values) if rng.random() < SOMETIMES else {}
        mix |= one_of(ON_AIR) if number % 4 == 3 else {}
        mix |= one_of(WIDER) if number >= USUAL else {}
        mix |= SINGLE_CARRIER if number >= USUAL and number % 16 == 14 else {}
        if is_legal(mix):
            return mix


def snrs(mix):
    """Through the waterfalls of all rounds, and far beyond, where a mismatch shows."""
    first = 2.5 * Settings(modulation=mix["modulation"]).bits_per_symbol - 9
    while rate_of(mix, first, 1)[0] == 0:
        first -= 6
    return [*(first + step for step in (0, 4, 8, 13, 20, 45)), 80]


def bounds(mix):
    """The changes to a mix that no other choice of those settings may beat."""
    changes = [EXACT, {"csi": "perfect"}]
    if mix.get("retransmit") == "linear-feedback":
        changes.append({"feedback_bits": 32, "feedback_noise": 0})
    known = Settings.from_mapping(mix, simulation=True).to_mapping()
    legal = [each for each in changes if is_legal(mix | each)]
    return [
        each
        for each in legal
        if Settings.from_mapping(mix | each, simulation=True).to_mapping() != known
    ]


def rate_of(mix, snr, round, *, again=False):
    """The share of packets undecoded, and its interval. `again` takes other noise, and more."""
    point = simulated(tuple(mix.items()), snr, again)
    return point["undecoded"][round - 1], *point["undecoded_ci"][round - 1]


@cache
def simulated(items, snr, again):
    mix = dict(items)
    packets = (20 if "waveform" in mix else 100) * (10 if again else 1)
    return simulate(snr, packets=packets, seed=int(again), workers=1, **mix).points[0]


def check_no_worse(better, worse):
    """Each is a mix, an SNR and a round.

    A few packets only raise suspicion, where a rate is beyond the other's interval. The verdict
    is taken on more and new packets, and needs the two intervals to miss each other.
    """
    (rate, low, _), (other, _, high) = rate_of(*better), rate_of(*worse)
    if rate > high or low > other:
        first, second = rate_of(*better, again=True), rate_of(*worse, again=True)
        assert first[1] <= second[2], f"{better} has {first}, worse than {second} of {worse}"


def rounds_of(mix):
    return range(1, mix["rounds"] + 1)


@pytest.mark.parametrize("number", range(MIXES))
def test_errors_do_not_rise_with_snr(number):
    mix = draw(number)
    if mix["detector"] == "mcmc":
        # Its help says that its chains stall at high SNR, and that those of qrmc do not.
        mix = mix | {"detector": "qrmc"}
    for (lower, higher), round in itertools.product(
        itertools.combinations(snrs(mix), 2), rounds_of(mix)
    ):
        check_no_worse((mix, higher, round), (mix, lower, round))


@pytest.mark.parametrize("number", range(MIXES))
def test_errors_do_not_rise_with_rounds(number):
    mix = draw(number)
    last, longer = mix["rounds"], mix | {"rounds": mix["rounds"] + 1}
    for snr in snrs(mix)[:3]:
        check_no_worse((longer, snr, last + 1), (mix, snr, last))


@pytest.mark.parametrize("number", range(MIXES))
def test_nothing_beats_a_genie_or_an_exact_detector(number):
    mix = draw(number)
    for changes, snr, round in itertools.product(bounds(mix), snrs(mix)[:-1], rounds_of(mix)):
        check_no_worse((mix | changes, snr, round), (mix, snr, round))
