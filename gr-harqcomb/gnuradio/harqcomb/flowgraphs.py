"""The wiring that the commands share."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb.blocks.base import Block
from gnuradio.harqcomb.blocks.outputs import Deliver
from gnuradio.harqcomb.blocks.receiver import HarqReceiver
from gnuradio.harqcomb.stages.combiners import KalmanCombiner, QrCombiner
from gnuradio.harqcomb.stages.decoders import decoder_for
from gnuradio.harqcomb.stages.delivery import HarqFeedback
from gnuradio.harqcomb.stages.demodulator import OfdmDemodulator
from gnuradio.harqcomb.stages.detector import MimoDetector
from gnuradio.harqcomb.stages.llr_combiner import LlrCombiner
from harqcomb.harq.grant import Slot
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.link.diagnosis import Finding, Monitor, Stored, diagnose
from harqcomb.settings import Settings


def connect_streams(graph: gr.top_block, source: Any, sink: Any, count: int) -> None:
    for port in range(count):
        graph.connect((source, port), (sink, port))


class ReceivingEnd:
    """The one-block receiver or the stages, added to a flowgraph.

    first: the block that takes the streams. last: the block with `pdus` and `feedback`.
    monitor: what is kept of the signal for a diagnosis.
    """

    def __init__(
        self,
        graph: gr.top_block,
        settings: Settings,
        deliver: Deliver | None,
        *,
        stages: bool,
        workers: int | str | None = "auto",
    ) -> None:
        self.first: HarqReceiver | OfdmDemodulator
        self.last: HarqReceiver | HarqFeedback
        if stages:
            self._add_stages(graph, settings, deliver)
        else:
            self.first = self.last = HarqReceiver(settings, deliver=deliver, workers=workers)
            self._chain: list[Block] = [self.first]
        self._add_monitor(settings)

    @classmethod
    def around(cls, receiver: HarqReceiver) -> "ReceivingEnd":
        """Of a receiver that is in a flowgraph already, and may be running."""
        end = cls.__new__(cls)
        end.first = end.last = receiver
        end._chain = [receiver]
        end._add_monitor(receiver._settings)
        return end

    def _add_monitor(self, settings: Settings) -> None:
        self.monitor = monitor = Monitor(settings)
        self.watch(lambda slot: monitor.add_burst(slot.measured))
        self.first._sample_watchers.append(monitor.add_samples)

    def _add_stages(self, graph: gr.top_block, settings: Settings, deliver: Deliver | None) -> None:
        self.first, self.last = OfdmDemodulator(settings), HarqFeedback(settings, deliver=deliver)
        decoder = decoder_for(settings)(settings)
        chain = [self.first, MimoDetector(settings), LlrCombiner(settings), decoder, self.last]
        if combines_symbols(settings):
            combiner = QrCombiner if settings.combiner == "qr" else KalmanCombiner
            chain.insert(1, combiner(settings))
        graph.msg_connect(decoder, "verdict", chain[1], "verdict")
        for source, sink in pairwise(chain):
            graph.msg_connect(source, "out", sink, "in")
        graph.msg_connect(self.last, "verdict", self.first, "verdict")
        self._chain = chain

    @property
    def answered(self) -> int:
        """Frames for which feedback has left."""
        return self.last._answered

    @property
    def mismatch(self) -> str:
        return self.first.mismatch

    def watch(self, watcher: Callable[[Slot], None]) -> None:
        """Have a function shown each frame, in the thread of the first block."""
        self.first._watchers.append(watcher)

    def diagnose(
        self,
        *,
        failed: bool,
        stored: Stored | None = None,
        counters: Mapping[str, Any] | None = None,
    ) -> list[Finding]:
        """From any thread. counters: those of the time in question, by default the whole run."""
        counted = counters or self.counters()
        return diagnose(self.monitor, counted, failed=failed, mismatch=self.mismatch, stored=stored)

    def has_answered(self, samples: int) -> bool:
        """Whether this many samples have come, and feedback has left for every frame in them."""
        if self.first._consumed != samples:
            return False
        return isinstance(self.first, HarqReceiver) or self.first._published == self.answered

    def counters(self) -> dict[str, Any]:
        malformed = sum(block._malformed for block in self._chain)
        return self.first.counters() | self.last.counters() | {"malformed": malformed}
