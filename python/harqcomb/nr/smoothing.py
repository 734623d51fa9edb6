"""The Wiener filter across subcarriers, with priors taken from the slot's own pilots.

The layers of a comb are estimated together, since despreading pairs would mix them wherever the
channel differs between neighbouring pilots.

Reversing a window's pilots, by J, conjugates their correlation R. So with U = (I + iJ) / sqrt(2),
U^H R U is real, and quicker to invert.
"""

import numpy as np

from harqcomb.nr.algebra import WIDE, inner_product, invert, multiply, only_first
from harqcomb.nr.delays import LAGS
from harqcomb.nr.grant import PRB
from harqcomb.simd import (
    LANES,
    Complex,
    Floats,
    Integers,
    aligned_zeros,
    convert,
    inline,
    kernel,
    load,
    store,
    total,
)

MARGIN = LANES  # unused places before a row's first subcarrier
_WINDOW, _HOP = LAGS // PRB, WIDE // PRB  # resource blocks that a filter reads, and that it writes
_LEAST_NOISE, _MOST_NOISE = 1e-5, 3.0  # beside a received power of 1
_MOST_STEPS, _SETTLED = 20, 0.05
_FILTER_ROW = LAGS + WIDE


@inline
def _window_start(hop: int, prbs: int) -> int:
    return max(min(hop * _HOP - (_WINDOW - _HOP) // 2, prbs - _WINDOW), 0)


@inline
def _sample(comb: Complex, first: int, prbs: int, per_prb: int, room: Floats, out: Floats) -> None:
    """out: the real part of the covariance of U^H y, over the windows y of all rows."""
    size, count = per_prb * min(prbs, _WINDOW), 0
    for hop in range(-(-prbs // _HOP)):
        start = first + per_prb * _window_start(hop, prbs)
        for row in range(len(comb)):
            for i in range(size):
                own = comb[row, np.uint64(start + i)]
                mirrored = comb[row, np.uint64(start + size - 1 - i)]
                room[np.uint64(count * WIDE + i)] = own.real + mirrored.imag
                room[np.uint64(count * WIDE + WIDE + i)] = own.imag - mirrored.real
            count += 2
    multiply((room, 0, 1, WIDE), (room, 0, WIDE), (room, count * WIDE, WIDE), size, count, 0)
    for row in range(size):
        for at in range(0, WIDE, LANES):
            sums = only_first(load(room, (count + row) * WIDE + at), size - at)
            store(out, row * WIDE + at, convert(sums, np.float64) * (1 / count))


@inline
def _add_layer(correlation: Floats, sign: int, at: Integers, among: Floats) -> None:
    """Add one layer's share of U^H R U, which is Re R - Im(R) J."""
    last = len(at) - 1
    for i in range(len(at)):
        for j in range(len(at)):
            real = correlation[0, np.uint64(LAGS + at[i] - at[j])]
            imag = correlation[1, np.uint64(LAGS + at[i] - at[np.uint64(last - j)])]
            among[i, j] += sign * real - imag if (i + j) & 1 else real - sign * imag


@inline
def _fit_noise(noise: float, size: int, squares: Floats) -> tuple[float, float]:
    """The noise that makes the pilots most likely, and the trace of A = (U^H R U + noise)^-1.

    The likelihood is flat where tr(A S A) = tr(A), and their ratio is a good step towards that.
    squares: U^H R U and the sampled S, then room for A and A S.
    """
    among, sampled, inverse, product = squares[0], squares[1], squares[2], squares[3]
    better = noise = min(max(noise, _LEAST_NOISE), _MOST_NOISE)
    trace = 0.0
    for _ in range(_MOST_STEPS):
        noise, trace = better, 0.0
        for at in range(0, size * WIDE, LANES):
            store(inverse, at, load(among, at))
        for i in range(size):
            inverse[i, i] += noise
        invert(inverse, size)
        for i in range(size):
            trace += inverse[i, i]
        left = inverse.reshape(-1), 0, WIDE, 1
        multiply(left, (sampled, 0, WIDE), (product, 0, WIDE), size, size, 0)
        better = noise * inner_product(product, inverse, size) / trace
        better = min(max(better, _LEAST_NOISE), _MOST_NOISE)
        if abs(better - noise) < _SETTLED * noise:
            break
    return noise, trace


@inline
def _design(
    correlation: Floats, sign: int, at: Integers, width: int, squares: Floats, filters: Floats
) -> float:
    """One layer's filter C U A U^H, where C is its channel's correlation with the pilots.

    Gives the filter's energy. width: subcarriers. filters: (2, 2 pilots, _FILTER_ROW), which take
    the pilots' interleaved parts to the channel's real part, and to its imaginary part.
    """
    size, imag = len(at), correlation.shape[1]
    left, square = (squares[2].reshape(-1), 0, WIDE, 1), WIDE * WIDE
    crossed, solved, energy = 4 * square, 6 * square, load(filters, 0) * 0.0
    for block in range(0, width, WIDE):
        for j in range(size):
            cover, mirrored_cover = (sign, 1) if j & 1 else (1, sign)
            for lane in range(0, WIDE, LANES):
                own, to = LAGS + block + lane - at[j], crossed + j * WIDE + lane
                mirrored = LAGS + block + lane - at[size - 1 - j]
                x, y = load(correlation, own), load(correlation, imag + own)
                u, v = load(correlation, mirrored), load(correlation, imag + mirrored)
                store(squares, to, x * cover - v * mirrored_cover)
                store(squares, to + square, y * cover + u * mirrored_cover)
        for part in range(0, 2 * square, square):
            right, out = (squares, crossed + part, WIDE), (squares, solved + part, WIDE)
            multiply(left, right, out, size, size, 0)
        for j in range(size):
            for lane in range(0, WIDE, LANES):
                own, mirrored = solved + j * WIDE + lane, solved + (size - 1 - j) * WIDE + lane
                x = (load(squares, own) + load(squares, mirrored + square)) * 0.5
                y = (load(squares, own + square) - load(squares, mirrored)) * 0.5
                x32 = only_first(convert(x, np.float32), width - block - lane)
                y32 = only_first(convert(y, np.float32), width - block - lane)
                energy += x32 * x32 + y32 * y32
                to = 2 * j * _FILTER_ROW + block + lane
                store(filters, to, x32)
                store(filters, to + _FILTER_ROW, -y32)
                store(filters, to + filters.size // 2, y32)
                store(filters, to + filters.size // 2 + _FILTER_ROW, x32)
    return total(energy)


@inline
def _apply(filters: Floats, comb: Complex, span: tuple, pilots: tuple, out: Floats) -> None:
    """out: (rows, 2, row). Up to three resource blocks past those of the span become zeros.

    pilots: the first of each window to use, and the step to the next, 1 or 2.
    """
    (start, prbs, per_prb), (first, step) = span, pilots
    parts, row = comb.reshape(-1).view(np.float32), out.shape[2]
    depth = 2 * per_prb * min(prbs, _WINDOW) // step
    for part in range(2):
        taps = part * filters.size // 2 + 2 * first * _FILTER_ROW
        for hop in range(-(-prbs // _HOP)):
            window = _window_start(hop, prbs)
            left = parts, 2 * (per_prb * (start + window) + first), 2 * comb.shape[1], 1
            right = filters, taps + PRB * (hop * _HOP - window), _FILTER_ROW
            target = out, part * row + MARGIN + PRB * start + hop * WIDE, 2 * row
            multiply(left, right, target, len(comb), depth, 2 * step - 2)


@inline
def _sum_and_difference(one: Floats, other: Floats, start: int, prbs: int) -> None:
    """In place, on two of (rows, 2, row)."""
    for first in range(MARGIN + PRB * start, one.size, one.shape[2]):
        for at in range(first, first + PRB * prbs, LANES):
            even, odd = load(one, at), load(other, at)
            store(one, at, even + odd)
            store(other, at, even - odd)


@inline
def _take_out(
    channel: Floats, sign: int, scale: float, at: Integers, comb: Complex, first: int
) -> None:
    """Subtract a layer from a comb's pilots, from number `first` on, and scale what is left."""
    for row in range(len(comb)):
        real, imag, pilots = channel[row, 0, MARGIN:], channel[row, 1, MARGIN:], comb[row, first:]
        for i in range(len(at)):
            cover, place = np.float32(sign if i & 1 else 1), np.uint64(at[i])
            x, y = pilots[i].real - cover * real[place], pilots[i].imag - cover * imag[place]
            pilots[i] = complex(x * np.float32(scale), y * np.float32(scale))


@kernel
def _smooth(
    heard: Complex,
    correlations: Floats,
    noises: Floats,
    stretches: Integers,
    layers: Integers,
    subcarriers: Integers,
    per_prb: int,
    room: Floats,
    squares: Floats,
    filters: Floats,
    channels: Floats,
    errors: Floats,
) -> None:
    errors[:] = 0
    for stretch in stretches:
        comb, start, prbs = heard[stretch[0]], stretch[1], stretch[2]
        present = stretch[3:4] if stretch[4] < 0 else stretch[3:5]
        places = subcarriers[stretch[0] * len(subcarriers) // len(heard)]
        width, first = min(prbs, _WINDOW), per_prb * start
        at = places[: per_prb * width]
        _sample(comb, first, prbs, per_prb, room, squares[1])
        squares[0, : len(at)] = 0
        for layer in present:
            _add_layer(correlations[layers[layer, 0]], layers[layer, 1], at, squares[0])
        noise, trace = _fit_noise(noises[layers[present[0], 0]], len(at), squares)
        # One user's two layers have one filter, but for the sign of its taps on odd pilots.
        are_twins = len(present) == 2 and layers[present[0], 0] == layers[present[1], 0]
        energy = 0.0
        for i, layer in enumerate(present):
            user, sign, all_prbs = layers[layer]
            if not (are_twins and i):
                energy = _design(correlations[user], sign, at, PRB * width, squares, filters)
            errors[layer] += noise * energy / (PRB * width) * prbs / all_prbs
            pilots = (i, 2) if are_twins else (0, 1)
            _apply(filters, comb, (start, prbs, per_prb), pilots, channels[layer])
        if are_twins:
            _sum_and_difference(channels[present[0]], channels[present[1]], start, prbs)
        for layer in present:
            # The filter took some of the noise with it.
            scale = np.sqrt(len(at) / (noise * trace)) if layer == present[-1] else 1.0
            own = places[first : first + per_prb * prbs]
            _take_out(channels[layer], layers[layer, 1], scale, own, comb, first)


class Smoother:
    """Estimates every layer's channel on the DM-RS symbols.

    channels: (layers, rows, 2, row), real and imaginary parts from MARGIN on; zero where a layer is
    not sent. errors: (layers,), the variance of the noise in them.
    """

    def __init__(
        self, stretches: Integers, layers: Integers, subcarriers: Integers, per_prb: int, rows: int
    ) -> None:
        """stretches: (any, 5), in rising order: a comb, the start and count of resource blocks in
        which it has the same users and precoder throughout, and its two layers, or one and -1.
        layers: (layers, 3), each one's user, cover sign across frequency, and resource blocks.
        subcarriers: (CDM groups, pilots or more), where each pilot lies.
        per_prb: pilots of a group in a resource block.
        """
        hops = -(-int(stretches[-1, 1] + stretches[-1, 2]) // _HOP)
        self.channels = aligned_zeros((len(layers), rows, 2, MARGIN + (hops + 1) * WIDE))
        self.errors = np.zeros(len(layers))
        room = aligned_zeros((2 * hops * rows + WIDE) * WIDE)
        squares = aligned_zeros((8, WIDE, WIDE), np.float64)
        filters = aligned_zeros((2, 2 * WIDE, _FILTER_ROW))
        self._fixed = stretches, layers, subcarriers, per_prb, room, squares, filters

    def smooth(self, heard: Complex, correlations: Floats, noises: Floats) -> None:
        """heard: (combs, rows, pilots), of which only the noise is left afterwards.
        correlations, noises: for each user, from its `DelayProfiler`."""
        _smooth(heard, correlations, noises, *self._fixed, self.channels, self.errors)
