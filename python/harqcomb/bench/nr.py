"""A whole slot of 5G NR, from the resource grid to the transport block."""

from collections.abc import Sequence

import numpy as np

from harqcomb.bench.peers import sionna_process
from harqcomb.bench.results import Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_calls
from harqcomb.experiments.nr_requirements import reference_grant
from harqcomb.nr import SlotReceiver, transmit
from harqcomb.nr.trial import GridChannel, Trial, noise
from harqcomb.simd import Complex

_PRBS, _LAYERS, _ANTENNAS, _MCS, _SPACING, _SNR = 106, 2, 4, 16, 30000, 14
_SLOT_MS = 0.5
#: The resource blocks of the carriers from 5 to 100 MHz at 30 kHz (TS 38.104, table 5.3.2-1).
_CARRIERS = 11, 24, 38, 51, 65, 78, 106, 133, 162, 217, 273


def _work(prbs: int, slots: int) -> tuple[Trial, list[bytes], list[Complex]]:
    grant, rng = reference_grant(prbs, _LAYERS, _MCS), np.random.default_rng(0)
    trial = Trial([grant], _SPACING, _ANTENNAS, "tdl-c", 100)
    channel, payloads = GridChannel(trial), [rng.bytes(grant.size // 8) for _ in range(slots)]
    grids = (channel.apply(transmit(grant, each), [i], 0) for i, each in enumerate(payloads))
    return trial, payloads, [grid + noise(rng, grid.shape, _SNR) for grid in grids]


def _error_rate(found: Sequence[bytes | None], payloads: Sequence[bytes]) -> float:
    return float(np.mean([one != other for one, other in zip(found, payloads, strict=True)]))


def _time(trial: Trial, payloads: list[bytes], grids: list[Complex]) -> tuple[float, float]:
    """The milliseconds of a slot, and the block error rate."""
    receiver = SlotReceiver(_SPACING)
    found, seconds = time_calls(lambda grid: receiver.receive(grid, trial.grants)[0].payload, grids)
    return 1e3 * seconds, _error_rate(found, payloads)


def slot(run: Run, result: Result) -> None:
    slots, shared = run.size(64, 16), run.size(8, 2)
    result.work = (
        f"G-FR1-A4-27: {_PRBS} resource blocks of 30 kHz, {_LAYERS} layers of 16-QAM, {_ANTENNAS} "
        f"antennas, tdl-c at {_SNR} dB a layer. Estimation, LMMSE, and up to 20 iterations"
    )
    result.method = f"CPU time, median of {slots} slots, of which Sionna gets the first {shared}"
    trial, payloads, grids = _work(_PRBS, slots)
    ours, errors = _time(trial, payloads, grids)
    result.add("harqcomb", ours, "ms a slot", block_error_rate=errors)
    widest = 0
    for prbs in _CARRIERS:
        if (ms := _time(*_work(prbs, slots))[0]) > 2 * _SLOT_MS:
            break
        widest = prbs
    name = "widest carrier whose slots take one core under two slots' time"
    result.add(name, widest, "resource blocks", last_tried=prbs, its_ms=ms)
    name, output = sionna_process.measure(
        run, "pusch", grids=grids[:shared], layers=_LAYERS, mcs=_MCS, snr=_SNR
    )
    found = [np.packbits(bits.astype(np.uint8)).tobytes() for bits in output["outputs"]]
    theirs, errors = 1e3 * np.median(output["seconds"]), _error_rate(found, payloads[:shared])
    result.add(f"{name} PUSCHReceiver", theirs, "ms a slot", block_error_rate=errors)
    result.at_least("ratio to Sionna", theirs / ours, 30)
