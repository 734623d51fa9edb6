"""Matching a stream of samples with grants, which may come before their slot or soon after it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from harqcomb.nr.grant import NrGrant, as_grant
from harqcomb.nr.ofdm import Carrier, SlotDemodulator
from harqcomb.nr.receiver import MOST_ANTENNAS, NrResult, SlotReceiver
from harqcomb.settings import SettingsError
from harqcomb.settings.values import checked, integer
from harqcomb.simd import Complex

KEPT_SLOTS, _MOST_WAITING = 40, 4096


class SlotStream:
    """Cuts samples into slots, and decodes each as soon as both it and its grants are there.

    A slot's *index* counts from the start of the stream.
    report: takes an index and its results. refuse: takes a count of grants, and why they are lost.
    """

    def __init__(
        self,
        carrier: Carrier,
        antennas: int,
        first_slot: int,
        report: Callable[[int, Sequence[NrResult]], None],
        refuse: Callable[[int, SettingsError], None],
        settings: Mapping[str, Any],
    ) -> None:
        if not isinstance(carrier, Carrier):
            raise TypeError(f"carrier must be harqcomb.nr.Carrier, not {type(carrier).__name__}")
        self.antennas: int = checked("antennas", antennas, integer(1, MOST_ANTENNAS))
        self._first = checked("first_slot", first_slot, integer(0, carrier.slots_per_frame - 1))
        self._carrier, self._report, self._refuse = carrier, report, refuse
        self._receiver = SlotReceiver(carrier.scs_hz, **settings)
        self._demodulator = SlotDemodulator(carrier, self.antennas)
        # Slots repeat their lengths within every two, so each of these keeps one length.
        lengths = (carrier.length(self._slot(index)) for index in range(KEPT_SLOTS + 2))
        self._ring = [np.empty((self.antennas, length), np.complex64) for length in lengths]
        self._kept: dict[int, Complex] = {}
        self._waiting: dict[int, list[NrGrant]] = {}
        self._start(0)

    def _slot(self, index: int) -> int:
        return int((self._first + index) % self._carrier.slots_per_frame)

    def _start(self, index: int) -> None:
        self._index, self._filled = index, 0
        self._kept.pop(index - 1 - KEPT_SLOTS, None)
        self._samples = self._ring[index % len(self._ring)]

    def push(self, rows: Sequence[Complex]) -> int:
        """Take all of a (samples,) array for each antenna, and give that count."""
        self._advance(len(rows[0]), rows)
        return len(rows[0])

    def skip(self, count: int) -> None:
        """Samples that were lost count as zeros, so that the slots keep their timing."""
        self._advance(count, ())

    def _advance(self, count: int, rows: Sequence[Complex]) -> None:
        done = 0
        while done < count:
            step = min(count - done, self._samples.shape[1] - self._filled)
            if not len(rows):
                self._samples[:, self._filled : self._filled + step] = 0
            for own, row in zip(self._samples, rows, strict=False):
                own[self._filled : self._filled + step] = row[done : done + step]
            done, self._filled = done + step, self._filled + step
            if self._filled == self._samples.shape[1]:
                index = self._index
                self._kept[index] = self._samples
                self._start(index + 1)
                if grants := self._waiting.pop(index, None):
                    self._decode(index, grants)

    def schedule(self, given: Sequence[Mapping[str, Any]]) -> None:
        """Take grants, each with the `index` of its slot. That implies `slot`."""
        by_index: dict[int, list[NrGrant]] = {}
        for each in given:
            try:
                index = checked("index", each.get("index"), integer(0, 1 << 52))
                by_index.setdefault(index, []).append(self._grant(index, each))
            except SettingsError as error:
                self._refuse(1, error)
        for index, grants in sorted(by_index.items()):
            if index in self._kept:
                self._decode(index, grants)
            elif index < self._index:
                cause = (
                    f"the grant for index {index} came over {KEPT_SLOTS} slots after its samples."
                )
                self._refuse(len(grants), SettingsError(cause))
            elif sum(map(len, self._waiting.values())) + len(grants) > _MOST_WAITING:
                cause = f"over {_MOST_WAITING} grants are waiting for their samples."
                self._refuse(len(grants), SettingsError(cause))
            else:
                self._waiting.setdefault(index, []).extend(grants)

    def _grant(self, index: int, given: Mapping[str, Any]) -> NrGrant:
        slot = self._slot(index)
        grant = as_grant({"slot": slot, **given}, ["index"])
        if grant.slot != slot:
            raise SettingsError(f"index {index} is slot {slot} by first_slot, not {grant.slot}.")
        return grant

    def finish(self) -> None:
        """The samples have ended. Less than a symbol that a filter kept back counts as zeros."""
        length = self._samples.shape[1]
        if length - self._filled < self._carrier.fft:
            self.skip(length - self._filled)
        if count := sum(map(len, self._waiting.values())):
            self._refuse(count, SettingsError("the samples ended before the slot of a grant."))
        self._waiting.clear()

    def _decode(self, index: int, grants: list[NrGrant]) -> None:
        try:
            grid = self._demodulator.demodulate(self._kept[index], self._slot(index))
            results = self._receiver.receive(grid, grants)
        except SettingsError as error:
            self._refuse(len(grants), error)
        else:
            self._report(index, results)
