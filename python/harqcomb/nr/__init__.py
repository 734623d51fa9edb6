"""The shared channels of 5G NR, PUSCH and PDSCH, on the HARQ receiver. See docs/nr.md."""

from harqcomb.nr.capture import decode
from harqcomb.nr.grant import NrGrant
from harqcomb.nr.ofdm import Carrier
from harqcomb.nr.receiver import NrResult, SlotReceiver
from harqcomb.nr.transmitter import transmit

__all__ = ["Carrier", "NrGrant", "NrResult", "SlotReceiver", "decode", "transmit"]
