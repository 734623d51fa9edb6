"""From y = Hx + n to the LLRs of the bits of x."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from harqcomb.arrays import checked_array, checked_llrs
from harqcomb.combining.base import NEW, ZERO_FORCING_PRIOR, Belief
from harqcomb.combining.combiners import checked_observation, drop_known
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.plugin import belief_of, checked_triangle
from harqcomb.detection.base import Part, Priors
from harqcomb.detection.choice import make_detector
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.unused import warn_of_unused
from harqcomb.settings.values import MAX_ANTENNAS
from harqcomb.simd import Floats

_SETTINGS = "llrs", "survivors", "ordering", "chains", "sweeps", "mcmc_start"
# A search takes a bit's prior out of its LLR again, in float32.
_LARGEST_PRIOR = 1e3


class Detector:
    """A soft-output MIMO detector. LLRs are ln P(0) / P(1), with bits as in `Constellation`.

    detector: lmmse, zf, ep, ml, qrm, mcmc, qrmc, or your own function.
    modulation: that of every layer.
    settings: those of the detector, with the defaults of `Settings`: llrs, survivors,
    ordering, chains, sweeps and mcmc_start. ml is max-log unless `llrs="exact"`.

    >>> from harqcomb import Constellation
    >>> sent = Constellation("qpsk").modulate([[0, 1, 1, 1]])  # one vector of two layers
    >>> channel = np.array([[[1, 0.5], [0.2j, 1]]])
    >>> received = np.einsum("vrl,vl->vr", channel, sent)
    >>> llrs = Detector("qrm", "qpsk", survivors=4).detect(received, channel, noise=0.1)
    >>> (llrs < 0).astype(int).tolist()
    [[[0, 1], [1, 1]]]
    """

    def __init__(
        self, detector: str | Callable[..., Any], modulation: str, **settings: Any
    ) -> None:
        for name in settings.keys() - _SETTINGS:
            raise SettingsError(f"a Detector takes {', '.join(_SETTINGS)}, and not {name}.")
        given = {"detector": detector, "modulation": modulation, "arq": "single", **settings}
        self._settings = Settings.from_mapping(given, simulation=True)
        self._prior = ZERO_FORCING_PRIOR if self._settings.detector == "zf" else 1.0
        warn_of_unused([self._settings], simulation=True)

    def detect(
        self,
        received: ArrayLike,
        channel: ArrayLike,
        noise: ArrayLike,
        priors: ArrayLike | None = None,
    ) -> Floats:
        """The (vectors, layers, bits) LLRs of one transmission, y = Hx + n.

        received: (vectors, rx). channel: (vectors, rx, layers).
        noise: the variance of the complex n; one number, (rx,) or (vectors, rx).
        priors: (vectors, layers, bits) LLRs. The result is extrinsic: add them for the posterior.
        """
        h = checked_array("channel", channel, "numbers")
        if h.ndim != 3 or 0 in h.shape[1:]:
            raise ValueError(f"channel must have the shape (vectors, rx, layers), not {h.shape}")
        vectors, rx, layers = h.shape
        y = checked_array("received", received, "numbers", (vectors, rx))
        settings = self._for_system(layers, rx)
        if not vectors:
            return np.zeros((0, layers, settings.bits_per_symbol), np.float32)
        belief = KalmanBelief(vectors, layers, self._prior)
        belief.update(np.full(belief.grid, NEW, np.uint8), checked_observation(y, h, noise))
        return _llrs(settings, belief, priors)

    def detect_combined(self, combiner: Any, priors: ArrayLike | None = None) -> Floats:
        """As `detect`, from all that a combiner holds. The combiner is left as it was.

        combiner: any object with the method `triangle`, such as a `KalmanCombiner`. Layers
        that it was told with `condition` are cancelled, and their own LLRs mean nothing.
        priors: (vectors, layers, bits) LLRs.
        """
        if not callable(getattr(combiner, "triangle", None)):
            raise ValueError("combiner must have the method triangle, as a KalmanCombiner has")
        r, z = checked_triangle(combiner.triangle())
        settings, belief = self._for_system(*r.shape[1:]), belief_of(r, z, self._prior)
        drop_known(belief, combiner)
        return _llrs(settings, belief, priors)

    def _for_system(self, layers: int, rx: int) -> Settings:
        if layers > MAX_ANTENNAS:
            raise ValueError(f"a Detector takes at most {MAX_ANTENNAS} layers, not {layers}")
        return replace(self._settings, antennas=f"{layers}x{min(rx, MAX_ANTENNAS)}")


def _llrs(settings: Settings, belief: Belief, priors: ArrayLike | None) -> Floats:
    """The whole batch is one code block in its first round, which fills one layer after another."""
    vectors, layers, bits = belief.vectors, belief.layers, settings.bits_per_symbol
    known = None
    if priors is not None:
        if settings.detector == "zf":
            raise ValueError("zf uses no priors: use lmmse")
        given = checked_llrs("priors", priors, _LARGEST_PRIOR, (vectors, layers, bits))
        in_order = np.ascontiguousarray(given.swapaxes(0, 1)).reshape(1, 1, -1)
        known = Priors(extrinsic=in_order, posterior=in_order)
    llrs = np.zeros((1, 1, layers * vectors * bits), np.float32)
    wanted, rounds = np.ones((1, 1), bool), np.zeros((1, 1), np.int64)
    make_detector(settings, vectors).detect(belief, [Part(bits, wanted, llrs, rounds, known)])
    return np.ascontiguousarray(llrs.reshape(layers, vectors, bits).swapaxes(0, 1))
