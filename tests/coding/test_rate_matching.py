import numpy as np
import pytest

from harqcomb.coding.codes import find_code
from harqcomb.coding.rate_matching import sent_positions

CODE = find_code("wimax:1440:1/2")


def parity_blocks(positions):
    return ((positions[720::60] - 720) // 60).tolist()


def test_ir_repeats_the_message_and_sends_evenly_spread_new_parity():
    positions = sent_positions(CODE, "ir", 960, 4)
    assert (positions[:, :720] == np.arange(720)).all()
    expected = [[1, 4, 7, 10], [2, 5, 8, 11], [0, 3, 6, 9], [1, 4, 7, 10]]
    assert [parity_blocks(each) for each in positions] == expected


def test_chase_sends_the_same_bits_and_repeats_past_the_mother_code():
    positions = sent_positions(CODE, "chase", 2000, 3)
    assert (positions == positions[0]).all()
    np.testing.assert_array_equal(positions[0], np.arange(2000) % 1440)


@pytest.mark.parametrize("coded_bits", [720, 800, 960, 1440, 3000])
def test_full_ir_wraps_and_sends_no_bit_again_before_all_have_gone(coded_bits):
    sent = sent_positions(CODE, "full-ir", coded_bits, 7).ravel()
    for end in range(500, len(sent), 500):
        assert np.ptp(np.bincount(sent[:end], minlength=1440)) <= 1
