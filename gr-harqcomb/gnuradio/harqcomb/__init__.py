"""GNU Radio blocks for MIMO HARQ with symbol-level combining. See docs/blocks.md."""

from gnuradio.harqcomb.channel import MimoChannel
from gnuradio.harqcomb.combiners import KalmanCombiner, QrCombiner
from gnuradio.harqcomb.decoders import LdpcDecoder, TurboDecoder
from gnuradio.harqcomb.demodulator import OfdmDemodulator
from gnuradio.harqcomb.feedback import FeedbackSink, FeedbackSource
from gnuradio.harqcomb.logger import FrameLogger
from gnuradio.harqcomb.modulator import OfdmModulator
from gnuradio.harqcomb.receiver import HarqReceiver
from gnuradio.harqcomb.stages import (
    HarqFeedback,
    LlrCombiner,
    MimoDetector,
)
from gnuradio.harqcomb.supervision import BlockError, run
from gnuradio.harqcomb.transmitter import HarqTransmitter
from gnuradio.harqcomb.usrp import UsrpSink, UsrpSource
from harqcomb.settings import Settings, SettingsError

__all__ = [
    "BlockError",
    "FeedbackSink",
    "FeedbackSource",
    "FrameLogger",
    "HarqFeedback",
    "HarqReceiver",
    "HarqTransmitter",
    "KalmanCombiner",
    "LdpcDecoder",
    "LlrCombiner",
    "MimoChannel",
    "MimoDetector",
    "OfdmDemodulator",
    "OfdmModulator",
    "QrCombiner",
    "Settings",
    "SettingsError",
    "TurboDecoder",
    "UsrpSink",
    "UsrpSource",
    "run",
]
