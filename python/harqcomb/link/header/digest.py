"""The digest of all the settings on which the two ends of a link must agree."""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from harqcomb.harq.layout import vectors_per_block
from harqcomb.harq.mcs import code_family
from harqcomb.link.header.common import described_code
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import BITS_PER_SYMBOL
from harqcomb.settings.pairings import adapts_nr

DIGEST_BYTES = 3
_OFDM_ONLY = "fft-size", "prefix", "allocation", "band"
# Values to try when a digest differs, so that the message can name the setting.
_NUMBERS = {"ack-groups": range(1, 123), "frame-symbols": range(1, 1025), "prefix": range(513)}
_CHOICES: dict[str, tuple[object, ...]] = {
    "modulation": tuple(BITS_PER_SYMBOL),
    "adapt": (False, True),
    "arq": ("single", "per-antenna"),
    "retransmit": ("chase", "ir", "full-ir", "linear-feedback"),
    "interleave": (False, True),
    "band": ("standard", "wide"),
}


def _description(settings: Settings) -> dict[str, object]:
    code = [settings.modulation, *described_code(settings)]
    if adapts_nr(settings):
        code[:3] = "adapt", "nr", vectors_per_block(settings)
    elif settings.adapt:
        code[:3] = "adapt", code_family(settings)
    names = ["ack-groups", "waveform", "frame-symbols"]
    names += _OFDM_ONLY if settings.waveform == "ofdm" else ()
    values = {name: getattr(settings, name.replace("-", "_")) for name in names}
    return {"code": " ".join(map(str, code)), "tx": settings.tx} | values


def _digest(description: dict[str, object]) -> bytes:
    text = " ".join(map(str, description.values()))
    return zlib.crc32(text.encode()).to_bytes(4, "little")[:DIGEST_BYTES]


def link_digest(settings: Settings) -> bytes:
    return _digest(_description(settings))


def _neighbours(settings: Settings) -> Iterator[tuple[str, object, bytes]]:
    """Links that differ in one setting: its name, its value there, and their digest."""
    ours = _description(settings)
    for name, numbers in _NUMBERS.items():
        yield from ((name, each, _digest(ours | {name: each})) for each in numbers)
    for name, values in _CHOICES.items():
        for value in values:
            changes: dict = {name: value}
            try:
                yield name, value, link_digest(replace(settings, **changes))
            except SettingsError:
                continue


@lru_cache(maxsize=2)
def _known_differences(settings: Settings) -> dict[bytes, tuple[str, object]]:
    return {digest: (name, value) for name, value, digest in _neighbours(settings)}


def difference(settings: Settings, theirs: bytes) -> str:
    """Why a transmitter's digest is not that of these settings."""
    if found := _known_differences(settings).get(theirs):
        name, value = found
        ours = getattr(settings, name.replace("-", "_"))
        return f"the transmitter's {name} is {str(value).lower()}, not {str(ours).lower()}"
    return (
        "the transmitter's code, coded-bits, rearrange or what it has fed back differs, "
        "or more than one setting does"
    )
