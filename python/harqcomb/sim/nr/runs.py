"""Users, their channels and the receiver in a closed HARQ loop, and what is counted of it."""

from dataclasses import dataclass

import numpy as np

from harqcomb.channel.noise import branch
from harqcomb.nr.transmitter import transmit
from harqcomb.settings import Settings
from harqcomb.sim.nr.channel import GridChannel, Realisation
from harqcomb.sim.nr.scenario import Scenario
from harqcomb.sim.tally import Errors, RunCounts, Tally, Volume

# A user alone has about so many resource blocks' worth of runs in a batch. This decides results.
_BATCH_PRBS, _FEWEST_RUNS, _MOST_RUNS = 2000, 5, 25
_NOISE = 1 << 20  # a branch of the seed that no user takes


@dataclass
class _SentBlock:
    """A transport block under way. number: among its user's in the run. round: from 0."""

    number: int
    payload: bytes
    channel: Realisation
    is_counted: bool
    round: int = 0


class _Batch:
    """Each block meets a new channel, which goes on over its rounds, `processes` slots apart.

    Its data, channel and noise depend on its number, and so are the same for every receiver.
    """

    def __init__(self, scenario: Scenario, runs: int) -> None:
        self._scenario, self._settings = scenario, scenario.settings
        self._channel, self._receiver = GridChannel(scenario), scenario.receiver()
        by_round = np.zeros((4, runs, self._settings.rounds), np.int64)
        self._tried, self._failed, self._bit_errors, self._residual = by_round
        self._undetected, self._slots = np.zeros(runs, np.int64), 0

    def _packet(
        self, seed: np.random.SeedSequence, user: int, number: int, counted: bool
    ) -> _SentBlock:
        own = branch(branch(seed, user), number)
        payload = np.random.default_rng(own).bytes(self._scenario.first.payload_bits // 8)
        return _SentBlock(number, payload, self._channel.draw(user, branch(own, 0)), counted)

    def run(self, run: int, seed: np.random.SeedSequence, starts: int) -> None:
        """Count the blocks that start in the first so many slots. Choosing them by their start,
        never by their fate, keeps the error rates unbiased."""
        scenario, settings, slot = self._scenario, self._settings, 0
        packets = [self._packet(seed, user, 0, True) for user in range(settings.streams)]
        while any(packet.is_counted for packet in packets):
            grants = [own[each.round] for own, each in zip(scenario.grants, packets, strict=True)]
            sent = [
                (transmit(grant, each.payload), each.channel, each.round * settings.processes)
                for grant, each in zip(grants, packets, strict=True)
            ]
            noise = branch(branch(branch(seed, _NOISE), packets[0].number), packets[0].round)
            results = self._receiver.receive(self._channel.receive(sent, noise), grants)
            slot += 1
            for user, (packet, result) in enumerate(zip(packets, results, strict=True)):
                if packet.is_counted:
                    self._count(run, packet, result.passed, self._receiver._guess(grants[user]))
                packet.round += 1
                if result.passed or packet.round == settings.rounds:
                    packet.is_counted = False
                    if settings.streams > 1:
                        packets[user] = self._packet(seed, user, packet.number + 1, slot < starts)
        self._slots += slot

    def _count(self, run: int, packet: _SentBlock, passed: bool, guess: bytes) -> None:
        errors = (int.from_bytes(guess, "big") ^ int.from_bytes(packet.payload, "big")).bit_count()
        at = run, packet.round
        self._tried[at] += 1
        self._failed[at] += not passed
        self._bit_errors[at] += errors
        self._residual[at] += errors
        if passed and errors:
            self._undetected[run] += 1
            self._residual[run, packet.round + 1 :] += errors

    def tally(self) -> Tally:
        first, sent = self._scenario.first, self._tried.sum(axis=1)
        counts = RunCounts(
            self._tried, self._failed, self._bit_errors, sent, sent, self._undetected
        )
        delivered = self._tried[:, 0] - self._failed[:, -1] - self._undetected
        sizes = self._scenario.uses, self._settings.streams
        volume = Volume(self._tried * first.payload_bits, delivered * first.payload_bits, *sizes)
        totals = dict(self._receiver._work) | {"frames": self._slots}
        errors = Errors(self._residual, None, first.bits_per_symbol)
        return Tally.of_runs(counts, first.payload_bits, totals, volume, errors)


def run_nr_batch(settings: Settings, seed: np.random.SeedSequence, length: int) -> Tally:
    """A user alone has a run for each block. Several share a run of `length` slots, over which
    their rounds drift apart."""
    scenario, runs, starts = Scenario(settings), 1, length - settings.rounds + 1
    if settings.streams == 1:
        runs = min(max(_BATCH_PRBS // scenario.first.prbs, _FEWEST_RUNS), _MOST_RUNS)
    batch = _Batch(scenario, runs)
    for run in range(runs):
        batch.run(run, branch(seed, run), starts)
    return batch.tally()


def check_nr(settings: Settings) -> None:
    """Refuse what cannot run."""
    scenario = Scenario(settings)
    GridChannel(scenario)
    grants = [own[0] for own in scenario.grants]
    scenario.receiver()._prepare(grants, settings.rx, scenario.prbs)
