"""Results as CSV, in which no label can run as a spreadsheet's formula.

An apostrophe guards a label where it is written, and nowhere else. `csv_rows` takes it off again.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

# Quotes keep a comma inside its cell. A spreadsheet that splits on semicolons or tabs does not see
# those quotes as a cell's, so it begins a new cell after such a sign, or after a line's end.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
# A label's own apostrophes count for nothing, so that exactly one can always be taken off.
_FORMULA = r"""(?=['"\s]*[=+\-@])"""
_TO_GUARD = re.compile(rf"{_CELL_START}{_FORMULA}|^(?='*[\t\r])")
_GUARD = re.compile(rf"{_CELL_START}'{_FORMULA}|^'(?='*[\t\r])")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?")

DIGESTED = re.compile(r"^(?=\s*[=+\-@]|[\t\r])")
"""The places guarded in the names whose digest a checkpoint holds. They can never change."""


def csv_bytes(rows: Iterable[Sequence[Any]], places: re.Pattern[str] = _TO_GUARD) -> bytes:
    def guarded(cell: Any) -> Any:
        is_label = isinstance(cell, str) and not _NUMBER.fullmatch(cell)
        return places.sub("'", cell) if is_label else cell

    text = io.StringIO()
    csv.writer(text).writerows(map(guarded, row) for row in rows)
    return text.getvalue().encode(errors="backslashreplace")


def csv_rows(lines: Iterable[str]) -> Iterator[list[str]]:
    """The rows that `csv_bytes` wrote, with each label as it was given."""
    for row in csv.reader(lines):
        yield [_GUARD.sub("", cell) if "'" in cell else cell for cell in row]
