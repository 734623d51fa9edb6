"""The protocol's receiving end with made-up verdicts, in place of a signal."""

from harqcomb.harq.grant import Verdict


def accept(link, delivery, grant, passed=None, payloads=None, cqi=b""):
    """passed: (blocks, streams), or anything that broadcasts to it; None for a poll."""
    transmission, verdict = link.transport.transmission(grant), None
    if passed is not None:
        verdict = Verdict(passed & transmission.active, payloads, cqi)
    return delivery.accept(delivery.peers.hear(grant.session), grant, transmission, verdict)
