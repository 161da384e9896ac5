"""A table whose rows gather several lines: a long one, or any under `--every`."""

from collections.abc import Iterable, Iterator

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.stamps import EPOCH
from oapca_jax.io.readers.series.ahead import Lookahead
from oapca_jax.io.readers.series.gather import Gathering, Label, start_of_interval
from oapca_jax.io.readers.series.order import is_step_back
from oapca_jax.io.readers.series.spool import Batch
from oapca_jax.io.readers.series.tags import Tags
from oapca_jax.io.readers.table import Chunk, Table, chunk_rows, joined, listed, require_width
from oapca_jax.io.readers.times import Clock

# A pipe is in no order if more than this many of its lines, and this share of them, come late.
LATE_LINES, LATE_SHARE = 20, 0.25
LEAST_JUDGED_ROWS = 20
OWN_INSTANTS = "pass --every with an interval that holds a reading of each, such as --every 1min"


def moments(times: np.ndarray, interval: np.timedelta64 | None) -> np.ndarray:
    """The time of the row that each reading belongs to."""
    return times if interval is None else times - (times - EPOCH) % interval


class Rows:
    """Gives the table its new columns, and makes their rows from lines in order of time."""

    def __init__(
        self,
        table: Table,
        ahead: Lookahead,
        clock: Clock,
        interval: np.timedelta64 | None,
        tags: Tags | None,
    ) -> None:
        self.table, self.ahead, self.clock = table, ahead, clock
        self.interval, self.tags = interval, tags
        self._last = np.full(
            len(clock.form.orders) if clock.form else 1, np.datetime64("NaT", "us")
        )
        self._lines = self._late = 0
        self._labels = sorted(clock.columns) if interval is None else clock.columns[:1]
        if tags:
            require_width(table.source, len(tags.names) * len(table.columns))
            fields = [f" {name}" for name in table.columns] if len(table.columns) > 1 else [""]
            table.columns = [tag + field for tag in tags.names for field in fields]
            table.levels = ()
        table.label_names, table.rows = [table.label_names[i] for i in self._labels], None
        self._gathering = Gathering(table.source, table.columns, averages=interval is not None)

    def chunks(self, batches: Iterable[Batch], *, is_live: bool) -> Iterator[Chunk]:
        gathering, held, count = self._gathering, [], 0
        size = 1 if is_live else chunk_rows(len(self.table.columns))
        for batch in batches:
            if len((batch := self._usable(batch)).series):
                held.append(self._add(batch))
                if is_live and gathering.is_full:
                    held[-1] = joined([held[-1], gathering.close()])
                if (count := count + len(held[-1].labels)) >= size:
                    yield joined(held)
                    held, count = [], 0
        self.table.is_open_ended = not gathering.is_full
        if len((last := joined([*held, gathering.close()])).labels):
            yield last

    def _add(self, batch: Batch) -> Chunk:
        way, labels = self.ahead.way, batch.rows.labels
        times = moments(np.append(self._last[way], batch.times[way]), self.interval)
        begins, self._last = times[1:] != times[:-1], batch.times[:, -1]
        if self.interval is not None:
            steps = np.diff(times) / self.interval
            if skipped := int(np.sum(steps[steps > 1] - 1)):
                self.table.left_out["empty interval"] += skipped

        def label(i: int) -> Label:
            if self.interval is None:
                return tuple(labels[i][column] for column in self._labels)
            return (start_of_interval(self.clock, times[i + 1], labels[i]),)

        return self._gathering.add(batch.rows, batch.series, begins, label)

    def _usable(self, batch: Batch) -> Batch:
        """The lines that have a place, each with the position of its tag in place of its series."""
        times, is_kept = batch.times[self.ahead.way], np.ones(len(batch.series), bool)
        if self.tags:
            batch = batch._replace(series=self._columns_of(batch.series, self.tags))
            is_kept = batch.series >= 0
        else:
            batch = batch._replace(series=np.zeros(len(times), int))
        has_reading = ~np.isnan(batch.rows.values).all(axis=1)
        for i in np.flatnonzero(np.isnat(times) & has_reading & is_kept)[:1]:
            stamp = " ".join(batch.rows.labels[i][column] for column in self.clock.columns)
            raise InputError(
                f'{self.table.source}, row {batch.rows.places[i]}: "{stamp[:40]}" is not a time '
                "like the others, so the reading has no row: correct or remove it"
            )
        is_kept &= ~np.isnat(times)
        if self.ahead.drops_late_lines:
            is_kept[is_kept] = self._in_time(moments(times[is_kept], self.interval))
        return batch if is_kept.all() else batch.take(np.flatnonzero(is_kept))

    def _columns_of(self, series: np.ndarray, tags: Tags) -> np.ndarray:
        if series.max() >= len(tags.column_of) and (known := self.ahead.series) is not None:
            names, seen = known.names(), len(tags.column_of)
            new = sorted({*names[seen:]} - {*names[:seen], *tags.names})
            if new and not self.table.long.wanted:
                self.table.warnings.append(
                    f"{listed(new)} came after the columns were settled, and was left out: "
                    "name all the tags with --columns"
                )
            self.tags = tags = tags._replace(column_of=known.positions(tags.names))
        return tags.column_of[series]

    def _in_time(self, times: np.ndarray) -> np.ndarray:
        """Whether each reading of a pipe has come before its row was closed."""
        times = np.append(moments(self._last[self.ahead.way], self.interval), times)
        is_kept = np.ones(len(times), bool)
        if not self._gathering.is_open:
            is_kept = ~np.logical_and.accumulate(times == times[0])
        if is_step_back(times[:-1], times[1:]).any():
            latest = times[:1]
            for i in range(1, len(times)):
                is_kept[i] &= not is_step_back(latest, times[i : i + 1])[0]
                latest = times[i : i + 1] if is_kept[i] else latest
        self._lines += len(times) - 1
        if late := int(np.sum(~is_kept[1:])):
            table, self._late = self.table, self._late + late
            fault = "a pipe cannot be put in order: save it as a file first, or sort it by time"
            if self._late > max(LATE_LINES, LATE_SHARE * self._lines):
                raise InputError(f"{table.source}: many lines are out of order, and {fault}")
            if not table.left_out["late line"]:
                table.warnings.append(f"lines that came after their row are left out, as {fault}")
            table.left_out["late line"] += late
        return is_kept[1:]


def sharing_instants(table: Table, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """Refuse a long table whose first rows show that its tags are read at instants of their own."""
    known: list[np.ndarray] | None = []
    for chunk in chunks:
        if known is not None:
            known.append(~np.isnan(chunk.values))
            if sum(map(len, known)) >= LEAST_JUDGED_ROWS or table.is_open_ended:
                is_read, known = np.concatenate(known), None
                second_most = np.sort(np.append(is_read.sum(axis=0), 0))[-2]
                if second_most > 1 and np.sum(is_read.sum(axis=1) > 1) < 0.1 * second_most:
                    raise InputError(
                        f"{table.source}: each tag is read at its own instants: {OWN_INSTANTS}"
                    )
        yield chunk


def warning_if_sparse(table: Table, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    rows = gaps = 0
    for chunk in chunks:
        rows, gaps = rows + len(chunk.values), gaps + int(np.isnan(chunk.values).sum())
        yield chunk
    if rows >= LEAST_JUDGED_ROWS and 2 * gaps >= rows * len(table.columns):
        table.warnings.append(
            f"most values are missing: if columns are read at their own instants, {OWN_INSTANTS}"
        )
