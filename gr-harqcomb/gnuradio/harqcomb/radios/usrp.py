"""gr-uhd's blocks with all that the link needs around them. See docs/usrp.md."""

from typing import Any

from gnuradio.harqcomb.radios.ends import RadioSink, RadioSource
from gnuradio.harqcomb.radios.uhd_device import open_device
from harqcomb.settings import Settings


class UsrpSink(RadioSink):
    """Sends the bursts of a HARQ Transmitter or OFDM Modulator, timed, on all antennas at once.

    It takes the radio's settings as keywords, and needs `frequency`. usrp: gr-uhd's own block.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__(open_device, "tx", settings, changes)
        self.usrp = self._device.block
        self._send_timed("USRP Sink")


class UsrpSource(RadioSource):
    """A stream for each antenna, all started at one instant, with a `gap` tag after each loss.

    It takes the radio's settings as keywords, and needs `frequency`. usrp: gr-uhd's own block.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__(open_device, "rx", settings, changes)
        self.usrp = self._device.block
        self._receive("USRP Source")
