"""Dead antennas and the channel's rank, from the receiver's own estimates."""

from collections.abc import Iterator, Sequence

import numpy as np

from harqcomb.link.diagnosis.finding import Finding, decibels
from harqcomb.link.diagnosis.raw_samples import power
from harqcomb.simd import Complex, Floats

# How far below the best an antenna counts as dead: on a link that limps, and on one that does not.
_FAINT_DB, _DEAD_DB = 17.0, 25.0
# The same for a mode, by the number of layers. Rayleigh fading alone puts the last of four at 16.
_LOST_MODE_DB = 17.0, 17.0, 21.0, 25.0


def faulty_antennas(
    estimates: Sequence[tuple[Complex, Floats]], layers: int, *, limping: bool
) -> Iterator[Finding]:
    """estimates: of some frames, the (subcarriers, rx, tx) channel and the (rx,) noise."""
    if not estimates:
        return
    channels = np.concatenate([channel[:: len(channel) // 64 + 1] for channel, _ in estimates])
    noise = np.mean([noise for _, noise in estimates], axis=0)
    # An antenna that only has less gain has less noise too, and is as good as the others.
    scales = np.divide(1, np.sqrt(noise), out=np.zeros_like(noise), where=noise > 0)
    whitened = channels * scales[:, None]
    gains, raw = power(whitened).mean(axis=0), power(channels).mean(axis=0)
    limit, dead = _FAINT_DB if limping else _DEAD_DB, {}
    for side, axis in (("receive", 1), ("transmit", 0)):
        # Where noise is slight, estimation error stands in for it, so both ratios must be low.
        levels = np.maximum(*(g.sum(axis) / (g.sum(axis).max() + 1e-30) for g in (gains, raw)))
        levels_db = [max(decibels(each), -99.0) for each in levels]
        dead[side] = [antenna for antenna, level in enumerate(levels_db) if level < -limit]
        for antenna in dead[side] if len(dead[side]) < len(levels) else ():
            yield Finding(
                f"dead-{side}-antenna",
                f"{side} antenna {antenna} is dead: its signal is {-levels_db[antenna]:.0f} dB "
                "below the best one's. Check its cable, connector and gain.",
                {"antenna": antenna, "levels_db": levels_db},
            )
    live = np.delete(np.delete([whitened, channels], dead["receive"], 2), dead["transmit"], 3)
    if not limping or not live.size:
        return
    modes = (np.linalg.svd(live, compute_uv=False) ** 2).mean(axis=1)[:, :layers]
    modes = (modes / (modes[:, :1] + 1e-30)).max(axis=0)
    modes_db = [max(decibels(each), -99.0) for each in modes]
    rank = sum(level >= -_LOST_MODE_DB[len(modes) - 1] for level in modes_db)
    if rank < len(modes) or channels.shape[1] < layers:
        why = f"its next mode is {-modes_db[rank]:.0f} dB down" if rank < len(modes) else ""
        yield Finding(
            "rank",
            f"the channel has rank {rank}, and the link sends {layers} layers: "
            f"{why or 'there are too few receive antennas'}. Give each antenna a path of its own, "
            "or allow more rounds.",
            {"rank": rank, "modes_db": modes_db},
        )
