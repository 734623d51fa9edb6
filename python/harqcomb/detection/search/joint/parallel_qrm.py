"""Parallel QRD-M (Peng and Chen, section V-A): one M-algorithm down the trees of all rounds.

It needs each layer to hold the same bits in every round. The rounds share one order of layers, so
they are not sorted. LLRs follow the rule of the single-round search: the max-log value at the last
depth where both of a bit's hypotheses were still among the candidates.
"""

import numpy as np

from harqcomb.detection.search.costs import NEVER
from harqcomb.detection.search.joint.system import GroupSystem
from harqcomb.detection.search.tree.factor import LANE_NUMBERS
from harqcomb.detection.search.tree.registers import address
from harqcomb.detection.search.tree.selection import Selector, new_selector, select
from harqcomb.modem.constellation import points
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    Integers,
    gather,
    inline,
    kernel,
    load,
    load_split,
    minimum,
    power,
    scratch,
    splat,
    store,
    where,
)


def search_trees(system: GroupSystem, survivors: int, lowest: Floats) -> None:
    """lowest: (tiles, bits, 2, LANES), to fill with the cost of each bit being 0 and 1."""
    layers, bits = system.sources.shape[1:]
    present = system.polarity[..., :1] != 0
    if (system.sources // bits != np.arange(layers)[:, None])[present[..., 0]].any():
        raise ValueError("parallel QRD-M needs every bit to stay in its symbol")
    # The symbol that each view makes of each label of a layer: (views, layers, labels).
    own = np.arange(1 << bits)[:, None] >> system.sources[:, :, None] % bits & 1
    labels = (own ^ (system.polarity[:, :, None] < 0)) @ (1 << np.arange(bits))
    tables = points(bits)[labels] * present
    order = np.flatnonzero(present[0])[::-1].copy()
    _search(system, tables, order, new_selector(survivors, 1 << bits), lowest)


@inline
def _expand(
    system: GroupSystem,
    tables: Complex,
    tile: int,
    decided: Integers,
    path: Integers,
    costs: Floats,
) -> None:
    """Add each child's branch in every view to `costs`.

    decided: the layers down to the child's. path: (depths, LANES) labels of those before it.
    """
    views, tiles, n = system.z.shape[:3]
    layer, width = decided[-1], tables.shape[2]
    for view in range(views):
        if system.polarity[view, layer, 0] == 0:
            continue
        row = (view * tiles + tile) * n + layer
        centre, root = load_split(system.z, row * PAIR), load(system.r, (row * n + layer) * PAIR)
        for depth, other in enumerate(decided[:-1]):
            symbol = gather(tables, (view * n + other) * width, path, depth * LANES)
            centre -= load_split(system.r, (row * n + other) * PAIR) * symbol
        for label in range(width):
            point = tables[view, layer, label]
            branch = power(centre - root * point) - (point.real**2 + point.imag**2)
            store(costs, label * LANES, load(costs, label * LANES) + branch)


@inline
def _revise(labels: Integers, costs: Floats, count: int, at: int, bits: int, out: Floats) -> None:
    """Renew the least costs of a layer's bits, where these candidates hold both values of one.

    labels: (count, any, LANES), read at row `at`. out: (bits, 2, LANES).
    """
    for bit in range(bits):
        zero = one = splat(NEVER, np.float32, LANES)
        for i in range(count):
            is_one = load(labels, (i * labels.shape[1] + at) * LANES) >> bit & 1 != 0
            zero = where(is_one, zero, minimum(load(costs, i * LANES), zero))
            one = where(is_one, minimum(load(costs, i * LANES), one), one)
        both = (zero < NEVER) & (one < NEVER)
        store(out, bit * PAIR, where(both, zero, load(out, bit * PAIR)))
        store(out, bit * PAIR + LANES, where(both, one, load(out, bit * PAIR + LANES)))


@inline
def _label_priors(priors: Floats, out: Floats) -> None:
    """The cost of each label, from a layer's (bits, LANES) LLRs."""
    for label in range(len(out)):
        total = splat(0, np.float32, LANES)
        for bit in range(len(priors)):
            total += load(priors, bit * LANES) * ((label >> bit & 1) - 0.5)
        store(out, label * LANES, total)


@kernel
def _search(
    system: GroupSystem, tables: Complex, order: Integers, selector: Selector, lowest: Floats
) -> None:
    bits, width, depths = system.sources.shape[2], tables.shape[2], len(order)
    most = selector.most
    paths, metrics = np.zeros((most, depths, LANES), np.int32), np.empty((most, LANES), np.float32)
    priors = np.empty((width, LANES), np.float32)
    longer, ends, by_label = np.zeros_like(paths), np.empty_like(metrics), np.empty_like(priors)
    children = np.empty((most, width, LANES), np.float32)
    chosen = np.empty((most, LANES), np.int32)
    every_label = np.arange(width).astype(np.int32).repeat(LANES).reshape(width, 1, LANES)
    places, lanes = scratch(LANES, np.int32), load(LANE_NUMBERS, 0)
    for tile in range(len(lowest)):
        count, metrics[0] = 1, 0
        for depth, layer in enumerate(order):
            _label_priors(system.priors[tile, layer * bits : (layer + 1) * bits], priors)
            best, by_label[:] = splat(NEVER, np.float32, LANES), NEVER
            for path in range(count):
                costs, end = children[path], splat(NEVER, np.float32, LANES)
                for at in range(0, width * LANES, LANES):
                    store(costs, at, load(priors, at) + load(metrics, path * LANES))
                _expand(system, tables, tile, order[: depth + 1], paths[path], costs)
                for at in range(0, width * LANES, LANES):
                    store(by_label, at, minimum(load(by_label, at), load(costs, at)))
                    end = minimum(end, load(costs, at))
                store(ends, path * LANES, end)
                best = minimum(best, end)
            _revise(every_label, by_label, width, 0, bits, lowest[tile, layer * bits :])
            for earlier in range(depth):
                _revise(paths, ends, count, earlier, bits, lowest[tile, order[earlier] * bits :])
            if depth == depths - 1:
                break
            kept = address(chosen, 0), address(metrics, 0)
            count = select(selector, address(children, 0), count, width, best, False, *kept)
            for path in range(count):
                child = load(chosen, path * LANES)
                store(places, 0, (child >> bits) * (depths * LANES) + lanes)
                for at in range(0, depth * LANES, LANES):
                    store(longer, path * depths * LANES + at, gather(paths, at, places, 0))
                store(longer, (path * depths + depth) * LANES, child & width - 1)
            paths, longer = longer, paths
