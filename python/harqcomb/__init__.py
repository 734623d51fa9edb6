"""Real-time MIMO HARQ with symbol-level combining. The blocks are in `gnuradio.harqcomb`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from harqcomb.settings import Settings, SettingsError
from harqcomb.version import __version__

if TYPE_CHECKING:
    from harqcomb.combining.combiners import KalmanCombiner, QrCombiner, StackedCombiner
    from harqcomb.library.code import Code
    from harqcomb.library.constellation import Constellation
    from harqcomb.library.detector import Detector
    from harqcomb.sim.plotting import plot
    from harqcomb.sim.results import Results
    from harqcomb.sim.simulate import simulate

__all__ = [
    "Code",
    "Constellation",
    "Detector",
    "KalmanCombiner",
    "QrCombiner",
    "Results",
    "Settings",
    "SettingsError",
    "StackedCombiner",
    "__version__",
    "plot",
    "simulate",
]

# Imported on first use, so that a command pays only for what it needs.
_HOMES = {
    "Code": "library.code",
    "Constellation": "library.constellation",
    "Detector": "library.detector",
    "KalmanCombiner": "combining.combiners",
    "QrCombiner": "combining.combiners",
    "StackedCombiner": "combining.combiners",
    "plot": "sim.plotting",
    "Results": "sim.results",
    "simulate": "sim.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
