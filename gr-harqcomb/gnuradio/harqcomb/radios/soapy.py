"""gr-soapy's blocks with all that the link needs around them. See docs/soapy.md."""

import time
from typing import Any

from gnuradio.harqcomb.radios.continuous import BurstQueue
from gnuradio.harqcomb.radios.ends import RadioSink, RadioSource
from gnuradio.harqcomb.radios.soapy_device import driver_of, kind_of_bursts, open_device
from gnuradio.harqcomb.radios.timing import BurstTimer
from harqcomb.settings import Settings

_SINK = "Soapy Sink"


class SoapySink(RadioSink):
    """Sends the bursts of a HARQ Transmitter or OFDM Modulator through any SoapySDR device.

    It takes the radio's settings as keywords, and needs `device` and `frequency`.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__(open_device, "tx", settings, changes)
        block, radio, count = self._device.block, self._radio, self._channels
        kind, rate = kind_of_bursts(radio, count), self.settings.sample_rate
        self._reports_faults = kind == "timed"
        if kind == "timed":
            self._send_timed(_SINK)
        elif kind == "untimed":
            # The times only pace the bursts: gr-soapy drops one whose first write times out.
            self._wire(self, BurstTimer(count, rate, radio.lead, time.monotonic, _SINK), block)
        else:
            bursts = BurstQueue(_SINK, count, rate, radio.lead, driver_of(radio).held)
            self._wire(self, bursts, block, outlet=bursts.filler)

    def counters(self) -> dict[str, float]:
        """gr-soapy's sink reads no reports of faults, so a count of 0 would be untrue."""
        counted = super().counters()
        known = counted if self._reports_faults else ("clipped", "peak_dbfs")
        return {name: counted[name] for name in known}


class SoapySource(RadioSource):
    """A stream for each antenna of a SoapySDR device, with a `gap` tag after each reported loss.

    It takes the radio's settings as keywords, and needs `device` and `frequency`.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__(open_device, "rx", settings, changes)
        self._receive("Soapy Source")
