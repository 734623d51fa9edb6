"""Measurements and findings as phrases, for the commands and the window."""

from collections.abc import Iterable

from harqcomb.link.diagnosis.finding import Finding


def signal_in_words(snr: float, sinr: float, cfo: float) -> str:
    spoiled = f", {sinr:.1f} dB with interference" * (snr - sinr >= 0.1)
    return f"SNR {snr:.1f} dB{spoiled}, carrier offset {round(cfo)} Hz"


def in_words(findings: Iterable[Finding]) -> str:
    """As sentences that go on from a colon."""
    texts = [each.text for each in findings]
    return " ".join(texts[:1] + [text[0].upper() + text[1:] for text in texts[1:]])
