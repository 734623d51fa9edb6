"""Hopping: a process's transmissions differ on the air, so that a still channel looks new.

A repeat through the same matrix adds energy, but leaves the layers as tangled as before. A hop
moves, turns and conjugates the layers so that their cross terms cancel from one transmission to the
next (Onggosanusi, Dabak, Hui and Jeong, "Hybrid ARQ transmission and combining for MIMO systems").
Training and pilots do not hop. The receiver folds the hop into the channel that it has estimated,
and all that follows sees only another channel. docs/formats.md has the format.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from harqcomb.observation import Observation
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    Mask,
    as_complex,
    imag,
    inline,
    kernel,
    load_split,
    real,
    store_split,
)

#: From a share of the band to the places by which that rotates the vectors of a link.
Rotation = Callable[[float], int]
#: Steps are counted modulo this, which the periods for 1 to 4 antennas all divide.
STEPS = 12
# For each step: the antenna and the sign of each layer. Odd steps are conjugated.
_SPACE_TIME_CODES = {
    # Alamouti, "A simple transmit diversity technique for wireless communications".
    2: [((0, 1), (1, 1)), ((1, 0), (1, -1))],
    # The rows of Jafarkhani, "A quasi-orthogonal space-time block code", in such an order that
    # any two neighbours are Alamouti's code on pairs of antennas.
    4: [
        ((0, 1, 2, 3), (1, 1, 1, 1)),
        ((1, 0, 3, 2), (1, -1, 1, -1)),
        ((3, 2, 1, 0), (1, -1, -1, 1)),
        ((2, 3, 0, 1), (1, 1, -1, -1)),
    ],
}
# Shares of the band, in an order in which neighbours are far apart.
_BAND_SHARES = (0, 1 / 2, 1 / 4, 3 / 4)


class Hop(NamedTuple):
    """How one transmission is sent.

    kinds: of `phases`, `antennas` and `subcarriers`. step: its process's transmissions since the
    last that held no retransmission, modulo STEPS. Step 0 changes nothing.
    """

    kinds: tuple[str, ...] = ()
    step: int = 0

    def next(self, repeats: bool) -> "Hop":
        """That of the process's next transmission, which may repeat a packet."""
        return self._replace(step=(self.step + 1) % STEPS if repeats and self.kinds else 0)


class Pattern(NamedTuple):
    """What each step does to the layers of a vector, and to the vector's place in the band.

    antennas, factors: (STEPS, layers), the row that carries each layer, and what it is multiplied
    by once it is `conjugated`: (STEPS,). shares: (STEPS,) of the band, by which the vector moves.
    """

    antennas: Integers
    factors: Complex
    conjugated: Mask
    shares: Floats


@cache
def pattern(kinds: tuple[str, ...], tx: int, layers: int) -> Pattern:
    """layers: a multiple of `tx`. Neighbouring layers share an antenna, and hop together."""
    step, antenna = np.arange(STEPS), np.arange(tx)
    spatial = [kind in kinds for kind in ("antennas", "phases")]
    if all(spatial) and tx in _SPACE_TIME_CODES:
        antennas, factors = np.array(_SPACE_TIME_CODES[tx])[step % tx].swapaxes(0, 1)
        conjugated = step % 2 == 1
    else:
        antennas = (antenna + step[:, None] * spatial[0]) % tx
        factors = np.exp(2j * np.pi / tx * (np.outer(step, antenna) % tx) * spatial[1])
        conjugated = np.zeros(STEPS, bool)
    # Cross terms cancel only between transmissions on the same subcarrier.
    moves = step // tx if "phases" in kinds else step
    shares = np.take(_BAND_SHARES, moves, mode="wrap") * ("subcarriers" in kinds)
    group = layers // tx
    rows = antennas.repeat(group, axis=1) * group + np.arange(layers) % group
    return Pattern(rows, factors.repeat(group, axis=1).astype(np.complex64), conjugated, shares)


class Hopper:
    """Applies and undoes the hops of links that lie side by side, `length` vectors each.

    A hop rotates a link's vectors by `rotation(share)` places. By default that is the same share of
    `length`, which suits vectors that lie across the band in order.
    """

    def __init__(self, tx: int, layers: int, length: int, rotation: Rotation | None = None) -> None:
        self._layers, self._length = layers, length
        self._routes = lru_cache(maxsize=STEPS)(partial(_routes, tx, layers, length, rotation))
        self._undone: Observation | None = None

    def apply(self, symbols: Complex, hops: tuple[Hop, ...]) -> Complex:
        """(layers, at most links * length) symbols, as they go on the air. hops: one a link."""
        if not any(hop.step for hop in hops):
            return symbols
        sent = np.zeros((self._layers, len(hops) * self._length), np.complex64)
        if symbols.ndim != 2 or len(symbols) != len(sent) or symbols.shape[1] > sent.shape[1]:
            raise ValueError(f"symbols must be at most {sent.shape}, not {symbols.shape}")
        _apply(np.ascontiguousarray(symbols, np.complex64), *self._routes(hops), sent)
        return sent

    def undo(self, seen: Observation, hops: tuple[Hop, ...]) -> Observation:
        """The observation of the symbols that `apply` was given. The next call overwrites it."""
        if not any(hop.step for hop in hops):
            return seen
        shape = len(hops) * self._length, seen.rx, self._layers
        if (seen.vectors, seen.rx, seen.layers) != shape:
            raise ValueError(f"expected an observation of {shape} vectors, antennas and layers")
        undone = self._undone
        if undone is None or undone.channel.shape != seen.channel.shape:
            undone = self._undone = Observation.zeros(*shape)
        _undo(seen.received, seen.channel, *self._routes(hops), undone.received, undone.channel)
        return undone


def _routes(
    tx: int, layers: int, length: int, rotation: Rotation | None, hops: tuple[Hop, ...]
) -> tuple[Integers, Integers, Complex, Mask]:
    """Runs of vectors that move together, and for each link its row of the `Pattern`.

    A run is (link, first vector, where that is sent, count).
    """
    runs, rows = [], []
    for link, hop in enumerate(hops):
        *row, share = (part[hop.step] for part in pattern(hop.kinds, tx, layers))
        turn = rotation(share) if rotation else int(share * length)
        first, rest = link * length, length - turn
        runs += [(link, first, first + turn, rest), (link, first + rest, first, turn)]
        rows.append(row)
    antennas, factors, conjugated = map(np.array, zip(*rows, strict=True))
    return np.array(runs), antennas, factors, conjugated


@kernel
def _apply(
    symbols: Complex,
    runs: Integers,
    antennas: Integers,
    factors: Complex,
    conjugated: Mask,
    sent: Complex,
) -> None:
    for link, first, place, count in runs:
        for layer in range(len(symbols)):
            source = symbols[layer, first : first + count]
            target, factor = sent[antennas[link, layer], place:], factors[link, layer]
            sign = np.float32(-1 if conjugated[link] else 1)
            for i in range(len(source)):
                target[i] = factor * np.complex64(complex(source[i].real, sign * source[i].imag))


@inline
def _move_run(
    source: Floats,
    row: int,
    place: int,
    factor: complex,
    sign: float,
    run: Integers,
    target: Floats,
) -> None:
    """Copy one entry of a run's vectors between tiles, times a factor, and conjugate if sign < 0.

    row, place: the entry's offsets within a tile of the source and of the target.
    """
    step, to, at, end = source.size // len(source), run[1], run[2], run[1] + run[3]
    old, new = source.reshape(-1), target.reshape(-1)
    while to < end:
        read, write = at // LANES * step + row, to // LANES * step + place
        if (at | to) % LANES == 0 and to + LANES <= end:
            values = load_split(old, read) * factor
            store_split(new, write, as_complex(real(values), imag(values) * sign))
            at, to = at + LANES, to + LANES
        else:
            read, write = read + at % LANES, write + to % LANES
            value = complex(old[read], old[read + LANES]) * factor
            new[write], new[write + LANES] = value.real, value.imag * sign
            at, to = at + 1, to + 1


@kernel
def _undo(
    received: Floats,
    channel: Floats,
    runs: Integers,
    antennas: Integers,
    factors: Complex,
    conjugated: Mask,
    new_received: Floats,
    new_channel: Floats,
) -> None:
    """If y = H P x* + n, then y* = (H P)* x + n*: a conjugated hop is linear too."""
    rx, layers = channel.shape[1:3]
    for run in runs:
        link = run[0]
        sign = -1.0 if conjugated[link] else 1.0
        for r in range(rx):
            _move_run(received, r * PAIR, r * PAIR, np.complex64(1), sign, run, new_received)
            for layer in range(layers):
                row, place = r * layers + antennas[link, layer], r * layers + layer
                factor = factors[link, layer]
                _move_run(channel, row * PAIR, place * PAIR, factor, sign, run, new_channel)
