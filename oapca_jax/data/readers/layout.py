"""Where the table is, among the first rows of a text file or a sheet."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from oapca_jax.data.readers import numerals
from oapca_jax.data.readers.columns import is_index_name
from oapca_jax.data.readers.table import numbered
from oapca_jax.errors import InputError

# A first column must count up by one for this many rows to be taken for an index.
LEAST_INDEX_ROWS = 5


class Row(NamedTuple):
    place: int
    cells: list[str]


class Layout(NamedTuple):
    """Columns are given by position, and rows by their position in the sample."""

    names: list[str]
    header: int | None
    first: int
    text: list[int]
    indexes: list[int]
    empty: list[int]


def find_layout(source: str, sample: Sequence[Row], has_header: bool | None) -> Layout:
    rows = [row.cells for row in sample]
    # Titles and headers come first, so the later rows show what the data look like.
    later = [cells for cells in rows if any(map(numerals.is_number, cells))]
    if not later:
        raise InputError(f"{source} has no rows of numbers")
    width = collections.Counter(map(len, later[len(later) // 2 :])).most_common(1)[0][0]
    later = [cells for cells in later if len(cells) == width]
    later = later[len(later) // 2 :]
    numeric = [i for i in range(width) if any(numerals.is_number(cells[i]) for cells in later)]

    first, header = _find_start(rows, numeric)
    if has_header is False:
        first, header = first if header is None else header, None
    elif header is None and (has_header or _is_numeric_header(rows[first:], numeric)):
        first, header = first + 1, first
    names = [] if header is None else _names(source, sample[header], width)

    body = [cells for cells in rows[first:] if len(cells) == width]
    columns = [[cells[i] for cells in body] for i in range(width)]
    is_blank = [not any(columns[i]) and not (names and names[i]) for i in range(width)]
    text = [i for i in range(width) if _is_text_column(columns[i], is_first=i == 0)]
    # Between other columns, a blank one may be a sensor that starts late.
    empty = [
        i for i in range(width) if is_blank[i] and (names or all(is_blank[i:]) or all(is_blank[:i]))
    ]
    lead = is_blank.index(False)
    is_index = _counts_up(columns[lead]) or (names and is_index_name(names[lead]))
    names = [
        name or number for name, number in zip(names or [""] * width, numbered(width), strict=True)
    ]
    return Layout(names, header, first, text, [lead] if is_index else [], empty)


def _find_start(rows: Sequence[list[str]], numeric: Sequence[int]) -> tuple[int, int | None]:
    """The first row of data, and the header above it if there is one."""

    def count(cells: list[str], test: object) -> int:
        return sum(test(cells[i]) for i in numeric if i < len(cells))  # type: ignore[operator]

    def is_data(cells: list[str], least: float) -> bool:
        numbers = count(cells, numerals.is_number)
        return not is_comment(cells) and numbers > max(count(cells, numerals.is_text), least)

    half = len(numeric) / 2
    full = next((i for i, cells in enumerate(rows) if is_data(cells, half)), len(rows))
    wordy = [i for i in range(full) if count(rows[i], numerals.is_text) >= max(half, 1)]
    headers = [i for i in wordy if count(rows[i], bool) > half and len(rows[i]) >= numeric[-1]]
    if not headers:
        gappy = (
            i for i in range(full) if is_data(rows[i], 0) or all(map(numerals.is_missing, rows[i]))
        )
        return next(gappy, full % len(rows)), None
    last = headers[-1]
    below = [cell for cell in rows[last] if cell]
    is_units = len(set(below)) < len(below) or all(cell[0] in "([" for cell in below)
    return last + 1, last - 1 if is_units and last - 1 in headers else last


def is_comment(cells: list[str]) -> bool:
    return (
        cells[0].startswith("#")
        and not numerals.is_missing(cells[0])
        and not cells[0][1:].isdigit()
    )


def _is_numeric_header(rows: Sequence[list[str]], numeric: Sequence[int]) -> bool:
    """Whether a first row of numbers names the columns: pandas' 0, 1, 2 or a row of wavelengths."""
    if len(rows) < 2:
        return False
    corner, below = rows[0][0], [cells[0] for cells in rows[1:]]
    if is_index_name(corner) and (0 not in numeric or _counts_up(below)):
        return all(re.search(r"\d", cell) for cell in below) or not corner
    return rows[0] == [str(i) for i in range(len(rows[0]))] and not all(
        cell.lstrip("-").isdigit() for cells in rows[1:] for cell in cells
    )


def _names(source: str, header: Row, width: int) -> list[str]:
    names = list(header.cells)
    if names[0].startswith("# ") or (names[0] == "#" and len(names) > width):
        names = [names[0][2:]] * (names[0] != "#") + names[1:]
    if len(names) == width - 1:  # R writes no name above its row labels.
        names = ["", *names]
    if len(names) < width or any(names[width:]):
        raise InputError(
            f"{source}, row {header.place}: {len(names)} names stand above {width} columns: "
            f"pass --delimiter, or --skip-rows {header.place} if this is not the header"
        )
    return names[:width]


def _is_text_column(cells: Sequence[str], *, is_first: bool) -> bool:
    """A column with stray text among its numbers is not text: it is an error, at that cell."""
    words = [cell for cell in cells if numerals.is_text(cell)]
    numbers = sum(map(numerals.is_number, cells))
    if not words or all(map(numerals.is_quantity, words)):
        return False
    return len(words) > numbers if is_first else not numbers


def _counts_up(cells: Sequence[str]) -> bool:
    if len(cells) < LEAST_INDEX_ROWS or not cells[0].isdecimal():
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))
