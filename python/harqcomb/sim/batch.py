"""One batch: a run of transmissions on each of some independent links, with ideal feedback."""

import itertools
import math
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from harqcomb.detection.choice import make_detector
from harqcomb.harq.adaptation.receiver import AdaptiveReceiver
from harqcomb.harq.mcs import CHOICES
from harqcomb.harq.receiver import Receiver
from harqcomb.harq.tx.adaptation import Policy
from harqcomb.harq.tx.schedule import Schedule
from harqcomb.link.framing import Frame
from harqcomb.link.header import Header
from harqcomb.settings import Settings
from harqcomb.sim.budget import Budget, open_medium, run_length
from harqcomb.sim.closed_loop import (
    AdaptiveBare,
    AdaptiveWaveform,
    BareLoop,
    WaveformLoop,
)
from harqcomb.sim.media import Medium
from harqcomb.sim.tally import CHOICE, Errors, RunCounts, Tally, Volume
from harqcomb.sim.uncoded import UncodedErrors
from harqcomb.simd import Bytes, Integers, Mask, kernel

# From settings and a batch's number to its counts. Workers must be able to import it.
Batch = Callable[[Settings, int], Tally]
_UNLIMITED = Budget()
_BIT_COUNTS = np.array([value.bit_count() for value in range(256)], np.uint8)


def batch_seed(settings: Settings, number: int) -> np.random.SeedSequence:
    """A batch's random numbers depend only on the seed, the SNR and the batch's number."""
    return np.random.SeedSequence([settings.seed, round(settings.snr * 1e6) % 2**32, number])


def run_batch(settings: Settings, number: int, budget: Budget = _UNLIMITED) -> Tally:
    channel_seed, data_seed = batch_seed(settings, number).spawn(2)
    if settings.adapt:
        adaptive = AdaptiveBare if settings.waveform == "none" else AdaptiveWaveform
        return _AdaptiveRun(settings, adaptive(settings, channel_seed), data_seed).finish(budget)
    medium = open_medium(settings, channel_seed, budget.lone)
    return _FixedRun(settings, medium, data_seed).finish(budget)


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

    def __init__(self, settings: Settings, links: int, shape: tuple[int, ...]) -> None:
        self.schedule = Schedule(settings, links)
        self.payloads = np.zeros(shape, np.uint8)
        self.packets, self.errors, self.bits = np.zeros((3, links, settings.streams), np.int64)
        self.counted = np.zeros(self.packets.shape, bool)


class _Run(ABC):
    """Counts the packets that start early enough to have all their rounds. Choosing them by their
    start, never by their fate, keeps the error rates unbiased.

    shape: of a frame's payloads, over all links.
    """

    def __init__(
        self,
        settings: Settings,
        medium: Medium | AdaptiveBare,
        shape: tuple[int, int, int],
        seed: np.random.SeedSequence,
    ) -> None:
        self._settings, self._rng = settings, np.random.default_rng(seed)
        self._links, self._uses, self._blocks = medium.links, medium.uses, shape[0] // medium.links
        self._processes = [_Process(settings, medium.links, shape) for _ in range(medium.processes)]
        self._packet_bits = 8 * shape[2] * self._blocks
        self._frames = self._missed = 0
        totals = np.zeros((4, medium.links, settings.streams), np.int64)
        self._transmissions, self._slots, self._undetected, self._delivered_bits = totals
        # By round, for packets that were undecoded when the round began.
        by_round = np.zeros((*totals.shape, settings.rounds), np.int64)
        self._tried, self._failed, self._errors, self._tried_bits = by_round
        self._accepted_errors = np.zeros_like(self._errors)

    @abstractmethod
    def _choose(self, number: int, process: _Process, new: Mask) -> None:
        """Set `process.bits` for the new packets."""

    @abstractmethod
    def _transmit(self, number: int, process: _Process) -> tuple[Mask, Bytes] | None:
        """The packets that have passed, and what was decoded; None if the frame was missed."""

    @abstractmethod
    def _totals(self) -> dict[str, int]: ...

    def _uncoded_errors(self) -> Integers | None:
        """(links, 3), as `UncodedErrors.counts`, where the link has one constellation."""
        return None

    def _run(self, budget: Budget) -> bool:
        """Gives whether the budget cut the run short."""
        settings, processes = self._settings, self._processes
        length, started, deadline, short = run_length(settings), 0, math.inf, False
        for step, number in itertools.product(range(length), range(len(processes))):
            counting = step + settings.rounds <= length
            spent = started >= (budget.packets or math.inf) or time.perf_counter() > deadline
            short |= counting and spent
            # In a whole run, every process has the same number of turns.
            if (short or not (counting or number)) and not self._under_way():
                break
            process = processes[number]
            started += self._start_packets(number, process, counting and not short)
            self._settle(process, self._transmit(number, process))
            # The first frame loads the kernels, which says nothing of the pace.
            if budget.seconds and self._frames == 1:
                deadline = time.perf_counter() + budget.seconds
        return short

    def _under_way(self) -> bool:
        return any((each.counted & (each.schedule.rounds >= 0)).any() for each in self._processes)

    def finish(self, budget: Budget) -> Tally:
        settings, short = self._settings, self._run(budget)
        frames = {"frames": self._frames * self._links, "frames_missed": self._missed}
        frames |= {"short_runs": self._links} if short else {}
        by_round = self._tried, self._failed, self._errors
        totals = self._transmissions, self._slots, self._undetected
        counts = RunCounts(*(each.sum(axis=1) for each in by_round + totals))
        bits = self._tried_bits.sum(axis=1), self._delivered_bits.sum(axis=1)
        volume = Volume(*bits, self._uses, settings.streams)
        # A wrong packet that passed its CRC stays wrong in the rounds that it never has.
        stuck = self._accepted_errors.cumsum(axis=2) - self._accepted_errors
        residual = (self._errors + stuck).sum(axis=1)
        errors = Errors(residual, self._uncoded_errors(), settings.bits_per_symbol)
        return Tally.of_runs(counts, self._packet_bits, self._totals() | frames, volume, errors)

    def _start_packets(self, number: int, process: _Process, counting: bool) -> int:
        """Gives how many of them count on the first link."""
        new = process.schedule.vacant()
        process.schedule.start(new)
        # Drawn for every stream, so that the generator's state does not depend on the receiver.
        words = self._rng.bit_generator.random_raw(-(-process.payloads.size // 8))
        drawn = words.view(np.uint8)[: process.payloads.size].reshape(process.payloads.shape)
        blocks = new.repeat(self._blocks, axis=0)
        process.payloads[blocks] = drawn[blocks]
        process.packets[new], process.counted[new] = self._frames, counting
        self._choose(number, process, new)
        process.errors[new] = process.bits[new] // 2  # a packet not yet heard is a guess
        return int(new[0].sum()) if counting else 0

    def _settle(self, process: _Process, received: tuple[Mask, Bytes] | None) -> None:
        passed = np.zeros(process.packets.shape, bool)
        if received:
            passed, decoded = received
            process.errors = _bit_errors(_BIT_COUNTS, process.payloads, decoded, self._links)
        self._frames += 1
        self._missed += not received
        self._count(process, passed)
        process.schedule.settle(passed)

    def _count(self, process: _Process, passed: Mask) -> None:
        rounds = process.schedule.rounds
        sent = process.counted & (rounds >= 0)
        self._transmissions += sent
        self._slots += process.counted  # a blanked stream still waits on its last packet
        trying = sent & ~process.schedule.acknowledged
        accepted, wrong = trying & passed, process.errors > 0
        self._undetected += accepted & wrong
        self._delivered_bits += process.bits * (accepted & ~wrong)
        where = (*np.nonzero(trying), rounds[trying])
        self._tried[where] += 1
        self._tried_bits[where] += process.bits[trying]
        self._failed[where] += ~passed[trying]
        self._errors[where] += process.errors[trying]
        self._accepted_errors[where] += (process.errors * accepted)[trying]


class _FixedRun(_Run):
    def __init__(self, settings: Settings, medium: Medium, seed: np.random.SeedSequence) -> None:
        layout = medium.layout
        super().__init__(settings, medium, (*layout.shape, layout.payload_size), seed)
        self._medium, self._fed_back = medium, 0
        self._uncoded = UncodedErrors(make_detector(settings, layout.vectors), layout)
        self._receiver = Receiver(settings, layout, medium.processes, self._uncoded)

    def _choose(self, number: int, process: _Process, new: Mask) -> None:
        process.bits.fill(self._packet_bits)

    def _transmit(self, number: int, process: _Process) -> tuple[Mask, Bytes] | None:
        medium = self._medium
        carried = medium.carry(number, process.packets, process.schedule.rounds, process.payloads)
        if not carried:
            return None
        self._uncoded.expect(carried[0], process.payloads, process.counted.repeat(self._blocks, 0))
        blocks = self._receiver.receive(number, *carried)
        if isinstance(medium, BareLoop | WaveformLoop):
            posteriors = partial(self._receiver.posteriors, number, carried[0].rounds)
            self._fed_back += medium.answer(number, blocks.pending, posteriors)
        return blocks.passed.reshape(medium.links, self._blocks, -1).all(axis=1), blocks.payloads

    def _totals(self) -> dict[str, int]:
        return dict(self._receiver.work) | {"feedback_cost_bits": self._fed_back}

    def _uncoded_errors(self) -> Integers:
        return self._uncoded.counts.reshape(self._links, self._blocks, -1).sum(axis=1)


class _AdaptiveRun(_Run):
    """One link. As on the air, the feedback on a frame counts from its process's next turn."""

    def __init__(
        self,
        settings: Settings,
        medium: AdaptiveBare | AdaptiveWaveform,
        seed: np.random.SeedSequence,
    ) -> None:
        super().__init__(settings, medium, medium.ladder.shape, seed)
        self._medium, self._policy = medium, Policy(medium.ladder)
        self._receiver = AdaptiveReceiver(medium.ladder, medium.processes)
        self._choices = [[0] * settings.streams for _ in self._processes]
        self._feedback: dict[int, tuple[Integers, Mask, bytes]] = {}
        self._chosen: Counter[str] = Counter()

    def _choose(self, number: int, process: _Process, new: Mask) -> None:
        if feedback := self._feedback.pop(number, None):
            self._policy.learn(number, *feedback)
        for stream in np.flatnonzero(new).tolist():
            choice = self._choices[number][stream] = self._policy.choose(number, stream)
            size = self._medium.ladder.packet_bytes[choice]
            process.bits[0, stream], process.payloads[0, stream, size:] = 8 * size, 0
            self._chosen[f"{CHOICE}{CHOICES[choice]}"] += int(process.counted[0, stream])

    def _transmit(self, number: int, process: _Process) -> tuple[Mask, Bytes] | None:
        rounds, choices = process.schedule.rounds[0], tuple(self._choices[number])
        numbers = tuple(process.packets[0].tolist()), tuple(rounds.tolist())
        header = Header(0, self._frames, number, *numbers, choices=choices)
        heard = self._medium.hear(Frame(header, process.payloads))
        if not heard:
            return None
        passed, payloads, qualities = self._receiver.receive(*heard)
        self._feedback[number] = rounds, passed[0], qualities
        return passed, payloads

    def _totals(self) -> dict[str, int]:
        return self._receiver.work + self._chosen
