"""Link adaptation: the sender's choice of streams, and of an MCS for each new packet.

A fixed target for first-round errors wastes what HARQ offers: on a MIMO channel a second round
can more than double what gets through. So the MCS is the one with the most expected goodput
over all rounds, and an outer loop keeps the errors at what that expectation assumes.
"""

from harqcomb.harq.transport import Transport
from harqcomb.harq.tx.adaptation.nr import NrAdaptation
from harqcomb.harq.tx.adaptation.policy import LinkAdaptation
from harqcomb.harq.tx.adaptation.wimax import WimaxAdaptation
from harqcomb.settings.pairings import adapts_nr

__all__ = ["LinkAdaptation", "make_adaptation"]


def make_adaptation(transport: Transport, prefix_bytes: int) -> LinkAdaptation | None:
    """None for a link with one MCS. prefix_bytes: those of a packet that carry no user data."""
    if transport.is_fixed:
        return None
    if adapts_nr(transport.settings):
        return NrAdaptation(transport, prefix_bytes)
    return WimaxAdaptation(transport)
