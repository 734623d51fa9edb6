"""Codes by name."""

from functools import lru_cache

from harqcomb.coding.base import Code
from harqcomb.coding.ldpc.from_file import FileCode
from harqcomb.coding.ldpc.nr import NrCode
from harqcomb.coding.ldpc.wimax import WimaxCode
from harqcomb.coding.turbo.ctc import CtcCode
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.code_names import code_name

_FAMILIES: dict[str, type[WimaxCode | NrCode | UmtsCode | CtcCode | FileCode]] = {
    "wimax": WimaxCode,
    "nr": NrCode,
    "umts": UmtsCode,
    "ctc": CtcCode,
    "file": FileCode,
}


def link_code(settings: Settings) -> Code:
    """The code of a link, whose rate and modulation may have a say in it."""
    return find_code(settings.code).for_link(settings.coded_bits, settings.bits_per_symbol)


def find_code(name: str) -> Code:
    """The code that the `code` setting names, such as `wimax:576:2/3A`."""
    try:
        # With its digest in the name, a file that was edited is not taken from the cache.
        pinned = code_name(name) if name.startswith("file:") else name
    except SettingsError as error:
        raise SettingsError(f"code = {name!r:.60} {error}.") from None
    return _build(pinned)


@lru_cache(maxsize=64)
def _build(name: str) -> Code:
    family, _, parameters = name.partition(":")
    if family not in _FAMILIES:
        forms = ", ".join(code.FORM for code in _FAMILIES.values())
        raise SettingsError(f"code = {name!r:.60} must be one of {forms}.")
    return _FAMILIES[family](parameters)
