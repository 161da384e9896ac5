"""Parquet files, and folders of them."""

import ast
import collections
import contextlib
import urllib.parse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.cells.notation import Notation
from oapca_jax.io.readers.cells.sentinels import missing_words
from oapca_jax.io.readers.formats.folders import parquet_parts
from oapca_jax.io.readers.layout import columns
from oapca_jax.io.readers.layout.roles import assign_roles
from oapca_jax.io.readers.layout.rows import RowRules
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Chunk, Row, Table, chunk_rows, counted, sample_rows

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)


def read_parquet(path: Path, options: ReadOptions) -> Table:
    return _ParquetReader(path, options).table


class _ParquetReader:
    """The types say which columns are numbers, and the first rows which of those are labels."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.gaps = path, missing_words(options)
        self.parts = parquet_parts(path) if path.is_dir() else [path]
        self.schema = schema = _schema(self.parts[:1] if options.legacy else self.parts)
        self.keys = [key for key in self._partition(self.parts[0]) if key not in schema.names]
        names = [*schema.names, *self.keys]
        typed = {i for i, kind in enumerate(schema.types) if any(test(kind) for test in _NUMERIC)}
        sample = self._sample(len(names))
        cells = [[row.cells[i] for row in sample] for i in range(len(names))]

        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [i for i, name in enumerate(names) if name in stored or name in self.keys]
        text = {i for i in range(len(names)) if i not in typed}
        spelled = {i for i in text - {*index} if _spells_readings(cells[i], has_others=bool(typed))}
        text -= spelled
        levels = [_levels(name) for name in names]
        doubts: dict[int, str] = {}
        plain_names = [" ".join(filter(None, parts)) for parts in levels]
        index += columns.numeric_labels(plain_names, cells, {*text, *index}, doubts)
        left_out = collections.Counter[str]()
        roles = assign_roles(str(path), names, cells, text, index, options, left_out)
        self.data, self.labels, text, times = roles.data, roles.labels, roles.text, roles.times
        self.spelled = [i for i in self.data if i not in typed]
        self.notation = Notation(
            str(path),
            names,
            self.spelled,
            sample,
            left_out,
            options.decimal,
            switches=roles.switches,
            lenient=roles.states,
        )
        # A column's type already tells text from numbers, so only a summary's label is in doubt.
        self.rules = RowRules(str(path), names, self.data, text, times, left_out, is_chosen=True)
        strings = {i for i, kind in enumerate(schema.types) if "string" in str(kind)}
        self.words = sorted(text & strings - {*self.data}, key=lambda i: (i not in times, i))[:1]
        self.table = Table(
            str(path),
            [names[i] for i in self.data],
            self._chunks(),
            [names[i] for i in self.labels],
            sum(pq.read_metadata(part).num_rows for part in self.parts),
            [counted(len(self.parts), "file")] * path.is_dir() + self.notation.notes,
            left_out,
            levels=[levels[i] for i in self.data]
            if any(len(parts) > 1 for parts in levels)
            else [],
            long=roles.long,
            warnings=[
                f'column "{names[i]}" {doubt}' for i, doubt in doubts.items() if i in self.data
            ],
        )

    def _partition(self, part: Path) -> dict[str, str]:
        folders = part.relative_to(self.path).parts[:-1]
        pairs = (urllib.parse.unquote(name).partition("=") for name in folders if "=" in name)
        return {key: value for key, _, value in pairs}

    def _batches(self, rows: int) -> Iterator[list[Any]]:
        """The columns of some rows at a time, with those that the folders' names hold."""
        for part in self.parts:
            partition = self._partition(part)
            with pq.ParquetFile(part, pre_buffer=False) as file:
                names = file.schema_arrow.names
                if sorted(names) != sorted(self.schema.names) or {*self.keys} - {*partition}:
                    raise InputError(f"{part} has other columns than {self.parts[0]}: move it out")
                for batch in file.iter_batches(rows):
                    ordered = (
                        batch if names == self.schema.names else batch.select(self.schema.names)
                    )
                    keys = [pa.repeat(partition[key], len(batch)) for key in self.keys]
                    yield [*ordered.columns, *keys]

    def _sample(self, width: int) -> list[Row]:
        rows: list[tuple[str, ...]] = []
        for batch in self._batches(wanted := sample_rows(width)):
            rows += zip(*map(self._texts, batch), strict=True)
            if len(rows) >= wanted:
                break
        return [Row(place, [*cells], width) for place, cells in enumerate(rows[:wanted], 1)]

    def _texts(self, column: Any) -> list[str]:
        # Stamps are slow to spell, and a long table repeats each.
        if pa.types.is_timestamp(column.type) and len(distinct := column.unique()) < len(column):
            texts = self._texts(distinct)
            return [texts[i] for i in column.dictionary_encode("encode").indices.to_pylist()]
        cells = ("" if v is None else str(v).removesuffix(" 00:00:00") for v in column.to_pylist())
        return ["" if cell in self.gaps else cell for cell in cells]

    def _chunks(self) -> Iterator[Chunk]:
        done, width = 0, len(self.rules.columns)
        for batch in self._batches(chunk_rows(width)):
            places = done + 1 + np.arange(len(batch[0]))
            done += len(places)
            words = {i: self._texts(batch[i]) for i in {*self.labels, *self.spelled}}
            kept = np.arange(len(places))
            if not self.rules.are_ordinary({i: words[i] for i in self.words}, np.zeros(0, bool)):
                kept = np.flatnonzero([self._is_data(row) for row in self._rows(batch, places)])
            numbers = {
                i: batch[i].cast("float64", safe=False).to_numpy(zero_copy_only=False)
                for i in self.data
                if i not in self.spelled
            }
            for i in self.spelled:
                cells = [cell.strip(numerals.PADDING) for cell in words[i]]
                numbers[i] = self.notation.column(i, cells, places)
            labels = list(zip(*(words[i] for i in self.labels), strict=True)) or [()] * len(places)
            if len(kept):
                yield Chunk(np.stack([numbers[i] for i in self.data], 1), labels, places).take(kept)

    def _rows(self, batch: list[Any], places: np.ndarray) -> Iterator[Row]:
        for place, *cells in zip(places, *map(self._texts, batch), strict=True):
            yield Row(place, [cell.strip(numerals.PADDING) for cell in cells], len(cells))

    def _is_data(self, row: Row) -> bool:
        if kind := self.rules.summary(row, self.words[0]):
            self.rules.left_out[kind] += 1
        return not kind


def _schema(parts: list[Path]) -> Any:
    """That of the first file. A column with no value there has the type of one that has some."""
    schema = pq.read_schema(parts[0])
    for part in parts[1:]:
        if not (untyped := [i for i, kind in enumerate(schema.types) if pa.types.is_null(kind)]):
            break
        later = {field.name: field for field in pq.read_schema(part)}
        for i in untyped:
            schema = schema.set(i, later.get(schema.names[i], schema.field(i)))
    return schema


def _spells_readings(cells: list[str], *, has_others: bool) -> bool:
    """Whether strings are readings. Beside typed numbers, digits alone were kept as text: codes."""
    numbers = [cell for cell in cells if numerals.is_number(cell.strip())]
    is_code = has_others and all(map(str.isdigit, numbers))
    return (
        2 * len(numbers) > sum(map(bool, cells))
        and not is_code
        and not columns.is_time_column(cells)
    )


def _levels(name: str) -> tuple[str, ...]:
    """pandas stores the names of a column with several levels as the text of a tuple."""
    with contextlib.suppress(ValueError, SyntaxError):
        if name.startswith("(") and isinstance(parts := ast.literal_eval(name), tuple):
            return tuple(map(str, parts))
    return (name,)
