"""From the spectra of a head, and its channel, to the header."""

import numpy as np

from harqcomb.settings.pairings import MAX_ANTENNAS_ON_AIR
from harqcomb.simd import (
    LANES,
    Bits,
    Complex,
    Floats,
    Integers,
    conj,
    gather,
    load,
    power,
    scratch,
    short_kernel,
    splat,
    store,
    total,
)
from harqcomb.waveform.conditioning import turn, turns_of
from harqcomb.waveform.shape import Shape
from harqcomb.waveform.sync.format import (
    BLOCK,
    BLOCKS,
    PREAMBLE_BLOCKS,
    HeadFormat,
)

# A block whose known symbols agree less than this share of the best block's was partly lost.
_LOST = 0.4
# Blocks have no prefix, so the delay spread is noise however strong the signal.
_LEAST_NOISE = 0.05
_CERTAIN = 1e3
# Standard deviations by which the copies of a header's bits must agree, for its size to be tried.
_AGREED = 3.0
_MOST_BITS = 2304
_ONE_WORD = np.ones(1, bool)


@short_kernel
def _combine(spectra: Complex, channel: Complex, weights: Complex, soft: Complex) -> float:
    """Maximum-ratio combining of spectra of unit power into (BLOCKS, BLOCK) soft symbols.

    Gives the mean SINR of a link.
    """
    tx, sinr = channel.shape[1], 0.0
    for r in range(len(spectra)):
        signal = splat(0, np.float32, LANES)
        for at in range(r * tx * BLOCK, (r + 1) * tx * BLOCK, LANES):
            signal += power(load(channel, at))
        noise = BLOCK * max(1 - total(signal) / BLOCK**2, _LEAST_NOISE)
        sinr += total(signal) / (BLOCK * noise * tx * len(spectra))
        for block in range(BLOCKS):
            for at in range(0, BLOCK, LANES):
                gain = splat(0, np.complex64, LANES)
                for t in range(MAX_ANTENNAS_ON_AIR):
                    if t < tx:
                        weight = load(weights, (block * tx + t) * BLOCK + at)
                        gain += load(channel, (r * tx + t) * BLOCK + at) * weight
                value = conj(gain) * load(spectra, (r * BLOCKS + block) * BLOCK + at) * (1 / noise)
                if r:
                    value += load(soft, block * BLOCK + at)
                store(soft, block * BLOCK + at, value)
    return sinr


@short_kernel
def _fit_drift(soft: Complex, slots: Integers, symbols: Complex, count: int, guess: float) -> float:
    """The turns a block by which the first `count` blocks of known symbols rotate."""
    agreements, weights = scratch(BLOCKS, np.complex128), scratch(BLOCKS, np.float64)
    best = 1e-30
    for block in range(count):
        agreement = splat(0, np.complex64, LANES)
        for at in range(block * BLOCK, (block + 1) * BLOCK, LANES):
            agreement += load(soft, at) * conj(gather(symbols, 0, slots, at))
        agreements[block] = total(agreement) * turn(-guess * (block - 1))
        best = max(best, abs(agreements[block]))
    mass = middle = 0.0
    for block in range(count):
        weights[block] = min(abs(agreements[block]) / (_LOST * best), 1) ** 4
        mass, middle = mass + weights[block], middle + weights[block] * block
    moment = inertia = 0.0
    for block in range(count):
        arm = block - middle / mass
        moment += weights[block] * arm * turns_of(agreements[block])
        inertia += weights[block] * arm * arm
    return guess + moment / inertia if inertia > 0.1 else guess


@short_kernel
def _demap(soft: Complex, slots: Integers, drift: float, sent: Integers, llrs: Floats) -> None:
    """Add up the copies of each sent bit. The phase is right in the preamble's middle block."""
    for bit in sent:
        llrs[0, bit] = 0
    for block in range(PREAMBLE_BLOCKS, BLOCKS):
        rotation = np.complex64(turn(-drift * (block - 1)) * 8**0.5)
        for k in range(BLOCK):
            bit = 2 * slots[block, k]
            if bit < len(sent):
                value = soft[block, k] * rotation
                llrs[0, sent[bit]] += value.real
                llrs[0, sent[bit + 1]] += value.imag


@short_kernel
def _agreement(soft: Complex, slots: Integers, drift: float, bits: int) -> float:
    """By how many standard deviations the signs of each bit's copies agree more than by chance.

    soft, slots: (BLOCKS, BLOCK). bits: how many are sent.
    """
    signs, copies = scratch(_MOST_BITS, np.int32), scratch(_MOST_BITS, np.int32)
    for bit in range(bits):
        signs[bit] = copies[bit] = 0
    agreed = pairs = 0
    for block in range(PREAMBLE_BLOCKS, BLOCKS):
        rotation = np.complex64(turn(-drift * (block - 1)))
        for k in range(BLOCK):
            if 2 * slots[block, k] < bits:
                value = soft[block, k] * rotation
                for part in range(2):
                    bit = 2 * slots[block, k] + part
                    sign = 1 if (value.imag if part else value.real) > 0 else -1
                    agreed, pairs = agreed + sign * signs[bit], pairs + copies[bit]
                    signs[bit] += sign
                    copies[bit] += 1
    return agreed / np.sqrt(pairs)


@short_kernel
def _remap(codeword: Bits, sent: Integers, symbols: Complex) -> None:
    """The symbols of `HeadFormat.symbols`, all but the last. codeword: (n,). sent: (bits,)."""
    for i in range(len(sent) // 2):
        first, second = codeword[sent[2 * i]], codeword[sent[2 * i + 1]]
        symbols[i] = complex(1.0 - 2.0 * first, 1.0 - 2.0 * second) * 0.5**0.5


def centred(weights: Complex) -> Complex:
    """(..., BLOCK) with alternating signs, which put zero delay in the middle of the taps."""
    return weights * np.resize(np.array([1, -1], np.float32), BLOCK)


class HeaderDecoder:
    """Decodes the headers of one size. sinr: of the last blocks that it combined."""

    sinr = 0.0

    def __init__(self, head: HeadFormat) -> None:
        self._head, self._weights = head, centred(head.weights)
        self._soft = np.zeros((BLOCKS, BLOCK), np.complex64)
        self._llrs = np.full((1, head.code.n), _CERTAIN, np.float32)
        self._blank = head.symbols(np.zeros(head.code.n, np.uint8))
        self._symbols = self._blank.copy()
        self._decoder = head.code.decoder("fixed", iterations=30)

    def combine(self, spectra: Complex, channel: Complex) -> float:
        """Take in (rx, BLOCKS, BLOCK) spectra, with their (rx, tx, BLOCK) channel.

        Gives the turns a block by which the preamble rotates.
        """
        self.sinr = _combine(spectra, channel, self._weights, self._soft)
        return _fit_drift(self._soft, self._head.slots, self._blank, PREAMBLE_BLOCKS, 0.0)

    def is_plausible(self, drift: float) -> bool:
        """Whether the header seems to be of this size, which is quicker to tell than to decode."""
        return _agreement(self._soft, self._head.slots, drift, len(self._head.sent)) > _AGREED

    def decode(self, drift: float) -> tuple[bytes, Shape | None, float] | None:
        """The header, its shape, and the drift as all blocks show it. None if the CRC fails."""
        head, soft = self._head, self._soft
        _demap(soft, head.slots, drift, head.sent, self._llrs)
        codeword = self._decoder.decode(self._llrs, _ONE_WORD).bits[0]
        content = head.check(codeword)
        if content is None:
            return None
        _remap(codeword, head.sent, self._symbols)
        return *content, _fit_drift(soft, head.slots, self._symbols, BLOCKS, drift)
