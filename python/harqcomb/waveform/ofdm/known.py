"""The receiver with perfect knowledge, against which the real one is measured."""

import numpy as np
import scipy.fft

from harqcomb.observation import Observation
from harqcomb.simd import LANES, Complex
from harqcomb.waveform.base import Response
from harqcomb.waveform.ofdm.layout import BurstLayout
from harqcomb.waveform.ofdm.leakage import Leakage, whiten_columns


def observe_known(
    layout: BurstLayout, samples: Complex, start: int, response: Response, noise: float
) -> Observation:
    """See `Waveform.observe_known`. Each symbol gets the response at the middle of its window.

    What leaks between symbols and subcarriers counts as noise, with its covariance over antennas.
    samples: (rx, n).
    """
    grid, rx = layout.grid, len(samples)
    if not 0 <= start <= samples.shape[1] - layout.end:
        raise ValueError(f"a burst from sample {start} on does not fit in {samples.shape}")
    if not 0 < noise < np.inf:
        raise ValueError(f"the noise variance must be positive, not {noise}")
    bodies = [
        at.start + grid.prefix + segment.data * grid.stride for segment, at, _ in layout.segments
    ]
    lead = _best_lead(layout, response)
    windows = np.concatenate(bodies) - lead
    middles = windows + (grid.size - 1) / 2
    leakage = Leakage(grid, response, middles, lead, layout.reference_power / noise)
    blocks = np.lib.stride_tricks.sliding_window_view(samples, grid.size, axis=1)
    seen = Observation.zeros(layout.vectors, rx, grid.tx)
    by_symbol = -1, grid.patterns, grid.data // LANES
    for pattern, carriers in enumerate(grid.carriers.reshape(grid.patterns, -1)[:, : grid.data]):
        own, frequencies = windows[pattern :: grid.patterns], carriers / grid.size
        times, bins = middles[pattern :: grid.patterns], carriers % grid.size
        gains = np.asarray(response(times, frequencies), np.complex64)
        if gains.shape != (len(own), grid.data, rx, grid.tx):
            raise ValueError(
                f"the response must be (times, frequencies, rx, tx), not {gains.shape}"
            )
        spectra = scipy.fft.fft(blocks[:, start + own], norm="ortho", overwrite_x=True)
        received = spectra.take(bins, axis=2)
        received *= (np.exp(2j * np.pi * frequencies * lead) * noise**-0.5).astype(np.complex64)
        if leakage.matters:
            kept = gains - leakage.lost_gain(times, bins)
            system = np.concatenate([kept, np.moveaxis(received, 0, 2)[..., None]], axis=3)
            whiten_columns(leakage.covariance(times, bins), system)
            gains, received[:] = system[..., :-1], np.moveaxis(system[..., -1], 2, 0)

        parts = received.view(np.float32).reshape(rx, len(own), -1, LANES, 2)
        seen.received.reshape(*by_symbol, rx, 2, LANES)[:, pattern] = parts.transpose(1, 2, 0, 4, 3)
        parts = (
            np.ascontiguousarray(gains)
            .view(np.float32)
            .reshape(len(own), -1, LANES, rx, grid.tx, 2)
        )
        seen.channel.reshape(*by_symbol, rx, grid.tx, 2, LANES)[:, pattern] = np.moveaxis(
            parts, 2, -1
        )
    np.multiply(seen.channel, (layout.reference_power / noise) ** 0.5, out=seen.channel)
    return seen


def _best_lead(layout: BurstLayout, response: Response) -> int:
    """How early to open the FFT window, so that the least power falls outside the prefix."""
    grid = layout.grid
    band = np.arange(-grid.used // 2, grid.used // 2 + 1)
    gains = response(np.array([layout.end / 2]), band / grid.size)[0].reshape(len(band), -1)
    taps = scipy.fft.ifft(gains.T * np.hanning(len(band)), grid.size)
    profile = np.sum(abs(taps) ** 2, axis=0)
    delays, leads = np.fft.fftfreq(grid.size, 1 / grid.size), np.arange(grid.prefix + 1)
    excess = np.maximum(abs(delays + leads[:, None] - grid.prefix / 2) - grid.prefix / 2, 0)
    return int(np.argmin(np.einsum("ld,d->l", excess, profile)))
