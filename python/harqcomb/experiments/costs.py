"""What a receiver costs in time and memory, on a link that retransmits as that receiver asks."""

import gc
import time
import tracemalloc
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from harqcomb.harq.receiver import Receiver
from harqcomb.harq.tx.schedule import Schedule
from harqcomb.settings import Settings
from harqcomb.settings.pairings import reports_for
from harqcomb.sim.batch import batch_seed
from harqcomb.sim.closed_loop import BareLoop, WaveformLoop, make_loop
from harqcomb.sim.media import make_medium


class Cost(NamedTuple):
    """seconds: of the receiver's thread for one transmit vector.
    failed: the share of first transmissions that left their packet undecoded."""

    seconds: float
    failed: float


class _Link:
    """copies: how many of the receiver's processes take in each frame."""

    def __init__(self, settings: Settings, copies: int = 1) -> None:
        channel_seed, data_seed = batch_seed(settings, 0).spawn(2)
        self._settings, self._copies = settings, copies
        self._rng = np.random.default_rng(data_seed)
        self.medium = (make_loop if reports_for(settings) else make_medium)(settings, channel_seed)
        self._receiver = Receiver(settings, self.medium.layout, self.medium.processes * copies)

    def frames(self, steps: int) -> Iterator[tuple[float, int, int]]:
        """For each frame heard: the receiver's seconds, new packets, and those that failed."""
        medium, layout, count = self.medium, self.medium.layout, self.medium.processes
        schedules = [Schedule(self._settings, medium.links) for _ in range(count)]
        packets = np.zeros((count, medium.links, self._settings.streams), np.int64)
        payloads = np.zeros((count, *layout.shape, layout.payload_size), np.uint8)
        for frame in range(steps * count):
            process = frame % count
            schedule, payload = schedules[process], payloads[process]
            new = schedule.vacant()
            schedule.start(new)
            packets[process][new] = frame
            fresh = new.repeat(len(payload) // medium.links, axis=0)
            payload[fresh] = self._rng.integers(256, size=payload[fresh].shape, dtype=np.uint8)
            passed = np.zeros(new.shape, bool)
            if carried := medium.carry(process, packets[process], schedule.rounds, payload):
                started = time.thread_time()
                for copy in reversed(range(self._copies)):
                    blocks = self._receiver.receive(process + copy * count, *carried)
                if isinstance(medium, BareLoop | WaveformLoop):
                    posteriors = partial(self._receiver.posteriors, process, carried[0].rounds)
                    medium.answer(process, blocks.pending, posteriors)
                seconds = time.thread_time() - started
                passed = blocks.passed.reshape(medium.links, -1, new.shape[1]).all(axis=1)
                yield seconds, int(new.sum()), int((new & ~passed).sum())
            schedule.settle(passed)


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
            link = _Link(settings)
            frames = list(link.frames(settings.rounds + steps))
            kept.append(np.array(frames[-steps * link.medium.processes :]).reshape(-1, 3))
            vectors[settings] = link.medium.layout.vectors
    costs = []
    for settings, kept in zip(receivers, runs, strict=True):
        seconds, new, failed = np.min(kept, axis=0).mean(axis=0)
        costs.append(Cost(float(seconds / vectors[settings]), float(failed / new)))
    return costs


def _bytes_held(settings: Settings, copies: int) -> tuple[int, int]:
    """What a link that has run still holds, and the vectors of all its processes."""
    tracemalloc.start()
    try:
        link = _Link(settings, copies)
        for _ in link.frames(settings.rounds + 1):
            pass
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    return held, link.medium.layout.vectors * link.medium.processes


def state_bytes(settings: Settings) -> float:
    """What one more process adds to the receiver's memory, for each transmit vector."""
    # Kernels and tables are loaded at their first use, and belong to no process.
    for _ in _Link(settings).frames(settings.rounds + 1):
        pass
    (one, vectors), (two, _) = (_bytes_held(settings, copies) for copies in (1, 2))
    return (two - one) / vectors
