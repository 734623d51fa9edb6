"""Reading a foreign signal: raw I/Q, a NumPy array or SigMF."""

from contextlib import ExitStack

import numpy as np

from harqcomb.files.arrays import UNNAMED, read_arrays
from harqcomb.settings import SettingsError
from harqcomb.settings.pinned import LARGEST_FILE, PinnedFile
from harqcomb.settings.values import number
from harqcomb.simd import Complex

MOST_SAMPLES = 1 << 23
_RAW_SUFFIXES = ".cf32", ".fc32", ".cfile", ".ci16", ".cs16", ".sc16", ".ci8", ".cs8", ".cu8"


def read_recording(file: PinnedFile) -> tuple[Complex, float | None]:
    """The start of the first channel, at any scale, and its sample rate if the file states it.

    An error's message goes on from the file's name.
    """
    contents = file.read()  # which also checks the digest
    if file.suffix == ".npy":
        samples, rate = _from_array(contents[0]), None
    elif len(contents) == 2 or file.suffix in _RAW_SUFFIXES:
        samples, rate = _from_dataset(file)
    else:
        raise SettingsError(f"must end in .sigmf-meta .npy {' '.join(_RAW_SUFFIXES)}")
    if not np.isfinite(samples).all():
        raise SettingsError("has samples that are not finite")
    if not samples.any():
        raise SettingsError("holds no signal")
    return (samples / abs(samples).max()).astype(np.complex64), rate


def _from_array(data: bytes) -> Complex:
    if (array := read_arrays(data, LARGEST_FILE).get(UNNAMED)) is None:
        raise SettingsError("holds named arrays: store one with numpy.save")
    if array.dtype.kind != "c" or array.size != max(array.shape, default=0):
        raise SettingsError(f"must be one row of complex samples, not {array.dtype} {array.shape}")
    return array.ravel()[:MOST_SAMPLES]


def _from_dataset(file: PinnedFile) -> tuple[Complex, float | None]:
    from harqcomb.files.datasets import Dataset  # slow to import

    samples, count = np.empty(MOST_SAMPLES, np.complex64), 0
    with ExitStack() as stack:
        try:
            dataset = Dataset(file.path, None, stack)
        except SettingsError as error:
            raise SettingsError(f"cannot be used: {str(error).removesuffix('.')}") from None
        if list(map(str, dataset.paths)) != file.paths:
            raise SettingsError(f"stands for {dataset.paths[-1]}, whose content it does not pin")
        while taken := dataset.read([samples], count, MOST_SAMPLES - count):
            count += taken
    try:
        return samples[:count], number(0, 1e10)(dataset.about.get("core:sample_rate", 0)) or None
    except SettingsError as error:
        raise SettingsError(f"is wrong: core:sample_rate {error}") from None
