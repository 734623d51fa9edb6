"""One pass of the BCJR algorithm over a constituent code, with a stretch of trellis in each lane.

Metrics are log-likelihoods relative to all zeros, so in here a positive number favours bit 1.
A branch's label is its input symbol followed by its parity bits.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import types

from harqcomb.coding.turbo.trellis import STATES, Trellis
from harqcomb.simd import (
    Kernel,
    Lanes,
    Pointer,
    inline,
    load_lanes,
    log_sum,
    maximum,
    minimum,
    scratch,
    splat,
    store,
    where,
)


class Arithmetic(NamedTuple):
    """How metrics are held. The limits are in steps."""

    exact: bool
    dtype: Any
    lanes: int
    steps_per_nat: float
    largest_input: int
    largest_extrinsic: int
    impossible: int


# No sum can overflow. The branch metrics of a step span at most g = 2 * 511 + 2047, and any state
# reaches any other in 3 steps, so path metrics span less than 9 g even beside an impossible state.
# For the duo-binary code g = 4 * 511 + 2047, it takes 2 steps, and they span at most 5 g.
MAX_LOG = Arithmetic(False, types.int16, 32, 16.0, 511, 2047, -8192)
LOG_MAP = Arithmetic(True, types.float32, 16, 1.0, 1000, 4000, -1_000_000)


@inline
def _three_quarters(value: Lanes) -> Lanes:
    """Max-log overrates extrinsic information (Vogt and Finger 2000)."""
    return value - (value + 2 >> 2)


@inline
def _unchanged(value: Lanes) -> Lanes:
    return value


@cache
def constituent_pass(trellis: Trellis, arithmetic: Arithmetic) -> Kernel:
    """The pass for kernels to call. Its loops over states and labels unroll into registers."""
    exact, dtype, lanes, _, _, largest, impossible = arithmetic
    width, circular = trellis.width, trellis.circular
    symbols = 1 << width
    labels = symbols * symbols
    following = np.array(trellis.following)
    label = np.arange(symbols) + symbols * np.array(trellis.parity)
    preceding = np.argsort(following, axis=0).copy()
    # The states that the branches with each label leave.
    leaving = np.argsort(label.ravel(), kind="stable").reshape(labels, -1) // symbols
    sharing = leaving.shape[1]
    temper = _unchanged if exact else _three_quarters
    state_room, symbol_room, label_room = STATES * lanes, symbols * lanes, labels * lanes

    @inline
    def either(a: Lanes, b: Lanes) -> Lanes:
        return log_sum(a, b) if exact else maximum(a, b)

    @inline
    def get(memory: Pointer, row: int) -> Lanes:
        return load_lanes(memory, row * lanes, lanes)

    @inline
    def put(memory: Pointer, row: int, value: Lanes) -> None:
        store(memory, row * lanes, value)

    @inline
    def symbol_metric(channel: Pointer, row: int, symbol: int) -> Lanes:
        """What the channel says of a symbol whose bits start at this row."""
        metric = splat(0, dtype, lanes)
        for bit in range(width):
            if symbol >> bit & 1:
                metric += get(channel, row + bit)
        return metric

    @inline
    def bit_metric(metrics: Pointer, bit: int) -> Lanes:
        """One bit's LLR from the metrics of all symbols."""
        if width == 1:
            return get(metrics, 1) - get(metrics, 0)
        one = either(get(metrics, 1 << bit), get(metrics, 3))
        return one - either(get(metrics, 0), get(metrics, 2 >> bit))

    @inline
    def branch_metrics(channel: Pointer, prior: Pointer, step: int, gamma: Pointer) -> None:
        for symbol in range(symbols):
            metric = symbol_metric(channel, 2 * width * step, symbol)
            if symbol:
                metric += get(prior, (symbols - 1) * step + symbol - 1)
            for parity in range(symbols):
                checks = symbol_metric(channel, 2 * width * step + width, parity)
                put(gamma, symbol + symbols * parity, metric + checks)

    @inline
    def normalise(raw: Pointer, metrics: Pointer) -> None:
        put(metrics, 0, splat(0, dtype, lanes))
        for state in range(1, STATES):
            put(metrics, state, get(raw, state) - get(raw, 0))

    @inline
    def step_forward(gamma: Pointer, alpha: Pointer) -> None:
        raw = scratch(state_room, dtype)
        for symbol in range(symbols):
            for state in range(STATES):
                origin = preceding[state, symbol]
                path = get(alpha, origin) + get(gamma, label[origin, symbol])
                put(raw, state, either(get(raw, state), path) if symbol else path)
        normalise(raw, alpha)

    @inline
    def step_back(gamma: Pointer, beta: Pointer) -> None:
        raw = scratch(state_room, dtype)
        for symbol in range(symbols):
            for state in range(STATES):
                path = get(beta, following[state, symbol]) + get(gamma, label[state, symbol])
                put(raw, state, either(get(raw, state), path) if symbol else path)
        normalise(raw, beta)

    @inline
    def marginalise(
        alpha: Pointer, gamma: Pointer, beta: Pointer, inputs: Pointer, checks: Pointer
    ) -> None:
        """The posterior metrics of each input symbol and of each parity symbol."""
        for symbol in range(symbols):
            for parity in range(symbols):
                branch, paths = symbol + symbols * parity, splat(0, dtype, lanes)
                for i in range(sharing):
                    state = leaving[branch, i]
                    path = get(alpha, state) + get(beta, following[state, symbol])
                    paths = either(paths, path) if i else path
                paths += get(gamma, branch)
                put(inputs, symbol, either(get(inputs, symbol), paths) if parity else paths)
                put(checks, parity, either(get(checks, parity), paths) if symbol else paths)

    @inline
    def pass_on(inputs: Pointer, gamma: Pointer, extrinsic: Pointer, step: int) -> None:
        """Symbols are limited relative to the likeliest, which so stays the likeliest."""
        if width == 1:
            news = temper(bit_metric(inputs, 0) - get(gamma, 1))
            put(extrinsic, step, maximum(minimum(news, largest), -largest))
            return
        best = get(inputs, 0)
        for symbol in range(1, symbols):
            best = maximum(best, get(inputs, symbol) - get(gamma, symbol))
        zero = maximum(temper(get(inputs, 0) - best), -largest)
        for symbol in range(1, symbols):
            news = maximum(temper(get(inputs, symbol) - get(gamma, symbol) - best), -largest)
            put(extrinsic, (symbols - 1) * step + symbol - 1, news - zero)

    @inline
    def begin(edges: Pointer, start: int, outermost: Lanes, metrics: Pointer) -> None:
        """Start each window from where its neighbour ended in the last iteration."""
        put(metrics, 0, splat(0, dtype, lanes))
        for state in range(1, STATES):
            value = load_lanes(edges, start + 2 * state * lanes, lanes)
            put(metrics, state, value if circular else where(outermost, impossible, value))

    @inline
    def end(edges: Pointer, start: int, metrics: Pointer) -> None:
        """Stored twice over, so that a load at an offset rotates the lanes."""
        for row in range(2, 2 * STATES):
            store(edges, start + row * lanes, get(metrics, row // 2))

    @inline
    def run(own: tuple, shared: tuple, slots: int) -> Lanes:
        """Fill in the extrinsic and posterior metrics. The arrays are those of `BcjrDecoder`.

        Gives each lane's margin: the least posterior LLR of a message bit, counted negative if it
        overturns what the channel and the other constituent said.
        """
        channel, edges, posterior = own
        prior, extrinsic, history, exempt, numbers = shared
        steps, margin = len(history), splat(largest, dtype, lanes)
        alpha, beta = scratch(state_room, dtype), scratch(state_room, dtype)
        inputs, checks = scratch(symbol_room, dtype), scratch(symbol_room, dtype)
        gamma = scratch(label_room, dtype)
        begin(edges, lanes - slots, get(numbers, 0) < slots, alpha)
        for step in range(steps):
            for state in range(1, STATES):
                put(history, (STATES - 1) * step + state - 1, get(alpha, state))
            branch_metrics(channel, prior, step, gamma)
            step_forward(gamma, alpha)
        end(edges, 0, alpha)
        begin(edges, 2 * state_room + slots, get(numbers, 0) >= lanes - slots, beta)
        for step in range(steps - 1, -1, -1):
            for state in range(1, STATES):
                put(alpha, state, get(history, (STATES - 1) * step + state - 1))
            branch_metrics(channel, prior, step, gamma)
            marginalise(alpha, gamma, beta, inputs, checks)
            step_back(gamma, beta)
            pass_on(inputs, gamma, extrinsic, step)
            for bit in range(width):
                belief = bit_metric(inputs, bit)
                put(posterior, 2 * width * step + bit, belief)
                put(posterior, 2 * width * step + width + bit, bit_metric(checks, bit))
                agreed = where(bit_metric(gamma, bit) > 0, belief, -belief)
                margin = minimum(margin, maximum(agreed, get(exempt, step)))
        end(edges, 2 * state_room, beta)
        return margin

    return run
