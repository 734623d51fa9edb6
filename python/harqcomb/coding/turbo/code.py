"""What the turbo codes share: two copies of one constituent code, fed in different orders."""

from functools import cache

import numpy as np

from harqcomb.coding.base import ChannelCode, Decoder
from harqcomb.coding.turbo.bcjr import LOG_MAP, MAX_LOG
from harqcomb.coding.turbo.decoder import BcjrDecoder
from harqcomb.coding.turbo.trellis import STATES, Trellis
from harqcomb.settings import SettingsError
from harqcomb.simd import Bits, Integers, Kernel, inline, kernel

_ARITHMETIC = {"fixed": MAX_LOG, "log-map": LOG_MAP}


class TurboCode(ChannelCode):
    """Two copies of one convolutional code, on the message and on an interleaving of it.

    taps: (2, steps, 2 * width), for each constituent and step the places in the codeword of its
    input bits and then of its parity bits. Steps past the message are the tail.
    """

    def __init__(self, trellis: Trellis, k: int, taps: Integers) -> None:
        self.trellis, self.taps = trellis, np.ascontiguousarray(taps, np.uint16)
        self.k, self.n = k, int(taps.max()) + 1
        self._starts = _circulation_states(trellis, k // trellis.width)

    def _add_parity(self, codewords: Bits) -> None:
        _encoder(self.trellis)(self.taps, self.k, self._starts, codewords)

    def decoder(self, kind: str = "fixed", iterations: int = 20, scale: float = 0.75) -> Decoder:
        if kind not in _ARITHMETIC:
            raise SettingsError(
                f"decoder = {kind} does not decode turbo codes: use {' or '.join(_ARITHMETIC)}."
            )
        if iterations < 1:
            raise SettingsError(f"iterations = {iterations} must be at least 1.")
        return BcjrDecoder(self.trellis, self.taps, _ARITHMETIC[kind], iterations)


def _circulation_states(trellis: Trellis, steps: int) -> Integers:
    """The state that a message leads back to itself, by where that message leads state 0.

    The code is linear, so starting elsewhere only adds that state's response to zeros.
    """
    states = drifted = np.arange(STATES)
    for _ in range(steps % (STATES - 1)):
        drifted = np.array(trellis.following)[drifted, 0]
    return np.argsort(states ^ drifted)


@cache
def _encoder(trellis: Trellis) -> Kernel:
    width, circular = trellis.width, trellis.circular
    # A byte for each state, and states held times 8: a step is then one shift, not a load.
    places = 8 * np.arange(STATES)[:, None]
    moves = ((8 * np.array(trellis.following) + np.array(trellis.parity)) << places).sum(axis=0)

    @inline
    def move(word: Bits, taps: Integers, side: int, step: int, state: int) -> int:
        """word: (n,). taps: (2, steps, 2 * width), as in `TurboCode`."""
        symbol = 0
        for bit in range(width):
            symbol |= (word[taps[side, step, bit]] & 1) << bit
        return moves[np.uint64(symbol)] >> state

    @kernel
    def encode(taps: Integers, k: int, starts: Integers, codewords: Bits) -> None:
        """taps: as for `move`. starts: (STATES,) circulation states. codewords: (count, n)."""
        for word in codewords:
            for side in range(2):
                state = 0
                if circular:
                    for step in range(k // width):
                        state = move(word, taps, side, step, state) & 56
                    state = 8 * starts[state // 8]
                for step in range(taps.shape[1]):
                    if step >= k:
                        # A tail bit cancels the feedback, so that a zero enters the register.
                        word[taps[side, step, 0]] = moves[0] >> state + 5 & 1
                    outcome = move(word, taps, side, step, state)
                    state = outcome & 56
                    for bit in range(width):
                        word[taps[side, step, width + bit]] = outcome >> bit & 1

    return encode
