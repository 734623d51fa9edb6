"""The bounded pool of processes, and how much memory a receiver may take."""

from collections.abc import Callable
from typing import Generic, TypeVar

from harqcomb.harq.rx.symbol_buffer import combines_symbols, llr_depth
from harqcomb.harq.transport import Transport
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.groups.link import detects_jointly
from harqcomb.settings.pairings import reports_for

MAX_BYTES = 2 << 30
_FLOATS_PER_BIT = 14  # in symbols, likelihoods, the decoder's input and output, and their copies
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


def check_memory(transport: Transport, processes: int) -> None:
    """Refuse a receiver that would pass the limit, before making any of its buffers."""
    if (needed := receiver_bytes(transport, processes)) > MAX_BYTES:
        raise SettingsError(
            f"these settings need {needed >> 20} MB of soft buffers and working memory, and the "
            f"limit is {MAX_BYTES >> 20} MB. Use fewer antennas, processes or rounds, or a shorter "
            "code or frame."
        )


def fits_in_memory(transport: Transport, processes: int) -> bool:
    return receiver_bytes(transport, processes) <= MAX_BYTES


def sets_that_fit(transport: Transport, processes: int) -> int:
    """For how many senders a receiver has room, with so many processes each. It is at least 1."""
    working = receiver_bytes(transport, 0)
    return max((MAX_BYTES - working) // (receiver_bytes(transport, processes) - working), 1)


def receiver_bytes(transport: Transport, processes: int) -> int:
    """The most that a receiver holds at once: what each process keeps, and one frame's work."""
    settings, layout = transport.settings, transport.by_bits[max(transport.by_bits)]
    belief, bits = layout.layers * (layout.layers + 2), layout.layers * layout.bits_per_symbol
    observation = 2 * settings.rx * (layout.layers // settings.rank) * (layout.layers + 1)
    beliefs = settings.rounds if detects_jointly(settings) else int(combines_symbols(settings))
    smaller = sum(transport.by_bits) - layout.bits_per_symbol
    llrs = llr_depth(transport) * bits + smaller * layout.layers
    kept = (beliefs + settings.refine) * belief + llrs
    passing = _working_beliefs(settings) * belief + 2 * observation + _FLOATS_PER_BIT * bits
    if settings.combiner == "stacked":
        in_step = settings.streams == 1 or settings.bundling or settings.blanking
        kept += (settings.rounds if in_step else settings.restart) * (
            observation + 2 * layout.layers
        )
    if settings.cancellation in ("soft", "cihic") or reports_for(settings):
        passing += _FLOATS_PER_BIT * bits
    if reports_for(settings) or settings.rearrange:
        passing += 2 * observation
    return 4 * transport.vectors * (kept * processes + passing)


def _working_beliefs(settings: Settings) -> int:
    """What detection and cancellation take, in units of one belief. A triangle R is two."""
    by_detector = {"lmmse": 0, "zf": 0, "ep": 2, "ml": 3, "qrm": 3, "mcmc": 7, "qrmc": 7}
    count = by_detector.get(settings.detector, 4) + 3 * settings.second_chance
    count += {"cshic": 1, "cihic": 2}.get(settings.cancellation, 0) + bool(settings.refine)
    if detects_jointly(settings):
        return max(count, 9) * settings.rounds
    count += 3 * bool(reports_for(settings)) + 6 * (settings.combiner == "stacked")
    return count + (not combines_symbols(settings))
