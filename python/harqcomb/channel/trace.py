"""A measured channel, mapped to a link's band, antennas, power and time."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, lru_cache

import numpy as np

from harqcomb.channel.tracefiles import Measurement, first_antennas, read_measurement
from harqcomb.settings import Settings, SettingsError
from harqcomb.settings.channel_names import channel_file
from harqcomb.simd import Complex, Floats, Integers

_LEAST_EDGE = 0.4  # cycles a sample: a narrower trace is stretched to reach this far
_BAND_EDGE = 0.425  # the taps follow the trace this far, just past the last OFDM subcarrier
_GRID = np.fft.fftfreq(1024)
_INSIDE = abs(_GRID) <= _BAND_EDGE
_WEIGHTS = np.where(_INSIDE, 1, 1e-4) / _INSIDE.sum()
_DELAYS = np.arange(-128, 384)  # in samples: where taps may lie
_MOST_TAPS = 160
_AIMED_ERROR, _WORST_ERROR = 10 ** (-35 / 10), 10 ** (-20 / 10)
_FITTED_RESPONSES = 1024  # as many as choose the delays
_MOST_BYTES = 1 << 30


class Trace:
    """Snapshots of a frequency response, which play forwards and then backwards without end."""

    def __init__(self, label: str, measured: Measurement, sample_rate: float) -> None:
        h, frequencies, timestamps = measured
        places = _subcarriers(h.shape[1]) if frequencies is None else frequencies / sample_rate
        # A subcarrier that is always zero was not measured.
        kept = [index for index in np.argsort(places) if h[:, index].any()]
        self._label, self._h, places = label, h[:, kept], places[kept]
        middle = (places[0] + places[-1]) / 2
        if abs(middle) > (places[-1] - places[0]) / 10:  # 0 Hz is not the carrier
            places = places - middle
        edge = min(-places[0], places[-1])
        self._places = places * max(1, _LEAST_EDGE / edge) if edge else places
        self._edge = min(max(edge, _LEAST_EDGE), 0.5)
        self.snapshots = len(h)
        self._times = None
        if timestamps is not None and timestamps[-1] > timestamps[0]:
            self._times = (timestamps - timestamps[0]) * sample_rate

    def _interpolation(self, frequencies: Floats) -> Floats:
        """(frequencies, subcarriers) weights of a cubic spline, which holds its end values."""
        from scipy.interpolate import CubicSpline  # slow to import

        places = self._places
        if len(places) == 1:
            return np.ones((len(frequencies), 1), np.float32)
        inside = np.clip(frequencies, places[0], places[-1])
        weights = np.empty((len(inside), len(places)), np.float32)
        for first in range(0, len(places), 256):
            impulses = np.eye(len(places), min(256, len(places) - first), -first)
            spline = CubicSpline(places, impulses, bc_type="natural")
            weights[:, first : first + 256] = spline(inside)
        return weights

    def _mapped(self, mapping: Complex) -> Complex:
        """(snapshots, outputs, rx, tx), for a linear map (outputs, subcarriers)."""
        if 8 * len(mapping) * self._h[:, 0].size > _MOST_BYTES:
            raise SettingsError(
                f"{self._label} would take over {_MOST_BYTES >> 20} MiB: use fewer snapshots."
            )
        mapped = np.tensordot(mapping.astype(np.complex64), self._h, (1, 1))
        return np.ascontiguousarray(mapped.swapaxes(0, 1))

    def _power(self, weights: Floats) -> float:
        """Mean power of an entry, over the frequencies that `weights` interpolate."""
        # The triangle has the same norms, and no more rows than there are subcarriers.
        is_tall = len(weights) > weights.shape[1]
        rows = np.asarray(np.linalg.qr(weights, "r")) if is_tall else weights
        seen = np.tensordot(rows.astype(np.complex64), self._h, (1, 1))
        power = np.vdot(seen, seen).real / len(weights)
        if not power > 1e-12:
            raise SettingsError(f"{self._label} has no power in the link's band.")
        return float(power / self._h[:, 0].size)

    @lru_cache(maxsize=2)  # noqa: B019 (traces are cached too)
    def _across_band(self, vectors: int) -> Complex:
        weights = self._interpolation(((np.arange(vectors) + 0.5) / vectors * 2 - 1) * self._edge)
        return (weights * self._power(weights) ** -0.5).astype(np.complex64)

    def matrices(self, steps: Integers, vectors: int) -> Complex:
        """(steps, vectors, rx, tx): the snapshot after so many steps, evenly across the band.

        steps: (steps,) counts.
        """
        h = self._h[_reflect(steps, self.snapshots - 1).astype(np.intp)]
        flat = self._across_band(vectors) @ h.reshape(*h.shape[:2], -1)
        return flat.reshape(len(h), vectors, *h.shape[2:])

    @cached_property
    def taps(self) -> tuple[Integers, Complex]:
        """Whole delays in samples, which may be negative, and (snapshots, delays, rx, tx) gains."""
        weights = self._interpolation(_GRID)
        weights *= self._power(weights[_INSIDE]) ** -0.5
        step = -(-self._h[:, 0].size // _FITTED_RESPONSES)
        some = np.moveaxis(self._h[::step], 1, 0).reshape(weights.shape[1], -1)
        delays, error = _choose_delays(weights @ some)
        if error > _WORST_ERROR:
            raise SettingsError(
                f"{self._label} changes too fast with frequency for a delay line of {_MOST_TAPS} "
                "taps. Lower sample-rate, or use sim's waveform = none."
            )
        root = _WEIGHTS[:, None] ** 0.5
        steering = np.exp(-2j * np.pi * np.outer(_GRID, delays))
        return delays, self._mapped(np.linalg.pinv(steering * root) @ (weights * root))

    def playing(self, bursts: Integers, period: int, start: float) -> Integers:
        """The snapshot that each burst meets. start: a share of the way there and back.

        bursts: (bursts,) their numbers. The result has that shape.
        """
        if self._times is None:
            last = self.snapshots - 1
            return _reflect(bursts + int(2 * start * last), last).astype(np.intp)
        length = self._times[-1]
        now = _reflect(bursts * float(period) + 2 * start * length, length)
        return np.searchsorted((self._times[1:] + self._times[:-1]) / 2, now)


def _reflect(position: np.ndarray, end: float) -> np.ndarray:
    """Go from 0 to `end` and back, again and again."""
    return end - abs(position % (2 * end) - end) if end else np.zeros_like(position)


def _subcarriers(count: int) -> Floats:
    """In cycles a sample: the middle bins of the smallest FFT that has room for them.

    An even number that does not fill it leaves out DC, as OFDM does.
    """
    size = 1 << (count - 1).bit_length()
    bins = np.arange(count) - count // 2
    if count < size and count % 2 == 0:
        bins[count // 2 :] += 1
    return bins / size


def _choose_delays(responses: Complex) -> tuple[Integers, float]:
    """Few delays that can make all (grid, any) responses, and the share of power that they miss.

    Orthogonal least squares: take the delay that explains most, and project it out of the rest.
    """
    size = len(_GRID)
    gram = (np.fft.ifft(_WEIGHTS).real * size)[_DELAYS[:, None] - _DELAYS]
    matches = np.fft.ifft(responses * _WEIGHTS[:, None], axis=0)[_DELAYS] * size
    total = missed = float(_WEIGHTS @ (abs(responses) ** 2).sum(axis=1))
    # The Gram matrix is real, so only this much of the responses matters.
    moments = (matches @ matches.conj().T).real
    chosen: list[int] = []
    while not chosen or (missed > _AIMED_ERROR * total and len(chosen) < _MOST_TAPS):
        left = gram.diagonal()
        explained = np.where(left > 1e-6, moments.diagonal() / np.maximum(left, 1e-6), 0)
        chosen.append(best := int(explained.argmax()))
        missed -= explained[best]
        shares = gram[best] / gram[best, best]
        gram -= np.outer(shares, gram[best])
        moments -= np.outer(shares, moments[best])
        moments -= np.outer(moments[:, best], shares)
    return np.sort(_DELAYS[chosen]), missed / total if total else 0.0


def load_trace(settings: Settings) -> Trace:
    """The trace that `channel` names, for the link's antennas and sample rate."""
    return _load(settings.channel, settings.rx, settings.tx, settings.sample_rate)


def trace_antennas(name: str) -> tuple[int, ...]:
    """How many receive and transmit antennas a trace has."""
    with _naming(name):
        return read_measurement(name).h.shape[2:]


@lru_cache(maxsize=4)
def _load(name: str, rx: int, tx: int, sample_rate: float) -> Trace:
    with _naming(name) as label:
        return Trace(label, first_antennas(read_measurement(name), rx, tx), sample_rate)


@contextmanager
def _naming(name: str) -> Iterator[str]:
    """Start the message of any error with the channel's name."""
    file = channel_file(name)
    label = f"channel = file:{file.path}" if file else f"channel = {name}"
    try:
        yield label
    except SettingsError as error:
        raise SettingsError(f"{label} {error}.") from None
