"""Where the table starts, among the first rows of a text file or a sheet.

Titles and headers come first, so the later rows show what a row of data looks like. The table
starts at the first row that looks like them, or just below the last row of names above that.
"""

import collections
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers import names, times
from oapca_jax.io.readers.cells import dates, numerals, states
from oapca_jax.io.readers.layout.columns import is_text_column, is_time_column
from oapca_jax.io.readers.layout.headers import may_be_names
from oapca_jax.io.readers.layout.rows import is_comment
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Row

_LEVEL_NAMES = {"ticker", "symbol", "symbols", "code", "name"}


class Layout(NamedTuple):
    """Rows are given by their position in the sample."""

    names: list[str]
    """One for each column, and "" where the file gives none."""
    levels: list[tuple[str, ...]]
    header: int | None
    first: int
    size: int
    """The usual number of cells in a row, blank ones at the end included."""


class _Body:
    """What the later rows have in common, and how another row compares with them."""

    def __init__(self, source: str, sample: Sequence[Row]) -> None:
        counts = np.array([sum(map(numerals.is_number, row.cells)) for row in sample])
        if not counts.any():
            raise InputError(f"{source} has no rows of numbers")
        is_later = (counts > 0) & (2 * counts.cumsum() > counts.sum())
        later = list(itertools.compress(sample, is_later))
        self.size = collections.Counter(row.size for row in later).most_common(1)[0][0]
        later = [row for row in later if row.size == self.size]
        columns = list(itertools.zip_longest(*(row.cells for row in later), fillvalue=""))
        self.times = [i for i, cells in enumerate(columns) if is_time_column(cells)]
        found = [[n for cell in cells if (n := numerals.number_in(cell))] for cells in columns]
        self.numeric = [
            i
            for i, numbers in enumerate(found)
            if numbers and not is_text_column(columns[i], is_first=True)
        ]
        if not self.numeric:
            raise InputError(f"{source} has no column of numbers: check --delimiter and --decimal")
        self._units = [{number.unit for number in numbers} for numbers in found]
        self._signed = {i for i in self.numeric if any(number.value < 0 for number in found[i])}
        self.half = len(self.numeric) / 2

    def tally(self, row: Row) -> tuple[list[str], list[str]]:
        """The numbers and the words that a row has where the body has numbers."""
        numbers: list[str] = []
        words: list[str] = []
        for i in self.numeric:
            if not numerals.is_missing(cell := row.cell(i)):
                number = numerals.number_in(cell)
                # 400 nm and (1) are names above columns that do not write their numbers so.
                is_name = number is None or (
                    number.unit not in self._units[i]
                    if number.is_measure
                    else cell[0] == "(" and cell[1:-1].isdigit() and i not in self._signed
                )
                (words if is_name else numbers).append(cell)
        return numbers, words

    def has_time(self, row: Row) -> bool:
        return any(dates.is_time(row.cell(i)) for i in self.times)

    def lacks_time(self, row: Row) -> bool:
        """Whether the row has other text where the body has times."""
        cells = [row.cell(i) for i in self.times]
        return any(c[:1].isalpha() and numerals.is_text(c) for c in cells) and not self.has_time(
            row
        )

    def is_like(self, row: Row) -> bool:
        numbers, words = self.tally(row)
        is_whole = len(numbers) > self.half and not words and row.size > self.numeric[-1]
        return is_whole and not is_comment(row.cells) and not self.lacks_time(row)

    def is_names(self, row: Row) -> bool:
        numbers, words = self.tally(row)
        if len(numbers) + len(words) <= self.half or row.size < self.numeric[-1]:
            return False
        corner = row.cell(self.times[0]) if self.lacks_time(row) else ""
        if corner and (names.is_label_name(corner) or corner.lower() in _LEVEL_NAMES):
            return True
        has_reading = len(numbers) >= len(words) and any("." in cell for cell in numbers)
        has_reading |= all(map(states.is_lapse, words))
        return len(words) >= max(self.half, 1) and not has_reading and not self.has_time(row)

    def is_units(self, row: Row) -> bool:
        """Whether a row below the header has only words, dashes and the 1 of a pure number."""
        numbers, words = self.tally(row)
        is_dashes = {*row.cells} <= {"", "-"}
        return is_dashes or (bool(words) and {*numbers} <= {"1"} and not self.has_time(row))


def find_layout(source: str, sample: Sequence[Row], options: ReadOptions) -> Layout:
    has_header, top = options.header, sample[0]
    # A long table may begin with tags whose values are all words.
    if names_a_value(top.cells) and not any(numerals.is_number(c) for r in sample for c in r.cells):
        return Layout(top.cells, [], 0, 1, top.size)
    body = _Body(source, sample)
    full = next((i for i, row in enumerate(sample) if body.is_like(row)), len(sample) - 1)
    headers = [i for i in range(full) if body.is_names(sample[i])]
    # Below the header of a long table, a row of words is one of states.
    headers = [i for i in headers if _names_a_long_table(sample[i].cells)][-1:] or headers
    header: int | None = None
    if headers:
        header, first = headers[-1], headers[-1] + 1
        if header - 1 in headers and _stands_above_units(sample[header - 1], sample[header]):
            header -= 1
        if not options.legacy:
            header = _row_of_names(sample, headers, header, body)
        while first < full and body.is_units(sample[first]):
            first += 1
    else:
        first = next((i for i in range(full) if _may_be_data(body, sample[i], i + 1 == full)), full)
    if has_header is False:
        first, header = first if header is None else header, None
    elif header is None and (has_header or _is_numeric_header(source, sample[first:], body)):
        first, header = first + 1, first
    elif header is not None and not has_header:
        _refuse_second_header(source, sample[first:], body)

    width = max((len(row.cells) for row in sample[first:] if row.size == body.size), default=0)
    if header is None:
        return Layout([""] * width, [], None, first, body.size)
    found = _names(source, sample[header], sample[first:], width, body.size)
    levels = _levels(sample, header, first, len(found), body)
    if not options.legacy and header < first - 1 and header not in headers[-2:]:
        found = _told_apart(found, levels)
    # Under a header of several rows, pandas gives the name of the labels a row of its own.
    if levels and first < full and _is_name_of_labels(sample[first], body):
        if len({*found}) < len(found):
            found = [" ".join(filter(None, parts)) for parts in levels]
        found[: len(sample[first].cells)] = sample[first].cells
        first += 1
    return Layout(found, levels, header, first, body.size)


def names_a_value(cells: Sequence[str]) -> bool:
    return any(names.suggests("value", cell) or cell.lower() == "state" for cell in cells)


def _names_a_long_table(cells: Sequence[str]) -> bool:
    return names_a_value(cells) and any(names.suggests("tag", cell) for cell in cells)


def _row_of_names(sample: Sequence[Row], headers: list[int], lowest: int, body: _Body) -> int:
    """Of several rows of words, the lowest that names the columns rather than describing them."""
    rows = [i for i in reversed(headers) if i <= lowest and not is_comment(sample[i].cells)]
    rows = list(itertools.takewhile(lambda i: {*range(i, lowest)} <= {*headers}, rows))
    cells = {i: [sample[i].cell(column) for column in body.numeric] for i in rows}
    naming = [
        i
        for i in rows
        if i == lowest or (all(cells[i]) and sample[i].size <= sample[lowest].size)
        if 2 * sum(map(names.describes, cells[i])) <= len(cells[i])
    ]
    distinct = (i for i in naming if len({*cells[i]}) == len(cells[i]))
    if lowest in naming:
        return next(distinct, lowest) if len({*cells[lowest]}) == 1 else lowest
    return next(distinct, max(naming, key=lambda i: len({*cells[i]}), default=lowest))


def _told_apart(found: list[str], levels: list[tuple[str, ...]]) -> list[str]:
    """Names that repeat take on the first row of the header that makes them differ."""
    for level in zip(*levels, strict=True) if len({*found}) < len(found) else ():
        longer = [f"{above} {name}".strip() for above, name in zip(level, found, strict=True)]
        if len({*longer}) == len(longer):
            return longer
    return found


def _may_be_data(body: _Body, row: Row, is_last: bool) -> bool:
    """Whether a row with no header above it is one of data with gaps or a fault, not a title."""
    numbers, words = body.tally(row)
    if is_comment(row.cells):
        return False
    if body.lacks_time(row):
        return is_last and len(numbers) > body.half and row.size == body.size
    if body.has_time(row) and row.size == body.size and len(row.cells) > 1:
        return True
    is_faulty = len(numbers) + len(words) == len(body.numeric) and bool(numbers)
    return len(numbers) > len(words) or is_faulty or all(map(numerals.is_missing, row.cells))


def _stands_above_units(upper: Row, lower: Row) -> bool:
    """Whether, of two rows of words, the upper one is the header and not a title or a grouping."""
    named = list(itertools.dropwhile(lambda cell: not cell, upper.cells))
    blank = len(upper.cells) - len(named)
    is_whole = len(upper.cells) >= len(lower.cells) and not any(lower.cells[: max(blank - 1, 0)])
    is_distinct = "" not in named and len({*named}) == len(named)
    return is_whole and is_distinct and upper.size <= lower.size and not is_comment(upper.cells)


def _is_numeric_header(source: str, rows: Sequence[Row], body: _Body) -> bool:
    """Whether a first row of numbers names the columns. A corner that is a name or blank tells."""
    rows = [*rows[:1], *(row for row in rows[1:] if body.tally(row)[0])]
    if len(rows) < 2:
        return False
    lead = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    top, below = rows[0].cells[lead:], [row.cell(lead) for row in rows[1:] if body.is_like(row)]
    positions = [str(i) for i in range(len(top))]
    names_a_counter = top[0][:1].isalpha() and numerals.is_text(top[0]) and _is_index(below)
    if top == positions:
        if not all(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row.cells[lead:]):
            return True
    elif top == ["", *positions[:-1]] or body.lacks_time(rows[0]) or names_a_counter:
        return True
    elif names.is_label_name(top[0]) and (lead not in body.numeric or _is_index(below)):
        if not top[0] or all(any(map(str.isdigit, cell)) for cell in below):
            return True
    elif body.has_time(rows[0]):
        return False
    columns = [i for i in body.numeric if i != lead or not _is_index([top[0], *below])]
    if top == positions or may_be_names(rows, columns, has_header=False):
        raise InputError(
            f"{source}, row {rows[0].place}: {', '.join(top[:3])}, ... may be names or values: "
            "pass --header or --no-header"
        )
    return False


def _refuse_second_header(source: str, rows: Sequence[Row], body: _Body) -> None:
    if len(rows) < 2 or body.has_time(rows[0]):
        return
    has_dashes = any("-" in row.cells for row in rows[1:])
    is_units = {*rows[0].cells} - {""} == {"-", "1"} and not has_dashes
    if is_units or may_be_names(rows, body.numeric, has_header=True):
        raise InputError(
            f"{source}, row {rows[0].place}: this may be values, or more of the header: pass "
            f"--header if they are values, or --skip-rows {rows[0].place} if not"
        )


def _is_index(cells: Sequence[str]) -> bool:
    values = np.array(numerals.values_of(cells))
    is_strict = len(cells) == len(values) > 2 and np.diff(values).all()
    return bool(is_strict and times.direction(values))


def _names(source: str, header: Row, below: Sequence[Row], width: int, size: int) -> list[str]:
    found, count = list(header.cells), header.size
    if found[0].startswith("# ") or (found[0] == "#" and count > size):
        found, count = [found[0][2:]] * (found[0] != "#") + found[1:], count - (found[0] == "#")
    labels = [row.cell(0) for row in below if row.size == size]
    # R writes no name above its row labels.
    if count == width - 1:
        is_distinct = all(map(str.isdigit, labels)) and len({*labels}) == len(labels)
        if is_distinct or _is_index(labels) or is_text_column(labels, is_first=True):
            found, count = ["", *found], width
    # A column of comments may have no cell at all in the rows that have no comment.
    beyond = [name for name in found[size:] if not names.suggests("note", name)]
    if count < width or beyond:
        raise InputError(
            f"{source}, row {header.place}: {count} names stand above {size} columns: "
            f"pass --delimiter, or --skip-rows {header.place} if this is not the header"
        )
    return found + [""] * (width - len(found))


def _levels(
    sample: Sequence[Row], header: int, first: int, width: int, body: _Body
) -> list[tuple[str, ...]]:
    """Each column's names in the adjoining rows of words. A merged cell names all that it spans."""
    top = header
    while top and sample[top - 1].size >= width and body.tally(sample[top - 1])[1]:
        top -= 1
    rows = [[row.cell(i) for i in range(width)] for row in sample[top:first]]
    for i in range(header - top):
        for j in range(1, width):
            rows[i][j] = rows[i][j] or rows[i][j - 1]
    return list(zip(*rows, strict=True)) if len(rows) > 1 else []


def _is_name_of_labels(row: Row, body: _Body) -> bool:
    if body.tally(row)[0] or body.has_time(row) or not any(map(numerals.is_text, row.cells)):
        return False
    is_alone = len(row.cells) <= max(body.numeric[0], 1)
    return is_alone and (body.lacks_time(row) or names.is_label_name(row.cells[-1]))
