"""Watching a table of any length for faults."""

import dataclasses
import hashlib
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from oapca_jax.apps.log.resumable import CHECKPOINT_SECONDS, Log, Position, exclusive, part
from oapca_jax.apps.monitor.episodes import LEADING, History, history_of
from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.io.files import PathLike
from oapca_jax.io.monitors import read_monitor, write_monitor
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.table import Chunk, Table, listed, require_room
from oapca_jax.io.readers.times import direction
from oapca_jax.learners.buffers import scan_rows
from oapca_jax.learners.monitoring.monitor import Monitor, MonitorState
from oapca_jax.learners.monitoring.normal import SMOOTHING


class Alarm(NamedTuple):
    """The row that begins an episode."""

    row: int
    labels: tuple[str, ...]
    times_limit: float
    column: str


@dataclasses.dataclass
class Progress(Position):
    """What a checkpoint holds beside the state. Rows count from 1, normal ones included."""

    train: int | str = 0
    """How many of the first rows were the normal ones, or the digest of a file of them."""
    last_alarm: int | None = None
    accepted: list[int] = dataclasses.field(default_factory=list)


def watch(
    monitor: Monitor,
    table: Table | PathLike,
    scores: PathLike,
    train: int | Table | PathLike | None = None,
    *,
    checkpoint: PathLike | None = None,
    append: bool = False,
    accept: Collection[int] = (),
    is_live: bool = False,
    on_rows: Callable[[int], object] = lambda rows: None,
    on_alarm: Callable[[Alarm], object] = lambda alarm: None,
) -> History:
    """Judge each row of a table in float64, and return the episodes in the scores file.

    Args:
        table: A file, or what `open_table` made of one.
        scores: The CSV file for each row's score and leading columns.
        train: How many of the first rows are normal, or a table of normal rows. A checkpoint
            needs neither.
        checkpoint: A file to save progress in. The same call then resumes, and a second run on it
            at the same time is refused.
        append: The table holds new rows, which follow those in the checkpoint.
        accept: Rows, counted from 1, at which a new normal level begins.
        is_live: Write each line of `scores` as soon as it is known.
        on_rows: Called with the number of rows that have just been dealt with.
        on_alarm: Called as soon as an episode begins.
    """
    table = _opened(table)
    log = Log(Path(scores), Path(checkpoint) if checkpoint else None, append, is_live)
    if train is None and not (log.checkpoint and log.checkpoint.exists()):
        raise InputError("pass --train: how many of the first rows are normal, or a file of such")
    with exclusive(log.scores, log.checkpoint), jax.enable_x64(True):
        job = _Watching(monitor, table, train, accept, on_alarm)
        log._replace(seconds=CHECKPOINT_SECONDS).keep(job, table, on_rows)
        count = job.done.rows - max(job.done.output_first, job.trained)
        history = history_of(log.scores, table, count, float(job.state.normal.limit))
    if direction(history.clock.times) < 0:
        table.warnings.append("the times run backwards, and rows are judged in the file's order")
    return history


class _Watching:
    state: MonitorState

    def __init__(
        self,
        monitor: Monitor,
        table: Table,
        train: int | Table | PathLike | None,
        accept: Collection[int],
        on_alarm: Callable[[Alarm], object],
    ) -> None:
        self.monitor, self.table, self.on_alarm, self.done = monitor, table, on_alarm, Progress()
        self.done.accepted = sorted({checks.whole_number("--accept", row) for row in accept})
        self._normal: list[np.ndarray] = []
        if isinstance(train, Table | str | Path):
            self._normal = [rows := _normal_rows(_opened(train), table)]
            self.done.train = hashlib.sha256(rows.tobytes()).hexdigest()
        elif train is not None:
            self.done.train = checks.whole_number("--train", train)
            require_room("--train", self.trained * len(table.columns))
        if early := [row for row in self.done.accepted if row <= self.trained]:
            raise InputError(f"--accept {early[0]} is among the {self.trained:,} normal rows")

    @property
    def trained(self) -> int:
        return self.done.train if isinstance(self.done.train, int) else 0

    def header(self) -> list[str]:
        places = range(1, min(LEADING, len(self.table.columns)) + 1)
        leading = [f"{kind}_{i}" for i in places for kind in ("column", "contribution")]
        return [*self.table.label_names, "row", "score", "limit", "alarm", "t2", "spe", *leading]

    def resume(self, checkpoint: Path) -> None:
        saved, self.state, extra = read_monitor(checkpoint)
        asked, self.done = self.done, Progress(**extra)
        done, remedy = self.done, "or use another --checkpoint"
        if self.monitor != dataclasses.replace(
            saved, memory=self.monitor.memory, frozen=self.monitor.frozen
        ):
            raise InputError(
                f"{checkpoint} was made with --false-alarm-rate {saved.false_alarm_rate:g} "
                f"{f'--k {saved.k} ' if saved.k else ''}--rank {saved.rank}: pass those, {remedy}"
            )
        if asked.train and asked.train != done.train:
            raise InputError(f"{checkpoint} had other normal rows: leave out --train, {remedy}")
        if late := [row for row in asked.accepted if row <= done.rows and row not in done.accepted]:
            raise InputError(
                f"--accept {late[0]} comes too late, as {checkpoint} has judged {done.rows:,} "
                f"rows: pass --accept {done.rows + 1}, {remedy}"
            )
        done.accepted, self._normal = sorted({*done.accepted, *asked.accepted}), []

    def save(self, checkpoint: Path) -> None:
        if hasattr(self, "state"):
            write_monitor(checkpoint, self.monitor, self.state, vars(self.done))

    def play(self, chunk: Chunk) -> Iterator[list[Any]]:
        before, size = self.done.rows, len(chunk.values)
        first = max(self.trained - before, 0)
        if first:
            self._normal.append(chunk.values[:first])
        if self._normal and first <= size:
            self._learn()
        cuts = {row - 1 - before for row in self.done.accepted}
        while first < size:
            if first in cuts:
                self.state = self.monitor.accept(self.state)
            stop = min([size, *(cut for cut in cuts if cut > first)])
            yield from self._judge(part(chunk, slice(first, stop)), before + first)
            first = stop

    def finish(self) -> None:
        if self.done.rows <= self.trained:
            raise InputError(
                f"{self.table.source} has {self.done.rows:,} rows, so --train {self.trained} "
                "leaves none to watch"
            )

    def _learn(self) -> None:
        rows, table = np.concatenate(self._normal), self.table
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            self.state, self._normal = self.monitor.init(rows), []
        table.warnings += [str(warning.message) for warning in caught]
        known = np.where(np.isfinite(rows), rows, np.nan)
        spans = np.fmax.reduce(known) - np.fmin.reduce(known)
        for is_odd, remark in [
            (np.isnan(spans), "no value in the normal rows, so never judged"),
            (spans == 0, "constant in the normal rows. Leave out any label with --columns"),
        ]:
            if names := [table.columns[i] for i in np.flatnonzero(is_odd).tolist()]:
                table.warnings.append(f"{listed(names)}: {remark}")

    def _judge(self, chunk: Chunk, before: int) -> Iterator[list[Any]]:
        self.state, found = scan_rows(Monitor.step, self.monitor, self.state, chunk.values)
        limit, done = float(self.state.normal.limit), self.done
        order = np.argsort(-found.contributions, axis=1, kind="stable")[:, :LEADING]
        shares = np.take_along_axis(found.contributions, order, axis=1)
        cells = (one.tolist() for one in (*found[:4], order, shares))
        for row, line in enumerate(zip(chunk.labels, *cells, strict=True), before + 1):
            labels, score, alarm, t2, spe, columns, amounts = line
            names = [self.table.columns[column] for column in columns]
            if alarm:
                if done.last_alarm is None or row - done.last_alarm > SMOOTHING + 1:
                    self.on_alarm(Alarm(row, labels, score / limit, names[0]))
                done.last_alarm = row
            leading = (cell for pair in zip(names, amounts, strict=True) for cell in pair)
            yield [*labels, row, score, limit, int(alarm), t2, spe, *leading]


def _opened(table: Table | PathLike) -> Table:
    return table if isinstance(table, Table) else open_table(Path(table))


def _normal_rows(normal: Table, table: Table) -> np.ndarray:
    """The rows of `normal`, with their columns in the order of `table`."""
    rows = normal.whole().values
    table.notes.append(f"{len(rows):,} normal rows from {normal.source}")
    table.warnings += [f"{normal.source}: {warning}" for warning in normal.warnings]
    if list(normal.columns) == list(table.columns):
        return rows
    places = {name: i for i, name in enumerate(normal.columns)}
    if lacking := [name for name in table.columns if name not in places]:
        raise InputError(
            f"{normal.source} lacks {listed(lacking)} of {table.source}: pass --columns or --index"
        )
    if len(places) < len(normal.columns):
        raise InputError(
            f"{normal.source} repeats a column's name, so it must be in the same order"
        )
    return rows[:, [places[name] for name in table.columns]]
