"""What every reader returns: named columns of numbers, in chunks."""

import collections
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.incoming import Incoming

CHUNK_ROWS, CHUNK_VALUES = 1024, 2**18
MAX_WIDTH = 2_000_000
# The layout is decided from this many rows, or fewer if they are very wide.
SAMPLE_ROWS, LEAST_SAMPLE_ROWS, SAMPLE_CELLS = 200, 8, 50_000
# 1 GiB in float64. Commands that hold a whole stream keep a few copies of it.
MAX_VALUES = 2**27


class Row(NamedTuple):
    """A row of a text file or a sheet."""

    place: int
    cells: list[str]
    """Stripped, and without the blank ones at the end."""
    size: int
    """The number of cells, those blank ones included."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Chunk(NamedTuple):
    values: np.ndarray
    """float64, with NaN for a missing value."""
    labels: list[tuple[str, ...]]
    """For each row, its cell in each label column."""
    places: np.ndarray
    """For each row, its number in the file, from 1."""

    def take(self, rows: np.ndarray) -> "Chunk":
        """The rows at these positions."""
        return Chunk(self.values[rows], [self.labels[i] for i in rows.tolist()], self.places[rows])


class Long(NamedTuple):
    """What the header and the options say of a table that may have a line for each reading."""

    has_one_value: bool = False
    """The columns of data are one value, though it may have a column for each type."""
    tags: Sequence[int] = ()
    """The positions among the labels that `--tag` names."""
    wanted: Sequence[str] = ()
    """The tags that `--columns` names."""


@dataclasses.dataclass
class Table:
    """A stream that can be read once. `notes` and `left_out` fill up as it is."""

    source: str
    columns: Sequence[str]
    chunks: Iterator[Chunk]
    label_names: Sequence[str] = ()
    rows: int | None = None
    """The number of rows, where it is known in advance."""
    notes: list[str] = dataclasses.field(default_factory=list)
    left_out: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)
    """Counts by kind of thing. A count of 0 marks a thing that is named, not counted."""
    frame: tuple[int, ...] = ()
    """The shape that a row had in an array, before it was flattened."""
    levels: Sequence[tuple[str, ...]] = ()
    """For each column, its name in each row of the header, if that has several."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    """What may be wrong with the values, though they could be read."""
    long: Long = dataclasses.field(default_factory=Long)
    late: dict[str, bool] = dataclasses.field(default_factory=dict)
    """The columns that were empty in the first rows, and whether words have come in each since."""
    incoming: Incoming | None = None
    """Where the bytes of a text come from."""
    is_open_ended: bool = False
    """The last row gathers several lines, so that further lines of the file could change it."""
    _read: int = 0
    _missing: int = 0

    def __iter__(self) -> Iterator[Chunk]:
        for chunk in self.chunks:
            self._read += len(chunk.values)
            self._missing += int(np.isnan(chunk.values).sum())
            yield chunk
        if not self._read:
            raise InputError(f"{self.source} is empty: it has no rows of numbers")

    def whole(self, check: Callable[[int], None] = lambda rows: None) -> Chunk:
        """All the rows. `check` may refuse their number, and is asked as early as it can be."""
        check(self.rows or 0)
        require_room(self.source, (self.rows or 0) * len(self.columns))
        chunks = []
        for chunk in self:
            check(self._read)
            require_room(self.source, self._read * len(self.columns))
            chunks.append(chunk)
        return joined(chunks)

    def summary(self) -> str:
        """One line on what has been read, and what was left out, then one for each warning."""
        parts = [f"read {counted(self._read, 'row')} x {counted(len(self.columns), 'column')}"]
        parts += [f"row labels from {listed(self.label_names)}"] * bool(self.label_names)
        parts += [*self.notes, *[counted(self._missing, "missing value")] * bool(self._missing)]
        things = [counted(count, kind) if count else kind for kind, count in self.left_out.items()]
        read = f"{self.source}: {'; '.join(parts)}; left out {', '.join(things) or 'nothing'}"
        return "\nwarning: ".join([read, *self.warnings])


def joined(chunks: Sequence[Chunk]) -> Chunk:
    values, labels, places = zip(*chunks, strict=True)
    every_label = [label for part in labels for label in part]
    return Chunk(np.concatenate(values), every_label, np.concatenate(places))


def chunk_rows(width: int) -> int:
    return int(np.clip(CHUNK_VALUES // max(width, 1), 1, CHUNK_ROWS))


def sample_rows(width: int) -> int:
    return int(np.clip(SAMPLE_CELLS // max(width, 1), LEAST_SAMPLE_ROWS, SAMPLE_ROWS))


def require_room(source: str, values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"{source} has more than the {MAX_VALUES:,} values that can be held at once: "
            "use fewer rows or --columns, or stream it by rows with oapca track"
        )


def require_width(
    source: str,
    width: int,
    limit: int = MAX_WIDTH,
    remedy: str = "choose some with --columns, or pass --transpose if each is an observation",
) -> None:
    if width > limit:
        raise InputError(f"{source} has {width:,} columns, above the limit of {limit:,}: {remedy}")


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    shown = ", ".join(f'"{" ".join(name.split())}"' for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
