"""The one reader of NumPy's and MATLAB's files, against SciPy's and on damaged files."""

import io
import struct
import zlib
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from harqcomb import SettingsError
from harqcomb.files.arrays import MOST_ARRAYS, UNNAMED, read_arrays
from support.fuzzing import little_memory

LIMIT = 1 << 20
VALUES = np.random.default_rng(0).integers(0, 100, (2, 3, 4))
NUMBERS = {
    f"as_{kind}": VALUES.astype(kind)
    for kind in ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]
}
NUMBERS |= {"single": (VALUES * 1j + 2).astype("c8"), "tiny": VALUES * (1e-60 + 3e-60j)}


def saved(save, **arrays):
    file = io.BytesIO()
    save(file, **arrays)
    return file.getvalue()


def matlab(file, **arrays):
    savemat(file, arrays)


def compressed_matlab(file, **arrays):
    savemat(file, arrays, do_compression=True)


SAVERS = [np.savez, np.savez_compressed, matlab, compressed_matlab]


@pytest.mark.parametrize("save", SAVERS)
def test_numbers_keep_their_type_and_objects_are_not_unpacked(save):
    found = read_arrays(saved(save, notes={"room": 12}, **NUMBERS, text="\xb5s"), LIMIT)
    assert found.pop("notes").size == 0 and found.pop("text").item() == "\xb5s"
    assert found.keys() == NUMBERS.keys()
    for name, array in NUMBERS.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_a_npy_in_any_order():
    array = np.asfortranarray(VALUES.astype(">c16"))
    assert np.array_equal(read_arrays(saved(np.save, arr=array), LIMIT)[UNNAMED], array)


def test_matlab_may_store_the_parts_of_a_double_as_small_integers():
    variable = struct.pack("<4I", 6, 8, 0x806, 0) + struct.pack("<4I", 5, 8, 1, 2)
    variable += struct.pack("<HH4s", 1, 1, b"h") + struct.pack("<HHBB2x", 2, 2, 200, 3)
    variable += struct.pack("<HHhh", 3, 4, -300, 1)
    data = saved(matlab) + struct.pack("<II", 14, len(variable)) + variable
    assert read_arrays(data, LIMIT)["h"].tolist() == [[200 - 300j, 3 + 1j]]
    assert loadmat(io.BytesIO(data))["h"].tolist() == [[200 - 300j, 3 + 1j]]


@pytest.mark.parametrize("save", SAVERS)
def test_no_damaged_byte_crashes_and_a_cut_file_is_refused(save):
    whole, has_checksum = saved(save, h=NUMBERS["tiny"][0, :2]), save is not matlab
    for at in range(len(whole)):
        for byte in (b"\0", b"\xf1"):
            with suppress(SettingsError):
                found = read_arrays(whole[:at] + byte + whole[at + 1 :], LIMIT)
                if has_checksum and "h" in found:
                    assert np.array_equal(found["h"], NUMBERS["tiny"][0, :2])
        if at != 128:  # a MAT-file with no variable
            with pytest.raises(SettingsError):
                read_arrays(whole[:at], LIMIT)


def test_what_unpacks_to_too_much_is_refused_before_it_takes_memory():
    zeros = zlib.compress(bytes(80 << 20), 1)
    claimed = saved(np.save, arr=np.zeros(1)).replace(b"(1,), }" + b" " * 9, b"(1000000000,), }")
    halves = {"a": np.zeros(LIMIT // 12), "b": np.zeros(LIMIT // 12)}
    for data in (
        saved(matlab) + struct.pack("<II", 15, len(zeros)) + zeros,
        claimed,
        saved(np.savez_compressed, **halves),
        saved(compressed_matlab, **halves),
    ):
        with little_memory(), pytest.raises(SettingsError, match="limit of 1 MiB"):
            read_arrays(data, LIMIT)


def test_too_many_arrays_are_refused():
    header, variable = saved(matlab), saved(matlab, a=1)[128:]
    assert read_arrays(header + variable * MOST_ARRAYS, LIMIT)["a"] == 1
    with pytest.raises(SettingsError, match="limit of 1000 arrays"):
        read_arrays(header + variable * (MOST_ARRAYS + 1), LIMIT)


@pytest.mark.parametrize("start", [b"MATLAB 7.3 MAT-file", b"# Created by Octave", b""])
def test_other_kinds_of_file_are_told_how_to_save(start):
    with pytest.raises(SettingsError, match="with -v7"):
        read_arrays(start + bytes(200), LIMIT)
