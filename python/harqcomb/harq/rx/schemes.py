"""The orders in which a receiver detects, decodes and cancels the packets of one transmission.

A scheme yields the passes that it wants, and finds each one's result in the state when it goes on.
So the same schemes drive the one-block receiver and a chain of stage blocks.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from harqcomb.harq.rx.base import Format, Pass, ProcessState, Space
from harqcomb.settings import Settings
from harqcomb.settings.groups.receiver import second_detector
from harqcomb.simd import Floats, Mask

State = ProcessState[Any, Any]


def run_passes(state: ProcessState[Format, Space], workspace: Space) -> None:
    """Detect and decode a transmission that has been combined, as often as its scheme asks."""
    for step in passes(state):
        state.detect(step, workspace)
        if step.age is None:
            state.decode(step, workspace)


def passes(state: State) -> Iterator[Pass]:
    """All that the settings ask for, once a transmission has been combined."""
    yield from SCHEMES[state.cancellation](state)
    if state.settings.second_chance:
        yield from _second_chance(state)
    if state.settings.refine:
        yield from _refine(state)


def needs_verdicts(settings: Settings) -> bool:
    """Whether what has been decoded has any effect on detection."""
    return bool(settings.refine) or settings.cancellation != "none"


def may_go_on(settings: Settings, wanted: Mask, passed: Mask, pending: Mask) -> bool:
    """Whether another pass can follow one, from its outcome alone. All are (blocks, streams)."""
    if settings.refine or settings.cancellation == "cshic":
        return bool(wanted.any() and pending.any())
    helped = (passed & wanted).any(axis=1) & pending.any(axis=1)
    return settings.cancellation == "crc" and bool(helped.any())


def _plain(state: State) -> Iterator[Pass]:
    """Detect all packets, then decode all."""
    yield Pass(state.symbols, state.pending)


def _channel_gains(state: State) -> Floats:
    """(blocks, streams): the energy of each block's columns of the channel."""
    channel = state.observation.channel
    by_symbol = np.einsum("trlcv,trlcv->tvl", channel, channel).reshape(-1, channel.shape[2])
    return np.asarray(state.transport.block_sums(state.transmission, by_symbol))


def _successive(state: State) -> Iterator[Pass]:
    """CSHIC (Park 2024): strongest channel first, cancelling each decision, right or wrong."""
    symbols, pending = state.symbols.fork(), state.pending
    state.cancel(symbols, state.passed)
    order = np.argsort(np.where(pending, -_channel_gains(state), np.inf), axis=1, kind="stable")
    steps = pending.sum(axis=1).max()
    for step in range(steps):
        wanted = pending & (order[:, step, None] == np.arange(pending.shape[1]))
        yield Pass(symbols, wanted)
        if step < steps - 1:
            state.cancel(symbols, wanted)


def _iterative(state: State) -> Iterator[Pass]:
    """CIHIC (Park 2024): detect each packet again with the decisions on all others cancelled."""
    yield from _plain(state)
    transmission, active = state.transmission, state.transmission.active
    for _ in range(1, state.settings.passes):
        if not state.pending.any():
            return
        guesses = state.transport.modulate(transmission, state.regenerate(active), active)
        yield Pass(state.symbols, state.pending, guesses=guesses)


def _cancel_passed(state: State) -> Mask:
    """Condition the belief on what has passed, which cancels it from every past round at once.

    Gives the undecoded blocks that share their vectors with one newly cancelled.
    """
    pending, passed = state.pending, state.passed
    if not (np.count_nonzero(pending) and np.count_nonzero(passed)):
        return np.zeros(pending.shape, bool)
    return pending & state.beside(state.cancel(state.symbols, passed & state.beside(pending)))


def _decoded(state: State) -> Iterator[Pass]:
    """Case 2 of Yamamoto et al.: what passes is cancelled, for the good of later rounds."""
    yield from _plain(state)
    _cancel_passed(state)


def _redetect(state: State) -> Iterator[Pass]:
    """Cancel what passes and try the others again, until nothing more passes."""
    # Where blocks differ in length, one that passed earlier is cancelled only once it is needed.
    if state.transport.is_aligned:
        _cancel_passed(state)
        wanted = state.pending
    else:
        yield from _plain(state)
        wanted = _cancel_passed(state)
    while np.count_nonzero(wanted):
        yield Pass(state.symbols, wanted)
        wanted = _cancel_passed(state)


def _soft(state: State) -> Iterator[Pass]:
    """As `_redetect`, with the decoder's soft output as priors. That also helps when nothing has
    passed, so a block gets `passes` - 1 more passes besides those that a success earns it."""
    _cancel_passed(state)
    wanted, spare = state.pending, np.full(state.pending.shape, state.settings.passes - 1)
    while np.count_nonzero(wanted):
        yield Pass(state.symbols, wanted, soft=True)
        helped = state.beside(_cancel_passed(state))
        going = state.beside(wanted) & (helped | (spare > 0))
        spare -= going & ~helped
        wanted = state.pending & going


def _second_chance(state: State) -> Iterator[Pass]:
    """Search for the blocks that still fail, and cancel what that brings in.

    Where only one layer is left unknown, the linear detector was exact already.
    """
    unknown = state.transmission.active & ~state.symbols.known
    tangled = state.pending & (
        (unknown.sum(axis=1, keepdims=True) * state.settings.layers_per_packet > 1)
        | (not state.transport.is_aligned)
    )
    if not (second_detector(state.settings) and np.count_nonzero(tangled)):
        return
    yield Pass(state.symbols, tangled, second=True)
    if state.settings.cancellation == "decoded":
        _cancel_passed(state)
    while (
        state.settings.cancellation in ("crc", "soft") and (helped := _cancel_passed(state)).any()
    ):
        yield Pass(state.symbols, helped, second=state.settings.layers > 2)


def _refine(state: State) -> Iterator[Pass]:
    """Park, "Post-Cancellation-Based LLR Refining for MIMO Multiple ARQ Systems": cancel what has
    passed from recent transmissions, and replace the stored LLRs of what will be sent again.

    Every transmission is kept. The paper's Table 1 keeps one only if it refines it at once, and so
    loses many of the chances to look back.
    """
    settings, beside = state.settings, state.beside
    state.recent.appendleft(state.symbols.fork())
    going_on = state.pending & (state.transmission.rounds < settings.rounds - 1)
    for age, symbols in enumerate(state.recent):
        sent = state.history.heard > age
        # Later transmissions can look back at this one only through packets that go on.
        changed = beside(state.cancel(symbols, state.passed & sent & beside(going_on & sent)))
        # Wrong decisions may have been cancelled from the newest LLRs, even if none passed.
        wanted = going_on & sent & (changed | (age == 0 and settings.cancellation != "none"))
        if wanted.any():
            yield Pass(symbols, wanted, age=age)


SCHEMES: dict[str, Callable[[State], Iterator[Pass]]] = {
    "none": _plain,
    "decoded": _decoded,
    "crc": _redetect,
    "soft": _soft,
    "cshic": _successive,
    "cihic": _iterative,
}
