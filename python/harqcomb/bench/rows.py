"""The rows of the benchmark, by name. A row's module is imported only when it runs."""

import importlib
from typing import NamedTuple

from harqcomb.bench.results import AbsentPeerError, BenchError, Result
from harqcomb.bench.run import Run
from harqcomb.installation import gnuradio_problem

#: The error of a row that Ctrl-C has ended. It keeps the figures that it had by then.
CUT_SHORT = "interrupted"


class Row(NamedTuple):
    """One benchmark.

    function: `module.name` in this package. It takes a `Run` and a `Result` to fill in.
    slow: a quick run leaves it out unless it is named. on_request: every run does.
    options: the flags of its own that it takes.
    """

    function: str
    summary: str
    needs_gnuradio: bool = False
    slow: bool = False
    on_request: bool = False
    options: tuple[str, ...] = ()


def _on_request(function: str, summary: str, options: str, *, needs_gnuradio: bool = False) -> Row:
    return Row(function, summary, needs_gnuradio, on_request=True, options=tuple(options.split()))


ROWS = {
    "rx": Row("receiver.on_clean_link", "the whole receiver at 20 dB", True),
    "rx-failing": Row("receiver.on_failing_link", "where a third of transmissions fail", True),
    "rx-qr": Row("receiver.with_qr", "with QR combining", True),
    "rx-4x4": Row("receiver.four_antennas", "at 4x4", True),
    "rx-stages": Row("receiver.from_stages", "from stage blocks", True),
    "rx-goodput": Row(
        "receiver.with_most_goodput", "with --preset goodput at 10 dB", True, slow=True
    ),
    "rx-short": Row("receiver.on_short_frames", "with frame-symbols = 6", True, slow=True),
    "cores": Row("cores.speed_up", "with workers, and the serial share", True, slow=True),
    "tx": Row("sending.transmitter", "the transmitter", True),
    "emulator": Row("sending.emulator", "the channel emulator", True),
    "latency": Row("latency.at_default_rate", "from a frame's last sample to its feedback", True),
    "paced": Row(
        "latency.at_high_rates",
        "the same at 7 times the peer's speed",
        True,
        slow=True,
        options=("rates",),
    ),
    "ldpc": Row("decoders.ldpc", "the fixed-point LDPC decoder"),
    "nr": Row("decoders.nr", "the same on 5G NR, one codeword at a time"),
    "nr-slot": Row("nr.slot", "a whole PUSCH slot of 5G NR", options=("ocudu",)),
    "nr-live": Row("nr.widest_carrier", "the widest 2-layer NR carrier in real time", slow=True),
    "turbo": Row("decoders.turbo", "the fixed-point turbo decoder"),
    "kalman": Row("detectors.kalman", "Kalman update with LLRs"),
    "qrm": Row("detectors.qrm", "the M-algorithm"),
    "cancel": Row("cancellation.crc", "cancel = crc beside the plain receiver"),
    "sim": Row("simulator.first_round", "the simulator on one core"),
    "start": Row("startup.warm", "from command start to first sample", True),
    "cold": Row("startup.cold", "the same with an empty numba cache", True, slow=True),
    "profile": Row("stages.profile", "the receiver's stages", True),
    "scaling": Row("scaling.growth", "ten times the input, and up to 16x16", True, slow=True),
    "workers": Row("simulator.workers", "two sim workers, and sim's memory", slow=True),
    "goodput": _on_request(
        "goodput.beside_plain_links",
        "the preset beside the plain links",
        "snr figure link",
        needs_gnuradio=True,
    ),
    "estimation": _on_request(
        "estimation_loss.loss", "the dB that synchronisation and estimation cost", "packets workers"
    ),
    "feedback": _on_request(
        "feedback_speed.beside_chase",
        "linear feedback beside Chase",
        "megabytes repeats link",
        needs_gnuradio=True,
    ),
    "radio": _on_request(
        "radio_rate.highest",
        "the highest clean rate through the virtual radio",
        "trial confirm rates link",
        needs_gnuradio=True,
    ),
    "soak": _on_request(
        "soak.with_faults",
        "a million packets from two senders, with interference and faults",
        "packets workers link",
        needs_gnuradio=True,
    ),
}


def measure_row(run: Run, name: str) -> Result:
    """A row measures its peer last, so that all else is there if the peer is not."""
    row, result = ROWS[name], Result()
    if row.needs_gnuradio and (problem := gnuradio_problem()):
        result.skipped.append(f"{name} needs GNU Radio. {problem}")
        return result
    module, _, function = row.function.partition(".")
    try:
        getattr(importlib.import_module(f"harqcomb.bench.{module}"), function)(run, result)
    except AbsentPeerError as reason:
        result.skipped.append(str(reason))
    except BenchError as error:
        result.error = str(error)
    except KeyboardInterrupt:
        result.error = CUT_SHORT
    return result
