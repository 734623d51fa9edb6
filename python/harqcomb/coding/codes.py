"""Codes by name."""

from functools import lru_cache

from harqcomb.coding.base import ChannelCode
from harqcomb.coding.ldpc.from_file import FileCode
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.coding.ldpc.wimax import WimaxCode
from harqcomb.coding.turbo.ctc import CtcCode
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.settings import Settings
from harqcomb.settings.code_names import code_name, standard_name
from harqcomb.settings.values import checked

_FAMILIES: dict[str, type[WimaxCode | NrCode | UmtsCode | CtcCode | FileCode]] = {
    "wimax": WimaxCode,
    "nr": NrCode,
    "umts": UmtsCode,
    "ctc": CtcCode,
    "file": FileCode,
}


def link_code(settings: Settings) -> ChannelCode:
    """The code of a link, whose rate and modulation may have a say in it."""
    return find_code(settings.code).for_link(settings.coded_bits, settings.bits_per_symbol)


def find_code(name: str) -> ChannelCode:
    """The code that the `code` setting names, such as `wimax:576:2/3A`."""
    # With its digest in the name, a file that was edited is not taken from the cache.
    return _build(checked("code", name, code_name if name.startswith("file:") else standard_name))


@lru_cache(maxsize=64)
def _build(name: str) -> ChannelCode:
    family, _, parameters = name.partition(":")
    return _FAMILIES[family](parameters)
