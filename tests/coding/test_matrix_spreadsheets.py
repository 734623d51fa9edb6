"""Base matrices as spreadsheets export them."""

import pytest

from harqcomb import SettingsError
from harqcomb.coding.ldpc.matrix_file import read_matrix


def test_the_line_that_names_the_separator_is_passed_over():
    matrix = read_matrix(b"sep=;\r\n1;2;-1;0\r\n5;7;26;0\r\n", "z27")
    assert matrix.checks.shifts.tolist() == [[1, 2, -1, 0], [5, 7, 26, 0]]


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#REF!", "#NAME?"])
def test_an_error_in_the_first_cell_does_not_drop_its_row_as_a_comment(cell):
    with pytest.raises(SettingsError, match="line 2: a cell holds the spreadsheet error"):
        read_matrix(f"1,2,-1,0\n{cell},7,26,0\n3,4,5,0\n".encode(), "z27")
