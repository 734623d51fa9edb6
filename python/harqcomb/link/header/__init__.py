"""The frame header: all that the receiver is told about a frame. docs/formats.md has the layout."""

from collections.abc import Sequence

from harqcomb.harq.grant import Grant
from harqcomb.link.header.common import NUMBERS, START, ForeignHeaderError, distance
from harqcomb.link.header.version_1 import HeaderVersion1
from harqcomb.link.header.version_2 import HeaderVersion2
from harqcomb.settings import Settings
from harqcomb.settings.pairings import adapts_nr, reports_for
from harqcomb.waveform import make_waveform

__all__ = ["NUMBERS", "VERSION", "ForeignHeaderError", "HeaderFormat", "distance"]

VERSION = 2  # the newest


class HeaderFormat:
    """Headers of one link to bytes and back.

    A frame goes in version 1, which every release reads, unless it needs version 2.
    """

    def __init__(self, settings: Settings, sizes: Sequence[int] = ()) -> None:
        """sizes: the `header_sizes` of the link's waveform, if that is at hand."""
        self._settings = settings
        self._new = HeaderVersion2(settings, sizes or make_waveform(settings).header_sizes)
        needs_new = settings.ack_groups > 1 or adapts_nr(settings)
        self._old = None if needs_new else HeaderVersion1(settings)

    def pack(self, grant: Grant) -> bytes:
        return (self._new if grant.hop.kinds or not self._old else self._old).pack(grant)

    def unpack(self, data: bytes) -> Grant:
        settings = self._settings
        if data and not 1 <= data[0] <= VERSION:
            raise ForeignHeaderError(
                f"the transmitter uses frame format {data[0]}, "
                f"and this release reads up to {VERSION}"
            )
        if len(data) <= START.size:
            raise ForeignHeaderError("the transmitter has another number of antennas")
        if not (form := self._old if data[0] == 1 else self._new):
            raise ForeignHeaderError("the transmitter has neither ack-groups nor adapt with nr")
        grant = form.unpack(data)
        if grant.process >= settings.processes:
            raise ForeignHeaderError(f"the transmitter has over {settings.processes} processes")
        if max(grant.rounds) >= settings.rounds:
            raise ForeignHeaderError(f"the transmitter uses over {settings.rounds} rounds")
        if grant.informed and not reports_for(settings):
            raise ForeignHeaderError("the transmitter uses linear feedback or precoding")
        if grant.hop.kinds and settings.precoding != "none":
            raise ForeignHeaderError("the transmitter uses no precoding")
        return grant
