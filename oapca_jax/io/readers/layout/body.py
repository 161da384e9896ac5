"""What a row of data looks like, going by the later rows of a sample."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers import names
from oapca_jax.io.readers.cells import dates, numerals, states
from oapca_jax.io.readers.layout.columns import is_text_column, is_time_column
from oapca_jax.io.readers.layout.rows import is_comment
from oapca_jax.io.readers.table import Row

_LEVEL_NAMES = {"ticker", "symbol", "symbols", "code", "name"}


class Body:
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
