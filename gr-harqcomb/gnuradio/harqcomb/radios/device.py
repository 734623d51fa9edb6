"""A radio that has been opened, and the checks that do not depend on its driver."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gnuradio.harqcomb._runtime.supervision import say
from gnuradio.harqcomb.radios.transport import transport_warning
from harqcomb.settings import SettingsError
from harqcomb.settings.radio import Radio, StreamRefusedError

_TUNING_HERTZ = 100.0
_CAPTURE_RANGE = 40 / 512  # of the sample rate: the guard band; see docs/waveform.md
_FREE_RUNNING_PPM = 5.0  # assumed between two radios, each on its own oscillator


@dataclass(frozen=True)
class Device:
    """One direction of a radio, ready to stream.

    block: gr-uhd's or gr-soapy's sink or source. described: its settings, as read back from it.
    set_gain: sets every channel's, in dB, and gives what the radio took.
    adjust: from old settings to the frequency and gains of new ones; gives a new `described`.
    stamped: its samples come with `rx_time` tags.
    """

    block: Any
    rate: float
    described: dict[str, Any]
    set_gain: Callable[[float], float] = float
    stamped: bool = True
    adjust: Callable[[Radio, Radio], dict[str, Any]] = lambda old, new: {}


@contextmanager
def attempt(step: str, name: str, kind: type[SettingsError] = SettingsError) -> Iterator[None]:
    """Turn a driver's exception into `cannot STEP the radio NAME`, with the driver's reason."""
    try:
        yield
    except SettingsError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise kind(f"cannot {step} the radio {name}: {cause}.") from None


def try_stream(block: Any, name: str, channels: int) -> None:
    """Have the block make its stream now, which sends nothing.

    It would do so in `start()`, where an exception leaves the flowgraph waiting for ever.
    """
    with attempt(f"stream {counted(channels)} through", name, StreamRefusedError):
        block.start()
        block.stop()


def counted(channels: int) -> str:
    return f"{channels} channel{'s' * (channels > 1)}"


def check_frequency_given(radio: Radio) -> None:
    if not radio.frequency:
        raise SettingsError(
            "a radio needs a frequency, such as --frequency 2.45G. There is no default: "
            "choose one that you may transmit on."
        )


def check_choice(name: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        listed = ", ".join(choices) or "it has none"
        raise SettingsError(f"{name} = {value} is not one of this radio's: {listed}.")


def check_tuned(radio: Radio, tuned: float) -> None:
    """Drivers take the nearest frequency that they can reach, however far away that is."""
    if abs(tuned - radio.frequency) > _TUNING_HERTZ:
        raise SettingsError(
            f"the radio tuned to {tuned / 1e6:.4f} MHz, not {radio.frequency / 1e6:.4f} MHz. "
            "The frequency or lo-offset is out of its range."
        )


def checked_gain(side: str, gain: float | None, low: float, high: float) -> float:
    """None is the lowest for tx, and the middle of the range for rx."""
    if gain is None:
        return low if side == "tx" else (low + high) / 2
    if not low <= gain <= high:
        raise SettingsError(f"{side}-gain = {gain:g} must be from {low:g} to {high:g} here.")
    return gain


def advise(radio: Radio, device: Device, asked: float, channels: int) -> None:
    """Say what will work, but worse than the user may think. asked: the sample rate."""
    rate = device.rate
    if abs(rate / asked - 1) > 1e-6:
        say(
            f"the radio gives {rate / 1e6:.6f} MS/s, not {asked / 1e6:g}. "
            "The other end's radio must give the same."
        )
    reach, offset = _CAPTURE_RANGE * rate, _FREE_RUNNING_PPM * 1e-6 * radio.frequency
    if device.described["clock-source"] in ("", "internal") and reach < offset:
        say(
            f"at this sample rate a carrier offset is found only up to {reach / 1e3:.1f} kHz, and "
            f"free-running radios can be {offset / 1e3:.1f} kHz apart. Raise sample-rate, or share "
            "a reference with clock-source = external."
        )
    if 0 < abs(radio.lo_offset) < rate / 2:
        say(
            f"lo-offset = {radio.lo_offset / 1e6:g} MHz puts the oscillator's leakage in the band, "
            f"which reaches {rate / 2e6:g} MHz from the carrier. Make it larger than that, or 0."
        )
    if warning := transport_warning(radio, device.described["model"], rate * channels):
        say(warning)
