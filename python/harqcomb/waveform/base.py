"""What every waveform offers."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from math import log10
from operator import truediv
from typing import NamedTuple, Protocol, TypeAlias

from harqcomb.observation import Observation
from harqcomb.simd import Complex, Floats
from harqcomb.waveform.stream_buffer import StreamBuffer
from harqcomb.waveform.sync.lock import Lock

_LEAST_RATIO = 1e-6
# From (T,) times in samples after a burst's first, and (F,) frequencies in cycles a sample,
# to the (T, F, rx, tx) gain of the channel.
Response: TypeAlias = Callable[[Floats, Floats], Complex]


class Burst(NamedTuple):
    """A received burst whose header passed its CRC.

    observation: the burst's vectors, always finite, and none if it is a head alone. The next burst
    overwrites its arrays.
    start: index in the stream of the burst's first sample, by its first strong path.
    samples: its length with the closing silence, but no lead-in. overhead: the code it came with.
    cfo: carrier offset in Hz. clock_offset: in ppm.
    snr, sinr: in dB, over all receive antennas, without and with the interference.
    noise: (rx,) variance per sample of the white noise that would do as much harm as noise and
    estimation error did.
    interference: (rx,) mean power per sample of what stood out from that noise, in frequency, time
    or direction. It is 0 on a clean signal.
    channel: call it for a (subcarriers, rx, tx) estimate, from the lowest frequency up.
    advice: call it for the overhead code that suits this channel best. None from a head alone.
    whole: its signal lasted to its end.
    """

    header: bytes
    observation: Observation
    start: int
    samples: int
    overhead: int
    cfo: float
    clock_offset: float
    snr: float
    sinr: float
    noise: Floats
    interference: Floats
    channel: Callable[[], Complex]
    advice: Callable[[], int | None]
    whole: bool = True


class Hindsight(NamedTuple):
    """What a burst's body tells the search for the next, as in `Burst`."""

    whole: bool
    snr: float
    sinr: float


class Capture:
    """The samples of a burst whose header passed its CRC, before its body is demodulated.

    samples: (rx, n), from sample `origin` of the stream on. They last until the next capture has
    been given, or as `StreamBuffer.use` arranges. lock: its `start` is a column of those.
    vectors: how many the body holds.
    elsewhere: set by whoever has the body demodulated in another process. It waits for that.
    """

    def __init__(
        self, demodulator: "Demodulator", samples: Complex, lock: Lock, origin: int, vectors: int
    ) -> None:
        self.samples, self.lock, self.origin, self.vectors = samples, lock, origin, vectors
        self.elsewhere: Callable[[], Hindsight] | None = None
        self._demodulator = demodulator
        self._burst: Burst | None = None

    def burst(self) -> Burst:
        """Demodulate the body here, unless that has been done."""
        if self._burst is None:
            self._burst = self._demodulator.demodulate(self.samples, self.lock, self.origin)
        return self._burst

    def hindsight(self) -> Hindsight:
        if self.elsewhere:
            return self.elsewhere()
        burst = self.burst()
        return Hindsight(burst.whole, burst.snr, burst.sinr)


def mean_ratio(signals: Collection[float], noises: Iterable[float]) -> float:
    """In dB, over the antennas."""
    return 10 * log10(max(sum(map(truediv, signals, noises)) / len(signals), _LEAST_RATIO))


class Demodulator(Protocol):
    """Finds bursts in a stream, whatever pieces it comes in. For one thread at a time.

    frames_detected counts preambles, and header_errors those whose header then failed.
    """

    buffer: StreamBuffer
    frames_detected: int
    header_errors: int

    def push(self, samples: Sequence[Complex] | Complex) -> Iterator[Burst]:
        """samples: a 1-D array for each receive antenna. They are read as the result is iterated,
        so run it to its end."""

    def flush(self) -> Iterator[Burst]:
        """End the stream: give any burst that it cut short, completed with silence."""

    def find(self, samples: Sequence[Complex] | Complex) -> Iterator[Capture]:
        """As `push`, but the bodies are left to the caller."""

    def find_last(self) -> Iterator[Capture]:
        """The same for `flush`."""

    def demodulate(self, samples: Complex, lock: Lock, origin: int) -> Burst:
        """The burst of a `Capture`, which any demodulator of this waveform may have found."""


class Waveform(Protocol):
    """A frame format, with its modulator and demodulator.

    vectors, samples: transmit vectors in the longest burst, and its length with the silence.
    vector_step: an elastic burst holds a multiple of so many vectors.
    reference_power: the noise variance per sample that gives an SNR of 0 dB.
    header_sizes: the bytes that a header may have, rising. header_bytes: the first of them.
    """

    vectors: int
    samples: int
    vector_step: int
    reference_power: float
    header_sizes: tuple[int, ...]
    header_bytes: int

    def modulate(self, header: bytes, symbols: Complex, overhead: int | None = None) -> Complex:
        """symbols: (tx, at most `vectors`), and zeros fill the burst. Gives (tx, its samples).

        With an overhead code the burst is elastic: no longer than its symbols need. That takes a
        header of more than `header_bytes`. Without, it is the longest burst.
        """

    def burst_samples(self, vectors: int, overhead: int | None = None) -> int:
        """How many samples `modulate` gives for so many vectors."""

    def rotation(self, share: float, vectors: int | None = None) -> int:
        """By how many places to rotate a burst's vectors, to move each by a share of the band.

        vectors: of an elastic burst, a multiple of `vector_step`.
        """

    def demodulator(self, *, robust: bool = True) -> Demodulator:
        """A new demodulator, at sample 0 of its stream.

        robust: it looks for interference. If not, OFDM takes all noise as white and steady.
        """

    def observe_known(
        self,
        samples: Complex,
        start: int,
        response: Response,
        noise: float,
        vectors: int = 0,
        overhead: int | None = None,
    ) -> Observation:
        """Demodulate with perfect knowledge of timing, channel and noise.

        samples: (rx, n), with a burst from index `start` on. noise: variance per sample.
        vectors, overhead: those of an elastic burst.
        """
