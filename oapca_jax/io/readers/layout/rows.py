"""What a row is, once the table has started: readings, a summary of them, or a remark."""

import collections
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers import names
from oapca_jax.io.readers.cells import dates, numerals, stamps, states
from oapca_jax.io.readers.table import Row, counted

_PROSE = re.compile(r".*: .*|(\S+ ){3,}\S+")
_STAMP = re.compile(r"\d+\D+\d|\d{6}")
_CODE = re.compile(r"\S*\d\S*")
_FRACTION = re.compile(r"^-?\d+[.,]\d+$")
_IN_STAMPS = b"0123456789 :/.,+TZ-"


def is_comment(cells: list[str]) -> bool:
    is_value = numerals.is_missing(cells[0]) or cells[0][1:].isdigit()
    return cells[0].startswith(("#", "```")) and not is_value


def usual_rows(rows: Sequence[Row], above: Sequence[Row], width: int, named: int) -> list[Row]:
    """The rows that are surely data, which are those that show what each column is."""
    repeats = [row.cells for row in above]
    whole = [
        row
        for row in rows
        if row.size >= width and len(row.cells) <= named and row.cells not in repeats
    ]
    numeric = [row for row in whole if any(map(numerals.is_number, row.cells))]
    firsts = (next(filter(None, row.cells)) for row in numeric)
    return (
        [
            row
            for row, first in zip(numeric, firsts, strict=True)
            if not names.is_statistic(first) and not is_comment(row.cells)
        ]
        or numeric
        or whole
    )


class RowRules:
    """Sorts rows by how they compare with the columns. Each set holds positions of columns.

    Args:
        text: The columns of text.
        times: Those of them that hold times.
        is_chosen: The user named the labels, so a row is not doubted for its label.
    """

    def __init__(
        self,
        source: str,
        columns: Sequence[str],
        data: Sequence[int],
        text: Collection[int],
        times: Collection[int],
        left_out: collections.Counter[str],
        *,
        is_chosen: bool,
    ) -> None:
        self.source, self.columns, self.data, self.left_out = source, columns, data, left_out
        self.text, self.times, self.is_chosen = text, times, is_chosen
        self.remark: Row | None = None
        """The first row of text among the numbers, which only closing text may follow."""

    def readings(self, rows: Iterable[Row], above: Sequence[Row], width: int) -> Iterator[Row]:
        """The rows of data. `above` are the rows before the table, and `width` a row's cells."""
        repeats = {tuple(row.cells) for row in above}
        for row in rows:
            if kind := "repeated header" if tuple(row.cells) in repeats else self.kind(row, width):
                self.left_out[kind] += 1
                continue
            if self.remark:
                raise InputError(
                    f'{self.source}, row {self.remark.place}: "{" ".join(self.remark.cells)[:40]}" '
                    "is not a number, and stands among rows of numbers: remove that row, or pass "
                    f"--skip-rows {self.remark.place - 1} if a table starts there"
                )
            if row.size < width or len(row.cells) > len(self.columns):
                raise InputError(
                    f"{self.source}, row {row.place}: found {counted(row.size, 'cell')} where the "
                    f"table has {len(self.columns)}: complete or remove that row, check "
                    "--delimiter, or name the --columns if one was empty until here"
                )
            yield row

    def kind(self, row: Row, width: int) -> str | None:
        """What a row is, if it is not one of data."""
        if is_comment([row.cell(0)]) and (
            row.size < width or 0 not in self.text or 0 in self.times or len(row.cells) == 1
        ):
            return "comment row"
        if not self._has_time(row):
            first = next(i for i, cell in enumerate(row.cells) if cell)
            labelled = (i for i in sorted({first, *self.text}) if self._is_word(row.cell(i), i))
            if (at := next(labelled, None)) is not None and (
                kind := self._by_label(row, at, width)
            ):
                return kind
        for i in self.text:
            if i and not self.is_chosen and i not in self.times and _FRACTION.match(row.cell(i)):
                raise InputError(
                    f'{self.source}, row {row.place}, column "{self.columns[i]}": held text until '
                    "here: name that text with --missing, or the labels with --index"
                )
        return None

    def summary(self, row: Row, column: int) -> str | None:
        """What a row is, if its label in this column makes it a summary."""
        label = row.cell(column)
        is_summary = names.is_total(label) or (
            self._wants_no_words(column) and names.mentions_statistic(label)
        )
        return f'"{label}" row' if is_summary and not self._has_time(row) else None

    def _is_word(self, cell: str, column: int) -> bool:
        return numerals.is_text(cell) or (column in self.times and numerals.is_number(cell))

    def _has_time(self, row: Row) -> bool:
        return any(dates.is_time(row.cell(i)) for i in self.times)

    def _wants_no_words(self, column: int) -> bool:
        """Among names any text is a label. Among times or numbers, words are out of place."""
        return column not in self.text or column in self.times

    def _by_label(self, row: Row, column: int, width: int) -> str | None:
        if kind := self.summary(row, column):
            return kind
        label = row.cells[column]
        cells = map(row.cell, self.data)
        numbers = sum(numerals.is_number(c) or c.lower() in states.POSITIONS for c in cells)
        # A stamp that cannot be read, or a code such as A17, is still a label.
        is_stamp = _STAMP.match(label) if column in self.times else _CODE.fullmatch(label)
        if not self._wants_no_words(column):
            is_remark = not numbers and (row.size < width or bool(_PROSE.fullmatch(label)))
        else:
            is_sparse = 2 * numbers < len(self.data) or row.size < width
            is_remark = is_sparse and not is_stamp
        if is_remark:
            if column not in self.text or len(row.cells) > column + 1:
                self.remark = self.remark or row
            return "text row"
        if (
            self._wants_no_words(column)
            and column not in self.data
            and not is_stamp
            and not self.is_chosen
        ):
            raise InputError(
                f'{self.source}, row {row.place}: "{label[:40]}" is not a time or number like the '
                "other labels: remove the row if it is a summary, or keep it by naming the --index"
            )
        return None

    def are_ordinary(self, columns: dict[int, list[str]], is_bare: np.ndarray) -> bool:
        """Whether rows with these cells of text are all data. The bare ones have no number."""
        stamped = [cells for i, cells in columns.items() if i in self.times or i not in self.text]
        for cells in stamped:
            if "".join(cells).encode().translate(None, _IN_STAMPS) and not stamps.are_times(cells):
                return False
        for i in columns.keys() & {*self.text} - {*self.times}:
            for cell in {*columns[i]}:
                if (
                    (not i and cell.startswith("#"))
                    or _FRACTION.match(cell)
                    or names.is_total(cell)
                ):
                    return False
        if is_bare.any():
            bare = ({*itertools.compress(cells, is_bare.tolist())} for cells in stamped)
            if all(cells & numerals.MISSING for cells in bare):
                return False
        return self.remark is None
