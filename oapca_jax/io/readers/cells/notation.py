"""How a table writes its numbers: one decimal mark throughout, and one unit in each column."""

import collections
import contextlib
import math
from collections.abc import Collection, Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals, states
from oapca_jax.io.readers.table import Row, listed

PERCENT_NOTE = "percentages read as hundredths"
# So many of the words that become gaps are counted by name.
NAMED_WORDS = 5


class Notation:
    """Learned from the first rows, and then held to. Columns are given by their positions.

    Args:
        data: The columns of numbers.
        switches: Those of them that are 1 or 0, written as words.
        lenient: Those in which a word is a state: a switch's position, or else a gap.
    """

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        data: Sequence[int],
        sample: Sequence[Row],
        left_out: collections.Counter[str],
        decimal: str | None,
        delimiter: str = "",
        switches: Collection[int] = (),
        lenient: Collection[int] = (),
    ) -> None:
        self.source, self.names, self.data, self.left_out = source, names, data, left_out
        self.switches, self.lenient = {*switches}, {*switches, *lenient}
        self.worded: set[int] = set()
        """The columns in which a word has become a gap."""
        self._words: set[str] = set()
        cells = ((row.place, row.cell(i)) for row in sample for i in data)
        self.decimal = decimal or numerals.decimal_mark(source, cells, delimiter)
        self.notes = ["decimal commas"] * (self.decimal == ",")
        if switches:
            self.notes.append(f"{listed([names[i] for i in switches])} read as 1 or 0")
        self.measures: dict[int, str] = {}
        self._currencies: dict[int, str] = {}
        for i in (i for i in data if not numerals.are_plain(row.cell(i) for row in sample)):
            numbers = [n for row in sample if (n := numerals.number_in(row.cell(i)))]
            units = collections.Counter(n.unit if n.is_measure else "" for n in numbers if n.value)
            if units and (unit := units.most_common(1)[0][0]):
                self.measures[i] = unit
                self.notes.append(f'"{names[i]}" in {unit}')

    def values(self, row: Row) -> list[float]:
        if self.decimal != "," and not self.measures and not self.switches:
            try:
                return [float(row.cells[i].replace("_", "?")) for i in self.data]
            except (ValueError, IndexError):
                pass
        return [self._value(row.cell(i), row.place, i) for i in self.data]

    def column(self, column: int, cells: Sequence[str], places: np.ndarray) -> np.ndarray:
        is_bare = self.decimal != "," and column not in {*self.measures, *self.switches}
        if is_bare and "_" not in "".join(cells):
            with contextlib.suppress(ValueError):
                return np.array(cells, float)
        pairs = zip(cells, places.tolist(), strict=True)
        return np.array([self._value(cell, place, column) for cell, place in pairs])

    def _refusal(self, place: int, column: int, fault: str) -> InputError:
        return InputError(f'{self.source}, row {place}, column "{self.names[column]}": {fault}')

    def _state(self, cell: str, place: int, column: int) -> float:
        """What a cell is worth that is no number in this table's notation."""
        is_word = not (numerals.is_number(cell) or numerals.is_damaged(cell))
        if not (states.is_lapse(cell) or (is_word and column in self.lenient)):
            remedy = (
                f'its decimal mark is not the "{self.decimal}" of the other cells: check --decimal'
                if numerals.is_number(cell)
                else "correct it, name it with --missing, leave the column out with --columns or "
                "--index, or pass --skip-rows if the table starts later"
            )
            raise self._refusal(place, column, f'"{cell[:40]}" is not a number; {remedy}')
        self.worded.add(column)
        if len(self._words) < NAMED_WORDS:
            self._words.add(cell)
        self.left_out[f'"{cell[:40]}" cell' if cell in self._words else "other word"] += 1
        return math.nan

    def _value(self, cell: str, place: int, column: int) -> float:
        if column in self.lenient and (position := states.POSITIONS.get(cell.lower())) is not None:
            return position
        number = numerals.parse(cell, self.decimal or ".")
        if self.decimal is None and "," in cell and numerals.is_number(cell):
            raise self._refusal(place, column, numerals.ambiguous(cell))
        if number is None:
            return self._state(cell, place, column)
        if column in self.switches and number.value not in (0, 1) and not math.isnan(number.value):
            fault = "was a switch until here: if its words stand for gaps, name them with --missing"
            raise self._refusal(place, column, fault)
        if math.isnan(number.value) or not (number.unit or column in self.measures):
            return number.value
        if number.is_measure or column in self.measures:
            unit = self.measures.get(column, "")
        else:
            unit = self._currencies.setdefault(column, number.unit)
        if number.unit != unit and number != (0, ""):
            raise self._refusal(
                place,
                column,
                f'"{cell[:40]}" is not a number like the others, which '
                f"have {f'the unit {unit}' if unit else 'no unit'}: write the column in one unit, "
                "or leave it out with --columns or --index",
            )
        if unit == "%" and PERCENT_NOTE not in self.notes:
            self.notes.append(PERCENT_NOTE)
        return number.value
