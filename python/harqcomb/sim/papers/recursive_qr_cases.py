"""The recursive-QR paper's two cases, which force what the two users send in two slots.

Case 1: both repeat their packets. Case 2: user 0 repeats its packet, and user 1, whose first was
decoded, sends a new one. A `Receiver` would stop at a packet that happens to pass in the first
slot, so its parts are driven here directly, and only the second slot is decoded.
"""

import numpy as np

from harqcomb.combining.base import ZERO_FORCING_PRIOR
from harqcomb.combining.qr import QrBelief
from harqcomb.detection.choice import make_detector
from harqcomb.harq.block_decoder import BlockDecoder, new_decoder
from harqcomb.harq.soft_buffer import SoftBuffer
from harqcomb.harq.symbol_buffer import SymbolBuffer, combines_symbols
from harqcomb.harq.transmission import NO_ROUND
from harqcomb.settings import Settings
from harqcomb.sim.media import make_medium
from harqcomb.sim.tally import RunCounts, Tally

_EPISODES = 4  # of each link in a batch
# For each kind of packet: the users' rounds in the last slot, and which users are counted.
PACKETS = {
    "first": ((0, 0), (True, True)),
    "repeated": ((1, 1), (True, True)),
    "combined": ((1, 0), (True, False)),
    "new": ((1, 0), (False, True)),
}


def forced_batch(packet: str, regularised: bool, settings: Settings, number: int) -> Tally:
    """Error rates of one kind of packet. Every round of the tally holds that of the last slot.

    regularised: False leaves the prior out of R, as the paper does.
    """
    point = round(settings.snr * 1e6) % 2**32
    channel_seed, data_seed = np.random.SeedSequence([settings.seed, point, number]).spawn(2)
    medium, rng = make_medium(settings, channel_seed), np.random.default_rng(data_seed)
    layout, remembers = medium.layout, combines_symbols(settings)
    symbols, soft = SymbolBuffer(settings, layout), SoftBuffer(settings, layout)
    prior = 1.0 if regularised else ZERO_FORCING_PRIOR
    symbols.belief = QrBelief(layout.vectors, layout.layers, prior)
    blocks = BlockDecoder(layout, new_decoder(settings, layout))
    detector = make_detector(settings, layout.vectors)
    last, counted = (np.tile(each, (medium.links, 1)) for each in PACKETS[packet])
    failed, errors, undetected = np.zeros((3, medium.links), np.int64)
    for episode in range(_EPISODES):
        payloads = rng.integers(256, size=(*layout.shape, layout.payload_size), dtype=np.uint8)
        slots = [(last, 2 * episode + 1 - last, payloads)]
        if (last > 0).any() and (remembers or (counted & (last > 0)).any()):
            # To cancel a decoded packet leaves what its silence would have. LLRs cannot be mended.
            rounds = np.where(last > 0, 0, NO_ROUND if remembers else 0)
            other = rng.integers(256, size=payloads.shape, dtype=np.uint8)
            earlier = np.where(last[..., None] > 0, payloads, other)
            slots.insert(0, (rounds, 2 * episode + 0 * last, earlier))
        for rounds, packets, sent in slots:
            carried = medium.carry(0, packets, rounds, sent)
            assert carried is not None
            belief = symbols.combine(*carried)
            soft.advance(carried[0])
            blocks.advance(carried[0])
            if rounds is last or not remembers:
                detector.detect(belief, counted, soft.llrs(), rounds)
        blocks.decode(soft.combined(counted), counted)
        wrong = np.unpackbits(blocks.payloads ^ payloads, axis=2).sum(axis=2, dtype=int) * counted
        failed += (counted & ~blocks.passed).sum(axis=1)
        errors += wrong.sum(axis=1)
        undetected += (blocks.passed & (wrong > 0)).sum(axis=1)
    tried = _EPISODES * counted.sum(axis=1)
    every = np.ones(settings.rounds, np.int64)
    by_round = np.outer(tried, every), np.outer(failed, every), np.outer(errors, every)
    counts = RunCounts(*by_round, tried, tried, undetected)
    frames = _EPISODES * medium.links * len(slots)
    return Tally.of_runs(counts, 8 * layout.payload_size, {"frames": frames})
