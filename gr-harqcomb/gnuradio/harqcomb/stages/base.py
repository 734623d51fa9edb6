"""What the stages of a receiver have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import Block, live_settings
from gnuradio.harqcomb.blocks.frame_pdus import FrameFormat, FramePdu
from harqcomb.harq.rx.symbol_buffer import combines_symbols
from harqcomb.link.framing import Framing
from harqcomb.observation import Observation
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.pairings import reports_for
from harqcomb.settings.plugins import Plugin
from harqcomb.simd import Complex

MAX_IN_FLIGHT = 64


def staged_framing(settings: Settings | None, changes: Mapping[str, Any]) -> Framing:
    """The framing of a link that stage blocks can receive."""
    settings = live_settings(settings, changes)
    reason = ""
    if settings.adapt:
        reason = "adapt changes the size of a frame's code blocks, and a PDU's is fixed"
    elif settings.cancellation not in ("none", "decoded", "crc"):
        reason = f"cancel = {settings.cancel} takes undecoded bits back to the detector"
    elif settings.cancellation != "none" and not combines_symbols(settings):
        reason = f"cancel = {settings.cancel} has no combiner stage to act in"
    elif isinstance(settings.combiner, Plugin):
        reason = "your own combiner has no stage block"
    elif settings.refine:
        reason = f"refine = {settings.refine} detects earlier frames again after decoding"
    elif settings.combiner == "stacked":
        reason = "combiner = stacked keeps every round, which no PDU of fixed size holds"
    elif detects_jointly(settings):
        reason = (
            f"rearrange = {','.join(settings.rearrange)} with combiner = {settings.combiner} "
            "searches all rounds at once, and a PDU holds one"
        )
    elif settings.waveform != "ofdm":
        reason = f"waveform = {settings.waveform} is not what the OFDM Demodulator receives"
    elif needs := reports_for(settings):
        reason = f"{needs} ties each frame to the feedback on the one before"
    if reason:
        raise SettingsError(f"{reason}, so it needs the one-block HARQ Receiver, not the stages.")
    return warm_up.receiving(settings)


class Stage(Block):
    """A block that takes one PDU a frame on `in`."""

    def __init__(self, name: str, framing: Framing, takes: str) -> None:
        super().__init__(name)
        self._settings, self._layout = framing.settings, framing.layout
        self._format = FrameFormat(framing)
        self._add_input("in", lambda pdu: self._take(self._format.read(takes, pdu)))

    @cached_property
    def _seen(self) -> Observation:
        return Observation.zeros(self._layout.vectors, self._settings.rx, self._layout.layers)

    def _observation(self, matrices: Complex) -> Observation:
        """The data of an `observation` PDU. The next call overwrites the result."""
        self._seen.load_matrices(matrices)
        return self._seen

    @abstractmethod
    def _take(self, frame: FramePdu) -> None: ...
