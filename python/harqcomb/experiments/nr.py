"""5G NR: the margins over the standard's requirements, and what the better receivers gain."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from harqcomb.experiments.claims import NOT_REACHED, Claim, Reading, decibels
from harqcomb.experiments.lab import Lab
from harqcomb.experiments.nr_requirements import Requirement, reference_grant, requirements
from harqcomb.nr.trial import Trial, throughput

CITATION = "3GPP TS 38.104, section 8.2.1: requirements for PUSCH with transform precoding disabled"
_REQUIRED, _STEP, _MOST_STEPS = 0.7, 1.5, 20
_BEST = {"detector": "ep"}
_QUICK = {(1, 1), (1, 12), (4, 2), (4, 3), (4, 11), (4, 20), (6, 13)}
_RECEIVERS = {
    "symbols, LMMSE": {"combiner": "kalman", "detector": "lmmse"},
    "LLRs, EP": {"combiner": "llr", "detector": "ep"},
    "symbols, EP": {"combiner": "kalman", "detector": "ep"},
}
_BASELINE = {"combiner": "llr", "detector": "lmmse"}
#: Shares of the most throughput, each with an SNR near which to look for it.
_LEVELS = {0.7: 10.5, 0.3: 4.5}


def crossing(measure: Callable[[float], tuple[float, float]], level: float, snr: float) -> Reading:
    """The SNR at which a rising curve reaches a level, found by steps from `snr`.

    measure: gives the curve's value and its standard error. The interval is over the slope.
    """
    value, error = measure(snr)
    step = _STEP if value < level else -_STEP
    for _ in range(_MOST_STEPS):
        following, its_error = measure(snr + step)
        if (following < level) != (value < level):
            share = (level - value) / (following - value)
            spread = (1 - share) * error + share * its_error  # both saw the same channels
            return Reading(snr + share * step, 1.96 * spread * _STEP / abs(following - value))
        snr, value, error = snr + step, following, its_error
    return NOT_REACHED


def _needed(
    lab: Lab,
    name: str,
    trial: Trial,
    settings: Mapping[str, str],
    level: float,
    start: float,
    blocks: int,
) -> Reading:
    def measure(snr: float) -> tuple[float, float]:
        share, error = lab.kept(
            f"{name}-{snr:.2f}dB", partial(throughput, trial, snr, blocks, settings)
        )
        return share, error

    return crossing(measure, level, start)


def _margin(lab: Lab, required: Requirement) -> Claim:
    table, row, trial, total_snr = required
    (grant,) = trial.grants
    snr = total_snr - 10 * math.log10(grant.layers)
    blocks = 400 if trial.channel == "tdl-a" else 100  # nearly flat fading varies the most
    needed = _needed(lab, f"table{table}-row{row}", trial, _BEST, _REQUIRED, snr - 3, blocks)
    margin = Reading(snr) - needed
    return Claim(
        f"8.2.1.2-{table}, row {row}",
        f"70% at {total_snr:g} dB: {grant.layers}x{trial.antennas}, {1 << grant.bits_per_symbol} "
        f"points, {grant.prbs} blocks of {trial.scs_hz // 1000} kHz, {trial.channel}",
        f"{decibels(margin)} to spare",
        margin.value > 0 if abs(margin.value) > margin.error else None,
    )


def _gains(lab: Lab, users: int, versions: tuple[int, ...]) -> Iterator[Claim]:
    """Two layers of 16-QAM at two antennas, from one user or from two."""
    grants = [reference_grant(24, 2 // users, 16, user) for user in range(users)]
    trial, order = Trial(grants, 30000, 2, "tdl-c", 100, versions), "".join(map(str, versions))
    for level, start in _LEVELS.items():

        def needed(settings: Mapping[str, str], level: float = level, at: float = start) -> Reading:
            name = "-".join([f"users{users}", f"versions{order}", *settings.values()])
            return _needed(lab, name, trial, settings, level, at, lab.size(40, 200) * users)

        baseline = needed(_BASELINE)
        for name, settings in _RECEIVERS.items():
            yield Claim(
                f"{users} user{'s' * (users > 1)}, versions {','.join(order)}",
                f"{name}: gain over LLRs and LMMSE, which need {baseline.value:.1f} dB for "
                f"{level:.0%}",
                decibels(baseline - needed(settings)),
                None,
                "figure",
            )


def run(lab: Lab) -> Iterator[Claim]:
    for required in requirements():
        if lab.size((required.table, required.row) in _QUICK, True):
            yield _margin(lab, required)
    for users, versions in itertools.product((1, 2), ((0, 0, 0, 0), (0, 2, 3, 1))):
        yield from _gains(lab, users, versions)
