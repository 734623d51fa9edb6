"""What `cancel = crc` adds to the receiver, where most packets pass first time."""

from harqcomb.bench.recordings import CLEAN_SNR, LINK
from harqcomb.bench.results import BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.experiments.costs import time_receivers
from harqcomb.settings import Settings

# At the lower SNR about a quarter of first transmissions fail, which gives cancellation work to do.
_SNRS = CLEAN_SNR, 12.0


def crc(run: Run, result: Result) -> None:
    repeats = run.size(5, 3)
    result.work = (
        f"{', '.join(LINK.values())}, from combiner to CRC. Synchronisation and estimation are "
        "left out: they are the same for both, and would bring the ratio nearer to 1"
    )
    result.method = f"CPU time on one core, in turns, each frame's best of {repeats}"
    for snr in _SNRS:
        pair = [Settings(**LINK, snr=snr, cancel=cancel) for cancel in ("none", "crc")]
        plain, cancelling = costs = time_receivers(pair, run.size(24, 6), repeats)
        if plain.failed >= 0.5:
            raise BenchError(f"most packets fail their first transmission at {snr:g} dB")
        for settings, cost in zip(pair, costs, strict=True):
            name = f"cancel = {settings.cancel} at {snr:g} dB"
            result.add(name, cost.seconds * 1e9, "ns/vector", first_round_error_rate=cost.failed)
        ratio = cancelling.seconds / plain.seconds
        result.at_most(f"ratio to the plain receiver at {snr:g} dB", ratio, 1.5)
