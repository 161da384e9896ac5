"""Rows that have been read ahead, and wait on disk."""

import marshal
import pickle
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.table import Chunk, chunk_rows, joined

IN_MEMORY_BYTES = 2**22
# Rows are put in order in piles of at most this size, one pile in memory at a time.
PILE_ROWS, PILE_VALUES = 2**17, 2**23


class Batch(NamedTuple):
    rows: Chunk
    times: np.ndarray
    """For each way to read the dates, and each row."""
    series: np.ndarray
    """For each row, the number of its tag."""

    def take(self, rows: np.ndarray) -> "Batch":
        return Batch(self.rows.take(rows), self.times[:, rows], self.series[rows])


def joined_batches(batches: Sequence[Batch]) -> Batch:
    rows, times, series = zip(*batches, strict=True)
    return Batch(joined(rows), np.concatenate(times, axis=1), np.concatenate(series))


class Spool:
    """Batches in a temporary file, which has no name and goes when this does."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._piles: dict[int, list[int]] = {}
        self.rows = self.values = 0

    def add(self, batch: Batch, pile: int = 0) -> None:
        try:
            self._piles.setdefault(pile, []).append(self._file.seek(0, 2))
            # Of many small strings, marshal's early format is the quickest.
            values, labels, places = batch.rows
            arrays = values, places, batch.times, batch.series
            pickle.dump((marshal.dumps(labels, 2), *arrays), self._file, pickle.HIGHEST_PROTOCOL)
        except OSError as error:
            raise InputError(
                f"the rows could not be read ahead into a temporary file ({error}): set TMPDIR to "
                "a folder with more room, or pass --keep-order"
            ) from error
        self.rows += len(batch.series)
        self.values += batch.rows.values.size

    def batches(self, pile: int = 0) -> Iterator[Batch]:
        for offset in self._piles.get(pile, ()):
            self._file.seek(offset)
            labels, values, places, times, series = pickle.load(self._file)
            yield Batch(Chunk(values, marshal.loads(labels), places), times, series)

    def in_order(self, order: np.ndarray) -> Iterator[Batch]:
        """The rows at these positions: they are dealt into piles, and each pile is sorted."""
        width, piles, first = self.values // self.rows, Spool(), 0
        size = max(min(PILE_ROWS, PILE_VALUES // width), 1)
        pile_of = np.empty(len(order), np.int32)
        pile_of[order] = np.arange(len(order), dtype=np.int32) // size
        for batch in self.batches():
            where = pile_of[first : (first := first + len(batch.series))]
            for pile in np.unique(where).tolist():
                piles.add(batch.take(np.flatnonzero(where == pile)), pile)
        for pile, start in enumerate(range(0, len(order), size)):
            whole = joined_batches([*piles.batches(pile)])
            ranks = order[start : start + size].argsort().argsort()
            for rows in np.split(ranks, range(chunk_rows(width), len(ranks), chunk_rows(width))):
                yield whole.take(rows)
