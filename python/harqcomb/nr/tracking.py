"""The carrier offset, and the Wiener filter across symbols, from a user's own estimates."""

from functools import lru_cache

import numpy as np
from scipy.special import j0

from harqcomb.nr.algebra import WIDE, invert
from harqcomb.nr.grant import SYMBOLS
from harqcomb.simd import LANES, Complex, Floats, as_complex, conj, inline, kernel, load, total

_DOPPLERS = np.append(0, np.geomspace(0.002, 0.045, 10))  # candidates, in cycles a symbol


@lru_cache(maxsize=64)
def jakes(times: tuple[float, ...]) -> tuple[Floats, Floats, Floats]:
    """The times, and for each Doppler the correlation among them, and of every symbol with them."""
    turns, at = 2 * np.pi * _DOPPLERS[:, None, None], np.array(times)
    return at, j0(turns * (at[:, None] - at)), j0(turns * (np.arange(SYMBOLS)[:, None] - at))


@inline
def _covariance(channels: Floats, start: int, end: int, powers: Floats) -> Complex:
    """(times, times) over layers, antennas and subcarriers. Also each antenna's mean power."""
    layers, rows, _, row = channels.shape
    antennas = len(powers)
    times = rows // antennas
    seen, count = np.zeros((times, times), np.complex128), layers * (end - start)
    powers[:] = 0
    for own in range(layers * rows):
        time, antenna = divmod(own % rows, antennas)
        for earlier in range(time + 1):
            one, other = 2 * row * own, 2 * row * (own - (time - earlier) * antennas)
            zero = load(channels, 0) * 0.0
            sums = as_complex(zero, zero)
            for at in range(start, end, LANES):
                x = as_complex(load(channels, one + at), load(channels, one + row + at))
                y = as_complex(load(channels, other + at), load(channels, other + row + at))
                sums += x * conj(y)
            mean = total(sums) / count
            seen[time, earlier] += mean / antennas
            seen[earlier, time] = seen[time, earlier].conjugate()
            if earlier == time:
                powers[antenna] += mean.real / times
    return seen


@inline
def _turn(seen: Complex, at: Floats) -> float:
    """In radians a symbol. The closest pilots tell it with the least ambiguity; all refine it."""
    least, closest = np.inf, 0j
    for i in range(1, len(at)):
        least = min(least, at[i] - at[i - 1])
    for i in range(1, len(at)):
        if at[i] - at[i - 1] == least:
            closest += seen[i, i - 1]
    turn, moments, squares = np.angle(closest) / least, 0.0, 0.0
    for i in range(1, len(at)):
        gap = at[i] - at[i - 1]
        moments += np.angle(seen[i, i - 1] * np.exp(-1j * turn * gap)) * gap
        squares += gap * gap
    return float(turn + moments / squares)


@inline
def _invert_model(among: Floats, signal: float, error: float, inverse: Floats) -> float:
    inverse[:] = 0
    for i in range(len(among)):
        for j in range(len(among)):
            inverse[i, j] = signal * among[i, j]
        inverse[i, i] += error
    return invert(inverse, len(among))


@kernel
def track(
    channels: Floats,
    start: int,
    end: int,
    errors: Floats,
    at: Floats,
    among: Floats,
    towards: Floats,
    weights: Complex,
    powers: Floats,
) -> float:
    """Gives a user's carrier offset in cycles a symbol, and fills in `weights` and `powers`.

    channels, errors: its layers of a `Smoother`'s. start, end: its places in their rows.
    at, among, towards: from `jakes`. weights: (layers, symbols, times), to interpolate with.
    powers: (antennas,), of one layer's channel.
    """
    seen, times = _covariance(channels, start, end, powers), len(at)
    if times == 1:
        weights[:] = 1
        return 0.0
    turn, received = _turn(seen, at), powers.mean()
    for i in range(times):
        for j in range(times):
            seen[i, j] *= np.exp(-1j * turn * (at[i] - at[j]))
    error = max(errors.mean(), 1e-5 * received, 1e-12)
    signal, inverse = max(received - error, error), np.empty((times, WIDE))
    best, least = 0, np.inf
    for doppler in range(len(among)):
        cost = np.log(_invert_model(among[doppler], signal, error, inverse))
        for i in range(times):
            for j in range(times):
                cost += inverse[i, j] * seen[i, j].real
        if cost < least:
            best, least = doppler, cost
    _invert_model(among[best], signal, error, inverse)
    # The filter across frequency has already shrunk the estimates for their noise.
    gain = 0.0
    for i in range(times):
        for j in range(times):
            for k in range(times):
                gain += among[best, i, j] * inverse[j, k] * among[best, k, i] / times
    for symbol in range(SYMBOLS):
        for i in range(times):
            weight = 0.0
            for j in range(times):
                weight += towards[best, symbol, j] * inverse[j, i]
            weights[:, symbol, i] = weight / gain * np.exp(1j * turn * (symbol - at[i]))
    return turn / (2 * np.pi)
