"""Reading ahead, far enough to know the order of a table's lines and the tags that they have."""

import itertools
from collections.abc import Iterator

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.stamps import TIME
from oapca_jax.io.readers.series.order import AS_THEY_STAND, Course, has_dates, order_of
from oapca_jax.io.readers.series.spool import Batch, Spool
from oapca_jax.io.readers.series.tags import Series
from oapca_jax.io.readers.table import MAX_VALUES, Chunk, Table
from oapca_jax.io.readers.times import Clock

# A file is read ahead up to this many lines or MAX_VALUES, and no longer one is put in order.
MOST_LINES = 20_000_000
# A pipe that is not live is read until each tag could have come so often, or up to so many lines.
TURNS, PIPED_LINES = 4, 100_000


class Lookahead:
    """Holds a file's lines on disk, or the first lines of a pipe, and then gives them in order."""

    def __init__(
        self,
        table: Table,
        clock: Clock | None,
        series: Series | None,
        *,
        is_pipe: bool,
        is_live: bool,
        keeps_order: bool,
    ) -> None:
        self.table, self.series, self.course = table, series, clock and Course(clock)
        self.is_pipe, self.is_live, self.keeps_order = is_pipe, is_live, keeps_order
        self.drops_late_lines = is_pipe and not keeps_order
        self.has_ended = False
        self.has_numbers = np.zeros(len(table.columns), bool)
        self._spool, self._rest = Spool(), self._batches(table.chunks)
        self._way: int | None = None
        self._fault: InputError | None = None
        try:
            self._read()
        except InputError as error:
            # The rows before a fault are still given, if nothing after it could move them.
            if self.has_ended or series is not None or self._late_row:
                raise
            self._fault = error

    @property
    def rows(self) -> int | None:
        return self._spool.rows if self.has_ended else None

    @property
    def way(self) -> int:
        """Which way to read the dates is right. In a pipe, later lines may change that."""
        return self._way if self._way is not None else self.course.way if self.course else 0

    def in_order(self, *, is_long: bool, is_gathered: bool) -> Iterator[Batch]:
        spool, course = self._spool, self.course
        if course and self._late_row and self.has_ended and not self.is_pipe:
            times = np.concatenate([batch.times for batch in spool.batches()], axis=1)
            order, self._way = order_of(self.table, course, times, is_long=is_long)
            return spool.batches() if order is None else spool.in_order(order)
        self._require_order()
        return itertools.chain(spool.batches(), self._later(is_long, is_gathered))

    @property
    def _late_row(self) -> int:
        return self.course.late_row if self.course and not self.keeps_order else 0

    def _batches(self, chunks: Iterator[Chunk]) -> Iterator[Batch]:
        for chunk in chunks:
            times, series = (
                np.zeros((0, len(chunk.values)), TIME),
                np.zeros(len(chunk.values), bool),
            )
            if course := self.course:
                cells = {i: [label[i] for label in chunk.labels] for i in course.clock.columns}
                times = course.see(course.clock.read(cells), chunk.places)
                if self.series is not None:
                    series = self.series.number(chunk, times[course.way])
            yield Batch(chunk, times, series)

    def _read(self) -> None:
        for batch in self._rest:
            self._spool.add(batch)
            if self.table.late:
                self.has_numbers |= ~np.isnan(batch.rows.values).all(axis=0)
            if self._has_seen_enough():
                return
        self.has_ended = True
        self._refuse_cut_line(batch)

    def _has_seen_enough(self) -> bool:
        lines = self._spool.rows
        if not self.is_pipe:
            return lines > MOST_LINES or self._spool.values > MAX_VALUES
        if self.is_live or self.series is None:
            return True
        return lines >= PIPED_LINES or 1 < len(self.series) <= lines / TURNS

    def _refuse_cut_line(self, last: Batch) -> None:
        """Half a stamp or half a tag can still be read, and would upset the rows before it."""
        incoming, labels, place = self.table.incoming, last.rows.labels, last.rows.places[-1]
        if not (incoming and incoming.is_cut and self.course and len(labels) > 1):
            return
        stamp = self.course.clock.columns[0]
        if (self._late_row == place and len(labels[-1][stamp]) < len(labels[-2][stamp])) or (
            self.series is not None and self.series.is_a_stub(int(last.series[-1]))
        ):
            raise InputError(
                f"{self.table.source}, row {place}: the line has no end, and seems cut short: "
                "complete or remove it"
            )

    def _require_order(self) -> None:
        if self._late_row and self.course and has_dates(self.course.clock) and not self.is_pipe:
            raise InputError(
                f"{self.table.source}, row {self._late_row}: out of order, and a file of over "
                f"{MOST_LINES:,} lines or {MAX_VALUES:,} values is not put in order: sort it by "
                f"time, or split it. {AS_THEY_STAND}"
            )

    def _later(self, is_long: bool, is_gathered: bool) -> Iterator[Batch]:
        """The lines beyond those that were read ahead, which can only be held to their order."""
        if self._fault:
            raise self._fault
        # A pipe that began with one tag has been taken for a plain table.
        series = None if is_long else self.series
        alone = None if series is None or series.has_several_names else series
        for batch in self._rest:
            self._require_order()
            if alone is not None and alone.has_several_names:
                raise InputError(
                    f"{self.table.source}: a second tag comes too late to get a column: put the "
                    "lines in order of time, and name the tags with --columns"
                )
            yield batch
        if self.course and self._late_row and not (is_gathered and self.is_pipe):
            fault = "the times run backwards" if self.course.runs_backwards else "out of order"
            why = "a pipe cannot be put in order: save it as a file first, or sort it"
            self.table.warnings.append(
                f"row {self._late_row}: {fault}, and the rows are taken as they come"
                + f", as {why}" * self.is_pipe
            )
