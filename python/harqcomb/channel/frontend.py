"""The receiver's analogue side: oscillator, thermal noise, I/Q imbalance, DC and clipping."""

from fractions import Fraction

import numpy as np

from harqcomb.channel.delay import ROW
from harqcomb.channel.noise import Gaussian, branch
from harqcomb.channel.phasor import fixed_point_phasor
from harqcomb.settings import Settings
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    aligned_zeros,
    as_complex,
    imag,
    kernel,
    load,
    maximum,
    minimum,
    real,
    store,
)

_TURN = 1 << 64  # the oscillator's phase is an integer that wraps, so it never loses precision


@kernel
def _mix(
    samples: Complex, count: int, oscillator: Integers, jitter: Floats, angles: Integers
) -> None:
    """Turn (rx, ROW) by the oscillator: its phase and step. jitter: extra steps, 2^32 a turn."""
    phase, step = oscillator[0], oscillator[1]
    for index in range(count):
        angles[index] = phase >> 32
        phase += step + (np.int64(jitter[index]) << 32)
    oscillator[0] = phase
    for index in range(0, count, LANES):
        turn = fixed_point_phasor(load(angles, index))
        for at in range(index, samples.size, ROW):
            store(samples, at, load(samples, at) * turn)


@kernel
def _distort(
    samples: Complex, count: int, quadrature: complex, offset: float, limit: float
) -> None:
    """quadrature: the Q branch's gain and phase. offset: DC on each branch."""
    for row in range(0, samples.size, ROW):
        for at in range(row, row + count, LANES):
            value = load(samples, at)
            i, q = real(value) + offset, imag(value * quadrature) + offset
            i, q = minimum(limit, maximum(-limit, i)), minimum(limit, maximum(-limit, q))
            store(samples, at, as_complex(i, q))


class FrontEnd:
    """Everything that acts on one sample at a time. `phases` is each antenna's rotation."""

    def __init__(self, settings: Settings, amplitude: float, seed: np.random.SeedSequence) -> None:
        self.phases = np.exp(1j * np.radians(settings.antenna_phase or [0] * settings.rx))
        self._turned = any(settings.antenna_phase)

        self._mixed = bool(settings.cfo or settings.phase_noise)
        step = round(Fraction(settings.cfo) / Fraction(settings.sample_rate) * _TURN)
        self._oscillator = np.array([0, step % _TURN], np.uint64).view(np.int64)
        # A Lorentzian line of full width B comes from steps of variance 2 pi B / rate, in rad^2.
        self._wander = 2**32 * (settings.phase_noise / settings.sample_rate / (2 * np.pi)) ** 0.5
        self._walk = Gaussian(branch(seed, 0))
        self._jitter, self._angles = aligned_zeros(ROW), aligned_zeros(ROW, np.int32)

        self._sources = [Gaussian(branch(seed, 1 + antenna)) for antenna in range(settings.rx)]

        quadrature = 10 ** (settings.iq_gain / 20) * np.exp(-1j * np.radians(settings.iq_phase))
        offset = settings.dc_offset * amplitude * 0.5**0.5
        self._distortion = complex(quadrature), offset, settings.clip or np.inf
        self._distorted = self._distortion != (1, 0, np.inf)

    def process(self, samples: Complex, count: int, noise: float) -> None:
        """Impair the first `count` of (rx, ROW) in place. noise: variance of a sample."""
        if self._turned:
            samples[:, :count] *= self.phases.astype(np.complex64)[:, None]
        if self._wander:
            self._walk.fill(self._jitter[:count], self._wander)
        if self._mixed:
            _mix(samples, count, self._oscillator, self._jitter, self._angles)
        for source, row in zip(self._sources, samples.view(np.float32), strict=True):
            source.add(row[: 2 * count], (noise / 2) ** 0.5)
        if self._distorted:
            _distort(samples, count, *self._distortion)
