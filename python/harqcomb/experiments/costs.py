"""What a receiver costs in time and memory, on a link that retransmits as that receiver asks."""

import gc
import tracemalloc
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harqcomb.settings import Settings
from harqcomb.sim.arq import SimulatedLink
from harqcomb.sim.batch import batch_seed
from harqcomb.sim.media import make_medium


class Cost(NamedTuple):
    """What a receiver costs.

    seconds: of the receiver's thread for one transmit vector.
    failed: the share of first transmissions that left their packet undecoded.
    """

    seconds: float
    failed: float


def _open_link(settings: Settings) -> SimulatedLink:
    channel_seed, data_seed = batch_seed(settings, 0).spawn(2)
    return SimulatedLink(make_medium(settings, channel_seed), data_seed)


def _frames(link: SimulatedLink, steps: int) -> Iterator[tuple[float, int, int]]:
    """For each frame heard: the receiver's seconds, new packets, and those that failed."""
    for frame in range(steps * link.medium.processes):
        turn = link.turn(frame % link.medium.processes)
        if turn.verdict:
            yield turn.seconds, int(turn.new.sum()), int((turn.new & ~turn.decoded).sum())


def time_receivers(receivers: Sequence[Settings], steps: int, repeats: int) -> list[Cost]:
    """From combiner to CRC, with any report, over `steps` transmissions of each process.

    The receivers take turns, so that a busy machine slows all alike. Every repeat has the same
    frames, and each frame's best time counts. The first `rounds` steps come on top and are not
    timed: they make the buffers and let the antennas' rounds drift apart.
    """
    runs: list[list[np.ndarray]] = [[] for _ in receivers]
    vectors = {}
    for _ in range(repeats):
        for settings, kept in zip(receivers, runs, strict=True):
            link = _open_link(settings)
            frames = list(_frames(link, settings.rounds + steps))
            kept.append(np.array(frames[-steps * link.medium.processes :]).reshape(-1, 3))
            vectors[settings] = link.medium.transport.vectors
    costs = []
    for settings, kept in zip(receivers, runs, strict=True):
        seconds, new, failed = np.min(kept, axis=0).mean(axis=0)
        costs.append(Cost(float(seconds / vectors[settings]), float(failed / new)))
    return costs


def state_bytes(settings: Settings) -> float:
    """What one process adds to the receiver's memory, for each transmit vector."""
    tracemalloc.start()
    try:
        link = _open_link(settings)
        list(_frames(link, settings.rounds + 1))
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        link.receivers.clear()
        gc.collect()
        freed = held - tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    return freed / (link.medium.transport.vectors * link.medium.processes)
