"""What the window shows, gathered from a running receiver."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.blocks.probe import SymbolProbe
from gnuradio.harqcomb.flowgraphs import ReceivingEnd
from harqcomb.harq.grant import Slot
from harqcomb.link.diagnosis import Finding
from harqcomb.link.framing import Framing
from harqcomb.settings import Settings
from harqcomb.simd import Complex

_HISTORY = 300
_LEAST_BURSTS = 16  # for a point of goodput: data leaves in order, and so in lumps
_RECENT = 15  # samplings over which the rounds are counted
_DIAGNOSIS_SECONDS = 2.0
_DIAGNOSIS_SHARE = 0.1  # of the time, at most


class Scope:
    """What the window shows, gathered from a running receiver.

    constellations: by round, a packet's symbols as a `SymbolProbe` gives them.
    channel: (subcarriers, rx, tx). goodput: pairs of air time in seconds and Mbit/s.
    choices: with adapt, the modulation and code rate of each packet in the latest frame.
    findings: the diagnosis of the last few seconds.
    """

    def __init__(
        self, settings: Settings, receiver: ReceivingEnd, delivered: Callable[[], int]
    ) -> None:
        self.settings, self._receiver, self._delivered = settings, receiver, delivered
        framing = Framing(settings)
        self._transport = framing.transport
        self._least_seconds = _LEAST_BURSTS * framing.waveform.samples / settings.sample_rate
        self._probed, self._probe = receiver.first._settings, SymbolProbe(self._transport)
        self.constellations: dict[int, Complex] = {}
        self.choices: list[str] = []
        self.channel: Complex | None = None
        self.snr = self.sinr = self.cfo = float("nan")
        self.findings: list[Finding] = []
        self._diagnosed: dict[str, Any] = receiver.counters()
        self._diagnosis_due = time.monotonic() + _DIAGNOSIS_SECONDS
        self.goodput: deque[tuple[float, float]] = deque(maxlen=_HISTORY)
        self._outcomes = deque([np.zeros(settings.rounds + 1)], _RECENT)
        self._seconds, self._bytes, self._wants_channel = 0.0, 0, True
        receiver.watch(self._see)

    def _see(self, slot: Slot) -> None:
        """In the receiver's thread."""
        grant, burst = slot.grant, slot.burst
        if burst and self._wants_channel:
            self.channel, self.snr, self.cfo = burst.channel(), burst.snr, burst.cfo
            self.sinr, self._wants_channel = burst.sinr, False
        if grant.mcs and not grant.is_poll:
            pairs = zip(grant.mcs, grant.rounds, strict=True)
            names = (self._transport.table[mcs].name for mcs, sent in pairs if sent >= 0)
            self.choices = list(names)[: self.settings.streams]
        settings = self._receiver.first._settings
        if settings is not self._probed:
            self._probed, self._probe = settings, SymbolProbe(Framing(settings).transport)
            self.constellations = dict.fromkeys(self.constellations, np.zeros(0, np.complex64))
        self.constellations.update(self._probe.see(slot))

    @property
    def receiver_settings(self) -> Settings:
        """With any changes since the start."""
        return self._receiver.first._settings

    @property
    def can_change_combiner(self) -> bool:
        return "combiner" in self._receiver.first._live

    def set_combiner(self, combiner: str) -> None:
        if self._receiver.first.set_settings(combiner=combiner):
            say(f"combiner = {combiner} from here on.")

    def sample(self) -> None:
        """Add a point to the goodput, and ask for the next frame's channel."""
        counters, size = self._receiver.counters(), self._delivered()
        seconds = counters["samples"] / self.settings.sample_rate
        if seconds > self._seconds + self._least_seconds:
            rate = 8e-6 * max(size - self._bytes, 0) / (seconds - self._seconds)
            self.goodput.append((seconds, rate))
            self._outcomes.append(
                np.array([*counters["delivered_by_round"], counters["packets_dropped"]])
            )
            self._seconds, self._bytes = seconds, size
        self._wants_channel = True
        # A slow host may have passed less than a frame, which would read as a dead link.
        fresh = seconds - self._diagnosed["samples"] / self.settings.sample_rate
        if time.monotonic() > self._diagnosis_due and fresh > self._least_seconds:
            self._diagnosis_due = float("inf")
            threading.Thread(target=self._diagnose, args=(counters,)).start()

    def _diagnose(self, counters: dict[str, Any]) -> None:
        """In a thread of its own, so that the window does not freeze."""
        start, before, self._diagnosed = time.monotonic(), self._diagnosed, counters
        recent = {key: n - before[key] for key, n in counters.items() if isinstance(n, int)}
        self.findings = self._receiver.diagnose(
            failed=not recent["packets_delivered"], counters=recent
        )
        taken = time.monotonic() - start
        self._diagnosis_due = start + max(_DIAGNOSIS_SECONDS, taken / _DIAGNOSIS_SHARE)

    def shares(self) -> np.ndarray:
        """Of recent packets, those decoded in each round, and then those dropped."""
        counts = self._outcomes[-1] - self._outcomes[0]
        return np.asarray(counts / max(counts.sum(), 1))
