"""A look at the symbols inside a receiver."""

from collections.abc import Iterator

import numpy as np

from gnuradio.harqcomb.blocks.warm_up import compiling
from harqcomb.harq.grant import NO_ROUND, Slot
from harqcomb.harq.rx.state import SoftState
from harqcomb.harq.transport import Transport
from harqcomb.simd import Complex

_POINTS = 1500


class SymbolProbe:
    """Unbiased linear estimates of a packet's symbols after each round, with no cancellation.

    It combines the frames of one process a second time, so the receiver's own path is untouched.
    """

    def __init__(self, transport: Transport) -> None:
        self._transport, self._state = transport, SoftState(transport)
        self._followed: set[int] = set()  # the places in a frame whose first round it has seen
        with compiling():
            self._state.own_symbols.belief.likelihoods()

    def see(self, slot: Slot) -> Iterator[tuple[int, Complex]]:
        """For each round in a frame of that process, from 0: (points,) symbols of one packet."""
        grant, transport, state = slot.grant, self._transport, self._state
        settings = transport.settings
        # A precoded frame that the receiver could not follow is still one of the antennas.
        if grant.process or grant.is_poll or slot.observation.layers != settings.layers:
            return
        state.advance(slot.transmission)
        state.combine(slot.observation)
        belief = state.symbols.belief
        by_stream = belief.likelihoods()[..., : belief.vectors].reshape(
            settings.streams, -1, 3, belief.vectors
        )
        self._followed.update(place for place, sent in enumerate(grant.rounds) if sent == 0)
        places = {grant.rounds[place]: place for place in self._followed}
        places.pop(NO_ROUND, None)
        for sent, place in places.items():
            group, stream = divmod(place, settings.streams)
            used = transport.layouts[grant.mcs[place] if grant.mcs else 0]
            layers, length = by_stream[stream], used.vectors // transport.groups
            first, count = group * length, min(_POINTS // len(layers), length)
            real, imag, gain = layers[..., first : first + count].transpose(1, 0, 2)
            yield sent, ((real + 1j * imag) / np.maximum(gain, 1e-6)).ravel()
