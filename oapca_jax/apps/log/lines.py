"""Columns as lines of CSV, and back."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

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
    if not columns or not len(columns[0]):
        return b""
    if all(isinstance(one, np.ndarray) or _is_plain(one) for one in columns):
        texts = [_texts(one) if isinstance(one, np.ndarray) else one for one in columns]
        return ("\r\n".join(map(",".join, zip(*texts, strict=True))) + "\r\n").encode()
    cells = (one.tolist() if isinstance(one, np.ndarray) else one for one in columns)
    return csv_bytes(zip(*cells, strict=True))


def _texts(numbers: np.ndarray) -> list[str]:
    """As `repr` writes them. Arrow finds the same digits, but has other ways with exponents."""
    import pyarrow as pa

    values, is_blank = np.ma.getdata(numbers), np.ma.getmaskarray(numbers)
    is_odd = is_blank
    if values.dtype.kind == "f":
        values = values.astype(float)
        is_plain = (abs(values) >= 1e-4) & (abs(values) < 1e9) & (values != np.floor(values))
        is_odd = is_blank | ~is_plain
    texts: list[str] = pa.array(values).cast(pa.string()).to_pylist()
    for i, value in zip(np.flatnonzero(is_odd).tolist(), values[is_odd].tolist(), strict=True):
        texts[i] = "" if is_blank[i] else repr(value)
    return texts


def _is_plain(column: Sequence[str]) -> bool:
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
