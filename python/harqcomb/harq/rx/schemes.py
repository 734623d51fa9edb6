"""The orders in which a receiver detects, decodes and cancels the packets of one transmission."""

from collections.abc import Callable

import numpy as np

from harqcomb.combining.stacked import StackedBelief
from harqcomb.detection.parallel import cancel_others
from harqcomb.harq.reception import Reception
from harqcomb.modem.demapping import demap
from harqcomb.simd import Floats, Mask


def _plain(reception: Reception) -> None:
    """Detect all packets, then decode all."""
    wanted, belief, soft = reception.blocks.pending, reception.symbols.belief, reception.soft
    reception.detect(belief, wanted)
    if isinstance(belief, StackedBelief) and reception.settings.detector in ("lmmse", "zf"):
        # Unlike the recursive combiners, it also learns more of symbols that are no longer sent.
        bits, max_log = reception.layout.bits_per_symbol, reception.settings.llrs == "max-log"
        for age in range(1, soft.depth):
            demap(belief.by_age[age], bits, wanted & (soft.heard > age), soft.llrs(age), max_log)
    reception.decode(wanted)


def _channel_gains(reception: Reception) -> Floats:
    """(blocks, streams): the energy of each block's columns of the channel."""
    channel, layout = reception.observation.channel, reception.layout
    by_symbol = np.einsum("trlcv,trlcv->tvl", channel, channel).reshape(-1, layout.layers)
    blocks, streams = layout.shape
    return by_symbol[: layout.vectors].reshape(blocks, layout.length, streams, -1).sum(axis=(1, 3))


def _successive(reception: Reception) -> None:
    """CSHIC (Park 2024): strongest channel first, cancelling each decision, right or wrong."""
    symbols, pending = reception.symbols.fork(), reception.blocks.pending
    reception.cancel(symbols, reception.blocks.passed)
    order = np.argsort(np.where(pending, -_channel_gains(reception), np.inf), axis=1, kind="stable")
    steps = pending.sum(axis=1).max()
    for step in range(steps):
        wanted = pending & (order[:, step, None] == np.arange(pending.shape[1]))
        reception.detect(symbols.belief, wanted)
        reception.decode(wanted)
        if step < steps - 1:
            reception.cancel(symbols, wanted)


def _iterative(reception: Reception) -> None:
    """CIHIC (Park 2024): detect each packet again with the decisions on all others cancelled."""
    _plain(reception)
    belief, blocks, layout = reception.symbols.belief, reception.blocks, reception.layout
    system = belief.triangular() if blocks.pending.any() else None
    for _ in range(1, reception.settings.passes):
        wanted = blocks.pending
        if system is None or not wanted.any():
            break
        guesses = layout.modulate(
            reception.regenerate(reception.transmission.active), reception.transmission.rounds
        )
        likelihoods = cancel_others(system, guesses, belief.prior)
        max_log = reception.settings.llrs == "max-log"
        demap(likelihoods, layout.bits_per_symbol, wanted, reception.soft.llrs(), max_log)
        reception.work["detections"] += int(wanted.sum())
        reception.decode(wanted)


def _cancel_passed(reception: Reception) -> Mask:
    """Condition the belief on what has passed, which cancels it from every past round at once.

    Gives the undecoded blocks that share their vectors with one newly cancelled.
    """
    pending, passed = reception.blocks.pending, reception.blocks.passed
    if not (np.count_nonzero(pending) and np.count_nonzero(passed)):
        return np.zeros(pending.shape, bool)
    useful = passed & pending.any(axis=1, keepdims=True)
    return pending & reception.cancel(reception.symbols, useful).any(axis=1, keepdims=True)


def _decoded(reception: Reception) -> None:
    """Case 2 of Yamamoto et al.: what passes is cancelled, for the good of later rounds."""
    _plain(reception)
    _cancel_passed(reception)


def _redetect(reception: Reception) -> None:
    """Cancel what passes and try the others again, until nothing more passes."""
    _cancel_passed(reception)
    wanted = reception.blocks.pending
    while np.count_nonzero(wanted):
        reception.detect(reception.symbols.belief, wanted)
        reception.decode(wanted)
        wanted = _cancel_passed(reception)


def _soft(reception: Reception) -> None:
    """As `_redetect`, with the decoder's soft output as priors. That also helps when nothing has
    passed, so a block gets `passes` - 1 more passes besides those that a success earns it."""
    _cancel_passed(reception)
    wanted, priors = reception.blocks.pending, None
    spare = np.full((len(wanted), 1), reception.settings.passes - 1)
    while np.count_nonzero(wanted):
        reception.detect(reception.symbols.belief, wanted, priors)
        priors = reception.decode_softly(wanted)
        helped = _cancel_passed(reception).any(axis=1, keepdims=True)
        going = wanted.any(axis=1, keepdims=True) & (helped | (spare > 0))
        spare -= going & ~helped
        wanted = reception.blocks.pending & going


SCHEMES: dict[str, Callable[[Reception], None]] = {
    "none": _plain,
    "decoded": _decoded,
    "crc": _redetect,
    "soft": _soft,
    "cshic": _successive,
    "cihic": _iterative,
}
