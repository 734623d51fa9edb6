"""Cells: sets of vectors with much the same channel, which share the matrices of a report."""

from typing import NamedTuple

import numpy as np

from harqcomb.harq.layout import Layout
from harqcomb.settings import Settings
from harqcomb.simd import Integers

_SYMBOLS = 18  # OFDM symbols of one subcarrier
_NEIGHBOURS = 8  # bare vectors, which lie side by side in frequency


class Cells(NamedTuple):
    """The cell of each vector, (vectors,) and numbered from 0, for the code and the precoder.

    precoder: None if reports carry no channel state.
    """

    code: Integers
    precoder: Integers | None


def ofdm_cells(layout: Layout, settings: Settings, vectors: int) -> Cells:
    """vectors: in a frame. A precoder is for a later frame, so one serves a whole subcarrier."""
    per_symbol = vectors // settings.frame_symbols
    symbol, subcarrier = np.divmod(np.arange(layout.vectors), per_symbol)
    code = symbol // _SYMBOLS * per_symbol + subcarrier
    return Cells(code, None if settings.precoding == "none" else subcarrier)


def bare_cells(layout: Layout, settings: Settings) -> Integers:
    """For links side by side, each of one block. No cell spans two of them."""
    sizes = {"iid": 1, "block": layout.length, "awgn": layout.length}
    size = sizes.get(settings.channel, _NEIGHBOURS)
    link, vector = np.divmod(np.arange(layout.vectors), layout.length)
    return link * -(-layout.length // size) + vector // size
