"""Both ends of `loopback --radio`, on one device."""

import argparse
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any

from gnuradio import gr
from gnuradio.harqcomb.flowgraphs import connect_streams
from gnuradio.harqcomb.radios.soapy_device import driver_of
from harqcomb.cli import radio
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.radio import Radio, StreamRefusedError

_START_SECONDS = 5.0
_TAIL_SECONDS = 0.3  # for the last burst to pass the radio's buffers, both ways


class OneRadio:
    """A radio's sink and source. They serve one flowgraph after another.

    settings: with the sample rate that the radio gave.
    """

    def __init__(self, args: argparse.Namespace, settings: Settings) -> None:
        radio.check_is_radio(args)
        if not driver_of(Radio(**radio.radio_options(args))).duplex:
            raise SettingsError(
                f"{args.radio} cannot send and receive at once. Use tx and rx, on two radios."
            )
        self.sink = radio.open_sink(args, settings)
        try:
            self.source = radio.open_source(args, self.sink.settings)
        except StreamRefusedError as error:
            if settings.tx == settings.rx:
                raise
            advice = "One B210 takes antennas = 1x1 or 2x2, but not 2x1 or 1x2."
            raise StreamRefusedError(f"{error} {advice}") from None
        self.settings, self._sent_at = self.source.settings, math.inf

    def connect(self, graph: gr.top_block, transmitter: Any, receiver: Any) -> None:
        connect_streams(graph, transmitter, self.sink, self.settings.tx)
        connect_streams(graph, self.source, receiver, self.settings.rx)
        self._sent_at = math.inf

    def once_listening(self, pdus: Iterable[bytes]) -> Iterator[bytes]:
        """A radio starts to receive later than it could send, and would miss the first frames."""
        self.source._tagger.flowing.wait(_START_SECONDS)
        yield from pdus

    def watch(self) -> bool:
        """Ends the received streams after the last burst. True if the flowgraph must be stopped,
        because the radio gives no samples to end."""
        now = time.monotonic()
        if self.sink._has_ended():
            self._sent_at = min(self._sent_at, now)
        if now - self._sent_at > _TAIL_SECONDS + self.sink._radio.lead:
            self.source.finish()
        return now - self._sent_at > _START_SECONDS + self.sink._radio.lead

    @property
    def described(self) -> dict[str, Any]:
        return self.sink.described | self.source.described

    def counters(self) -> dict[str, Any]:
        """Those of both directions. `clipped` and `peak_dbfs` are of the received samples."""
        sent = self.sink.counters()
        return sent | {"tx_clipped": sent["clipped"]} | self.source.counters()
