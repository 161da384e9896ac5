"""Where the table starts, among the first rows of a text file or a sheet.

Titles and headers come first, so the later rows show what a row of data looks like. The table
starts at the first row that looks like them, or just below the last row of names above that.
"""

from collections.abc import Sequence
from typing import NamedTuple

from oapca_jax.errors import InputError
from oapca_jax.io.readers import names
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.layout.body import Body
from oapca_jax.io.readers.layout.headers import may_be_names
from oapca_jax.io.readers.layout.naming import (
    is_index,
    is_name_of_labels,
    levels_of,
    names_a_long_table,
    names_a_value,
    names_in,
    row_of_names,
    stands_above_units,
    told_apart,
)
from oapca_jax.io.readers.layout.rows import is_comment
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Row


class Layout(NamedTuple):
    """Rows are given by their position in the sample."""

    names: list[str]
    """One for each column, and "" where the file gives none."""
    levels: list[tuple[str, ...]]
    header: int | None
    first: int
    size: int
    """The usual number of cells in a row, blank ones at the end included."""


def find_layout(source: str, sample: Sequence[Row], options: ReadOptions) -> Layout:
    has_header, top = options.header, sample[0]
    # A long table may begin with tags whose values are all words.
    if names_a_value(top.cells) and not any(numerals.is_number(c) for r in sample for c in r.cells):
        return Layout(top.cells, [], 0, 1, top.size)
    body = Body(source, sample)
    full = next((i for i, row in enumerate(sample) if body.is_like(row)), len(sample) - 1)
    # Serial numbers above the names look like readings, but for their lack of a time.
    timed = next((i for i in range(full, len(sample)) if body.has_time(sample[i])), full)
    if not options.legacy and any(map(body.is_names, sample[full:timed])):
        full = timed
    headers = [i for i in range(full) if body.is_names(sample[i])]
    # Below the header of a long table, a row of words is one of states.
    headers = [i for i in headers if names_a_long_table(sample[i].cells)][-1:] or headers
    header: int | None = None
    if headers:
        header, first = headers[-1], headers[-1] + 1
        if header - 1 in headers and stands_above_units(sample[header - 1], sample[header]):
            header -= 1
        if not options.legacy:
            header = row_of_names(sample, headers, header, body)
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
    found = names_in(source, sample[header], sample[first:], width, body.size)
    levels = levels_of(sample, header, first, len(found), body)
    if not options.legacy and header < first - 1 and header not in headers[-2:]:
        found = told_apart(found, levels)
    # Under a header of several rows, pandas gives the name of the labels a row of its own.
    if levels and first < full and is_name_of_labels(sample[first], body):
        if len({*found}) < len(found):
            found = [" ".join(filter(None, parts)) for parts in levels]
        found[: len(sample[first].cells)] = sample[first].cells
        first += 1
    return Layout(found, levels, header, first, body.size)


def _may_be_data(body: Body, row: Row, is_last: bool) -> bool:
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


def _is_numeric_header(source: str, rows: Sequence[Row], body: Body) -> bool:
    """Whether a first row of numbers names the columns. A corner that is a name or blank tells."""
    rows = [*rows[:1], *(row for row in rows[1:] if body.tally(row)[0])]
    if len(rows) < 2:
        return False
    lead = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    top, below = rows[0].cells[lead:], [row.cell(lead) for row in rows[1:] if body.is_like(row)]
    positions = [str(i) for i in range(len(top))]
    names_a_counter = top[0][:1].isalpha() and numerals.is_text(top[0]) and is_index(below)
    if top == positions:
        if not all(cell.lstrip("-").isdigit() for row in rows[1:] for cell in row.cells[lead:]):
            return True
    elif top == ["", *positions[:-1]] or body.lacks_time(rows[0]) or names_a_counter:
        return True
    elif names.is_label_name(top[0]) and (lead not in body.numeric or is_index(below)):
        if not top[0] or all(any(map(str.isdigit, cell)) for cell in below):
            return True
    elif body.has_time(rows[0]):
        return False
    columns = [i for i in body.numeric if i != lead or not is_index([top[0], *below])]
    if top == positions or may_be_names(rows, columns, has_header=False):
        raise InputError(
            f"{source}, row {rows[0].place}: {', '.join(top[:3])}, ... may be names or values: "
            "pass --header or --no-header"
        )
    return False


def _refuse_second_header(source: str, rows: Sequence[Row], body: Body) -> None:
    if len(rows) < 2 or body.has_time(rows[0]):
        return
    has_dashes = any("-" in row.cells for row in rows[1:])
    is_units = {*rows[0].cells} - {""} == {"-", "1"} and not has_dashes
    if is_units or may_be_names(rows, body.numeric, has_header=True):
        raise InputError(
            f"{source}, row {rows[0].place}: this may be values, or more of the header: pass "
            f"--header if they are values, or --skip-rows {rows[0].place} if not"
        )
