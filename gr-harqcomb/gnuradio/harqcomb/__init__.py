"""GNU Radio blocks for MIMO HARQ with symbol-level combining. See docs/blocks.md."""

from gnuradio.harqcomb import companion as companion
from gnuradio.harqcomb._runtime.supervision import BlockError, run
from gnuradio.harqcomb.blocks.channel import MimoChannel
from gnuradio.harqcomb.blocks.logger import FrameLogger
from gnuradio.harqcomb.blocks.modulator import OfdmModulator
from gnuradio.harqcomb.blocks.receiver import HarqReceiver
from gnuradio.harqcomb.blocks.transmitter import HarqTransmitter
from gnuradio.harqcomb.gui.view import LinkView
from gnuradio.harqcomb.nr.receiver import NrReceiver
from gnuradio.harqcomb.nr.transmitter import NrTransmitter
from gnuradio.harqcomb.pdu.coding import PduDecoder, PduEncoder
from gnuradio.harqcomb.pdu.detection import PduCombiner, PduDetector
from gnuradio.harqcomb.radios.soapy import SoapySink, SoapySource
from gnuradio.harqcomb.radios.usrp import UsrpSink, UsrpSource
from gnuradio.harqcomb.stages.combiners import KalmanCombiner, QrCombiner
from gnuradio.harqcomb.stages.decoders import LdpcDecoder, TurboDecoder
from gnuradio.harqcomb.stages.delivery import HarqFeedback
from gnuradio.harqcomb.stages.demodulator import OfdmDemodulator
from gnuradio.harqcomb.stages.detector import MimoDetector
from gnuradio.harqcomb.stages.llr_combiner import LlrCombiner
from gnuradio.harqcomb.zmq.feedback import FeedbackSink, FeedbackSource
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
    "LinkView",
    "LlrCombiner",
    "MimoChannel",
    "MimoDetector",
    "NrReceiver",
    "NrTransmitter",
    "OfdmDemodulator",
    "OfdmModulator",
    "PduCombiner",
    "PduDecoder",
    "PduDetector",
    "PduEncoder",
    "QrCombiner",
    "Settings",
    "SettingsError",
    "SoapySink",
    "SoapySource",
    "TurboDecoder",
    "UsrpSink",
    "UsrpSource",
    "run",
]
