"""Combining and detection of bare vectors, each with a new Rayleigh channel.

Every contender starts from y and H in its own memory layout, and is timed up to its LLRs.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from harqcomb.bench.peers import batched, sionna_process
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_calls
from harqcomb.combining.base import NEW, REPEATED
from harqcomb.combining.kalman import KalmanBelief
from harqcomb.combining.qr import QrBelief
from harqcomb.detection.base import Part
from harqcomb.detection.choice import make_detector
from harqcomb.modem.constellation import points
from harqcomb.observation import Observation
from harqcomb.settings import Settings
from harqcomb.simd import Complex, Floats, Integers

_LINK: dict[str, Any] = {"antennas": "4x4", "modulation": "16qam"}
KALMAN = _LINK | {"combiner": "kalman", "detector": "lmmse", "snr": 6}
QRM = _LINK | {"combiner": "qr", "detector": "qrm", "survivors": 16, "snr": 14}
_VECTORS = 2048


class Work(NamedTuple):
    """What the contenders are given to detect, and the bits that were sent.

    received: (calls, rounds, vectors, rx), with unit noise. channel: the same and (tx,).
    bits: (calls, vectors, tx, bits of a symbol), sent in every round.
    """

    received: Complex
    channel: Complex
    bits: Integers


def draw(settings: Settings, calls: int, rounds: int, vectors: int) -> Work:
    rng = np.random.default_rng(0)

    def gaussian(*shape: int) -> Complex:
        pairs = rng.standard_normal((calls, rounds, vectors, *shape, 2), np.float32)
        return (pairs * 0.5**0.5).view(np.complex64)[..., 0]

    constellation = points(settings.bits_per_symbol)
    labels = rng.integers(len(constellation), size=(calls, vectors, settings.tx))
    channel = gaussian(settings.rx, settings.tx) * 10 ** (settings.snr / 20)
    received = np.einsum("cnvrt,cvt->cnvr", channel, constellation[labels]) + gaussian(settings.rx)
    return Work(received, channel, labels[..., None] >> np.arange(settings.bits_per_symbol) & 1)


def detect(settings: Settings, work: Work) -> tuple[Floats, float]:
    """The last round's LLRs, shaped like the bits, and the CPU seconds of the median call."""
    calls, vectors, tx, bits = work.bits.shape
    belief = (QrBelief if settings.combiner == "qr" else KalmanBelief)(vectors, tx)
    detector, wanted = make_detector(settings, vectors), np.ones((1, tx), bool)
    changes = [np.full(belief.grid, change, np.uint8) for change in (NEW, REPEATED)]
    rounds = [np.full((1, tx), sent) for sent in range(work.received.shape[1])]

    def inputs() -> Iterator[tuple[list[Observation], Floats]]:
        for received, channel in zip(work.received, work.channel, strict=True):
            seen = [Observation.whiten(y, h, 1) for y, h in zip(received, channel, strict=True)]
            yield seen, np.ones((1, tx, vectors * bits), np.float32)

    def call(given: tuple[list[Observation], Floats]) -> Floats:
        observations, llrs = given
        for sent, observation in enumerate(observations):
            belief.update(changes[sent > 0], observation)
            detector.detect(belief, [Part(bits, wanted, llrs, rounds[sent])])
        return llrs

    llrs, seconds = time_calls(call, inputs())
    return np.reshape(llrs, (calls, tx, vectors, bits)).swapaxes(1, 2), seconds


def _add(result: Result, name: str, work: Work, llrs: Floats, seconds: float) -> float:
    wrong, (_, rounds, vectors, _) = (llrs < 0) != work.bits, work.received.shape
    errors = {"bit_error_rate": wrong.mean(), "vector_error_rate": wrong.any(axis=(2, 3)).mean()}
    return result.add(name, rounds * vectors / seconds / 1e6, "M vectors/s", **errors)


def _describe(result: Result, what: str, settings: Settings, calls: int) -> None:
    result.work = f"{what}: {settings.antennas} {settings.modulation} at {settings.snr:g} dB"
    result.method = f"CPU time on one core, median of {calls} calls of {_VECTORS} vectors"


def kalman(run: Run, result: Result) -> None:
    settings, calls = Settings.from_mapping(KALMAN), run.size(64, 16)
    _describe(result, "update and LLRs, for a first transmission and a repeat", settings, calls)
    work = draw(settings, calls, 2, _VECTORS)
    ours = _add(result, "harqcomb", work, *detect(settings, work))
    for name, (arrange, combine) in batched.FORMS.items():
        inputs = ((arrange(y), arrange(h)) for y, h in zip(*work[:2], strict=True))
        with threadpool_limits(1):
            llrs, seconds = time_calls(partial(combine, settings.bits_per_symbol), inputs)
        theirs = _add(result, name, work, np.array(llrs), seconds)
        result.at_least(f"ratio to {name}", ours / theirs, 30)


def qrm(run: Run, result: Result) -> None:
    settings, calls = Settings.from_mapping(QRM), run.size(32, 8)
    what = f"QR, ordering, search with {settings.survivors} survivors, and LLRs"
    _describe(result, what, settings, calls)
    work = draw(settings, calls, 1, _VECTORS)
    ours = _add(result, "harqcomb", work, *detect(settings, work))
    name, output = sionna_process.measure(
        run,
        "k-best",
        received=work.received[:, 0],
        channel=work.channel[:, 0],
        survivors=settings.survivors,
        bits=settings.bits_per_symbol,
    )
    theirs = _add(result, f"{name} K-best", work, output["outputs"], np.median(output["seconds"]))
    result.at_least("ratio to Sionna", ours / theirs, 100)
