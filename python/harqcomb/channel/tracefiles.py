"""Reading measured channel matrices: NumPy and MATLAB files, and arrays from Python."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from harqcomb.files.arrays import UNNAMED, holds_arrays, is_matlab, is_numeric, read_arrays
from harqcomb.settings import SettingsError
from harqcomb.settings.channel_names import ChannelArrays, channel_file
from harqcomb.settings.pinned import LARGEST_FILE
from harqcomb.simd import Complex, Floats

_ORDER = "(time, subcarrier, rx, tx)"
_MOST_SUBCARRIERS = 8192
_NARROWEST = 1000  # Hz; less will be MHz, GHz or the subcarriers' numbers
_PLAUSIBLE_ANTENNAS = 16
_LARGEST_UNPACKED = 4 * LARGEST_FILE
# Under another name an axis would be passed over, and the trace played at the wrong scale.
_OTHER_NAMES = {"frequencies": r"f|f_?[a-z]?hz|freq.*", "timestamps": r"t|ts|time.*"}


class Measurement(NamedTuple):
    """A measured channel, as a file holds it.

    h: (time, subcarrier, rx, tx). frequencies: in Hz. timestamps: in seconds.
    """

    h: Complex
    frequencies: Floats | None
    timestamps: Floats | None


def read_measurement(name: str) -> Measurement:
    """All that a file or an array holds. An error's message goes on from the channel's name."""
    matlab = False
    if file := channel_file(name):
        data = file.read()[0]
        if not holds_arrays(data) and not data.startswith(b"\x89HDF"):
            raise SettingsError(
                "is not a .npz, a .npy or a .mat saved with -v7, nor a delay profile named .csv"
            )
        arrays, matlab = read_arrays(data, _LARGEST_UNPACKED), is_matlab(data)
    elif isinstance(name, ChannelArrays):
        arrays = name.arrays
    else:
        raise SettingsError("stands for an array, which only Python can pass")
    frequencies, timestamps = (_axis(arrays, key) for key in ("frequencies", "timestamps"))
    h = _four_axes(_matrices(arrays), frequencies, timestamps, matlab)
    for label, axis, length in (
        ("timestamps", timestamps, len(h)),
        ("frequencies", frequencies, h.shape[1]),
    ):
        if axis is None:
            _refuse_other_name(arrays, label, h.shape)
        elif len(axis) != length:
            raise SettingsError(f"has {len(axis)} {label}, but h is {h.shape} as {_ORDER}")
    if h.shape[1] > _MOST_SUBCARRIERS:
        raise SettingsError(f"has {h.shape[1]} subcarriers, and the most is {_MOST_SUBCARRIERS}")
    if timestamps is not None and (np.diff(timestamps) < 0).any():
        raise SettingsError("has timestamps that go backwards")
    if frequencies is not None and len(np.unique(frequencies)) < len(frequencies):
        raise SettingsError("has the same frequency twice")
    if frequencies is not None and 0 < (span := np.ptp(frequencies)) < _NARROWEST:
        raise SettingsError(f"has frequencies that span only {span:g} Hz: give them in Hz")
    return Measurement(h, frequencies, timestamps)


def first_antennas(measured: Measurement, rx: int, tx: int) -> Measurement:
    """The part that a link uses, as complex64 with a peak of one. Errors are as above."""
    _check_antennas(measured.h.shape, rx, tx, order_shown=measured.frequencies is not None)
    h = measured.h[:, :, :rx, :tx]
    h = h.astype(np.result_type(h, np.complex64))
    if not np.isfinite(h).all():
        raise SettingsError(f"is not finite in snapshot {np.argwhere(~np.isfinite(h))[0, 0]}")
    if not h.any():
        raise SettingsError("is zero on all the antennas that the link uses")
    return measured._replace(h=(h / abs(h).max()).astype(np.complex64))


def _named(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray | None:
    """The array with this name, in any case."""
    keys = [key for key in arrays if key.lower() == name]
    if len(keys) > 1:
        raise SettingsError(f"has both {keys[0]} and {keys[1]}: keep the one that is meant")
    return arrays[keys[0]] if keys else None


def _axis(arrays: Mapping[str, np.ndarray], name: str) -> Floats | None:
    if (axis := _named(arrays, name)) is None:
        return None
    if axis.dtype.kind not in "iuf" or not np.isfinite(axis).all():
        raise SettingsError(f"has {name} that are not finite real numbers")
    return axis.astype(float).ravel()


def _refuse_other_name(arrays: Mapping[str, np.ndarray], name: str, shape: tuple[int, ...]) -> None:
    for key, array in arrays.items():
        fits = array.size > 1 and array.size in shape and array.dtype.kind in "iuf"
        if fits and re.fullmatch(_OTHER_NAMES[name], key.lower()):
            unit = "Hz" if name == "frequencies" else "seconds"
            raise SettingsError(f"has an array {key:.40}: name it {name}, and give it in {unit}")


def _matrices(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The array called h, or else the only one that could be it."""
    if (h := arrays.get(UNNAMED, _named(arrays, "h"))) is not None:
        if not is_numeric(h):
            raise SettingsError("must hold an array of numbers, not a cell, a struct or objects")
        return h
    others = (array for key, array in arrays.items() if key.lower() not in _OTHER_NAMES)
    candidates = [array for array in others if is_numeric(array) and array.size > 1]
    if len(candidates) != 1:
        held = [key if is_numeric(arrays[key]) else f"{key} (not numbers)" for key in arrays]
        raise SettingsError(
            f"needs an array h of {_ORDER}, and holds {', '.join(held) or 'nothing':.80}"
        )
    return candidates[0]


def _four_axes(
    h: np.ndarray, frequencies: Floats | None, timestamps: Floats | None, matlab: bool
) -> np.ndarray:
    """Missing axes are the first ones, unless MATLAB has dropped last axes of length one."""
    if not 2 <= h.ndim <= 4 or not h.size:
        raise SettingsError(f"has the shape {h.shape}, and needs {_ORDER}")
    missing = (1,) * (4 - h.ndim)
    timed = timestamps is not None and len(timestamps) == len(h)
    if frequencies is None:
        if timed and h.ndim == 3 and not matlab:
            return h[:, None]
        dropped = timed
    else:
        dropped = len(frequencies) == h.shape[1] and (timed or len(frequencies) != len(h))
    return h.reshape(h.shape + missing if dropped else missing + h.shape)


def _check_antennas(shape: tuple[int, ...], rx: int, tx: int, order_shown: bool) -> None:
    own_rx, own_tx = shape[2:]
    if own_rx < rx or own_tx < tx:
        raise SettingsError(
            f"has {own_tx} transmit and {own_rx} receive antennas, too few for antennas = "
            f"{tx}x{rx}: its shape {shape} is read as {_ORDER}"
        )
    surplus = own_rx > max(rx, _PLAUSIBLE_ANTENNAS) or own_tx > max(tx, _PLAUSIBLE_ANTENNAS)
    if surplus and not order_shown:
        raise SettingsError(
            f"has the shape {shape}, which does not look like {_ORDER}. If it is, store "
            "frequencies beside it"
        )
