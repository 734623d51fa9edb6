"""gr-uhd's blocks with all that the link needs around them. See docs/usrp.md."""

from dataclasses import replace
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb.blocks.base import live_settings
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.radios.device import open_device
from gnuradio.harqcomb.radios.intake import Intake, backlog_samples
from gnuradio.harqcomb.radios.timing import BurstTimer
from harqcomb.settings import Settings
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.waveform import make_waveform

_PIECE_SECONDS = 0.005


class _Usrp(gr.hier_block2):
    """settings: with the sample rate that the radio gave. described: what was read back from it.
    usrp: gr-uhd's own block."""

    _inner: BurstTimer | Intake

    def __init__(self, side: str, settings: Settings | None, changes: dict[str, Any]) -> None:
        options, rest = split_radio(changes)
        settings, radio = live_settings(settings, rest), Radio(**options)
        count = getattr(settings, side)
        device = open_device(radio, side, count, settings.sample_rate)
        ends = gr.io_signature(count, count, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        super().__init__(type(self).__name__, *(ends if side == "tx" else reversed(ends)))
        self.settings = replace(settings, sample_rate=device.rate)
        self.usrp, self.described, self._radio = device.block, device.described, radio

    def _wire(self, first: Any, inner: BurstTimer | Intake, last: Any, count: int) -> None:
        # The inner block is kept alive once it is connected, and this keeps its owner alive too.
        self._inner, inner._owner = inner, self
        connect_streams(self, first, inner, count)
        connect_streams(self, inner, last, count)

    def counters(self) -> dict[str, float]:
        return self._inner.counters()


class UsrpSink(_Usrp):
    """Sends the bursts of a HARQ Transmitter or OFDM Modulator, timed, on all antennas at once.

    It takes the radio's settings as keywords, and needs `frequency`.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__("tx", settings, changes)
        usrp, count, rate = self.usrp, self.settings.tx, self.settings.sample_rate
        timer = BurstTimer(
            count, rate, self._radio.lead, lambda: usrp.get_time_now().get_real_secs()
        )
        self._wire(self, timer, usrp, count)
        self.msg_connect(usrp, "async_msgs", timer, "status")


class UsrpSource(_Usrp):
    """A stream for each antenna, all started at one instant, with a `gap` tag after each loss.

    It takes the radio's settings as keywords, and needs `frequency`.
    """

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        super().__init__("rx", settings, changes)
        count, rate = self.settings.rx, self.settings.sample_rate
        burst = make_waveform(self.settings).samples
        backlog = backlog_samples(rate, burst)
        # gr-uhd starts several channels by a timed command, 0.1 s ahead. With its usual time-out
        # it would give up waiting for that, and the scheduler would then sleep through the start.
        self.usrp.set_recv_timeout(1.0, False)
        # A call to Python for each of the radio's packets would cost more than the receiver.
        # A piece of more than a frame would hold its feedback up.
        self.usrp.set_max_noutput_items(max(min(round(_PIECE_SECONDS * rate), burst), 2048))
        for port in range(count):
            self.usrp.set_min_output_buffer(port, backlog)
        self._intake = Intake(count, rate, backlog)
        self._wire(self.usrp, self._intake, self, count)

    def finish(self) -> None:
        """End the streams, so that the receiver delivers what it holds and the flowgraph ends."""
        self._intake.finish()
