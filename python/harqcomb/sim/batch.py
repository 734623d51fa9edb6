"""One batch: a run of transmissions on each of some independent links, with ideal feedback."""

from collections.abc import Callable
from functools import partial

import numpy as np

from harqcomb.harq.receiver import Receiver
from harqcomb.harq.schedule import Schedule
from harqcomb.settings import Settings
from harqcomb.settings.pairings import reports_for
from harqcomb.sim.closed_loop import BareLoop, WaveformLoop, make_loop
from harqcomb.sim.media import Medium, make_medium
from harqcomb.sim.tally import RunCounts, Tally
from harqcomb.simd import Bytes, Integers, Mask, kernel

# From settings and a batch's number to its counts. Workers must be able to import it.
Batch = Callable[[Settings, int], Tally]
_BIT_COUNTS = np.array([value.bit_count() for value in range(256)], np.uint8)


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


def batch_seed(settings: Settings, number: int) -> np.random.SeedSequence:
    """A batch's random numbers depend only on the seed, the SNR and the batch's number."""
    return np.random.SeedSequence([settings.seed, round(settings.snr * 1e6) % 2**32, number])


def run_batch(settings: Settings, number: int) -> Tally:
    channel_seed, data_seed = batch_seed(settings, number).spawn(2)
    medium = (make_loop if reports_for(settings) else make_medium)(settings, channel_seed)
    return _Run(settings, medium, data_seed).finish()


@kernel
def _bit_errors(table: Bytes, sent: Bytes, decoded: Bytes, links: int) -> Integers:
    blocks, streams, size = sent.shape
    errors = np.zeros((links, streams), np.int64)
    for block in range(blocks):
        for stream in range(streams):
            count = 0
            for byte in range(size):
                count += table[sent[block, stream, byte] ^ decoded[block, stream, byte]]
            errors[block * links // blocks, stream] += count
    return errors


class _Process:
    """The sender's side of one process of every link. Arrays are (links, streams)."""

    def __init__(self, settings: Settings, medium: Medium) -> None:
        self.schedule = Schedule(settings, medium.links)
        self.payloads = np.zeros((*medium.layout.shape, medium.layout.payload_size), np.uint8)
        self.packets, self.errors = np.zeros((2, medium.links, settings.streams), np.int64)
        self.counted = np.zeros(self.packets.shape, bool)


class _Run:
    """Counts the packets that start early enough to have all their rounds. Choosing them by their
    start, never by their fate, keeps the error rates unbiased."""

    def __init__(self, settings: Settings, medium: Medium, seed: np.random.SeedSequence) -> None:
        self._settings, self._medium, self._rng = settings, medium, np.random.default_rng(seed)
        self._receiver = Receiver(settings, medium.layout, medium.processes)
        self._blocks = medium.layout.shape[0] // medium.links
        self._packet_bits = 8 * medium.layout.payload_size * self._blocks
        self._frames = self._missed = self._fed_back = 0
        shape = medium.links, settings.streams
        self._transmissions, self._slots, self._undetected = np.zeros((3, *shape), np.int64)
        # By round, for packets that were undecoded when the round began.
        self._tried, self._failed, self._errors = np.zeros((3, *shape, settings.rounds), np.int64)

    def finish(self) -> Tally:
        settings, medium = self._settings, self._medium
        processes = [_Process(settings, medium) for _ in range(medium.processes)]
        length = run_length(settings)
        for step in range(length):
            counting = step + settings.rounds <= length
            if not (
                counting or any((p.counted & (p.schedule.rounds >= 0)).any() for p in processes)
            ):
                break
            for number, process in enumerate(processes):
                self._start_packets(process, counting)
                self._transmit(number, process)
        frames = {"frames": self._frames * medium.links, "frames_missed": self._missed}
        frames["feedback_cost_bits"] = self._fed_back
        by_round = self._tried, self._failed, self._errors
        totals = self._transmissions, self._slots, self._undetected
        counts = RunCounts(*(each.sum(axis=1) for each in by_round + totals))
        return Tally.of_runs(counts, self._packet_bits, dict(self._receiver.work) | frames)

    def _start_packets(self, process: _Process, counting: bool) -> None:
        new = process.schedule.vacant()
        process.schedule.start(new)
        # Drawn for every stream, so that the generator's state does not depend on the receiver.
        words = self._rng.bit_generator.random_raw(-(-process.payloads.size // 8))
        drawn = words.view(np.uint8)[: process.payloads.size].reshape(process.payloads.shape)
        blocks = new.repeat(self._blocks, axis=0)
        process.payloads[blocks] = drawn[blocks]
        process.packets[new], process.counted[new] = self._frames, counting
        process.errors[new] = self._packet_bits // 2  # a packet not yet heard is a guess

    def _transmit(self, number: int, process: _Process) -> None:
        medium, rounds = self._medium, process.schedule.rounds
        carried = medium.carry(number, process.packets, rounds, process.payloads)
        passed = np.zeros(rounds.shape, bool)
        if carried:
            blocks = self._receiver.receive(number, *carried)
            passed = blocks.passed.reshape(medium.links, self._blocks, -1).all(axis=1)
            process.errors = _bit_errors(
                _BIT_COUNTS, process.payloads, blocks.payloads, medium.links
            )
            if isinstance(medium, BareLoop | WaveformLoop):
                posteriors = partial(self._receiver.posteriors, number, carried[0].rounds)
                self._fed_back += medium.answer(number, blocks.pending, posteriors)
        self._frames += 1
        self._missed += not carried
        self._count(process, passed)
        process.schedule.settle(passed)

    def _count(self, process: _Process, passed: Mask) -> None:
        rounds = process.schedule.rounds
        sent = process.counted & (rounds >= 0)
        self._transmissions += sent
        self._slots += process.counted  # a blanked stream still waits on its last packet
        trying = sent & ~process.schedule.acknowledged
        self._undetected += trying & passed & (process.errors > 0)
        where = (*np.nonzero(trying), rounds[trying])
        self._tried[where] += 1
        self._failed[where] += ~passed[trying]
        self._errors[where] += process.errors[trying]
