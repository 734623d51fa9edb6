"""Between the order of files and a row for each antenna."""

import numpy as np
import pytest

from harqcomb.files.interleaving import deinterleave


@pytest.mark.parametrize("antennas", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("count", [0, 1, 513, 1500])
def test_each_row_gets_its_column_and_nothing_else(antennas, count):
    samples = (1j + np.arange(count * antennas)).astype(np.complex64).reshape(count, antennas)
    rows = np.zeros((antennas, count + 10), np.complex64)
    deinterleave(samples, list(rows), 3)
    assert np.array_equal(rows, np.pad(samples.T, ((0, 0), (3, 7))))


def test_rows_that_are_too_short_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        deinterleave(np.zeros((8, 2), np.complex64), list(np.zeros((2, 10), np.complex64)), 3)
