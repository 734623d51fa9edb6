"""What all searches share: one front end, and one rule for LLRs."""

from abc import abstractmethod
from collections.abc import Sequence

from harqcomb.combining.base import Belief
from harqcomb.detection.base import Part, SoftDetector
from harqcomb.detection.tiles import WantedTiles
from harqcomb.settings import Settings
from harqcomb.simd import Floats


class Search(SoftDetector):
    """A detector that weighs candidate vectors, in the wanted tiles and no others.

    A bit's LLR is the cost of the candidates in which it is 1, less that of those in which it is
    0, less its own prior. The costs of several candidates join by `costs.either`.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def detect(self, belief: Belief, parts: Sequence[Part]) -> None:
        tiles = WantedTiles(belief, parts)
        if len(tiles):
            tiles.write(self.search(tiles, tiles.extrinsic()))

    @abstractmethod
    def search(self, tiles: WantedTiles, priors: Floats | None) -> Floats:
        """The LLRs of the wanted vectors. They and the priors are (tiles, layers, bits, LANES)."""
