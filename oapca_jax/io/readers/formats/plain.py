"""The quick way through lines that hold nothing odd. It gives up on any that might."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.io.readers.cells.numerals import PADDING

# Arrow pays for each column of each chunk, so it gains nothing on wider rows.
WIDEST = 2000
_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-", "?"]


class Cuts(NamedTuple):
    """How lines are cut, and the positions of each kind of column."""

    delimiter: str
    decimal: str
    width: int
    size: int
    """The width, with the blank cells that end each line."""
    data: Sequence[int]
    words: Sequence[int]
    empty: Sequence[int]


def read_plain(lines: list[str], cuts: Cuts) -> tuple[np.ndarray, dict[int, list[str]]] | None:
    """The numbers, rounded as `float` rounds them, and the cells of the other columns."""
    if cuts.width > WIDEST or not cuts.delimiter.isascii() or {*cuts.data} & {*cuts.words}:
        return None
    import pyarrow as pa
    from pyarrow import csv

    if (text := _text(lines, cuts)) is None:
        return None
    words = {0, *cuts.words, *cuts.empty} - {*cuts.data}
    types = {str(i): pa.float64() for i in cuts.data} | {str(i): pa.string() for i in words}
    try:
        table = csv.read_csv(
            pa.py_buffer(text),
            csv.ReadOptions(
                use_threads=False,
                block_size=len(text) + 1,
                column_names=[*map(str, range(cuts.width))],
            ),
            csv.ParseOptions(delimiter=cuts.delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=[*types],
                include_missing_columns=True,
                null_values=_GAPS,
                decimal_point=cuts.decimal,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != len(lines):
        return None
    numbers = table.select(range(len(cuts.data)))
    values = np.empty((len(lines), 0))
    if cuts.data:
        values = np.array(numbers.combine_chunks().to_batches()[0].to_tensor(null_to_nan=True))
    if (is_gap := np.isnan(values)).any():
        if is_gap.sum() != sum(column.null_count for column in numbers.columns):
            return None
        values[is_gap] = np.nan
    blank = [""] * len(lines)
    cells = {i: _stripped(table[str(i)].to_pylist()) if i < cuts.width else blank for i in words}
    return None if any(any(cells[i]) for i in cuts.empty) else (values, cells)


def _stripped(cells: list[str]) -> list[str]:
    text = f",{','.join(cells)},"
    is_bare = text.isascii() and text.isprintable() and ", " not in text and " ," not in text
    return cells if is_bare else [cell.strip(PADDING) for cell in cells]


def _text(lines: list[str], cuts: Cuts) -> bytes | None:
    """The lines as Arrow must see them to cut them as the careful reader does."""
    if cuts.delimiter == " ":
        if any('"' in line or not line.isascii() for line in lines):
            return None
        lines = [" ".join(line.split()) + "\n" for line in lines]
    elif cuts.size > cuts.width:
        blank = cuts.delimiter * (cuts.size - cuts.width)
        lines = [line.rstrip("\r\n").removesuffix(blank) + "\n" for line in lines]
    text = "".join(lines)
    if '"' in text and (text.count('"') % 2 or ' "' in text):
        return None
    return text.encode()
