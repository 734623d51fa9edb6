"""Parallel interference cancellation: each layer's likelihood, given guesses of all the others."""

from harqcomb.modem.demapping import new_likelihoods
from harqcomb.observation import Observation
from harqcomb.simd import (
    LANES,
    PAIR,
    Complex,
    Floats,
    conj,
    imag,
    kernel,
    load,
    load_split,
    maximum,
    power,
    real,
    store,
)


@kernel
def _cancel(received: Floats, channel: Floats, guesses: Complex, prior: float, out: Floats) -> None:
    tiles, rx, layers = channel.shape[:3]
    width = out.shape[2]
    for tile in range(tiles):
        for antenna in range(tile * rx, (tile + 1) * rx):
            residual = load_split(received, antenna * PAIR)
            for layer in range(layers):
                guess = load(guesses, (layer * tiles + tile) * LANES)
                residual -= load_split(channel, (antenna * layers + layer) * PAIR) * guess
            for layer in range(layers):
                h = load_split(channel, (antenna * layers + layer) * PAIR)
                guess = load(guesses, (layer * tiles + tile) * LANES)
                matched, at = conj(h) * (residual + h * guess), layer * 3 * width + tile * LANES
                store(out, at, load(out, at) + real(matched))
                store(out, at + width, load(out, at + width) + imag(matched))
                store(out, at + 2 * width, load(out, at + 2 * width) + power(h))
        for layer in range(layers):
            at = (layer * 3 + 2) * width + tile * LANES
            store(out, at, maximum(load(out, at) - 1 / prior, 0.0))


def cancel_others(system: Observation, guesses: Complex, prior: float) -> Floats:
    """Likelihoods as for `demap`.

    system: a belief's `triangular()`, which includes its prior. guesses: (layers, padded vectors).
    """
    if guesses.shape != (system.layers, len(system.channel) * LANES):
        raise ValueError(f"{guesses.shape} guesses do not fit the system")
    out = new_likelihoods(system.layers, system.vectors)
    _cancel(system.received, system.channel, guesses, prior, out)
    return out
