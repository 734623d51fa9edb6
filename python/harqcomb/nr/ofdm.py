"""CP-OFDM with the normal prefix: 3GPP TS 38.211, sections 5.3.1 and 5.4."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft as fourier

from harqcomb.nr.grant import MOST_PRBS, PRB, SYMBOLS, one_of
from harqcomb.settings import SettingsError
from harqcomb.settings.values import checked, integer, number
from harqcomb.simd import Complex, Integers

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
        # Starting an eighth of the prefix early spares a signal that comes a little too soon.
        early = 9 * self.fft // 1024
        windows = np.stack([samples[:, at : at + self.fft] for at in self._starts(slot) - early], 1)
        ramp = np.exp(2j * np.pi * early / self.fft * self._bins).astype(np.complex64)
        spectra = fourier.fft(windows, norm="ortho").take(self._bins, axis=2)
        return np.asarray(spectra * (ramp * self._turns(slot)))
