"""Whole slots of 5G NR: one beside the peers, and the widest carrier that is decoded in time."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harqcomb.bench.peers import ocudu, sionna_process
from harqcomb.bench.results import AbsentPeerError, BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.bench.timing import time_calls
from harqcomb.nr import Carrier, NrGrant, NrResult, SlotReceiver, transmit
from harqcomb.nr.stream import SlotStream
from harqcomb.settings import Settings, SettingsError
from harqcomb.sim.nr.channel import GridChannel
from harqcomb.sim.nr.scenario import Scenario
from harqcomb.simd import Complex

_PRBS, _LAYERS, _ANTENNAS, _MCS, _SPACING, _SNR = 106, 2, 4, 16, 30000, 14
#: An SNR, and the most iterations. TS 38.104 asks for 70% of the throughput at the second, and
#: OCUDU's gNB has 6 iterations by default.
_CASES = {f"{_SNR} dB": (_SNR, 6), "8.3 dB": (8.3, 6), "noise": (-60, 2)}
_PROCESSES = 16
_KEYS = (
    *("rnti", "harq_process", "new", "prbs", "layers", "mcs", "dmrs_symbols"),
    *("data_scrambling_id", "dmrs_scrambling_id"),
)
#: For each spacing, the MHz, resource blocks and FFT size of carriers (TS 38.104, table 5.3.2-1).
_CARRIERS = {
    15000: (
        *((5, 25, 512), (10, 52, 1024), (15, 79, 1536), (20, 106, 1536), (25, 133, 2048)),
        *((30, 160, 3072), (40, 216, 3072), (50, 270, 4096)),
    ),
    30000: (
        *((5, 11, 256), (10, 24, 512), (15, 38, 768), (20, 51, 768), (25, 65, 1024)),
        *((30, 78, 1536), (40, 106, 1536), (50, 133, 2048), (60, 162, 3072), (80, 217, 3072)),
        (100, 273, 4096),
    ),
}


class _Sent(NamedTuple):
    """One slot, and the grid that is received of it."""

    grant: NrGrant
    payload: bytes
    grid: Complex


def _slots(
    prbs: int, spacing: int, antennas: int, snr: float, numbers: Sequence[int]
) -> list[_Sent]:
    """numbers: of each slot in its frame."""
    settings = Settings.from_preset(
        "nr-pusch",
        antennas=f"{_LAYERS}x{antennas}",
        grant={"prbs": prbs, "mcs": _MCS, "scs_hz": spacing},
        snr=snr,
    )
    scenario, slots = Scenario(settings), []
    channel = GridChannel(scenario)
    for index, number in enumerate(numbers):
        grant = replace(scenario.first, slot=number, harq_process=index % _PROCESSES)
        payload = np.random.default_rng(index).bytes(grant.payload_bits // 8)
        fading, noise = np.random.SeedSequence(index).spawn(2)
        grid = channel.receive([(transmit(grant, payload), channel.draw(0, fading), 0)], noise)
        slots.append(_Sent(grant, payload, grid))
    return slots


def _error_rate(found: Sequence[bytes | None], slots: Sequence[_Sent]) -> float:
    return float(np.mean([one != sent.payload for one, sent in zip(found, slots, strict=True)]))


def _beside_sionna(run: Run, result: Result, slots: list[_Sent], ours: float) -> None:
    name, output = sionna_process.measure(
        run, "pusch", grids=[each.grid for each in slots], layers=_LAYERS, mcs=_MCS, snr=_SNR
    )
    found = [np.packbits(bits.astype(np.uint8)).tobytes() for bits in output["outputs"]]
    theirs, errors = 1e3 * np.median(output["seconds"]), _error_rate(found, slots)
    result.add(f"{name} PUSCHReceiver", theirs, "ms a slot", block_error_rate=errors)
    result.at_least("ratio to Sionna", theirs / ours, 30)


def _beside_ocudu(run: Run, result: Result, case: str, snr: float, iterations: int) -> float:
    """Gives our milliseconds a slot."""
    slots = _slots(_PRBS, _SPACING, _ANTENNAS, snr, [0] * run.size(64, 16))
    receiver, grids = SlotReceiver(_SPACING, iterations=iterations), [each.grid for each in slots]

    def own() -> tuple[list[bytes | None], float]:
        return time_calls(lambda each: receiver.receive(each.grid, [each.grant])[0].payload, slots)

    try:
        turns = run.in_turns(own, lambda: ocudu.decode(run, slots[0].grant, grids, iterations))
    except AbsentPeerError as reason:
        result.skipped[:] = [str(reason)]
        turns = run.in_turns(own)
    times = []
    for name, each in zip(("harqcomb", "OCUDU"), turns, strict=False):
        ms, errors = 1e3 * statistics.median(t for _, t in each), _error_rate(each[0][0], slots)
        times.append(result.add(f"{name}, {case}", ms, "ms a slot", block_error_rate=errors))
    for theirs in times[1:]:
        result.at_least(f"ratio to OCUDU, {case}", theirs / times[0], 1)
    return times[0]


def slot(run: Run, result: Result) -> None:
    shared = run.size(8, 2)
    result.work = (
        f"G-FR1-A4-27 from the grid: {_PRBS} resource blocks of 30 kHz, {_LAYERS} layers of "
        f"16-QAM, {_ANTENNAS} antennas, tdl-c. The SNR is of a layer. We have LMMSE, and OCUDU "
        "zero forcing. Both have up to 6 iterations, or 2 on noise as in pusch_processor_benchmark"
    )
    result.method = (
        f"CPU time, median of {run.size(64, 16)} slots in each of {run.repeats} turns. Sionna gets "
        f"the first {shared} at {_SNR} dB, once"
    )
    ours, *_ = [_beside_ocudu(run, result, case, *how) for case, how in _CASES.items()]
    _beside_sionna(run, result, _slots(_PRBS, _SPACING, _ANTENNAS, _SNR, [0] * shared), ours)


def _refuse(_: int, cause: SettingsError) -> None:
    raise BenchError(str(cause))


def _load(carrier: Carrier, antennas: int, frames: int) -> tuple[float, float]:
    """The share of one core that a full carrier takes in the median frame, and its error rate."""
    numbers, found = range(carrier.slots_per_frame), list[NrResult]()
    snr = _SNR if antennas == _ANTENNAS else _SNR + 10
    slots = _slots(carrier.carrier_prbs, carrier.scs_hz, antennas, snr, numbers)
    samples = [list(carrier.modulate(each.grid, each.grant.slot).copy()) for each in slots]
    messages = [{key: getattr(each.grant, key) for key in _KEYS} for each in slots]
    stream, seconds = (
        SlotStream(carrier, antennas, 0, lambda _, r: found.extend(r), _refuse, {}),
        [],
    )
    for frame in range(frames):
        found.clear()
        started = time.thread_time()
        for number, message, rows in zip(numbers, messages, samples, strict=True):
            stream.schedule([message | {"index": frame * len(slots) + number}])
            stream.push(rows)
        seconds.append(time.thread_time() - started)
    return statistics.median(seconds) / 0.01, _error_rate([r.payload for r in found], slots)


def widest_carrier(run: Run, result: Result) -> None:
    frames = run.size(25, 11)
    result.work = (
        f"Samples and a grant for every slot, as the NR Receiver takes them: the whole carrier, "
        f"{_LAYERS} layers of 16-QAM at rate 0.64, tdl-c at {_SNR} dB a layer, or "
        f"{_SNR + 10} with 2 antennas"
    )
    result.method = f"CPU time of the receiver's one thread, median of {frames} frames of 10 ms"
    for spacing, carriers in _CARRIERS.items():
        for antennas in (2, _ANTENNAS):
            widest, details = 0, {}
            for mhz, prbs, fft in carriers:
                carrier = Carrier(scs_hz=spacing, carrier_prbs=prbs, sample_rate=fft * spacing)
                load, errors = _load(carrier, antennas, frames)
                if load > 1:
                    details["load_of_the_next"] = load
                    break
                widest = mhz
                details = {"resource_blocks": prbs, "load": load, "block_error_rate": errors}
            result.add(f"{spacing // 1000} kHz, {antennas} antennas", widest, "MHz", **details)
