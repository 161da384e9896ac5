"""A label stays text in a spreadsheet, and comes back as it was."""

import csv
import io

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from oapca_jax.io.writers import DIGESTED, csv_bytes, csv_rows

LABELS = st.lists(st.text("b2=+-@;,'\" \t\r\n", max_size=6), min_size=1, max_size=3)


def written(labels):
    return io.StringIO(csv_bytes([["t", *labels, 0.5]]).decode(), newline="")


@pytest.mark.parametrize("delimiter", ",;\t")
@settings(max_examples=200)
@given(LABELS)
@example(["b;=2+2", "b\t@b", "b,=2", 'b;"=2', "b\n=2"])
def test_no_cell_is_a_formula_however_a_spreadsheet_splits(delimiter, labels):
    for row in csv.reader(written(labels), delimiter=delimiter):
        for cell in row:
            assert cell.lstrip()[:1] not in [*"=+-@"] or (cell[1:].isdecimal() and cell[0] in "+-")


@settings(max_examples=300)
@given(LABELS)
@example(["'=2", "b;'=2", "\t=2", "'-2", "-2"])
def test_labels_come_back_as_they_were(labels):
    assert [*csv_rows(written(labels))] == [["t", *labels, "0.5"]]


def test_numbers_and_plain_labels_are_left_alone():
    assert (
        csv_bytes([[-1.5, "-2e3", "it's", "a; b", "a, -b"]]) == b'-1.5,-2e3,it\'s,a; b,"a, -b"\r\n'
    )


def test_the_bytes_behind_a_stored_digest_are_those_of_its_release():
    assert csv_bytes([["=a", "b;=2", "'=c", "\td"]], DIGESTED) == b"'=a,b;=2,'=c,'\td\r\n"
