"""Users, fading channels and the receiver in a closed HARQ loop, for throughput against SNR."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from harqcomb.channel.profiles import PROFILES
from harqcomb.nr.grant import PRB, SYMBOLS, NrGrant
from harqcomb.nr.receiver import SlotReceiver
from harqcomb.nr.transmitter import transmit
from harqcomb.simd import Complex

_ROUND_TRIP, _SINUSOIDS = 8, 16  # slots between rounds; for each path


class Trial(NamedTuple):
    """A scenario. grants: each user's first. channel: a delay profile, fading independently
    between all antennas. versions: of the rounds, after which a block is given up."""

    grants: Sequence[NrGrant]
    scs_hz: int
    antennas: int
    channel: str
    doppler_hz: float
    versions: Sequence[int] = (0, 2, 3, 1)

    @property
    def prbs(self) -> int:
        return max(grant.prb_start + grant.prbs for grant in self.grants)


class GridChannel:
    """Rayleigh paths with Jakes's spectrum, acting on a grid. They are still within a symbol."""

    def __init__(self, trial: Trial) -> None:
        delays, powers = map(np.array, PROFILES[trial.channel])
        gains, self._trial = 10 ** (powers / 10), trial
        cycles = np.outer(delays * 1e-9 * trial.scs_hz, np.arange(PRB * trial.prbs))
        paths = np.sqrt(gains / gains.sum())[:, None] * np.exp(-2j * np.pi * cycles)
        self._paths = paths.astype(np.complex64)

    def apply(self, grid: Complex, seed: Sequence[int], slot: int) -> Complex:
        """(layers, symbols, subcarriers) to (antennas, ...). seed: picks the realisation."""
        trial, rng = self._trial, np.random.default_rng(seed)
        shape = trial.antennas, len(grid), 1, len(self._paths), _SINUSOIDS
        angles, phases = 2 * np.pi * rng.random((2, *shape), np.float32)
        times = (slot + np.arange(SYMBOLS, dtype=np.float32) / SYMBOLS) * (15 / trial.scs_hz)
        turns = 2 * np.pi * trial.doppler_hz * np.cos(angles) * times[:, None, None] + phases
        taps = (np.cos(turns).sum(axis=-1) + 1j * np.sin(turns).sum(axis=-1)) / _SINUSOIDS**0.5
        return np.asarray(((taps.astype(np.complex64) @ self._paths) * grid).sum(axis=1))


def noise(rng: np.random.Generator, shape: tuple[int, ...], snr_db: float) -> Complex:
    parts = rng.standard_normal((*shape[:-1], 2 * shape[-1]), np.float32)
    return (parts * np.float32(10 ** (-snr_db / 20) / 2**0.5)).view(np.complex64)


def throughput(
    trial: Trial, snr_db: float, blocks: int, settings: Mapping[str, Any]
) -> tuple[float, float]:
    """Blocks delivered for each transmission, and the standard error of that.

    Each block meets a new realisation of its user's channel, which goes on over its rounds. Those
    are the same at every SNR and for every receiver.
    snr_db: of one layer at one antenna. blocks: how many to finish, over all users.
    """
    receiver, channel = SlotReceiver(trial.scs_hz, **settings), GridChannel(trial)
    users = range(len(trial.grants))
    numbers, rounds, ended = [0 for _ in users], [0 for _ in users], list[tuple[bool, int]]()
    while len(ended) < blocks:
        shape = trial.antennas, SYMBOLS, PRB * trial.prbs
        grid = noise(np.random.default_rng([0, *numbers, *rounds]), shape, snr_db)
        grants, payloads = [], []
        for user, first in enumerate(trial.grants):
            grants.append(replace(first, rv=trial.versions[rounds[user]], new=not rounds[user]))
            payloads.append(np.random.default_rng([1, user, numbers[user]]).bytes(first.size // 8))
            sent = transmit(grants[user], payloads[user], trial.prbs)
            grid += channel.apply(sent, [2, user, numbers[user]], rounds[user] * _ROUND_TRIP)
        for user, result in enumerate(receiver.receive(grid, grants)):
            rounds[user] += 1
            if result.passed or rounds[user] == len(trial.versions):
                ended.append((result.payload == payloads[user], rounds[user]))
                numbers[user], rounds[user] = numbers[user] + 1, 0
    delivered, spent = np.transpose(ended)
    share = delivered.sum() / spent.sum()
    return float(share), float(np.linalg.norm(delivered - share * spent) / spent.sum())
