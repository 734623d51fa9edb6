"""Bit-wise MCMC over all rounds (Peng and Chen, section V-B).

Each step tries one bit the other way, and takes it with its conditional probability (eq. 8).
The samples give two estimates of each LLR.

- Max-log, as in the paper: every value tried, taken or not, counts for every bit. In a large
  group the best guess is far ahead of the rest, so this takes all its other bits as certain.
- The average of the bit's conditional probabilities, after a third of the sweeps as burn-in.
  At high SNR a chain can stay in a poor local minimum, so it weighs exp(-mean cost / temperature).
  The cost of n symbols spreads by about sqrt(n) in a chain that mixes well. The temperature is
  twice that, so such chains weigh about the same.
"""

import numpy as np

from harqcomb.detection.search.costs import soft_minimum
from harqcomb.detection.search.joint.system import GroupSystem, axis_value, cost, offer
from harqcomb.simd import (
    LANES,
    PAIR,
    Floats,
    Integers,
    Lanes,
    any_lane,
    as_complex,
    conj,
    convert,
    exp,
    imag,
    inline,
    kernel,
    load,
    load_split,
    log,
    minimum,
    power,
    real,
    splat,
    store,
    store_split,
    where,
)

_Place = tuple[int, int, int]


def sample(
    system: GroupSystem,
    start: Floats | None,
    seeds: Integers,
    chains: int,
    sweeps: int,
    lowest: Floats,
    averages: Floats,
) -> None:
    """Run the chains.

    start: (tiles, bits, LANES) LLRs whose signs start the first chain; the rest start at random.
    seeds: (tiles, LANES) uint32, not zero. lowest: (tiles, bits, 2, LANES) costs, to lower.
    averages: the same shape, for the averaged estimate; or with no tiles, to leave that out.
    """
    # Every (view, layer, bit of its symbol) that is sent, sorted by the bit of the group.
    places = np.argwhere(system.polarity != 0)
    owners = system.sources[tuple(places.T)]
    order = np.argsort(owners, kind="stable")
    firsts = np.searchsorted(owners[order], np.arange(lowest.shape[1] + 1))
    starts = system.priors[:0] if start is None else start
    _sample(system, places[order], firsts, starts, seeds, chains, sweeps, lowest, averages)


@inline
def _place(places: Integers, k: int) -> _Place:
    """A view, a layer and an axis."""
    return places[k, 0], places[k, 1], places[k, 2] & 1


@inline
def _next(state: Lanes) -> Lanes:
    """Marsaglia's xorshift generator."""
    state ^= state << 13
    state ^= state >> 17
    return state ^ (state << 5)


@inline
def _logistic(state: Lanes) -> Lanes:
    """A change of cost is less than this with the probability 1 / (1 + exp(change))."""
    uniform = (convert(convert(state >> 9, np.int32), np.float32) + 0.5) * 2.0**-23
    return log(1 / uniform - 1 + 2.0**-24)


@inline
def _try_flip(
    system: GroupSystem,
    tile: int,
    place: _Place,
    signs: Floats,
    symbols: Floats,
    residuals: Floats,
) -> tuple[Lanes, Lanes]:
    """How far one view's symbol is from what `signs` now make it, and what that step would cost."""
    tiles, n = system.z.shape[1:3]
    view, layer, axis = place
    old = load(symbols, (view * n + layer) * PAIR + axis * LANES)
    new = axis_value(system, view, layer, axis, signs)
    matched, energy = splat(0, np.complex64, LANES), splat(0, np.float32, LANES)
    for i in range(layer + 1):
        entry = load_split(system.r, (((view * tiles + tile) * n + i) * n + layer) * PAIR)
        matched += conj(entry) * load_split(residuals, (view * n + i) * PAIR)
        energy += power(entry)
    step, along = new - old, imag(matched) if axis else real(matched)
    return step, step * (step * energy - 2 * along - new - old)


@inline
def _take_step(
    system: GroupSystem, tile: int, place: _Place, step: Lanes, symbols: Floats, residuals: Floats
) -> None:
    tiles, n = system.z.shape[1:3]
    view, layer, axis = place
    zero = splat(0, np.float32, LANES)
    move = as_complex(zero, step) if axis else as_complex(step, zero)
    at = (view * n + layer) * PAIR
    store_split(symbols, at, load_split(symbols, at) + move)
    for i in range(layer + 1):
        entry = load_split(system.r, (((view * tiles + tile) * n + i) * n + layer) * PAIR)
        at = (view * n + i) * PAIR
        store_split(residuals, at, load_split(residuals, at) - entry * move)


@inline
def _add_chances(chances: Floats, bit: int, llr: Lanes) -> None:
    """Add a bit's conditional probabilities of being 0 and 1. chances: (bits, 2, LANES)."""
    odds = exp(-abs(llr))
    likely = 1 / (1 + odds)
    unlikely, at = odds * likely, bit * PAIR
    store(chances, at, load(chances, at) + where(llr > 0, likely, unlikely))
    store(chances, at + LANES, load(chances, at + LANES) + where(llr > 0, unlikely, likely))


@inline
def _add_chain(chances: Floats, free: Integers, penalty: Lanes, averages: Floats) -> None:
    """Add a chain's chances, weighted by exp(-penalty), to one tile's costs."""
    for bit in free:
        for at in (bit * PAIR, bit * PAIR + LANES):
            store(averages, at, soft_minimum(load(averages, at), penalty - log(load(chances, at))))


@kernel
def _sample(
    system: GroupSystem,
    places: Integers,
    firsts: Integers,
    starts: Floats,
    seeds: Integers,
    chains: int,
    sweeps: int,
    lowest: Floats,
    averages: Floats,
) -> None:
    """A bit keeps its value from one visit to the next, so it is offered the best of the guesses
    in between all at once: `since` holds the last sweep's share, and `best` this one's."""
    views, tiles, n = system.z.shape[:3]
    bits, free = lowest.shape[1], system.free
    never, plus = splat(np.inf, np.float32, LANES), splat(1, np.float32, LANES)
    signs, since = np.ones((bits, LANES), np.float32), np.empty((bits, LANES), np.float32)
    steps = np.empty((len(places), LANES), np.float32)
    symbols = np.empty((views, n, 2, LANES), np.float32)
    residuals, chances = np.empty_like(symbols), np.empty((bits, 2, LANES), np.float32)
    burn_in = sweeps // 3 if len(averages) else sweeps
    temperature = 2 * np.sqrt(system.symbols)
    for tile in range(tiles):
        state = load(seeds, tile * LANES)
        for chain in range(chains):
            for bit in free:
                state = _next(state)
                given = chain == 0 and len(starts) > 0
                llr = load(starts, (tile * bits + bit) * LANES) if given else _logistic(state)
                store(signs, bit * LANES, where(llr < 0, -plus, plus))
                store(since, bit * LANES, never)
            current = cost(system, tile, signs, symbols, residuals)
            chances[:], summed = 0, splat(0, np.float32, LANES)
            for sweep in range(sweeps):
                best = current
                for bit in free:
                    at, sign = bit * LANES, load(signs, bit * LANES)
                    store(signs, at, -sign)
                    change = sign * load(system.priors, tile * bits * LANES + at)
                    for k in range(firsts[bit], firsts[bit + 1]):
                        place = _place(places, k)
                        step, more = _try_flip(system, tile, place, signs, symbols, residuals)
                        store(steps, k * LANES, step)
                        change += more
                    if sweep >= burn_in:
                        _add_chances(chances, bit, sign * change)
                        summed += current
                    tried = current + change
                    same = minimum(best, load(since, at))
                    offer(lowest, (tile * bits + bit) * PAIR, sign, same, tried)
                    store(since, at, tried)
                    best, state = minimum(best, tried), _next(state)
                    taken = change < _logistic(state)
                    store(signs, at, where(taken, -sign, sign))
                    if not any_lane(taken):
                        continue
                    current = where(taken, tried, current)
                    for k in range(firsts[bit], firsts[bit + 1]):
                        step = where(taken, load(steps, k * LANES), 0.0)
                        _take_step(system, tile, _place(places, k), step, symbols, residuals)
                later = never
                for bit in free[::-1]:
                    tried = load(since, bit * LANES)
                    store(since, bit * LANES, later)
                    later = minimum(later, tried)
            for bit in free:
                sign, same = load(signs, bit * LANES), load(since, bit * LANES)
                offer(lowest, (tile * bits + bit) * PAIR, sign, same, never)
            if len(averages):
                penalty = summed * np.float32(1 / (temperature * (sweeps - burn_in) * len(free)))
                _add_chain(chances, free, penalty, averages[tile])
