"""Which of the rows above the data names the columns, and what it calls them."""

import itertools
from collections.abc import Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers import names, times
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.layout.body import Body
from oapca_jax.io.readers.layout.columns import is_text_column
from oapca_jax.io.readers.layout.rows import is_comment
from oapca_jax.io.readers.table import Row


def names_a_value(cells: Sequence[str]) -> bool:
    return any(names.suggests("value", cell) or cell.lower() == "state" for cell in cells)


def names_a_long_table(cells: Sequence[str]) -> bool:
    return names_a_value(cells) and any(names.suggests("tag", cell) for cell in cells)


def row_of_names(sample: Sequence[Row], headers: list[int], lowest: int, body: Body) -> int:
    """Of several rows of words, the lowest that names the columns rather than describing them."""
    rows = [i for i in reversed(headers) if i <= lowest and not is_comment(sample[i].cells)]
    rows = list(itertools.takewhile(lambda i: {*range(i, lowest)} <= {*headers}, rows))
    cells = {i: [sample[i].cell(column) for column in body.numeric] for i in rows}
    corners = {i: sample[i].cell(body.times[0]) if body.times else "" for i in rows}
    naming = [
        i
        for i in rows
        if i == lowest or (all(cells[i]) and sample[i].size <= sample[lowest].size)
        if names.has_time_word(corners[i])
        or 2 * sum(map(names.describes, cells[i])) <= len(cells[i])
        if not (corners[i] and names.describes(corners[i]))
    ]
    distinct = [i for i in naming if len({*cells[i]}) == len(cells[i])]
    if lowest in naming and lowest not in distinct and len({*cells[lowest]}) > 1:
        return lowest
    # The row that names the time names the other columns too.
    best = [i for i in distinct if names.has_time_word(corners[i])] or distinct
    return best[0] if best else max(naming, key=lambda i: len({*cells[i]}), default=lowest)


def told_apart(found: list[str], levels: list[tuple[str, ...]]) -> list[str]:
    """Names that repeat take on the first row of the header that makes them differ."""
    for level in zip(*levels, strict=True) if len({*found}) < len(found) else ():
        longer = [f"{above} {name}".strip() for above, name in zip(level, found, strict=True)]
        if len({*longer}) == len(longer):
            return longer
    return found


def stands_above_units(upper: Row, lower: Row) -> bool:
    """Whether, of two rows of words, the upper one is the header and not a title or a grouping."""
    named = list(itertools.dropwhile(lambda cell: not cell, upper.cells))
    blank = len(upper.cells) - len(named)
    is_whole = len(upper.cells) >= len(lower.cells) and not any(lower.cells[: max(blank - 1, 0)])
    is_distinct = "" not in named and len({*named}) == len(named)
    return is_whole and is_distinct and upper.size <= lower.size and not is_comment(upper.cells)


def names_in(source: str, header: Row, below: Sequence[Row], width: int, size: int) -> list[str]:
    found, count = list(header.cells), header.size
    if found[0].startswith("# ") or (found[0] == "#" and count > size):
        found, count = [found[0][2:]] * (found[0] != "#") + found[1:], count - (found[0] == "#")
    labels = [row.cell(0) for row in below if row.size == size]
    # R writes no name above its row labels.
    if count == width - 1:
        is_distinct = all(map(str.isdigit, labels)) and len({*labels}) == len(labels)
        if is_distinct or is_index(labels) or is_text_column(labels, is_first=True):
            found, count = ["", *found], width
    # A column of comments may have no cell at all in the rows that have no comment.
    beyond = [name for name in found[size:] if not names.suggests("note", name)]
    if count < width or beyond:
        raise InputError(
            f"{source}, row {header.place}: {count} names stand above {size} columns: "
            f"pass --delimiter, or --skip-rows {header.place} if this is not the header"
        )
    return found + [""] * (width - len(found))


def levels_of(
    sample: Sequence[Row], header: int, first: int, width: int, body: Body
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


def is_name_of_labels(row: Row, body: Body) -> bool:
    if body.tally(row)[0] or body.has_time(row) or not any(map(numerals.is_text, row.cells)):
        return False
    is_alone = len(row.cells) <= max(body.numeric[0], 1)
    return is_alone and (body.lacks_time(row) or names.is_label_name(row.cells[-1]))


def is_index(cells: Sequence[str]) -> bool:
    values = np.array(numerals.values_of(cells))
    is_strict = len(cells) == len(values) > 2 and np.diff(values).all()
    return bool(is_strict and times.direction(values))
