"""Reading a foreign signal: raw I/Q, a NumPy array or SigMF."""

import io
import json
import re

import numpy as np

from harqcomb.settings import SettingsError
from harqcomb.settings.pinned import PinnedFile
from harqcomb.settings.text import decode
from harqcomb.simd import Complex

MOST_SAMPLES = 1 << 23
_RAW_SUFFIXES = {
    "cf32_le": ".cf32 .fc32 .cfile",
    "ci16_le": ".ci16 .cs16 .sc16",
    "ci8": ".ci8 .cs8",
    "cu8": ".cu8",
}


def read_recording(file: PinnedFile) -> tuple[Complex, float | None]:
    """The start of the first channel, at any scale, and its sample rate if the file states it.

    An error's message goes on from the file's name.
    """
    contents, rate = file.read(), None
    if len(contents) == 2:
        samples, rate = _sigmf(*contents)
    elif file.suffix == ".npy":
        samples = _array(contents[0])
    else:
        kinds = [kind for kind, known in _RAW_SUFFIXES.items() if file.suffix in known.split()]
        if not kinds:
            raise SettingsError(f"must end in .sigmf-meta .npy {' '.join(_RAW_SUFFIXES.values())}")
        samples = _raw(contents[0], kinds[0], 1)
    if not np.isfinite(samples).all():
        raise SettingsError("has samples that are not finite")
    if not samples.any():
        raise SettingsError("holds no signal")
    return (samples / abs(samples).max()).astype(np.complex64), rate


def _array(data: bytes) -> Complex:
    try:
        array = np.lib.format.read_array(io.BytesIO(data))
    except Exception as error:  # NumPy raises many kinds on a damaged header
        raise SettingsError(f"is not a NumPy array: {error!s:.80}") from None
    if array.dtype.kind != "c" or array.size != max(array.shape, default=0):
        raise SettingsError(f"must be one row of complex samples, not {array.dtype} {array.shape}")
    return array.ravel()[:MOST_SAMPLES]


def _raw(data: bytes, datatype: str, channels: int) -> Complex:
    """datatype: as SigMF names it."""
    match = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?", datatype)
    if not match:
        raise SettingsError(f"is not I/Q: its datatype is {datatype:.20}")
    size = int(match[1][1:]) // 8
    part = np.dtype(f"{'>' if match[2] == 'b' else '<'}{match[1][0]}{size}")
    count = min(len(data) // (2 * size * channels), MOST_SAMPLES)
    pairs = np.frombuffer(data, part, 2 * channels * count).reshape(count, 2 * channels)[:, :2]
    middle = (256**size - 1) / 2 if part.kind == "u" else 0
    with np.errstate(invalid="ignore"):
        return np.ascontiguousarray(pairs.astype(float) - middle).view(complex)[:, 0]


def _sigmf(meta: bytes, data: bytes) -> tuple[Complex, float | None]:
    try:
        about = json.loads(decode(meta, "replace"))
        common = about["global"]
        datatype, rate = str(common["core:datatype"]), float(common.get("core:sample_rate", 0))
        channels = int(common.get("core:num_channels", 1))
        padded = any(capture.get("core:header_bytes") for capture in about.get("captures", ()))
        data = data[: len(data) - int(common.get("core:trailing_bytes", 0))]
        if not (0 < channels < 1 << 16 and 0 <= rate < 1e12):
            raise ValueError("the number of channels or the sample rate is out of range")
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as error:
        raise SettingsError(f"has damaged SigMF metadata: {error!s:.80}") from None
    if padded:
        raise SettingsError("has headers among its samples: store the samples alone")
    return _raw(data, datatype, channels), rate or None
