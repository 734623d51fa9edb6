"""The peak meter behind a radio's source."""

import numpy as np
import pytest

from gnuradio.harqcomb.radios.levels import Meter


@pytest.mark.parametrize("place", [0, 15, 31, 36])
def test_a_peak_is_found_wherever_it_lies_and_what_is_no_number_hides_none(place):
    row, meter = np.full(37, 0.01 - 0.02j, np.complex64), Meter()
    row[place], row[8] = -0.5j, np.nan
    meter.add([row])
    assert meter.counters() == {"clipped": 0, "peak_dbfs": pytest.approx(-6.02, abs=0.01)}
    meter.add([2 * row])
    assert meter.clipped == 1
