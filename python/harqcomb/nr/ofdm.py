"""CP-OFDM with the normal prefix: 3GPP TS 38.211, sections 5.3.1 and 5.4."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft as fourier

from harqcomb.nr.grant import MOST_PRBS, PRB, SYMBOLS, one_of
from harqcomb.settings import SettingsError
from harqcomb.settings.values import checked, integer, number
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    aligned_zeros,
    as_complex,
    kernel,
    load,
    store,
)
from harqcomb.waveform.fourier import Plan, Transform, run_plan

parse_spacing = one_of(15000, 30000, 60000)
_LARGEST_FFT = 16384


def check_slot(slot: int, scs_hz: int) -> None:
    if slot >= (slots := scs_hz // 1500):
        raise SettingsError(f"slot = {slot} is not among a frame's {slots} at scs_hz = {scs_hz}.")


@dataclass(frozen=True, kw_only=True)
class Carrier:
    """A carrier, centred on 0 Hz. It turns one slot's grid into samples, and back.

    phase_compensation_hz: the carrier frequency for which the sender turns each symbol's phase.

    >>> Carrier(scs_hz=30000, carrier_prbs=51, sample_rate=23.04e6).length(slot=0)
    11520
    """

    scs_hz: int
    carrier_prbs: int
    sample_rate: float
    phase_compensation_hz: float = 0.0

    def __post_init__(self) -> None:
        for name, parse in (
            ("scs_hz", parse_spacing),
            ("carrier_prbs", integer(1, MOST_PRBS)),
            ("sample_rate", number(1, 1e10)),
            ("phase_compensation_hz", number(0, 1e11)),
        ):
            vars(self)[name] = checked(name, getattr(self, name), parse)
        if self.sample_rate % (128 * self.scs_hz) or self.fft > _LARGEST_FFT:
            raise SettingsError(
                f"sample_rate = {self.sample_rate:.10g} must be a multiple of 128 times scs_hz = "
                f"{self.scs_hz}, up to {_LARGEST_FFT} times, for prefixes of whole samples."
            )
        if self.fft < PRB * self.carrier_prbs:
            raise SettingsError(
                f"sample_rate = {self.sample_rate:.10g} is too low for carrier_prbs = "
                f"{self.carrier_prbs} at scs_hz = {self.scs_hz}."
            )

    @property
    def fft(self) -> int:
        return int(self.sample_rate // self.scs_hz)

    @property
    def slots_per_frame(self) -> int:
        return self.scs_hz // 1500

    def _starts(self, slot: int) -> Integers:
        """Of each symbol after its prefix, which is longer once every half millisecond."""
        check_slot(slot, self.scs_hz)
        per_subframe = self.scs_hz // 15000
        longer = (slot * SYMBOLS + np.arange(SYMBOLS)) % (7 * per_subframe) == 0
        prefixes = (9 + longer * per_subframe) * self.fft // 128
        return np.asarray(np.cumsum(prefixes + self.fft) - self.fft)

    def length(self, slot: int) -> int:
        """The samples of a slot. At 60 kHz, even slots are longer than odd ones."""
        return int(self._starts(slot)[-1]) + self.fft

    def _turns(self, slot: int) -> Complex:
        cycles = self.phase_compensation_hz / self.sample_rate * self._starts(slot)
        return np.exp(2j * np.pi * (cycles % 1))[:, None].astype(np.complex64)

    @property
    def _bins(self) -> Integers:
        return np.arange(PRB * self.carrier_prbs) - PRB * self.carrier_prbs // 2

    def modulate(self, grid: ArrayLike, slot: int) -> Complex:
        """(antennas, 14, subcarriers) to (antennas, samples). Noise has one variance in both."""
        grid, shape = np.asarray(grid), (SYMBOLS, len(self._bins))
        if grid.shape[1:] != shape:
            raise SettingsError(f"the grid must be (antennas, *{shape}), not {grid.shape}.")
        spectra = np.zeros((len(grid), SYMBOLS, self.fft), np.complex64)
        spectra[..., self._bins] = grid * self._turns(slot).conj()
        symbols, starts = fourier.ifft(spectra, norm="ortho"), self._starts(slot)
        owners = np.repeat(np.arange(SYMBOLS), np.diff(starts + self.fft, prepend=0))
        return np.asarray(symbols[:, owners, (np.arange(len(owners)) - starts[owners]) % self.fft])

    def demodulate(self, samples: ArrayLike, slot: int) -> Complex:
        """(antennas, samples) from the start of a slot, to (antennas, 14, subcarriers)."""
        samples, length = np.atleast_2d(np.asarray(samples, np.complex64)), self.length(slot)
        if samples.ndim != 2 or samples.shape[1] < length:
            raise SettingsError(f"a slot is (antennas, {length}) samples, not {samples.shape}.")
        return SlotDemodulator(self, len(samples)).demodulate(samples[:, :length].copy(), slot)


@kernel
def _demodulate(
    samples: Complex,
    starts: Integers,
    turns: Complex,
    ramp: Floats,
    plan: Plan,
    window: Complex,
    spectrum: Complex,
    grid: Complex,
) -> None:
    """ramp: (2, subcarriers), its real and imaginary parts."""
    size, width = len(window), grid.shape[2]
    half, parts, copied = width // 2, samples.reshape(-1).view(np.float32), window.view(np.float32)
    for row in range(len(grid) * SYMBOLS):
        antenna, symbol = divmod(row, SYMBOLS)
        for i in range(0, 2 * size, LANES):
            store(copied, i, load(parts, 2 * (antenna * samples.shape[1] + starts[symbol]) + i))
        run_plan(plan)
        for first, source in ((0, size - half), (half, 0)):
            for at in range(first, first + half - LANES + 1, LANES):
                weights = as_complex(load(ramp, at), load(ramp, width + at)) * turns[symbol]
                store(grid, row * width + at, load(spectrum, source + at - first) * weights)
            for at in range(first + half - half % LANES, first + half):
                weight = np.complex64(complex(ramp[0, at], ramp[1, at])) * turns[symbol]
                grid[antenna, symbol, at] = spectrum[source + at - first] * weight


class SlotDemodulator:
    """The tables and buffers that turn a carrier's slots into grids, for use by one thread."""

    def __init__(self, carrier: Carrier, antennas: int) -> None:
        self._carrier, self._fft = carrier, Transform(carrier.fft)
        # Starting an eighth of the prefix early spares a signal that comes a little too soon.
        self._early = 9 * carrier.fft // 1024
        ramp = np.exp(2j * np.pi * self._early / carrier.fft * carrier._bins) / carrier.fft**0.5
        self._ramp = np.array([ramp.real, ramp.imag], np.float32)
        self._grid = aligned_zeros((antennas, SYMBOLS, len(ramp)), np.complex64)
        self._slots: dict[int, tuple[int, Integers, Complex]] = {}

    def demodulate(self, samples: Complex, slot: int) -> Complex:
        """From contiguous (antennas, samples) of just one slot. The grid lasts until the next."""
        carrier, fft = self._carrier, self._fft
        if slot not in self._slots:
            windows = carrier._starts(slot) - self._early
            self._slots[slot] = carrier.length(slot), windows, carrier._turns(slot).ravel()
        length, starts, turns = self._slots[slot]
        if (samples.shape, samples.dtype) != ((len(self._grid), length), np.complex64):
            raise ValueError(f"expected {length} complex64 samples of {len(self._grid)} antennas")
        _demodulate(
            samples, starts, turns, self._ramp, fft.plan, fft.source, fft.result, self._grid
        )
        return self._grid
