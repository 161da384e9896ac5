"""How a table writes its numbers: one decimal mark throughout, and one unit in each column."""

import collections
import math
from collections.abc import Sequence

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.table import Row

PERCENT_NOTE = "percentages read as hundredths"


class Notation:
    """Learned from the first rows, and then held to. `data` are the positions of the numbers."""

    def __init__(
        self,
        source: str,
        names: Sequence[str],
        data: Sequence[int],
        sample: Sequence[Row],
        decimal: str | None,
        delimiter: str = "",
    ) -> None:
        self.source, self.names, self.data = source, names, data
        cells = ((row.place, row.cell(i)) for row in sample for i in data)
        self.decimal = decimal or numerals.decimal_mark(source, cells, delimiter)
        self.notes = ["decimal commas"] * (self.decimal == ",")
        self.measures: dict[int, str] = {}
        self._currencies: dict[int, str] = {}
        for i in (i for i in data if not numerals.are_plain(row.cell(i) for row in sample)):
            numbers = [n for row in sample if (n := numerals.number_in(row.cell(i)))]
            units = collections.Counter(n.unit if n.is_measure else "" for n in numbers if n.value)
            if units and (unit := units.most_common(1)[0][0]):
                self.measures[i] = unit
                self.notes.append(f'"{names[i]}" in {unit}')

    def values(self, row: Row) -> list[float]:
        if self.decimal != "," and not self.measures:
            try:
                return [float(row.cells[i].replace("_", "?")) for i in self.data]
            except (ValueError, IndexError):
                pass
        return [self._value(row, i) for i in self.data]

    def at(self, row: Row, column: int) -> str:
        return f'{self.source}, row {row.place}, column "{self.names[column]}"'

    def _value(self, row: Row, column: int) -> float:
        cell = row.cell(column)
        number = numerals.parse(cell, self.decimal or ".")
        if self.decimal is None and "," in cell and numerals.is_number(cell):
            raise InputError(f"{self.at(row, column)}: {numerals.ambiguous(cell)}")
        if number is None:
            remedy = (
                f'its decimal mark is not the "{self.decimal}" of the other cells: check --decimal'
                if numerals.is_number(cell)
                else "correct it, name it with --missing, leave the column out with --columns or "
                "--index, or pass --skip-rows if the table starts later"
            )
            raise InputError(f'{self.at(row, column)}: "{cell[:40]}" is not a number; {remedy}')
        if math.isnan(number.value) or not (number.unit or column in self.measures):
            return number.value
        if number.is_measure or column in self.measures:
            unit = self.measures.get(column, "")
        else:
            unit = self._currencies.setdefault(column, number.unit)
        if number.unit != unit and number != (0, ""):
            raise InputError(
                f'{self.at(row, column)}: "{cell[:40]}" is not a number like the others, which '
                f"have {f'the unit {unit}' if unit else 'no unit'}: write the column in one unit, "
                "or leave it out with --columns or --index"
            )
        if unit == "%" and PERCENT_NOTE not in self.notes:
            self.notes.append(PERCENT_NOTE)
        return number.value
