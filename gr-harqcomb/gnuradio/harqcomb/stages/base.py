"""What the stages of a receiver have in common."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from gnuradio.harqcomb.blocks import warm_up
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.blocks.changes import Adjustable
from gnuradio.harqcomb.blocks.frame_pdus import FrameData, FrameFormat, FramePdu
from gnuradio.harqcomb.stages.relay import Relay
from harqcomb.harq.rx.process import HarqProcess
from harqcomb.harq.rx.workspace import Workspace
from harqcomb.link.framing import Framing
from harqcomb.link.peer import Peers
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.pairings import reports_for
from harqcomb.settings.plugins import Plugin

MAX_IN_FLIGHT = 64


def staged_framing(settings: Settings | None, changes: Mapping[str, Any]) -> Framing:
    """The framing of a link that stage blocks can receive."""
    settings = live_settings(settings, changes)
    reason = ""
    if settings.adapt:
        reason = "adapt changes the size of a frame's code blocks, and a PDU's is fixed"
    elif settings.ack_groups > 1:
        reason = "ack-groups makes frames of any length, and a PDU's is fixed"
    elif settings.second_chance:
        reason = "second-chance has two detectors, and a pass's PDU does not say which it wants"
    elif settings.cancellation in ("soft", "cihic"):
        reason = f"cancel = {settings.cancel} gives the detector priors, which no PDU holds"
    elif isinstance(settings.combiner, Plugin):
        reason = "your own combiner has no stage block"
    elif settings.combiner == "stacked":
        reason = "combiner = stacked keeps every round, which no PDU of fixed size holds"
    elif detects_jointly(settings):
        reason = (
            f"rearrange = {','.join(settings.rearrange)} with combiner = {settings.combiner} "
            "searches all rounds at once, and a PDU holds one"
        )
    elif needs := reports_for(settings):
        reason = f"{needs} ties each frame to the feedback on the one before"
    if reason:
        raise SettingsError(f"{reason}, so it needs the one-block HARQ Receiver, not the stages.")
    return warm_up.receiving(settings)


class Stage(Relay, Adjustable):
    """A block that takes one PDU a frame on `in`."""

    def __init__(self, name: str, framing: Framing, takes: str) -> None:
        super().__init__(name)
        self._settings, self._layout = framing.settings, framing.transport.widest
        self._format, self._peers = FrameFormat(framing), Peers(framing)
        self._workspace = Workspace(framing.transport)
        self._add_relaying()
        self._add_input("in", lambda pdu: self._take(self._format.read(takes, pdu)))

    def _send(
        self, port: str, kind: str, frame: FramePdu, data: FrameData | None = None, **more: Any
    ) -> None:
        """Pass a frame on. more: entries of its metadata to add or change."""
        self._relay(port, self._format.draft(kind, frame, data, **more))

    def _process(self, frame: FramePdu) -> HarqProcess:
        """This stage's own state of a frame's process. Each stage uses only its part of that."""
        session = frame.said.grant.session
        peer = self._peers.get(session) or self._peers.hear(session, frame.said.start)
        return self._peers.process(peer, frame.said.grant.process)

    @abstractmethod
    def _take(self, frame: FramePdu) -> None: ...
