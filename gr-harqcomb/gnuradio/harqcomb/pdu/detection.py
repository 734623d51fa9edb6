"""The PDU Combiner and PDU Detector blocks."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt

from gnuradio.harqcomb._runtime import pdus
from gnuradio.harqcomb._runtime.pdus import MalformedError, Pmt
from gnuradio.harqcomb.blocks.warm_up import compiling
from gnuradio.harqcomb.pdu.base import PduBlock, SoftBuffers, batch, whole_number
from harqcomb.combining.combiners import KalmanCombiner, QrCombiner
from harqcomb.library.detector import Detector
from harqcomb.settings import Settings, SettingsError, values
from harqcomb.simd import Complex

_COMBINERS = {"kalman": KalmanCombiner, "qr": QrCombiner}
_TRIANGLE = "triangle"


class _VectorBlock(PduBlock):
    """A block that takes c32 (vectors, rx, layers + 1), `[H y]` of y = Hx + n, with the variance
    of n as `noise` in the metadata."""

    def __init__(self, name: str, antennas: str) -> None:
        sizes = values.checked("antennas", antennas, values.antennas)
        self._layers, self._rx = map(int, sizes.split("x"))
        super().__init__(name)

    def _observation(self, meta: Pmt, vector: Pmt) -> tuple[Complex, Complex, float]:
        """y (vectors, rx), H (vectors, rx, layers) and the noise variance."""
        rows = batch(vector, np.complex64, self._rx, self._layers + 1)
        noise = pdus.entries(meta, "noise").get("noise", pmt.from_double(1))
        if not (pmt.is_real(noise) or pmt.is_integer(noise)):
            raise MalformedError("has a noise that is not a real number")
        return rows[..., -1], rows[..., :-1], pmt.to_double(noise)

    def _warm_up(self) -> None:
        example = np.ones((1, self._rx, self._layers + 1), np.complex64)
        with compiling():
            self._convert(pmt.make_dict(), pdus.to_vector(example))


class PduCombiner(_VectorBlock):
    """Combines the rounds of each `packet` symbol by symbol, and gives all that is known of it to a
    PDU Detector: c32 (vectors, layers, layers + 1), `[R z]`, with `kind` = `triangle`."""

    def __init__(self, combiner: str = "kalman", antennas: str = Settings.antennas) -> None:
        if combiner not in _COMBINERS:
            raise SettingsError(f"combiner = {combiner!r:.60} must be kalman or qr.")
        super().__init__("PDU Combiner", antennas)
        self._form = _COMBINERS[combiner]
        self._buffers = SoftBuffers[Any]()
        self._warm_up()
        self._buffers = SoftBuffers()

    def _convert(self, meta: Pmt, vector: Pmt) -> tuple[Pmt, np.ndarray]:
        received, channel, noise = self._observation(meta, vector)
        key = whole_number(meta, "packet", 0), whole_number(meta, "round", 1), len(received)
        combiner = self._buffers.earlier(*key) or self._form(len(received), self._layers)
        combiner.observe(received, channel, noise)
        self._buffers.keep(*key, combiner)
        r, z = combiner.triangle()
        rows = np.concatenate([r, z[..., None]], axis=-1, dtype=np.complex64)
        return pdus.with_entries(meta, {"kind": _TRIANGLE}), rows


class PduDetector(_VectorBlock):
    """`[H y]`, or a PDU Combiner's `[R z]`, in; f32 (vectors, layers, bits) LLRs out.

    It takes the arguments of `harqcomb.Detector`.
    """

    def __init__(
        self,
        detector: str = Settings.detector,
        modulation: str = Settings.modulation,
        antennas: str = Settings.antennas,
        **settings: Any,
    ) -> None:
        self._detector = Detector(detector, modulation, **settings)
        super().__init__("PDU Detector", antennas)
        self._warm_up()

    def _convert(self, meta: Pmt, vector: Pmt) -> tuple[Pmt, np.ndarray]:
        kind = pdus.entries(meta, "kind").get("kind", pmt.PMT_NIL)
        if not pmt.eq(kind, pdus.symbol(_TRIANGLE)):
            return meta, self._detector.detect(*self._observation(meta, vector))
        rows = batch(vector, np.complex64, self._layers, self._layers + 1)
        combined = SimpleNamespace(triangle=lambda: (rows[..., :-1], rows[..., -1]))
        return pmt.dict_delete(meta, pdus.symbol("kind")), self._detector.detect_combined(combined)
