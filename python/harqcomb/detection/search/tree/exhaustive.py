"""Exhaustive detection, max-log or exact. All lanes walk the tree together, depth first.

The last layer's two axes are searched apart, so it costs their sum and not their product.
For exact LLRs, every minimum of metrics is a soft one.
"""

from functools import cache

import numpy as np

from harqcomb.detection.search.costs import NEVER, either
from harqcomb.detection.search.tree.branches import (
    MINIMA,
    TABLE,
    amplitude,
    axis_costs,
    checked_priors,
    clear_minima,
    lower_minima,
    read_llrs,
    tabulate,
    write_llrs,
)
from harqcomb.detection.search.tree.embedding import child_levels
from harqcomb.detection.search.tree.factor import Tree, entry
from harqcomb.detection.search.tree.registers import address
from harqcomb.simd import (
    LANES,
    PAIR,
    Floats,
    Kernel,
    Lanes,
    Pointer,
    aligned_zeros,
    imag,
    inline,
    kernel,
    load,
    load_split,
    real,
    scratch,
    splat,
    store,
    store_split,
)

MAX_BITS = 20  # of all layers but the last: a million branches a vector
_DEEPEST = MAX_BITS + 1
_ALL_MINIMA = _DEEPEST * MINIMA
_CENTRES, _PER_LAYER, _ALL_BITS = _DEEPEST**2 * PAIR, _DEEPEST * LANES, _DEEPEST * 8 * LANES


def is_feasible(layers: int, bits: int) -> bool:
    return (layers - 1) * bits <= MAX_BITS


@inline
def _lower(values: Pointer, at: int, metric: Lanes, exact: bool) -> None:
    store(values, at, either(metric, load(values, at), exact))


@cache
def _walker(bits: int, exact: bool, mixed: bool) -> Kernel:
    levels = 1 << max(bits // 2, 1)

    @kernel
    def walk(tree: Tree, priors: Floats, tables: Floats, costs: Floats, llrs: Floats) -> None:
        """Row k of `centres` is z less the layers after position k, as they are now chosen.

        llrs: (tiles, layers, bits, LANES). priors: the same, or empty.
        tables: (layers, TABLE) and costs: (layers, MINIMA), to work in.
        """
        n = tree.order.shape[1]
        table, leaves = scratch(TABLE, np.float32), scratch(MINIMA, np.float32)
        leaf_minima, minima = scratch(MINIMA, np.float32), scratch(_ALL_MINIMA, np.float32)
        centres, found = scratch(_CENTRES, np.float32), scratch(_ALL_BITS, np.float32)
        metrics, bests = scratch(_PER_LAYER, np.float32), scratch(_PER_LAYER, np.float32)
        symbols, sizes = scratch(_DEEPEST, np.int64), scratch(_DEEPEST, np.int64)
        for tile in range(len(llrs)):
            if not tree.active[tile]:
                continue
            base = tile * tree.columns.shape[1]
            for k in range(n):
                tabulate(tree, priors, tile, k, bits, address(tables, k * TABLE))
                clear_minima(minima, k * MINIMA, bits)
                sizes[k] = tree.bits[tile, k, 0] if mixed else bits
                z = load_split(tree.columns, base + entry(k, n))
                store_split(centres, ((n - 1) * n + k) * PAIR, z)
            for level in range(3 * levels):
                store(table, level * LANES, load(tables, level * LANES))
            clear_minima(leaf_minima, 0, bits)
            k, metric = n - 1, splat(0, np.float32, LANES)
            while k < n:
                # Arrive at a node of position k.
                centre = load_split(centres, (k * n + k) * PAIR)
                if k:
                    own, branches = address(tables, k * TABLE), address(costs, k * MINIMA)
                    axis_costs(own, real(centre), 0, bits, branches, exact)
                    up = axis_costs(own, imag(centre), 1, bits, branches, exact)
                    store(metrics, k * LANES, metric + up if bits == 1 else metric)
                    store(bests, k * LANES, splat(NEVER, np.float32, LANES))
                    symbols[k] = 0
                else:
                    across = metric + axis_costs(table, real(centre), 0, bits, leaves, exact)
                    up = axis_costs(table, imag(centre), 1, bits, leaves, exact)
                    lower_minima(leaf_minima, leaves, 0, metric + up, bits, exact)
                    lower_minima(leaf_minima, leaves, 1, across, bits, exact)
                    # Hand the best metric up, as far as a node that has children left.
                    best, k = across + up, 1
                    while k < n:
                        size = sizes[k] if mixed else bits
                        first, second = child_levels(symbols[k], size, bits)
                        _lower(minima, k * MINIMA + first * LANES, best, exact)
                        _lower(minima, k * MINIMA + (levels + second) * LANES, best, exact)
                        _lower(bests, k * LANES, best, exact)
                        symbols[k] += 1
                        if symbols[k] < 1 << size:
                            break
                        best, k = load(bests, k * LANES), k + 1
                    if k == n:
                        break
                # Go down to the node's next child.
                first, second = child_levels(symbols[k], sizes[k] if mixed else bits, bits)
                metric = load(metrics, k * LANES) + load(costs, k * MINIMA + first * LANES)
                symbol = complex(amplitude(np.float32(first), bits), np.float32(0))
                if bits > 1:
                    metric += load(costs, k * MINIMA + (levels + second) * LANES)
                    symbol = complex(symbol.real, amplitude(np.float32(second), bits))
                for i in range(k):
                    share = load_split(tree.columns, base + entry(i, k)) * symbol
                    rest = load_split(centres, (k * n + i) * PAIR) - share
                    store_split(centres, ((k - 1) * n + i) * PAIR, rest)
                k -= 1
            for level in range(2 * levels):
                store(minima, level * LANES, load(leaf_minima, level * LANES))
            for k in range(n):
                read_llrs(minima, k * MINIMA, bits, found, k, exact)
            write_llrs(found, tree.order, priors, tile, bits, llrs)

    return walk


def exhaust(tree: Tree, bits: int, priors: Floats | None = None, exact: bool = False) -> Floats:
    """LLRs of the active tiles, as (tiles, layers, bits, LANES), each without its own prior.

    priors: the same shape.
    A tree of mixed constellations must have one order in all lanes of a tile.
    """
    (tiles, n), mixed = tree.order.shape[:2], len(tree.bits) > 0
    if (tree.bits[:, 1:, 0].sum(axis=1).max() if mixed else (n - 1) * bits) > MAX_BITS:
        raise ValueError(f"{n} layers of up to {bits} bits are too many to search exhaustively")
    llrs = aligned_zeros((tiles, n, bits, LANES))
    work = aligned_zeros((n, TABLE)), aligned_zeros((n, MINIMA))
    _walker(bits, exact, mixed)(tree, checked_priors(tree, bits, priors), *work, llrs)
    return llrs
