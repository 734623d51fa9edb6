"""The direct combiner: stack every transmission into one linear system, and solve it in float64.

It is the slow truth for the recursive combiners (Park, "Kalman Filtering Based Combining for MIMO
Systems With Hybrid ARQ", appendix A). A vector's stack starts anew when it repeats no symbol.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqcomb.combining.base import CERTAIN, NEW, REPEATED, Belief
from harqcomb.modem.demapping import new_likelihoods
from harqcomb.observation import Observation
from harqcomb.settings import SettingsError
from harqcomb.simd import Bytes, Complex, Floats, Integers

MAX_UNKNOWNS = 4096
_ELEMENTS_AT_ONCE = 1 << 21
_NOTHING = -1  # in place of the unknown of a silent layer


@dataclass
class _Rows:
    """What one transmission adds to the stack."""

    received: Complex  # (vectors, rx)
    channel: Complex  # (vectors, rx, layers)
    unknowns: Integers  # (vectors, layers): the column of the stack that each symbol has
    heard: bool  # false for the rows that say which symbols are known


class StackedBelief(Belief):
    """A belief that keeps every transmission, and solves them as one stacked system.

    depth: the latest transmissions whose symbols it estimates, replaced ones included.
    """

    def __init__(self, vectors: int, layers: int, prior: float = 1.0, depth: int = 1) -> None:
        super().__init__(vectors, layers, prior)
        self._stack: list[_Rows] = []
        self._heights = np.zeros(vectors, int)
        self._widths = np.full(vectors, layers)
        self._unknowns = np.tile(np.arange(layers), (vectors, 1))
        self.by_age = [new_likelihoods(layers, vectors) for _ in range(depth)]

    def _update(self, changes: Bytes, observation: Observation) -> None:
        change = changes[:, : self.vectors].T
        anew = (change != REPEATED).all(axis=1)
        self._heights[anew], self._widths[anew] = 0, 0
        fresh = self._widths[:, None] + np.cumsum(change == NEW, axis=1) - 1
        self._unknowns = np.select(
            [change == REPEATED, change == NEW], [self._unknowns, fresh], _NOTHING
        )
        self._widths += (change == NEW).sum(axis=1)
        if self._widths.max() > MAX_UNKNOWNS:
            raise SettingsError(
                f"combiner = stacked has passed {MAX_UNKNOWNS} unknowns: set a shorter restart."
            )
        self._push(*observation.arrays(), heard=True)
        self.by_age.insert(0, self.by_age.pop())

    def _condition(self, known: Bytes, symbols: Complex) -> None:
        weight = (known[:, : self.vectors].T != 0) / np.sqrt(CERTAIN)
        rows = weight * symbols[:, : self.vectors].T, weight[..., None] * np.eye(self.layers)
        self._push(*rows, heard=False)

    def earlier_likelihoods(self) -> list[Floats]:
        return self.by_age[1:]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._stack, twin._heights = list(self._stack), self._heights.copy()
        twin.by_age = [each.copy() for each in self.by_age]
        return twin

    def _push(self, received: Complex, channel: Complex, *, heard: bool) -> None:
        self._heights += 1
        self._stack.append(_Rows(received, channel, self._unknowns, heard))
        del self._stack[: -self._heights.max()]

    def _marginalise(self, out: Floats) -> None:
        """Also brings `by_age` up to date: the likelihoods of each recent transmission."""
        self.by_age[0][:] = 0
        for vectors, stack, channel, received in self._systems():
            adjoint = channel.conj().transpose(0, 2, 1)
            covariance = np.linalg.inv(adjoint @ channel)
            mean = (covariance @ (adjoint @ received[..., None]))[..., 0]
            precision = 1 / np.diagonal(covariance, axis1=1, axis2=2).real
            rows = np.stack(
                [mean.real * precision, mean.imag * precision, precision - 1 / self.prior]
            )
            transmissions = (each for each in reversed(stack) if each.heard)
            for likelihoods, each in zip(self.by_age, transmissions, strict=False):
                chosen = np.take_along_axis(rows, each.unknowns[None, vectors], axis=2)
                likelihoods[:, :, vectors] = chosen.transpose(2, 0, 1)
        out[:] = self.by_age[0]

    def triangular(self) -> Observation:
        """Yamamoto et al.'s expanded QR. With the columns of ended packets first, the trailing
        block of R is what remains when they are marginalised."""
        n = self.layers
        result = np.zeros((self.vectors, n, n + 1), complex)
        result[:, :, :n] = np.eye(n) / np.sqrt(self.prior)
        for vectors, _, channel, received in self._systems():
            current, width = self._unknowns[vectors], channel.shape[2]
            live = np.take_along_axis(channel, current[:, None], axis=2) * (current >= 0)[:, None]
            ended = ~(np.arange(width)[:, None] == current[:, None]).any(axis=2)
            whole = np.concatenate([channel * ended[:, None], live, received[..., None]], axis=2)
            # Columns that were moved or are silent need a row each to keep the rank full.
            spare = np.concatenate([~ended, (current < 0) / np.sqrt(CERTAIN)], axis=1)
            rows = spare[..., None] * np.eye(width + n, width + n + 1)
            r = np.asarray(np.linalg.qr(np.concatenate([whole, rows], axis=1), mode="r"))
            r = r[:, width:-1, width:]
            result[vectors] = r * np.sign(np.diagonal(r, axis1=1, axis2=2).real)[..., None]
        return Observation.whiten(result[:, :, n], result[:, :, :n], 1)

    def _systems(self) -> Iterator[tuple[Integers, list[_Rows], Complex, Complex]]:
        """Groups of vectors whose stacks have one size: the vectors, their stack, H and y."""
        for height, width in np.unique(np.stack([self._heights, self._widths], axis=1), axis=0):
            if not height:
                continue
            alike = np.flatnonzero((self._heights == height) & (self._widths == width))
            stack = self._stack[-height:]
            rows = sum(each.received.shape[1] for each in stack)
            step = max(_ELEMENTS_AT_ONCE // ((rows + width + 1) * (width + 1)), 1)
            for vectors in np.split(alike, range(step, len(alike), step)):
                yield vectors, stack, *self._system(vectors, stack, width)

    def _system(self, vectors: Integers, stack: list[_Rows], width: int) -> tuple[Complex, Complex]:
        """The stack, with a row for the prior of each unknown."""
        blocks = []
        for each in stack:
            # The spare last column takes the silent layers, and is then cleared.
            block = np.zeros((len(vectors), each.received.shape[1], width + 1), complex)
            np.put_along_axis(block, each.unknowns[vectors, None, :], each.channel[vectors], axis=2)
            block[..., _NOTHING] = 0
            blocks.append(block)
        prior = np.tile(np.eye(width + 1) / np.sqrt(self.prior), (len(vectors), 1, 1))
        received = [each.received[vectors] for each in stack] + [np.zeros(prior.shape[:2], complex)]
        return np.concatenate([*blocks, prior], axis=1), np.concatenate(received, axis=1)
