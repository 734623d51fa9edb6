"""Media for links whose receiver feeds back channel output, state or quality."""

import numpy as np

from harqcomb.channel.noise import branch
from harqcomb.channel.vectors import VectorChannel
from harqcomb.combining.linear_feedback.mixing import Mixing
from harqcomb.harq.adaptation.ladder import Ladder, shortest_frame
from harqcomb.harq.reports.cells import Cells, bare_cells
from harqcomb.harq.reports.ends import Follower, Shaper
from harqcomb.harq.reports.fields import Reader
from harqcomb.harq.reports.report import Report, ReportFormat
from harqcomb.harq.reports.reporter import Posteriors, Reporter
from harqcomb.harq.reports.state import StateFormat
from harqcomb.link.framing import Frame
from harqcomb.link.header import Header
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.settings.groups.link import UNQUANTISED
from harqcomb.sim.media import BareMedium, Carried, Hops, WaveformMedium, side_by_side
from harqcomb.simd import Bytes, Complex, Integers, Mask


class BareLoop(BareMedium):
    """Bare vectors. As in the paper, a precoder knows the channel that its frame will meet."""

    def __init__(
        self, settings: Settings, seed: np.random.SeedSequence, most_links: int = 64
    ) -> None:
        super().__init__(settings, seed, most_links)
        layout = self.layout
        cells = bare_cells(layout, settings)
        self._format = ReportFormat(settings, layout, Cells(cells, None))
        self._state = None if settings.precoding == "none" else StateFormat(settings, cells)
        self._reporter = Reporter(self._format, np.random.default_rng(branch(seed, 2)))
        self._shaping = self._format.plain
        self._report: Report | None = None
        self._silence = np.zeros((settings.tx, layout.vectors), np.complex64)
        owners = np.minimum(np.arange(layout.grid[1]) // layout.length, self.links - 1)
        self._owners = np.tile(owners.astype(np.uint32), (layout.layers, 1))
        # Lemma 1 holds the power by itself, but not once outputs are quantised or selected.
        self._limits = settings.feedback_bits != UNQUANTISED or settings.feedback_share < 1
        #: (layers, vectors): what the last frame gave the precoder or the antennas.
        self.sent = self._silence

    def carry(self, process: int, packets: Integers, rounds: Integers, payloads: Bytes) -> Carried:
        form, report, layout = self._format, self._report, self.layout
        transmission = side_by_side(layout, packets, rounds)
        self._shaping = form.shaping(report, self._shaping, rounds) if report else form.plain
        signal = np.zeros(layout.grid, np.complex64)
        signal[:, : layout.vectors] = self._shaping.apply(layout.encode(payloads, transmission))
        gains = self._gains(signal[:, : layout.vectors], rounds)
        self.sent = signal[:, : layout.vectors] * gains.repeat(layout.length)
        # The channel and the noise come first, and the signal is added once it is precoded.
        seen = self._channel.transmit(self._silence)
        if self._state:
            seen = self._state.read(Reader(self._state.pack(seen))).see_through(seen)
        seen = Mixing(gains[None, None], self._owners).see_through(seen, signal)
        return transmission, self._reporter.undo(transmission, seen, report is not None)

    def _gains(self, signal: Complex, rounds: Integers) -> Complex:
        """(links,): as on the air, a retransmission that is too strong is scaled down."""
        gains = np.ones(self.links, np.complex64)
        if self._limits and self._shaping.code:
            again = (rounds > 0).any(axis=1)
            gains[again] = np.maximum(self._format.power(signal, self.links), 1)[again] ** -0.5
        return gains

    def answer(self, process: int, failed: Mask, posteriors: Posteriors) -> int:
        """Report on the frame just carried. Gives the bits fed back for it, over all links."""
        data = self._reporter.report(failed, posteriors, b"")
        self._report = self._format.read(data) if data else None
        return 8 * (len(data) + (self._state.size if self._state else 0))


class WaveformLoop(WaveformMedium):
    """As on the air, a precoder is from the process's last frame: one round trip old."""

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        super().__init__(settings, seed)
        assert self._framing.reports
        self._format = self._framing.reports
        self._shapers = [Shaper(self._format) for _ in range(self.processes)]
        self._followers = [Follower(self._format) for _ in range(self.processes)]

    def _send(self, frame: Frame) -> Carried:
        process = frame.header.process
        frame = frame.shaped_by(self._shapers[process])
        carried = super()._send(frame)
        if carried is None:
            return None
        transmission, seen = carried
        if frame.shaped and self._format.settings.csi == "perfect":
            seen.channel[:] *= frame.shaped.gain
        undone = self._followers[process].undo(frame.header, seen)
        return None if undone is None else (transmission, undone)

    def answer(self, process: int, failed: Mask, posteriors: Posteriors) -> int:
        """As `BareLoop.answer`."""
        data = self._followers[process].report(failed, posteriors)
        self._shapers[process].report = self._format.read(data) if data else None
        return 8 * len(data)


class AdaptiveBare:
    """One link of bare vectors, whose frame holds a whole number of blocks of every choice."""

    links = processes = 1

    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        self.ladder = Ladder(settings, shortest_frame(settings))
        self.uses = self.ladder.widest.vectors
        self._channel = VectorChannel(settings, 1, self.uses, seed)
        self._hops = Hops(settings, self.ladder.widest, 1)

    def hear(self, frame: Frame) -> tuple[Header, Observation]:
        symbols = self.ladder.encode(frame.header, frame.payloads)
        hopped = self._hops.apply(symbols, np.array([frame.header.rounds]))
        return frame.header, self._hops.undo(self._channel.transmit(hopped))


class AdaptiveWaveform(WaveformMedium):
    def __init__(self, settings: Settings, seed: np.random.SeedSequence) -> None:
        super().__init__(settings, seed)
        assert self._framing.ladder
        self.ladder = self._framing.ladder


def make_loop(
    settings: Settings, seed: np.random.SeedSequence, most_links: int = 64
) -> BareLoop | WaveformLoop:
    if settings.waveform == "none":
        return BareLoop(settings, seed, most_links)
    return WaveformLoop(settings, seed)
