"""Keeps the work of a point in proportion to `packets` and `seconds`.

A batch is a whole run on each of many links, which is fastest for a cheap receiver and can take
minutes with a costly one. Which is which comes from the settings and never from a clock, so that
`packets` gives the same counts on any machine. The constants here therefore decide results.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from harqcomb.harq.rx.memory import fits_in_memory
from harqcomb.modem.rearrangement import group_span
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.sim.media import Medium, make_medium
from harqcomb.sim.stopping import FEWEST_RUNS, Stop

_PATIENCE = 15.0  # nominal seconds that a point may take, however few packets are asked for
_SHORTEST = 1.0  # seconds before which no run is cut short
_EXCESS = 2  # how many times what was asked for is still in proportion


class Budget(NamedTuple):
    """What one batch may spend. By default there is no limit.

    lone: it has one link, in place of many side by side.
    packets, seconds: after so many, a run counts no new packet, and only finishes those under way.
    """

    lone: bool = False
    packets: int | None = None
    seconds: float | None = None


def run_length(settings: Settings) -> int:
    """Transmissions of each process in a run, at whose start all streams are in round 1.

    How rounds line up across antennas affects the result, and at low SNR they stay as they
    started. The papers restart every 100 transmissions, and so do we, where that is affordable.
    """
    if settings.restart:
        return settings.restart
    if settings.streams > 1 and settings.waveform == "none":
        return 100
    return 10 * settings.rounds


def open_medium(settings: Settings, seed: np.random.SeedSequence, lone: bool = False) -> Medium:
    """The link's medium. It has one link if asked to, or if more would not fit in memory."""
    medium = make_medium(settings, seed, 1) if lone else make_medium(settings, seed)
    if lone or fits_in_memory(medium.transport, medium.processes):
        return medium
    return make_medium(settings, seed, 1)


def plan(receivers: Collection[Settings], stop: Stop) -> Budget:
    """One budget for all, so that compared receivers still see the same noise.

    The batches of NR are always short, and take no budget.
    """
    seconds = stop.seconds and max(stop.seconds, _SHORTEST)
    lone, slow, packets = False, False, None
    for settings in (each for each in receivers if each.waveform != "nr"):
        medium = make_medium(settings, np.random.SeedSequence(0))
        lone |= not fits_in_memory(medium.transport, medium.processes)
        frames = medium.processes * run_length(settings)
        batch = frames * medium.transport.vectors * _nominal_seconds(settings)
        slow |= bool(seconds and batch > _EXCESS * seconds)
        starts = medium.processes * settings.streams * (run_length(settings) - settings.rounds + 1)
        batches = math.ceil(FEWEST_RUNS / medium.links)
        least = batches * medium.links * starts
        if stop.packets and least > _EXCESS * stop.packets and batches * batch > _PATIENCE:
            share = math.ceil(stop.packets / FEWEST_RUNS)
            lone, packets = True, share if share < starts else packets
    if slow and seconds:
        return Budget(True, packets, seconds / FEWEST_RUNS)
    return Budget(lone, packets, seconds)


def _nominal_seconds(s: Settings) -> float:
    """Of one core for one vector, to within a few times."""
    n, bits, uses = s.layers, s.layers * s.bits_per_symbol, s.layers // s.rank
    tree = n**3 / 4 + 8 * n * s.survivors
    chains = 1.5 * s.chains * s.sweeps * bits * n
    tried = bits * group_span(s) if detects_jointly(s) else bits - s.bits_per_symbol
    exhaustive = (7 if s.llrs == "exact" else 1.7) * 2 ** min(tried, 64)
    searches = {"lmmse": 0, "zf": 0, "ep": 4 * n**3, "ml": exhaustive}
    searches |= {"qrm": tree, "mcmc": chains, "qrmc": tree + chains}
    detection = searches.get(s.detector, 500 * n) * (s.rounds if detects_jointly(s) else 1)
    decoding = bits * (8 if s.decoder == "fixed" else 60) * max(s.iterations / 20, 1)
    passes = s.passes if s.cancellation in ("soft", "cihic") else 1
    combining = s.rx * uses * n**2 / 2 * (30 if s.combiner == "stacked" else 1)
    air = 0 if s.waveform == "none" else 40 * s.tx * s.rx * uses
    return 1e-9 * (air + combining + (passes + s.refine) * (detection + decoding))
