"""One batch: a run of transmissions on each of some independent links, and its counts."""

import itertools
import math
import time
from collections import Counter
from collections.abc import Callable

import numpy as np

from harqcomb.settings import Settings
from harqcomb.sim.arq import SimulatedLink, Turn
from harqcomb.sim.budget import Budget, open_medium, run_length
from harqcomb.sim.nr.runs import run_nr_batch
from harqcomb.sim.tally import CHOICE, Errors, RunCounts, Tally, Volume
from harqcomb.simd import Bytes, Integers, Mask, kernel

# From settings and a batch's number to its counts. Workers must be able to import it.
Batch = Callable[[Settings, int], Tally]
_UNLIMITED = Budget()
_BIT_COUNTS = np.array([value.bit_count() for value in range(256)], np.uint8)


def batch_seed(settings: Settings, number: int) -> np.random.SeedSequence:
    """A batch's random numbers depend only on the seed, the SNR and the batch's number."""
    return np.random.SeedSequence([settings.seed, round(settings.snr * 1e6) % 2**32, number])


def run_batch(settings: Settings, number: int, budget: Budget = _UNLIMITED) -> Tally:
    if settings.waveform == "nr":
        return run_nr_batch(settings, batch_seed(settings, number), run_length(settings))
    channel_seed, data_seed = batch_seed(settings, number).spawn(2)
    medium = open_medium(settings, channel_seed, budget.lone)
    return _CountedRun(SimulatedLink(medium, data_seed, uncoded=True)).finish(budget)


@kernel
def _bit_errors(
    table: Bytes, sent: Bytes, decoded: Bytes, sizes: Integers, groups: int
) -> Integers:
    """(groups, streams), from (blocks, streams, bytes) of which each block has so many."""
    blocks, streams, _ = sent.shape
    errors = np.zeros((groups, streams), np.int64)
    for block in range(blocks):
        for stream in range(streams):
            count = 0
            for byte in range(sizes[block, stream]):
                count += table[sent[block, stream, byte] ^ decoded[block, stream, byte]]
            errors[block * groups // blocks, stream] += count
    return errors


@kernel
def _add_packets(
    counted: Mask,
    rounds: Integers,
    waiting: Mask,
    decoded: Mask,
    errors: Integers,
    bits: Integers,
    totals: Integers,
    by_round: Integers,
) -> None:
    """Add one turn's (groups, streams) packets to the sums of a `_CountedRun`.

    totals: (4, groups, streams). by_round: (5, groups, streams, rounds).
    """
    for group in range(len(counted)):
        for stream in range(counted.shape[1]):
            at = group, stream
            if not counted[at]:
                continue
            totals[1, group, stream] += 1  # a blanked stream still waits on its last packet
            if rounds[at] < 0:
                continue
            totals[0, group, stream] += 1
            if not waiting[at]:
                continue
            now = by_round[:, group, stream, rounds[at]]
            now[0] += 1
            now[2] += errors[at]
            now[3] += bits[at]
            if not decoded[at]:
                now[1] += 1
            elif errors[at]:
                totals[2, group, stream] += 1
                now[4] += errors[at]
            else:
                totals[3, group, stream] += bits[at]


class _CountedRun:
    """Counts the packets that start early enough to have all their rounds. Choosing them by their
    start, never by their fate, keeps the error rates unbiased."""

    def __init__(self, link: SimulatedLink) -> None:
        self._link, self._transport = link, link.medium.transport
        self._settings, self._missed = self._transport.settings, 0
        layouts, shape = self._transport.layouts, (self._transport.groups, self._settings.streams)
        self._packet_bits = 8 * np.array(self._transport.packet_bytes)
        # For each MCS, the bytes of every block of a stream.
        rows = np.arange(self._transport.shape[0])
        self._sizes = np.array([each.payload_size * (rows < each.shape[0]) for each in layouts])
        # For each process's packets: whether they count, and their bit errors when last heard.
        self._counted = np.zeros((len(link.senders), *shape), bool)
        self._last_errors = np.zeros(self._counted.shape, np.int64)
        self._chosen: Counter[str] = Counter()
        self._totals = totals = np.zeros((4, *shape), np.int64)
        self._transmissions, self._slots, self._undetected, self._delivered_bits = totals
        # By round, for packets that were undecoded when the round began.
        self._by_round = np.zeros((5, *shape, self._settings.rounds), np.int64)
        self._tried, self._failed, self._errors, self._tried_bits = self._by_round[:4]
        self._accepted_errors = self._by_round[4]

    def _run(self, budget: Budget) -> bool:
        """Gives whether the budget cut the run short."""
        settings, link = self._settings, self._link
        length, started, deadline, short = run_length(settings), 0, math.inf, False
        for step, number in itertools.product(range(length), range(len(link.senders))):
            counting = step + settings.rounds <= length
            spent = started >= (budget.packets or math.inf) or time.perf_counter() > deadline
            short |= counting and spent
            # In a whole run, every process has the same number of turns.
            if (short or not (counting or number)) and not self._under_way():
                break
            counting &= not short
            turn = link.turn(number, counted=counting)
            self._count(turn, counting)
            if counting:
                started += int(self._by_link(turn.new)[0])
            # The first frame loads the kernels, which says nothing of the pace.
            if budget.seconds and link.frames == 1:
                deadline = time.perf_counter() + budget.seconds
        return short

    def _under_way(self) -> bool:
        pairs = zip(self._counted, self._link.senders, strict=True)
        return any((counted & (sender.schedule.rounds >= 0)).any() for counted, sender in pairs)

    def _by_link(self, counts: np.ndarray) -> Integers:
        """(links, ...) sums from (groups, streams, ...)."""
        return np.asarray(
            counts.reshape(self._link.medium.links, -1, *counts.shape[2:]).sum(axis=1)
        )

    def finish(self, budget: Budget) -> Tally:
        settings, link, short = self._settings, self._link, self._run(budget)
        links = link.medium.links
        if self._transport.is_fixed:
            totals = dict(link.workspace.work) | {"feedback_cost_bits": link.fed_back}
        else:
            totals = dict(link.workspace.work + self._chosen)
        totals |= {"frames": link.frames * links, "frames_missed": self._missed}
        totals |= {"short_runs": links} if short else {}
        by_round = self._tried, self._failed, self._errors
        counts = self._transmissions, self._slots, self._undetected
        tried, delivered = map(self._by_link, (self._tried_bits, self._delivered_bits))
        volume = Volume(tried, delivered, link.medium.uses, self._slots.size // links)
        # A wrong packet that passed its CRC stays wrong in the rounds that it never has.
        stuck = self._accepted_errors.cumsum(axis=2) - self._accepted_errors
        uncoded = link.uncoded.counts.reshape(links, -1, 3).sum(axis=1) if link.uncoded else None
        errors = Errors(self._by_link(self._errors + stuck), uncoded, settings.bits_per_symbol)
        runs = RunCounts(*map(self._by_link, by_round + counts))
        return Tally.of_runs(runs, int(self._packet_bits.max()), totals, volume, errors)

    def _count(self, turn: Turn, counting: bool) -> None:
        sender, transport = turn.sender, self._transport
        counted, errors = self._counted[sender.number], self._last_errors[sender.number]
        bits, counted[turn.new] = self._packet_bits[sender.mcs], counting
        if turn.verdict:
            mcs = transport.by_block(sender.mcs, np.int64)
            sizes = self._sizes[mcs, np.arange(len(mcs))[:, None]]
            payloads = sender.payloads, turn.verdict.payloads
            errors[:] = _bit_errors(_BIT_COUNTS, *payloads, sizes, transport.groups)
        else:
            self._missed += 1
            errors[turn.new] = bits[turn.new] // 2  # a packet not yet heard is a guess
        if counting and not transport.is_fixed:
            self._chosen.update(CHOICE + transport.table[mcs].name for mcs in sender.mcs[turn.new])

        packets = counted, turn.rounds, turn.waiting, turn.decoded, errors, bits
        _add_packets(*packets, self._totals, self._by_round)
