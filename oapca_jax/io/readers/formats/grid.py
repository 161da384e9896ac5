"""A table from rows of text cells, which is how text files and sheets arrive."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.cells.notation import Notation
from oapca_jax.io.readers.cells.sentinels import missing_words
from oapca_jax.io.readers.formats.plain import Cuts, read_plain
from oapca_jax.io.readers.layout import columns
from oapca_jax.io.readers.layout.roles import assign_roles
from oapca_jax.io.readers.layout.rows import RowRules, usual_rows
from oapca_jax.io.readers.layout.start import find_layout
from oapca_jax.io.readers.layout.summaries import TAIL_ROWS, Summaries
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import (
    CHUNK_VALUES,
    LEAST_SAMPLE_ROWS,
    MAX_WIDTH,
    Chunk,
    Row,
    Table,
    chunk_rows,
    joined,
    require_width,
    sample_rows,
)

# While the lines of a file are plain, up to this many chunks of them are converted as one.
STRIDE = 4

Convert = Callable[[list[str], int], Chunk | None]
Shortcut = Callable[[int, Convert], Chunk | None]
"""Offers some lines, with the first one's place, to be converted at once. Else it keeps them."""


def row_of(place: int, raw: Iterable[str], size: int) -> Row:
    cells = [cell.strip(numerals.PADDING) for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return Row(place, cells, size)


class CellReader:
    """Decides the layout from the first rows, and holds the rest to it."""

    def __init__(
        self,
        source: str,
        rows: Iterable[Row],
        options: ReadOptions,
        notes: list[str],
        delimiter: str = "",
        live_after: int | None = None,
    ) -> None:
        self.source, self.notes, self.is_live = source, notes, live_after is not None
        self.left_out: collections.Counter[str] = collections.Counter()
        self.gaps = missing_words(options)
        rest = self._filled(rows)
        sample = _sample(source, rest, live_after)
        self.layout = layout = find_layout(source, sample, options)
        self.above, body = sample[: layout.first], sample[layout.first :]
        if titles := layout.first - (layout.header is not None):
            self.left_out["title row"] = titles
        notes.append(
            "no header" if layout.header is None else f"header on row {sample[layout.header].place}"
        )
        self.names = [name or str(i) for i, name in enumerate(layout.names, 1)]
        self.width = min(len(self.names), layout.size)
        self.warnings: list[str] = []
        self._choose_columns(body, options)
        self.first = list(self._readings(body))
        self.rest = self._readings(rest)
        roles = self.roles
        self.notation = Notation(
            source,
            self.names,
            self.data,
            self.first,
            self.left_out,
            options.decimal,
            delimiter,
            roles.switches,
            [*roles.states, *roles.late],
        )
        self.late = {self.names[i]: False for i in roles.late if i not in self.empty}
        self.worded = {*roles.switches, *roles.states}
        self.cuts = Cuts(
            delimiter,
            self.notation.decimal or ".",
            self.width,
            layout.size,
            [i for i in self.data if i not in self.worded],
            [*self.labels, *self.worded],
            self.empty,
        )

    def table(self, shortcut: Shortcut | None = None, *, is_pipe: bool = False) -> Table:
        data, labels = ([self.names[i] for i in part] for part in (self.data, self.labels))
        # Such rows and cells are beyond the quick reader.
        is_special = self.gaps or self.notation.measures
        shortcut = None if is_special else shortcut
        chunks = self._live() if self.is_live else self._chunks(shortcut, 1 if is_pipe else STRIDE)
        levels = [self.layout.levels[i] for i in self.data] if self.layout.levels else []
        return Table(
            self.source,
            data,
            chunks,
            labels,
            notes=self.notes,
            left_out=self.left_out,
            levels=levels,
            warnings=self.warnings,
            long=self.roles.long,
            late=self.late,
        )

    def _filled(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if not row.cells:
                self.left_out["empty row"] += 1
            elif self.gaps:
                yield row._replace(cells=["NA" if c in self.gaps else c for c in row.cells])
            else:
                yield row

    def _choose_columns(self, body: list[Row], options: ReadOptions) -> None:
        given, has_header = self.layout.names, self.layout.header is not None
        # Remarks, summaries and repeated headers say nothing about a column.
        usual = usual_rows(body, self.above, self.width, len(given))
        cells = [[row.cell(i) for row in usual] for i in range(len(given))]
        is_blank = [not any(column) and not name for name, column in zip(given, cells, strict=True)]
        if all(is_blank):
            raise InputError(f"{self.source} has no rows of numbers")
        lead = is_blank.index(False)
        text = {i for i, c in enumerate(cells) if columns.is_text_column(c, is_first=i == lead)}
        doubts: dict[int, str] = {}
        hints = [*given]
        hints[lead] = given[lead] or columns.CORNER * has_header
        index = columns.numeric_labels(hints, cells, text, doubts)
        self.roles = roles = assign_roles(
            self.source, self.names, cells, text, index, options, self.left_out
        )
        self.data, self.labels = roles.data, roles.labels
        is_chosen = options.columns is not None or options.index is not None
        # Between other columns, a blank one with no header may be a sensor that starts late.
        self.empty = [i for i in self.data if is_blank[i] and (has_header or i < lead)]
        self.empty *= options.columns is None or bool(roles.long.wanted)
        self.data = sorted({*self.data} - {*self.empty}) if self.empty else self.data
        if blank := len(self.empty) + max(self.layout.size - len(given), 0):
            self.left_out["empty column"] = blank
        for i in self.data if has_header and not is_chosen else ():
            if not given[i] and 2 * sum(map(bool, cells[i])) < len(usual):
                raise InputError(
                    f"{self.source}, column {i + 1}: has no name and few values, like a note "
                    "beside the table: say with --columns which to use"
                )
        if not is_chosen:
            doubts = {i: doubt for i, doubt in doubts.items() if i in self.data}
            self.warnings += [f'column "{self.names[i]}" {doubt}' for i, doubt in doubts.items()]
        self.rules = RowRules(
            self.source,
            self.names,
            self.data,
            roles.text,
            roles.times,
            self.left_out,
            is_chosen=is_chosen,
        )
        # Among times, the rules for rows have found every summary that has a name.
        is_named = options.index is None and not {*self.labels[:1]} & roles.times
        self.summaries = Summaries(self.left_out, by_name=is_named and not options.transpose)

    def _readings(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in self.rules.readings(rows, self.above, self.width):
            for i in self.empty:
                if row.cell(i):
                    raise InputError(
                        f'{self.source}, row {row.place}, column "{self.names[i]}": the column was '
                        "empty until here: say with --columns whether to use it"
                    )
            yield row

    def _chunk(self, rows: list[Row]) -> Chunk:
        values = np.array([self.notation.values(row) for row in rows]).reshape(-1, len(self.data))
        self._take_notes()
        labels = [tuple(map(row.cell, self.labels)) for row in rows]
        return Chunk(values, labels, np.array([row.place for row in rows], int))

    def _take_notes(self) -> None:
        self.notes += [note for note in self.notation.notes if note not in self.notes]
        self.late.update({self.names[i]: True for i in self.notation.worded & {*self.roles.late}})

    def _live(self) -> Iterator[Chunk]:
        if self.first:
            yield self._chunk(self.first)
        yield from (self._chunk([row]) for row in self.rest)

    def _chunks(self, shortcut: Shortcut | None, stride: int) -> Iterator[Chunk]:
        size, held = chunk_rows(len(self.names)), self.first
        longest, wanted = max(min(stride * size, CHUNK_VALUES // len(self.names)), size), size
        while True:
            if (
                shortcut
                and len(held) < size
                and (rest := shortcut(wanted - len(held), self._plain))
            ):
                chunk, held = joined([self._chunk(held), rest]) if held else rest, []
                wanted = min(2 * wanted, longest)
            elif wanted > size:
                wanted = size
                continue
            else:
                held += itertools.islice(self.rest, max(size + TAIL_ROWS - len(held), 0))
                if len(held) < size + TAIL_ROWS:
                    break
                chunk, held = self._chunk(held[:size]), held[size:]
            yield self.summaries.count(chunk)
        last = self.summaries.trim(self._chunk(held))
        for first in range(0, len(last.values), size):
            yield last.take(np.arange(first, min(first + size, len(last.values))))

    def _plain(self, lines: list[str], place: int) -> Chunk | None:
        if not (found := read_plain(lines, self.cuts)):
            return None
        values, words = found
        for row in self.above:
            repeated = numerals.values_of(map(row.cell, self.cuts.data))
            if repeated and len(repeated) == values.shape[1] and (values == repeated).all(1).any():
                return None
        labelling = {i: cells for i, cells in words.items() if i not in self.worded}
        if not self.rules.are_ordinary(labelling, np.isnan(values).all(axis=1)):
            return None
        places = place + np.arange(len(lines))
        if self.worded:
            numbers = {i: self.notation.column(i, words[i], places) for i in self.worded}
            numbers |= zip(self.cuts.data, values.T, strict=True)
            values = np.stack([numbers[i] for i in self.data], axis=1)
            self._take_notes()
        labels = list(zip(*(words[i] for i in self.labels), strict=True)) or [()] * len(lines)
        return Chunk(values, labels, places)


def _sample(source: str, rows: Iterator[Row], live_after: int | None) -> list[Row]:
    """The first rows. A live source is not asked for more rows of numbers than it was promised."""
    sample: list[Row] = []
    numeric = widest = 0
    for row in rows:
        require_width(
            source, len(row.cells), MAX_WIDTH, "save it with one observation a line, or as .npy"
        )
        sample.append(row)
        widest = max(widest, len(row.cells)) if len(sample) <= LEAST_SAMPLE_ROWS else widest
        numeric += any(map(numerals.is_number, row.cells))
        if len(sample) >= sample_rows(widest) or (
            live_after is not None and numeric >= max(live_after, 1)
        ):
            break
    if not sample:
        raise InputError(f"{source} is empty")
    return sample
