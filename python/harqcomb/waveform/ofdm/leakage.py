"""What a known channel leaks between OFDM symbols and between subcarriers."""

import numpy as np
import scipy.fft

from harqcomb.simd import Complex, Floats, Integers
from harqcomb.waveform.base import Response
from harqcomb.waveform.ofdm.layout import Grid

_NEGLIGIBLE = 0.01  # of the noise: 0.04 dB
_ROUNDING = 1e-12  # of the channel's power, which single precision leaves on any tap
_CHANGE = 0.25  # of the channel, between two times at which the covariance is worked out


class Leakage:
    """Inter-symbol and inter-carrier interference in the FFT windows of one burst.

    middles: (symbols,) the time of each window. lead: how far it opens before the symbol's body.
    snr: of a subcarrier on a channel of unit gain. `matters` is False if noise drowns all of it.
    """

    def __init__(
        self, grid: Grid, response: Response, middles: Floats, lead: int, snr: float
    ) -> None:
        self._grid, self._response, self._lead, self._snr = grid, response, lead, snr
        self._used = np.zeros(grid.size)
        self._used[grid.pattern_bins()[0]] = 1
        self._delays = np.arange(-grid.size // 2, 3 * grid.size // 2)
        # For each delay, the samples of a window that it fills from another symbol.
        outside = np.maximum(self._delays + lead - grid.prefix, -self._delays - lead)
        self._shares = np.clip(outside / grid.size, 0, 1)

        probes = np.linspace(middles[0], middles[-1], 3)
        profile = (abs(self._taps(probes)) ** 2).sum(axis=3).max(axis=(0, 2))
        drift = (abs(self._drift(probes)) ** 2).sum(axis=3).mean(axis=1).max()
        spilt = 2 * profile @ self._shares * snr
        self._spills = spilt > _NEGLIGIBLE / 10
        self.matters = bool(spilt + drift / 12 * snr > _NEGLIGIBLE)
        floor = max(_NEGLIGIBLE**2 / snr, _ROUNDING * profile.sum())
        self._reach = self._delays[profile >= min(floor, profile.max())][[0, -1]]
        change = (drift / (profile.sum() or 1)) ** 0.5 * (middles[-1] - middles[0]) / grid.size
        count = min(int(change / _CHANGE) + 2, len(middles))
        self._knots = middles[np.linspace(0, len(middles) - 1, count).round().astype(int)]

    def _taps(self, times: Floats) -> Complex:
        """(times, delays, rx, tx)"""
        gains = self._response(times, np.fft.fftfreq(len(self._delays)))
        return np.asarray(scipy.fft.ifft(gains, axis=1)[:, self._delays])

    def _drift(self, times: Floats) -> Complex:
        """(times, bins, rx, tx): the change of each used subcarrier over one window."""
        size = self._grid.size
        before, after = (
            self._response(times + side * size / 4, np.fft.fftfreq(size)) for side in (-1, 1)
        )
        return (after - before) * (2 * self._used[:, None, None]).astype(np.float32)

    def lost_gain(self, times: Floats, bins: Integers) -> Complex | float:
        """(times, bins, rx, tx): what paths outside the prefix do not bring of their own symbol.

        times: (times,) in samples. bins: (bins,) of the FFT.
        """
        return self._lost(self._taps(times))[:, bins] if self._spills else 0.0

    def _lost(self, taps: Complex) -> Complex:
        lost = taps * self._shares[:, None, None].astype(np.float32)
        halves = np.roll(lost, self._delays[0], axis=1).reshape(len(taps), 2, -1, *taps.shape[2:])
        return np.asarray(scipy.fft.fft(halves.sum(axis=1), axis=1))

    def covariance(self, times: Floats, bins: Integers) -> Complex:
        """(times, bins, rx, rx) of noise and leakage together, where noise alone has 1.

        times: (times,) in samples. bins: (bins,) of the FFT.
        """
        at_knots = self._between_carriers()[:, bins]
        if self._spills:
            taps = self._taps(self._knots)
            at_knots += [self._between_symbols(each, bins) for each in taps]
            at_knots -= _outer(self._lost(taps)[:, bins])
        hats = [np.interp(times, self._knots, one) for one in np.eye(len(self._knots))]
        # Rounding must not take an eigenvalue below zero.
        noise = 1 + 1e-5 * self._snr * np.einsum("kbrr->kb", at_knots).real[..., None, None]
        total = at_knots * self._snr + noise * np.eye(at_knots.shape[-1])
        return np.tensordot(hats, total, (0, 0)).astype(np.complex64)

    def _between_carriers(self) -> Complex:
        """(knots, bins, rx, rx), for a gain that changes along a straight line within a window."""
        size = self._grid.size
        spread = np.r_[0, (2 * size * np.sin(np.pi * np.arange(1, size) / size)) ** -2.0]
        sources = np.fft.fft(_outer(self._drift(self._knots)), axis=1)
        return np.fft.ifft(sources * np.fft.fft(spread)[:, None, None], axis=1)

    def _between_symbols(self, taps: Complex, bins: Integers) -> Complex:
        """(bins, rx, rx) power of the error, for (delays, rx, tx) taps.

        Each sample that reaches the window from another symbol stands where a cyclic one should.
        """
        grid, lead, (earliest, latest) = self._grid, self._lead, self._reach
        sent = np.r_[-latest : lead - grid.prefix, grid.size + lead : grid.size - earliest]
        lags = np.arange(grid.size)[:, None] - sent
        echoes = np.pad(
            taps[earliest - self._delays[0] : latest - self._delays[0] + 1],
            ((1, 1), (0, 0), (0, 0)),
        )
        paths = echoes[np.clip(lags - earliest + 1, 0, len(echoes) - 1)]
        effects = np.moveaxis(scipy.fft.fft(paths, axis=0, norm="ortho")[bins], 1, 3)
        symbol = (sent - lead + grid.prefix) // grid.stride
        cyclic = np.fft.ifft(self._used).real[(sent[:, None] - sent) % grid.size]
        errors = (cyclic * (1 + (symbol[:, None] == symbol))).astype(np.float32)
        rows = effects.reshape(len(bins), taps.shape[1], -1)
        weighted = np.tensordot(effects, errors, 1).reshape(rows.shape)
        return np.asarray(weighted @ rows.conj().swapaxes(1, 2), complex)


def _outer(matrices: Complex) -> Complex:
    return np.einsum("...rt,...st->...rs", matrices, matrices.conj()).astype(complex)


def whiten_columns(covariance: Complex, columns: Complex) -> None:
    """Multiply (..., rx, any) in place by the inverse Cholesky factor of (..., rx, rx)."""
    left = covariance.copy()
    for row in range(left.shape[-1]):
        pivot = left[..., row, row, None].real
        shares = left[..., row + 1 :, row, None] / pivot[..., None]
        left[..., row + 1 :, :] -= shares * left[..., row, None, :]
        columns[..., row + 1 :, :] -= shares * columns[..., row, None, :]
        columns[..., row, :] *= pivot**-0.5
