"""Iterative decoding, by max-log on int16 or log-MAP on float32.

A trellis is cut into windows that run side by side in the lanes of a vector. Lanes left over hold
other codewords: lane `window * slots + slot`. A slot takes a new codeword as soon as its own
stops, and a codeword's result does not depend on the others in the call.
"""

from functools import cache

import numpy as np

from harqcomb.coding.base import Decoded, Decoder
from harqcomb.coding.turbo.bcjr import Arithmetic, constituent_pass
from harqcomb.coding.turbo.trellis import STATES, Trellis
from harqcomb.simd import (
    LANES,
    Bits,
    Floats,
    Integers,
    Kernel,
    Mask,
    aligned_zeros,
    bitmask,
    convert,
    gather,
    inline,
    kernel,
    load,
    load_lanes,
    maximum,
    minimum,
    rint,
    store,
    where,
)

_SHORTEST_WINDOW = 192  # message bits; shorter windows need more iterations
_STOPPING_MARGIN = 4.0  # nats
_LARGEST_OUTPUT = 1e30
_FREE = -1


@inline
def _admit(values: Floats, sources: Integers, slot: int, slots: int, channel: Floats) -> None:
    for i in range(len(sources)):
        channel[np.uint64(i * slots + slot)] = values[sources[i]]


@inline
def _collect(beliefs: Floats, places: Integers, slot: int, values: Floats) -> None:
    for chunk in range(0, len(places), LANES):
        at = min(chunk, len(places) - LANES)
        store(values, at, gather(beliefs, slot, places, at))


@cache
def _decoder(trellis: Trellis, arithmetic: Arithmetic) -> Kernel:
    exact, dtype, lanes, steps_per_nat, largest, _, _ = arithmetic
    run = constituent_pass(trellis, arithmetic)
    # A circle is open in each constituent's first pass, which can confirm wrong bits at its seam.
    fewest = 4 if trellis.circular else 2

    @inline
    def quantise(llrs: Floats, word: int, values: Floats) -> None:
        """One row of llrs: (count, n) into values: (n + 1,), the last being a known zero."""
        n = llrs.shape[1]
        for chunk in range(0, n, LANES):
            at = min(chunk, n - LANES)
            value = load(llrs, word * n + at) * -steps_per_nat
            value = maximum(minimum(where(value == value, value, 0.0), largest), -largest)
            if exact:
                store(values, at, value)
            else:
                store(values, at, convert(convert(rint(value), np.int32), dtype))
        values[n] = -largest

    @inline
    def clear(memory: Floats, slot: int, owners: Floats) -> None:
        """Zero a slot's lanes of memory: (..., lanes). owners: (lanes,) the slot of each."""
        others = load_lanes(owners, 0, lanes) != slot
        for at in range(0, memory.size, lanes):
            store(memory, at, where(others, load_lanes(memory, at, lanes), 0))

    @inline
    def interleave(extrinsic: Floats, order: Integers, slots: int, prior: Floats) -> None:
        """All slots move together. What a store overruns, the next one overwrites.

        extrinsic, prior: (metrics * lanes,). order: (places,) where each place of `prior` comes
        from.
        """
        if slots <= 8:
            for i in range(len(order)):
                store(prior, i * slots, load_lanes(extrinsic, order[i], 8))
        else:
            for i in range(len(order)):
                store(prior, i * slots, load_lanes(extrinsic, order[i], lanes))

    @inline
    def report(values: Floats, llrs: Floats, word: int, bits: Bits, posterior: Floats) -> None:
        """From values: (n + 1,) into one row of bits and posterior: (count, n), as llrs is."""
        n = llrs.shape[1]
        for chunk in range(0, n, LANES):
            at = min(chunk, n - LANES)
            store(bits, word * n + at, convert(load(values, at) > 0, np.uint8))
            if len(posterior):
                belief = convert(load(values, at), np.float32) * (-1 / steps_per_nat)
                # Give back what was clipped, or posterior minus input would have the wrong sign.
                given, clip = load(llrs, word * n + at), largest / steps_per_nat
                excess = minimum(maximum(abs(given) - clip, 0.0), _LARGEST_OUTPUT)
                excess = where(given * belief > 0, excess, 0.0)
                store(posterior, word * n + at, belief + where(belief < 0, -excess, excess))

    @kernel
    def decode(
        tables: tuple,
        memory: tuple,
        limit: int,
        margin: float,
        llrs: Floats,
        wanted: Mask,
        bits: Bits,
        iterations: Integers,
        posterior: Floats,
    ) -> None:
        """llrs: (count, n). wanted: (count,). bits, iterations, posterior: as in `Decoded`."""
        sources, orders, outputs, exempt, numbers, owners, slot_lanes = tables
        values, channel, edges, beliefs, prior, extrinsic, history = memory
        shared, slots = (prior, extrinsic, history, exempt, numbers), len(slot_lanes)
        words, passes = np.full(slots, _FREE), np.zeros(slots, np.int64)
        waiting, busy, side = 0, 0, 0
        while True:
            if busy:
                interleave(extrinsic, orders[side], slots, prior)
            for slot in range(slots if side == 0 else 0):
                while waiting < len(wanted) and not wanted[waiting]:
                    waiting += 1
                if words[slot] == _FREE and waiting < len(wanted):
                    quantise(llrs, waiting, values)
                    _admit(values, sources, slot, slots, channel.reshape(-1))
                    clear(prior, slot, owners)
                    clear(edges, slot, owners)
                    words[slot], passes[slot] = waiting, 0
                    waiting, busy = waiting + 1, busy + 1
            if not busy:
                return
            margins = run((channel[side], edges[side], beliefs[side]), shared, slots)
            unsure = bitmask(margins < margin)
            for slot in range(slots):
                word = words[slot]
                passes[slot] += 1
                settled = passes[slot] >= fewest and not unsure & slot_lanes[slot]
                if word != _FREE and (settled or passes[slot] == 2 * limit):
                    _collect(beliefs, outputs[side], slot, values)
                    report(values, llrs, word, bits, posterior)
                    iterations[word] = (passes[slot] + 1) // 2
                    words[slot], busy = _FREE, busy - 1
            side = 1 - side if busy else 0

    return decode


class BcjrDecoder(Decoder):
    """An iterative BCJR decoder of a turbo code.

    Stops a codeword once a pass confirms every message bit it was given, with a margin.

    taps: (2, steps, bits of a step) places in the codeword, as in `TurboCode`.
    """

    def __init__(
        self,
        trellis: Trellis,
        taps: Integers,
        arithmetic: Arithmetic,
        iterations: int,
        *,
        stop_early: bool = True,
    ) -> None:
        super().__init__(int(taps.max()) + 1, iterations)
        k = len(np.intersect1d(*taps))
        dtype, lanes = arithmetic.dtype.name, arithmetic.lanes
        windows = 1 if arithmetic.exact else _window_count(trellis, k, lanes)
        slots = lanes // windows
        # Steps of known zeros, from place n, keep the encoder in state 0 and fill the first window.
        padding = -taps.shape[1] % windows
        padded = np.pad(taps, ((0, 0), (padding, 0), (0, 0)), constant_values=self.n)
        sources = padded.reshape(2, windows, -1, taps.shape[2]).transpose(0, 2, 3, 1)
        steps = sources.shape[1]
        inputs = sources[:, :, : trellis.width]
        exempt = np.where(inputs[0, :, 0] < k, -1, 1).repeat(slots, axis=1)
        owners = np.arange(lanes) % slots
        self._tables = (
            sources.ravel().astype(np.uint16),
            (slots * _exchange_orders(inputs, k)).astype(np.uint32),
            _output_places(sources, self.n, slots),
            (exempt * arithmetic.largest_extrinsic).astype(dtype),
            np.arange(lanes).astype(dtype),
            owners.astype(dtype),
            ((owners == np.arange(slots)[:, None]) @ (1 << np.arange(lanes))).astype(np.uint64),
        )
        by_bit = 2, sources[0].size * slots
        by_symbol = (steps * (2**trellis.width - 1) + 2) * lanes
        self._memory = (
            aligned_zeros(self.n + 1, dtype),  # one codeword
            aligned_zeros(by_bit, dtype),  # channel metrics, for each constituent
            aligned_zeros((2, 4 * STATES * lanes), dtype),  # state metrics where windows meet
            aligned_zeros(by_bit, dtype),  # posterior metrics
            aligned_zeros(by_symbol, dtype),  # prior metrics of the pass at hand
            aligned_zeros(by_symbol, dtype),  # its extrinsic metrics, then zeros
            aligned_zeros((steps, STATES - 1, lanes), dtype),  # its forward state metrics
        )
        unreachable = arithmetic.largest_extrinsic + 1.0
        self._margin = _STOPPING_MARGIN * arithmetic.steps_per_nat if stop_early else unreachable
        self._kernel = _decoder(trellis, arithmetic)

    def _decode(self, llrs: Floats, wanted: Mask, result: Decoded) -> None:
        limits = self.iterations, self._margin
        self._kernel(self._tables, self._memory, *limits, llrs, wanted, *result)


def _window_count(trellis: Trellis, k: int, lanes: int) -> int:
    """A circular trellis cannot be padded, so its windows must divide it."""
    windows = lanes
    while windows > 1 and (
        k < windows * _SHORTEST_WINDOW or (trellis.circular and k // trellis.width % windows)
    ):
        windows //= 2
    return windows


def _exchange_orders(inputs: Integers, k: int) -> Integers:
    """For each constituent, where the other keeps each of its (step, nonzero symbol, window).

    inputs: (2, steps, width, windows) places in the codeword. A symbol is known by the places of
    its ones. Tails and padding are not shared, and point to the zeros past the end.
    """
    names = np.where(inputs < k, inputs, 2 * k)
    if inputs.shape[2] == 2:
        names = np.concatenate([names, k + names.min(axis=2, keepdims=True)], axis=2)
    names = names.reshape(2, -1)
    places = np.empty((2, 2 * k + 1), np.int64)
    for side in (0, 1):
        places[side, names[side]] = np.arange(names.shape[1])
    places[:, 2 * k] = names.shape[1]
    return np.stack([places[1, names[0]], places[0, names[1]]])


def _output_places(sources: Integers, n: int, slots: int) -> Integers:
    """(constituent that ran last, n): where slot 0 keeps the newest posterior of each bit."""
    places = np.zeros((2, n + 1), np.uint32)
    kept = slots * np.arange(sources.size).reshape(sources.shape)
    for last in (0, 1):
        for side in (1 - last, last):
            places[last, sources[side]] = kept[side]
    return places[:, :n].copy()
