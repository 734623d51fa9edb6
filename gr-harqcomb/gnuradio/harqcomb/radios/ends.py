"""What the sinks and sources of all radios share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.blocks.base import Block, live_settings
from gnuradio.harqcomb.blocks.changes import (
    CHANNEL,
    RECEIVER,
    differences,
    fixed_message,
    wanted_settings,
)
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.radios.buffers import backlog_samples, piece_samples
from gnuradio.harqcomb.radios.device import Device, check_frequency_given
from gnuradio.harqcomb.radios.overflows import OverflowTagger
from gnuradio.harqcomb.radios.timing import BurstTimer
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.radio import Radio, split_radio
from harqcomb.waveform import make_waveform

#: Takes the radio's settings, tx or rx, the number of channels and the sample rate.
Opener = Callable[[Radio, str, int, float], Device]


class RadioEnd(gr.hier_block2):
    """A driver's block, and ours beside it.

    settings: with the sample rate that the radio gave. described: what was read back from it.
    """

    _inner: Block

    def __init__(
        self, opener: Opener, side: str, settings: Settings | None, changes: dict[str, Any]
    ) -> None:
        options, rest = split_radio(changes)
        settings, radio = live_settings(settings, rest), Radio(**options)
        count = getattr(settings, side)
        device = opener(radio, side, count, settings.sample_rate)
        ends = gr.io_signature(count, count, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        super().__init__(type(self).__name__, *(ends if side == "tx" else reversed(ends)))
        self.settings, self.described = replace(settings, sample_rate=device.rate), device.described
        self._device, self._radio, self._channels = device, radio, count
        self._side, self._asked = side, settings

    def set_settings(self, settings: Settings | None = None, **changes: Any) -> bool:
        """Change the frequency or the gain, also while it runs. Gives whether all was taken.

        What is refused is explained on standard error, and the radio stays as it was.
        """
        live, ignored = {"frequency", f"{self._side}_gain"}, CHANNEL | RECEIVER | {"hopping"}
        try:
            options, rest = split_radio(changes)
            radio = replace(self._radio, **options)
            check_frequency_given(radio)
            link = differences(self._asked, wanted_settings(self._asked, settings, rest))
            changed = {*differences(self._radio, radio), *link} - ignored
            for name in sorted(changed - live):
                self._inner._warn(fixed_message(name))
            if changed & live:
                self._adjust(replace(self._radio, **{name: getattr(radio, name) for name in live}))
        except SettingsError as error:
            say(f"{self._inner.name()} keeps its settings: {error}")
            return False
        return changed <= live

    def _adjust(self, radio: Radio) -> None:
        try:
            self.described.update(self._device.adjust(self._radio, radio))
        except SettingsError:
            self._device.adjust(radio, self._radio)  # a driver goes as near as it can
            raise
        self._radio = radio

    def _wire(self, first: Any, inner: Block, last: Any, outlet: Block | None = None) -> None:
        """outlet: the block that gives the inner one's output, if that is another."""
        # The inner block is kept alive once it is connected, and this keeps its owner alive too.
        self._inner, inner._owner = inner, self
        self._outlet = outlet or inner
        connect_streams(self, first, inner, self._channels)
        connect_streams(self, self._outlet, last, self._channels)

    def counters(self) -> dict[str, float]:
        return self._inner.counters()


class RadioSink(RadioEnd):
    """A stream of bursts in for each antenna."""

    def _set_gain(self, gain: float) -> None:
        self.described["tx-gain"] = [self._device.set_gain(gain)] * self._channels

    def _has_ended(self) -> bool:
        """Its input has ended, and the radio has had all of it."""
        return self._outlet._ended.is_set()

    def _send_timed(self, name: str) -> None:
        usrp, rate, lead = self._device.block, self.settings.sample_rate, self._radio.lead
        timer = BurstTimer(
            self._channels, rate, lead, lambda: usrp.get_time_now().get_real_secs(), name, usrp
        )
        self._wire(self, timer, usrp)
        self.msg_connect(usrp, "async_msgs", timer, "status")


class RadioSource(RadioEnd):
    """A stream out for each antenna, with a `gap` tag after each loss."""

    def _receive(self, name: str) -> None:
        block, rate = self._device.block, self.settings.sample_rate
        longest_burst = make_waveform(self.settings).samples
        backlog = backlog_samples(rate, longest_burst)
        if hasattr(block, "set_recv_timeout"):
            # gr-uhd starts several channels by a timed command, 0.1 s ahead. With its usual
            # time-out it would give up waiting, and the scheduler would sleep through the start.
            block.set_recv_timeout(1.0, False)
        block.set_max_noutput_items(piece_samples(rate, longest_burst))
        for port in range(self._channels):
            block.set_min_output_buffer(port, backlog)
        self._tagger = OverflowTagger(
            self._channels, rate, backlog, name, stamped=self._device.stamped, source=block
        )
        self._wire(block, self._tagger, self)

    def finish(self) -> None:
        """End the streams, so that the receiver delivers what it holds and the flowgraph ends."""
        self._tagger.finish()
