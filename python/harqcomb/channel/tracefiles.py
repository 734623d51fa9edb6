"""Reading measured channel matrices: NumPy and MATLAB files, and arrays from Python."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harqcomb.settings import SettingsError
from harqcomb.settings.channel_names import ChannelArrays, channel_file
from harqcomb.settings.pinned import LARGEST_FILE
from harqcomb.simd import Complex, Floats

_ORDER = "(time, subcarrier, rx, tx)"
_MOST_SUBCARRIERS = 8192
_PLAUSIBLE_ANTENNAS = 16
_LARGEST_UNPACKED = 4 * LARGEST_FILE
_TOO_LARGE = f"unpacks to more than the limit of {_LARGEST_UNPACKED >> 20} MiB"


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
        matlab = not data.startswith((b"\x93NUMPY", b"PK"))
        arrays = _unpack(data, matlab)
    elif isinstance(name, ChannelArrays):
        arrays = name.arrays
    else:
        raise SettingsError("stands for an array, which only Python can pass")
    arrays = {key.lower(): array for key, array in arrays.items()}
    frequencies, timestamps = (_axis(arrays, key) for key in ("frequencies", "timestamps"))
    h = _four_axes(_matrices(arrays), frequencies, timestamps, matlab)
    for label, axis, length in (
        ("timestamps", timestamps, len(h)),
        ("frequencies", frequencies, h.shape[1]),
    ):
        if axis is not None and len(axis) != length:
            raise SettingsError(f"has {len(axis)} {label}, but h is {h.shape} as {_ORDER}")
    if h.shape[1] > _MOST_SUBCARRIERS:
        raise SettingsError(f"has {h.shape[1]} subcarriers, and the most is {_MOST_SUBCARRIERS}")
    if timestamps is not None and (np.diff(timestamps) < 0).any():
        raise SettingsError("has timestamps that go backwards")
    if frequencies is not None and len(np.unique(frequencies)) < len(frequencies):
        raise SettingsError("has the same frequency twice")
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


def _unpack(data: bytes, matlab: bool) -> dict[str, np.ndarray]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise SettingsError("is HDF5, as from MATLAB's -v7.3: save it with -v7")
    if matlab and not data.startswith(b"MATLAB"):
        raise SettingsError("is not a .npz, .npy or .mat file, nor a delay profile named .csv")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = _load_matlab(data) if matlab else _load_numpy(data)
    except SettingsError:
        raise
    except Exception as error:  # these readers raise a dozen kinds on a damaged file
        raise SettingsError(f"is damaged, or holds more than numbers: {error!s:.80}") from None
    arrays = {key: np.asarray(value) for key, value in found.items()}
    return {key: array for key, array in arrays.items() if array.dtype.kind in "iufc"}


def _load_numpy(data: bytes) -> Mapping[str, Any]:
    if not data.startswith(b"PK"):
        return {"h": np.load(io.BytesIO(data))}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED:
            raise SettingsError(_TOO_LARGE)
    with np.load(io.BytesIO(data)) as members:
        return dict(members)


def _load_matlab(data: bytes) -> Mapping[str, Any]:
    from scipy.io import loadmat, whosmat  # slow to import

    sizes = (np.prod(shape, dtype=float) for _, shape, _ in whosmat(io.BytesIO(data)))
    if 16 * sum(sizes) > _LARGEST_UNPACKED:
        raise SettingsError(_TOO_LARGE)
    return {key: value for key, value in loadmat(io.BytesIO(data)).items() if key[:2] != "__"}


def _axis(arrays: dict[str, np.ndarray], key: str) -> Floats | None:
    """Take `key` out of the arrays."""
    if key not in arrays:
        return None
    axis = arrays.pop(key)
    if axis.dtype.kind == "c" or not np.isfinite(axis).all():
        raise SettingsError(f"has {key} that are not finite real numbers")
    return axis.astype(float).ravel()


def _matrices(arrays: dict[str, np.ndarray]) -> np.ndarray:
    """The array called h, or else the only one that could be it."""
    if "h" in arrays:
        return arrays["h"]
    candidates = [array for array in arrays.values() if array.size > 1]
    if len(candidates) != 1:
        held = ", ".join(arrays) or "no numeric array"
        raise SettingsError(f"needs an array h of {_ORDER}, and holds {held:.80}")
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
