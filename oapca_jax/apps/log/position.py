"""How far a log has come, and which rows of a source are new to it."""

import dataclasses
import hashlib
import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import MAX_VALUES, Chunk

# Two files of an idle plant may begin alike, but not through this many changes of the readings.
MARKS, MARK_DIGITS = 32, 16


@dataclasses.dataclass
class Position:
    """What a checkpoint holds beside the state. The strings are SHA-256 digests."""

    columns: str = ""
    rows: int = 0
    source_rows: int = 0
    """The rows taken from the latest source, which `--append` makes fewer than `rows`."""
    source_marks: list[str] = dataclasses.field(default_factory=list)
    source_digest: str = ""
    unfinished: tuple[list[str], list[float]] | None = None
    """The labels and values of a further row, which may have been half written."""
    output_first: int = 0
    """The rows that came before the scores file was begun."""
    output_bytes: int = 0
    output_digest: str = ""
    further_outputs: list[tuple[int, str]] = dataclasses.field(default_factory=list)
    """The bytes and the digest of each other file that gets a line for each row."""
    is_legacy: bool = False
    """A release that had other rules for reading began it, and its files are read by those."""

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        fields = dict(stored)
        if start := fields.pop("source_start", None):  # Before version 3, the only mark.
            fields |= {"source_marks": [start[:MARK_DIGITS]], "is_legacy": True}
        return cls(**fields)


class RowDigest:
    """Of a source's rows so far. Its `marks` are the digests at the first changes of the values."""

    def __init__(self) -> None:
        self.rows, self._hash, self._last = 0, hashlib.sha256(), b""
        self.marks: list[str] = []

    def add(self, chunk: Chunk) -> None:
        data, width = chunk.values.tobytes(), chunk.values.itemsize * chunk.values.shape[1]
        values = (data[start : start + width] for start in range(0, len(data), width))
        rows = zip(map(str.encode, map(ascii, chunk.labels)), values, strict=True)
        while len(self.marks) < MARKS and (row := next(rows, None)):
            self._hash.update(b"".join(row))
            self.marks += [self.hex()[:MARK_DIGITS]] * (row[1] != self._last)
            self._last = row[1]
        self._hash.update(b"".join(itertools.chain.from_iterable(rows)))
        self.rows += len(chunk.values)

    def hex(self) -> str:
        return self._hash.hexdigest()


class NewRows(NamedTuple):
    read: RowDigest
    """Of the source's rows that the log has had."""
    chunks: list[Chunk]
    """The new rows that were read in finding that out."""
    follows: bool = False
    """The source is another, which comes after the last."""
    begins_alike: bool = False


def pass_over(chunks: Iterator[Chunk], done: Position, append: bool, complaint: str) -> NewRows:
    """Read as far as it takes to tell the log's last source, perhaps grown, from another."""
    read, values = RowDigest(), 0
    rest: list[Chunk] = []
    held: list[Chunk] | None = [] if append else None
    while read.rows < done.source_rows or (done.unfinished and not rest):
        if (chunk := next(chunks, None)) is None:
            break
        left, values = done.source_rows - read.rows, values + chunk.values.size
        read.add(part(chunk, slice(left)))
        rest = [part(chunk, slice(left, None))] * (left < len(chunk.values))
        is_known = len(read.marks) == MARKS and read.marks == done.source_marks
        if is_known or values > MAX_VALUES:
            held = None
        elif held is not None:
            held.append(chunk)
        if any(a != b for a, b in zip(read.marks, done.source_marks, strict=False)):
            break
    is_same = not done.source_rows or read.hex() == done.source_digest
    if is_same and done.unfinished and rest and (held is not None or not done.source_rows):
        is_same = _completes(rest[0], *done.unfinished)
    if is_same:
        return NewRows(read, rest)
    begins_alike = bool(read.marks) and read.marks[:1] == done.source_marks[:1]
    if held is not None:
        return NewRows(RowDigest(), held, True, begins_alike)
    if begins_alike:
        raise InputError(
            f"{complaint}: its first {done.source_rows:,} rows must be as they were"
            + ", unless --append says that all its rows are new" * (not append)
        )
    raise InputError(
        f"{complaint}: pass --append if these follow them, or use another --checkpoint"
    )


def part(chunk: Chunk, rows: slice) -> Chunk:
    return Chunk(chunk.values[rows], chunk.labels[rows], chunk.places[rows])


def _completes(chunk: Chunk, labels: list[str], values: list[float]) -> bool:
    """Whether a chunk's first row could be the whole of one that was cut off."""
    new_labels, known = chunk.labels[0], np.flatnonzero(~np.isnan(values))[:-1]
    if any(labels) and [*new_labels] == labels:
        return True
    is_alike = np.array_equal(chunk.values[0, known], np.array(values)[known])
    return is_alike and all(map(str.startswith, new_labels, labels))
