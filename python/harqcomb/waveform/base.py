"""What every waveform offers."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import log10
from typing import Protocol, TypeAlias

from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats

_LEAST_RATIO = 1e-6
# From (T,) times in samples after a burst's first, and (F,) frequencies in cycles a sample,
# to the (T, F, rx, tx) gain of the channel.
Response: TypeAlias = Callable[[Floats, Floats], Complex]


@dataclass(frozen=True)
class Burst:
    """A received burst whose header passed its CRC.

    observation: all the frame's vectors, always finite. The next burst overwrites its arrays.
    start: index in the stream of the burst's first sample, by its first strong path.
    cfo: carrier offset in Hz. clock_offset: in ppm.
    snr, sinr: in dB, over all receive antennas, without and with the interference.
    noise: (rx,) variance per sample of the white noise that would do as much harm as noise and
    estimation error did.
    interference: (rx,) mean power per sample of what stood out from that noise, in frequency, time
    or direction. It is 0 on a clean signal.
    channel: call it for a (subcarriers, rx, tx) estimate, from the lowest frequency up.
    """

    header: bytes
    observation: Observation
    start: int
    cfo: float
    clock_offset: float
    snr: float
    sinr: float
    noise: Floats
    interference: Floats
    channel: Callable[[], Complex]


def mean_ratio(signals: Collection[float], noises: Iterable[float]) -> float:
    """In dB, over the antennas."""
    ratios = (signal / noise for signal, noise in zip(signals, noises, strict=True))
    return 10 * log10(max(sum(ratios) / len(signals), _LEAST_RATIO))


class Demodulator(Protocol):
    """Finds bursts in a stream, whatever pieces it comes in. For one thread at a time.

    frames_detected counts preambles, and header_errors those whose header then failed.
    """

    frames_detected: int
    header_errors: int

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Burst]:
        """samples: a 1-D array for each receive antenna. They are read as the result is iterated,
        so run it to its end."""

    def flush(self) -> Iterator[Burst]:
        """End the stream: give any burst that it cut short, completed with silence."""


class Waveform(Protocol):
    """A frame format, with its modulator and demodulator.

    vectors: transmit vectors in a frame. samples: length of a burst, with its closing silence.
    reference_power: the noise variance per sample that gives an SNR of 0 dB.
    """

    vectors: int
    samples: int
    reference_power: float
    header_bytes: int

    def modulate(self, header: bytes, symbols: Complex) -> Complex:
        """symbols: (tx, at most `vectors`); the rest are sent as zeros. Gives (tx, samples)."""

    def rotation(self, share: float) -> int:
        """By how many places to rotate a frame's vectors, to move each by a share of the band."""

    def demodulator(self) -> Demodulator:
        """A new demodulator, at sample 0 of its stream."""

    def observe_known(
        self, samples: Complex, start: int, response: Response, noise: float
    ) -> Observation:
        """Demodulate with perfect knowledge of timing, channel and noise.

        samples: (rx, n), with a burst from index `start` on. noise: variance per sample.
        """
