"""Columns as lines of CSV, and back."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oapca_jax.io.writers import csv_bytes, csv_rows

READ_BACK_BYTES = 2**22
# Cells, one a line, that need neither quotes nor a guard.
_PLAIN = re.compile(r"(?:(?:\w[\w .:/+-]*+)?\n)*+")

Column = np.ndarray | Sequence[str]
"""Numbers, of which the masked ones are left blank, or text."""


def label_columns(labels: Sequence[tuple[str, ...]]) -> list[Column]:
    return [*zip(*labels, strict=True)]


def csv_lines(columns: Sequence[Column]) -> bytes:
    """The bytes of `csv_bytes`, several times sooner where no cell needs its care."""
    cells: list[Any] = [one.tolist() if isinstance(one, np.ndarray) else one for one in columns]
    if not cells or not len(cells[0]):
        return b""
    if not all(map(_is_plain, columns)):
        return csv_bytes(zip(*cells, strict=True))
    texts = (
        map(repr, values) if isinstance(column, np.ndarray) else values
        for column, values in zip(columns, cells, strict=True)
    )
    return ("\r\n".join(map(",".join, zip(*texts, strict=True))) + "\r\n").encode()


def _is_plain(column: Column) -> bool:
    if isinstance(column, np.ndarray):
        return not np.ma.is_masked(column)
    text = "\n".join(column) + "\n"
    return text.count("\n") == len(column) and _PLAIN.fullmatch(text) is not None


def header_of(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv_rows(file))


def read_back(path: Path, columns: Sequence[int] | None = None) -> Iterator[list[np.ndarray]]:
    """The cells of some columns, or of all, some thousands of rows at a time."""
    import pyarrow as pa
    from pyarrow.csv import ConvertOptions, ParseOptions, ReadOptions, open_csv

    names = [str(i) for i in range(len(header_of(path)))]
    wanted = names if columns is None else [names[i] for i in columns]
    options = (
        ReadOptions(use_threads=False, block_size=READ_BACK_BYTES, column_names=names),
        ParseOptions(newlines_in_values=True),
        ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
    )
    with pa.OSFile(str(path)) as file, open_csv(file, *options) as batches:
        for i, batch in enumerate(batches):
            if len(rows := batch[0 if i else 1 :]):
                yield [_as_given(column.to_numpy(zero_copy_only=False)) for column in rows.columns]


def _as_given(cells: np.ndarray) -> np.ndarray:
    """Without the apostrophes that guard labels."""
    if "'" not in "".join(cells):
        return cells
    quoted = ('"{}"'.format(cell.replace('"', '""')) for cell in cells)
    return np.array([cell for (cell,) in csv_rows(quoted)], object)
