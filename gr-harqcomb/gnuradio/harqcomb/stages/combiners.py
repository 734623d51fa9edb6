"""The stages that combine the rounds of a packet symbol by symbol."""

from typing import Any

from gnuradio.harqcomb.stages.base import staged_framing
from gnuradio.harqcomb.stages.passes import CombiningStage
from harqcomb.combining.triangular import TriangularBelief
from harqcomb.harq.rx.base import Pass
from harqcomb.settings import Settings, SettingsError


class _SymbolCombiner(CombiningStage):
    """An `observation` in on `in`, a `belief` out on `out`.

    With `cancel`, the `verdict` holds the decoded blocks, and may ask for the frame's belief again.
    """

    _COMBINER: str
    _TITLE: str

    def __init__(self, settings: Settings | None = None, **changes: Any) -> None:
        framing = staged_framing(settings, changes)
        if framing.settings.combiner != self._COMBINER:
            raise SettingsError(
                f"the {self._TITLE} needs combiner = {self._COMBINER}, "
                f"not {framing.settings.combiner}."
            )
        super().__init__(self._TITLE, framing, "observation", "belief", waits=True)

    def _result(self, step: Pass) -> TriangularBelief:
        assert isinstance(step.symbols.belief, TriangularBelief)
        return step.symbols.belief.copy()


class KalmanCombiner(_SymbolCombiner):
    """Park, "Kalman Filtering Based Combining for MIMO Systems With Hybrid ARQ", as a stage."""

    _COMBINER, _TITLE = "kalman", "Kalman Combiner"


class QrCombiner(_SymbolCombiner):
    """Yamamoto, Adachi, Sun and Adachi, "Recursive QR packet combining for uplink single-carrier
    multi-user MIMO HARQ using near ML detection", as a stage."""

    _COMBINER, _TITLE = "qr", "QR Combiner"
