"""A systematic encoder for any parity-check matrix, of full rank or not.

As in Richardson and Urbanke, "Efficient encoding of low-density parity-check codes", most checks
are put in an order in which each gives one new bit. The few left over, the gap, are solved densely.
Vectors over GF(2) are Python integers.
"""

import heapq
from itertools import chain

import numpy as np

from harqcomb.coding.ldpc.graph import Checks
from harqcomb.settings import SettingsError
from harqcomb.simd import Bits, Integers, kernel

_LARGEST_GAP = 4096
_WORDS = 64  # encoded at once, one in each bit of an integer

#: A bit, and the bits whose sum it is.
_Step = tuple[int, list[int]]


def _triangulate(
    rows: list[list[int]], n: int, given: int
) -> tuple[list[_Step], list[list[int]]] | None:
    """The steps and the checks left over, or None if too many are. No step gives a column below
    `given`. The check with the fewest unknown bits goes next, and all but one count as given."""
    meeting: list[list[int]] = [[] for _ in range(n)]
    for check, row in enumerate(rows):
        for bit in row:
            meeting[bit].append(check)
    unknown = [{bit for bit in row if bit >= given} for row in rows]
    queue = sorted((len(bits), check) for check, bits in enumerate(unknown))
    steps, gap, done = [], [], [False] * len(rows)
    while queue:
        _, check = heapq.heappop(queue)
        if done[check]:
            continue
        done[check], found = True, sorted(unknown[check])
        if found:
            steps.append((found[-1], [bit for bit in rows[check] if bit != found[-1]]))
        else:
            gap.append(rows[check])
            if len(gap) > _LARGEST_GAP:
                return None
        for bit in found:
            for other in meeting[bit]:
                unknown[other].remove(bit)
                heapq.heappush(queue, (len(unknown[other]), other))
    return steps, gap


def _effects(steps: list[_Step], gap: list[list[int]], n: int) -> list[int]:
    """For each bit that no step gives, the checks of the gap that it flips once the steps ran."""
    effects = [0] * n
    for check, row in enumerate(gap):
        for bit in row:
            effects[bit] ^= 1 << check
    for target, sources in reversed(steps):
        effect, effects[target] = effects[target], 0
        for bit in sources:
            effects[bit] ^= effect
    return effects


def _invert(effects: list[int], size: int) -> tuple[list[int], list[int], Bits]:
    """Bits that can meet the gap's checks, taken from the end, and as many independent checks.

    Also gives a (bits, checks) matrix: the failing checks to the bits that mend them.
    """
    bits: list[int] = []
    # By leading check: an effect, above the `size` places that say which of `bits` sum to it.
    basis: dict[int, int] = {}
    for bit in reversed(range(len(effects))):
        if len(bits) == size:
            break
        vector = effects[bit] << size | 1 << len(bits)
        while (lead := vector.bit_length() - 1 - size) in basis:
            vector ^= basis[lead]
        if lead >= 0:
            basis[lead] = vector
            bits.append(bit)
    checks, earlier = sorted(basis), 0
    for check in checks:
        while others := basis[check] >> size & earlier:
            basis[check] ^= basis[others.bit_length() - 1]
        earlier |= 1 << check
    octets = -(-size // 4)
    packed = np.frombuffer(b"".join(basis[c].to_bytes(octets, "little") for c in checks), np.uint8)
    sums = np.unpackbits(packed, bitorder="little").reshape(len(checks), 8 * octets)
    return bits, checks, sums[:, : len(bits)].T


@kernel
def _run(
    targets: Integers, starts: Integers, sources: Integers, k: int, size: int, codewords: Bits
) -> None:
    for first in range(0, len(codewords), _WORDS):
        words, state = codewords[first : first + _WORDS], np.zeros(size, np.uint64)
        for word in range(len(words)):
            for bit in range(k):
                state[bit] |= np.uint64(words[word, bit] & 1) << np.uint64(word)
        for step in range(len(targets)):
            total = np.uint64(0)
            for source in range(starts[step], starts[step + 1]):
                total ^= state[sources[source]]
            state[targets[step]] = total
        for word in range(len(words)):
            parity, solved = words[word, k:], state[k:]
            for bit in range(len(parity)):
                parity[bit] = solved[bit] >> np.uint64(word) & np.uint64(1)


class DerivedEncoder:
    """A systematic encoder, worked out from any parity-check matrix.

    places: (n,) where each column is in the codeword, which starts with k message bits.

    If the matrix ends in an invertible square, the columns keep their order, unless that makes the
    gap too large.
    """

    def __init__(self, checks: Checks) -> None:
        n, rows = checks.n, [row.tolist() for row in np.split(checks.bits, checks.starts[1:-1])]
        plan = _triangulate(rows, n, n - len(rows)) or _triangulate(rows, n, 0)
        if plan is None:
            raise SettingsError(
                f"the matrix is too dense or redundant to encode: over {_LARGEST_GAP} checks are "
                "left after back-substitution."
            )
        steps, gap = plan
        bits, independent, inverse = _invert(_effects(steps, gap, n), len(gap))
        is_parity = np.zeros(n, bool)
        is_parity[bits + [target for target, _ in steps]] = True
        self.k, self._size = n - int(is_parity.sum()), n + len(bits)
        self.places = np.argsort(np.argsort(is_parity, kind="stable"))
        if bits:
            # Run the steps with the gap's bits at zero, note past the codeword which checks fail,
            # set those bits, and run the steps again.
            failing = [(n + i, gap[check]) for i, check in enumerate(independent)]
            slots = np.arange(n, self._size).astype(object)
            mending = [(b, slots[row == 1].tolist()) for b, row in zip(bits, inverse, strict=True)]
            steps = steps + failing + mending + steps
        moved = np.r_[self.places, n : self._size].astype(np.uint32)
        self._program = (
            moved[[target for target, _ in steps]],
            np.cumsum([0, *(len(sources) for _, sources in steps)], dtype=np.uint32),
            moved[np.fromiter(chain.from_iterable(sources for _, sources in steps), np.int32)],
        )

    def add_parity(self, codewords: Bits) -> None:
        """Fill in all but the first k columns of (count, n) codewords."""
        _run(*self._program, self.k, self._size, codewords)
