"""Dummy frames that compile a block's kernels, so that the stream never waits for numba."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import product

import numpy as np
from numba.core import event

from gnuradio.harqcomb._runtime.supervision import say
from harqcomb.harq.grant import Frame, Grant
from harqcomb.harq.reports.ends import warm_up_reports
from harqcomb.link.framing import Framing
from harqcomb.link.receiver import LinkReceiver
from harqcomb.settings import Settings
from harqcomb.settings.plugins import has_plugin
from harqcomb.simd import Complex


@cache
def _announce() -> None:
    say("compiling kernels for these settings. It can take a minute, and is done only once.")


class _Announcer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        _announce()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def compiling() -> Iterator[None]:
    """Say so if a kernel has to be compiled, rather than loaded from numba's cache."""
    with event.install_listener("numba:compile", _Announcer()):
        yield


def _each_mcs(framing: Framing) -> list[tuple[int, ...]]:
    """Each modulation has kernels of its own, alone and in a mix. The code rates share theirs."""
    transport = framing.transport
    if transport.is_fixed:
        return [()]
    rows = {layout.bits_per_symbol: row for row, layout in enumerate(transport.layouts)}
    packets = transport.groups * framing.settings.streams
    alone = [(row,) * packets for row in rows.values()]
    return alone + [(0, *each[1:]) for each in alone]


def _burst(framing: Framing, sent: int, mcs: tuple[int, ...]) -> Complex:
    transport, hop = framing.transport, framing.first_hop.next(repeats=sent > 0)
    packets = transport.groups * framing.settings.streams
    grant = Grant(0, sent, 0, (0,) * packets, (sent,) * packets, mcs=mcs, hop=hop)
    payloads = np.zeros((*transport.shape, transport.payload_size), np.uint8)
    return framing.modulate(Frame(grant, payloads))


def _with_interference(burst: Complex) -> Complex:
    """A strong tone and a pulse, which take a burst through every step that deals with them."""
    samples = np.pad(burst, ((0, 0), (4096, 4096)))
    samples += 10 * burst.std() * np.exp(0.5j * np.arange(samples.shape[1]))
    samples[:, -4096 - 500] *= 20
    return samples


def sending(settings: Settings) -> Framing:
    """The link's framing, ready to modulate."""
    with compiling():
        framing = Framing(settings)
        for mcs in _each_mcs(framing):
            _burst(framing, 0, mcs)
        if framing.reports:
            warm_up_reports(framing.reports)
    return framing


def receiving(settings: Settings) -> Framing:
    """The link's framing, ready to receive."""
    return (_receiving.__wrapped__ if has_plugin(settings) else _receiving)(settings)


@lru_cache(maxsize=4)
def _receiving(settings: Settings) -> Framing:
    with compiling():
        framing = Framing(settings)
        receiver = LinkReceiver(framing)
        wiring = np.eye(settings.rx, settings.tx, dtype=np.complex64)
        for mcs, sent in product(_each_mcs(framing), range(min(settings.rounds, 2))):
            burst = _burst(framing, sent, mcs)
            # Spoil the last antenna's data at first, so that there is something left to combine.
            if sent == 0:
                burst[-1, -burst.shape[1] // 3 :] = 0
            list(receiver.push(wiring @ burst))
        list(receiver.push(_with_interference(wiring @ burst)))
        list(receiver.flush())
        if framing.reports:
            warm_up_reports(framing.reports)
    return framing
