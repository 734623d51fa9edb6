"""The bounded pool of per-process buffers."""

from collections.abc import Callable
from typing import Generic, TypeVar

from harqcomb.harq.layout import Layout
from harqcomb.harq.symbol_buffer import combines_symbols, llr_depth
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import detects_jointly

MAX_BYTES = 2 << 30
T = TypeVar("T")


class Pool(Generic[T]):
    """One buffer for each process, made on first use and then reused for every later packet."""

    def __init__(self, size: int, make: Callable[[], T]) -> None:
        self._size, self._make = size, make
        self._buffers: dict[int, T] = {}

    def __getitem__(self, process: int) -> T:
        if process not in self._buffers:
            if not 0 <= process < self._size:
                raise ValueError(f"process {process} is outside the pool of {self._size}")
            self._buffers[process] = self._make()
        return self._buffers[process]

    def fill(self) -> None:
        """Make them all now."""
        self._buffers = {process: self[process] for process in range(self._size)}


def check_memory(settings: Settings, layout: Layout, processes: int) -> None:
    """Refuse a receiver whose buffers would pass the limit, before making any of them."""
    beliefs = settings.rounds if detects_jointly(settings) else combines_symbols(settings)
    beliefs += settings.refine
    floats = beliefs * layout.layers * (layout.layers + 2)
    floats += llr_depth(settings, layout) * layout.layers * layout.bits_per_symbol
    needed = 4 * floats * layout.vectors * processes
    if needed > MAX_BYTES:
        raise SettingsError(
            f"these settings need {needed >> 20} MB of soft buffers, and the limit is "
            f"{MAX_BYTES >> 20} MB. Use fewer processes or rounds, or a shorter frame."
        )
