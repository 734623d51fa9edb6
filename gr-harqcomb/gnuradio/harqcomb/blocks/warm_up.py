"""Dummy frames that compile a block's kernels, so that the stream never waits for numba."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from itertools import product

import numpy as np
from numba.core import event

from gnuradio.harqcomb._runtime.supervision import say
from harqcomb.harq.mcs import CHOICES, RATES
from harqcomb.harq.reports.ends import rehearse
from harqcomb.link.framing import Frame, Framing
from harqcomb.link.header import Header
from harqcomb.link.receiver import Listener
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


def _choices(settings: Settings) -> list[tuple[int, ...]]:
    """With link adaptation, each modulation has kernels of its own. The code rates share theirs."""
    firsts = range(0, len(CHOICES), len(RATES))
    return [(choice,) * settings.streams for choice in firsts] if settings.adapt else [()]


def _burst(framing: Framing, sent: int, choices: tuple[int, ...]) -> Complex:
    streams = framing.settings.streams
    hop = framing.first_hop._replace(step=sent if framing.first_hop.kinds else 0)
    header = Header(0, sent, 0, (0,) * streams, (sent,) * streams, choices=choices, hop=hop)
    return framing.modulate(Frame(header, np.zeros(framing.shape, np.uint8)))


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
        for choices in _choices(settings):
            _burst(framing, 0, choices)
        if framing.reports:
            rehearse(framing.reports)
    return framing


def receiving(settings: Settings) -> Framing:
    """The link's framing, ready to receive."""
    return (_receiving.__wrapped__ if has_plugin(settings) else _receiving)(settings)


@lru_cache(maxsize=4)
def _receiving(settings: Settings) -> Framing:
    with compiling():
        framing = Framing(settings)
        listener = Listener(framing)
        wiring = np.eye(settings.rx, settings.tx, dtype=np.complex64)
        for choices, sent in product(_choices(settings), range(min(settings.rounds, 2))):
            burst = _burst(framing, sent, choices)
            # Spoil the last antenna's data at first, so that there is something left to combine.
            if sent == 0:
                burst[-1, -burst.shape[1] // 3 :] = 0
            list(listener.push(wiring @ burst))
        list(listener.push(_with_interference(wiring @ burst)))
        list(listener.flush())
        if framing.reports:
            rehearse(framing.reports)
    return framing
