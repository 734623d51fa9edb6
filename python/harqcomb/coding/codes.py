"""Codes by name."""

from functools import lru_cache

from harqcomb.coding.base import Code
from harqcomb.coding.ldpc.wimax import WimaxCode
from harqcomb.coding.turbo.ctc import CtcCode
from harqcomb.coding.turbo.umts import UmtsCode
from harqcomb.settings import SettingsError

_FAMILIES: dict[str, type[WimaxCode | UmtsCode | CtcCode]] = {
    "wimax": WimaxCode,
    "umts": UmtsCode,
    "ctc": CtcCode,
}


@lru_cache(maxsize=64)
def find_code(name: str) -> Code:
    """The code that the `code` setting names, such as `wimax:576:2/3A`."""
    family, _, parameters = name.partition(":")
    if family not in _FAMILIES:
        forms = ", ".join(code.FORM for code in _FAMILIES.values())
        raise SettingsError(f"code = {name!r:.60} must be one of {forms}.")
    return _FAMILIES[family](parameters)
