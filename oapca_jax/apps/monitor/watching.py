"""Watching a table of any length for faults."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from oapca_jax.apps.log.lines import Column, label_columns
from oapca_jax.apps.log.packing import packed, unpacked
from oapca_jax.apps.log.position import Position, part
from oapca_jax.apps.log.reading import table_of
from oapca_jax.apps.log.resumable import Log, resumed
from oapca_jax.apps.monitor import training
from oapca_jax.apps.monitor.episodes import LEADING, History, history_of
from oapca_jax.apps.monitor.outline import Outline
from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.io.checkpoints import write_checkpoint
from oapca_jax.io.files import PathLike, locked
from oapca_jax.io.readers.table import Chunk, Table, require_room
from oapca_jax.io.readers.times import direction
from oapca_jax.learners.buffers import scan_rows
from oapca_jax.learners.monitoring.found import Found
from oapca_jax.learners.monitoring.monitor import Monitor, MonitorState
from oapca_jax.learners.monitoring.normal import SMOOTHING
from oapca_jax.learners.monitoring.remarks import Remarks
from oapca_jax.learners.monitoring.sensors import nothing_lately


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
    accepted_alarms: list[int] = dataclasses.field(default_factory=list)
    """The rows at which an alarm had stood for `accept_after` rows."""
    dead: list[int] = dataclasses.field(default_factory=list)
    """The columns that were dead in the last row."""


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
    on_dead: Callable[[int, tuple[str, ...], list[str]], object] = lambda row, labels, names: None,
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
        on_dead: Called by a robust monitor as soon as columns are found dead.
    """
    if train is None and not (checkpoint and Path(checkpoint).exists()):
        raise InputError("pass --train: how many of the first rows are normal, or a file of them")
    table = table_of(table, checkpoint)
    normal = table_of(train, checkpoint) if isinstance(train, str | os.PathLike) else train
    with locked(checkpoint, scores), jax.enable_x64(True):
        scorer = _Watching(monitor, table, normal, accept, on_alarm, on_dead)
        Log(scorer, [scores], checkpoint, append, is_live).keep(on_rows)
        done, limit = scorer.done, float(scorer.state.normal.limit)
        count = done.rows - max(done.output_first, scorer.trained)
        history = history_of(
            Path(scores), table, count, limit, done.accepted_alarms, scorer.outline
        )
    if direction(history.clock.times) < 0:
        table.warnings.append("the times run backwards, and rows are judged in the file's order")
    return history


class _Watching:
    command = "monitor"
    state: MonitorState

    def __init__(
        self,
        monitor: Monitor,
        table: Table,
        train: int | Table | None,
        accept: Collection[int],
        on_alarm: Callable[[Alarm], object],
        on_dead: Callable[[int, tuple[str, ...], list[str]], object],
    ) -> None:
        self.monitor, self.table, self.done = monitor, table, Progress()
        self._on_alarm, self._on_dead = on_alarm, on_dead
        self._remarks = Remarks(table.columns, monitor.robust, "--robust")
        self.done.accepted = sorted({checks.whole_number("--accept", row) for row in accept})
        self._normal: list[np.ndarray] = []
        if isinstance(train, Table):
            self._normal = [rows := training.normal_rows(train, table)]
            self.done.train = hashlib.sha256(rows.tobytes()).hexdigest()
        elif train is not None:
            self.done.train = checks.whole_number("--train", train)
            require_room("--train", self.trained * len(table.columns))
        if early := [row for row in self.done.accepted if row <= self.trained]:
            raise InputError(f"--accept {early[0]} is among the {self.trained:,} normal rows")
        self.outline = Outline(self.trained, *np.zeros((2, 0, len(table.columns))))

    @property
    def has_state(self) -> bool:
        return hasattr(self, "state")

    @property
    def trained(self) -> int:
        return self.done.train if isinstance(self.done.train, int) else 0

    def headers(self) -> list[list[str]]:
        places = range(1, min(LEADING, len(self.table.columns)) + 1)
        leading = [f"{kind}_{i}" for i in places for kind in ("column", "contribution")]
        scores = "row", "score", "limit", "alarm", "t2", "spe"
        return [[*self.table.label_names, *scores, *leading, *["dead"] * self.monitor.robust]]

    def resume(self, checkpoint: Path) -> None:
        saved, self.state, extra = resumed(checkpoint, self.command)
        outline, n = extra.pop("outline", None), len(self.state.drift)
        asked, self.done = self.done, Progress.restored(extra)
        done, remedy = self.done, "or use another --checkpoint"
        free = {name: getattr(self.monitor, name) for name in ("memory", "frozen", "accept_after")}
        if self.monitor != dataclasses.replace(saved, **free):
            raise InputError(
                f"{checkpoint} was made with --false-alarm-rate {saved.false_alarm_rate:g} "
                f"{f'--k {saved.k} ' if saved.k else ''}--rank {saved.rank} "
                f"{'and' if saved.robust else 'and without'} --robust: pass those, {remedy}"
            )
        if asked.train and asked.train != done.train:
            raise InputError(f"{checkpoint} had other normal rows: leave out --train, {remedy}")
        if late := [row for row in asked.accepted if row <= done.rows and row not in done.accepted]:
            raise InputError(
                f"--accept {late[0]} comes too late, as {checkpoint} has judged {done.rows:,} "
                f"rows: pass --accept {done.rows + 1}, {remedy}"
            )
        done.accepted, self._normal = sorted({*done.accepted, *asked.accepted}), []
        self.outline.first = done.rows
        if outline:
            ends = {name: unpacked(outline[name], n) for name in ("lows", "highs")}
            self.outline = Outline(**outline | ends)

    def save(self, checkpoint: Path) -> None:
        ends = {"lows": packed(self.outline.lows), "highs": packed(self.outline.highs)}
        extra = vars(self.done) | {"outline": vars(self.outline) | ends}
        write_checkpoint(checkpoint, self.monitor, self.state, extra)

    def play(self, chunk: Chunk) -> list[list[Column]]:
        if first := max(self.trained - self.done.rows, 0):
            self._normal.append(chunk.values[:first])
        if self._normal and first <= len(chunk.values):
            rows, self._normal = np.concatenate(self._normal), []
            self.state = training.learn(self.monitor, rows, self.table, self._remarks)
        if first >= len(chunk.values):
            return [[]]
        chunk = part(chunk, slice(first, None))
        rows = self.done.rows + first + 1 + np.arange(len(chunk.values))
        found = self._judge(chunk.values, rows)
        self.outline.add(chunk.values)

        order = np.argsort(-found.contributions, axis=1, kind="stable")[:, :LEADING]
        amounts = np.take_along_axis(np.asarray(found.contributions), order, axis=1).T
        names = np.array(self.table.columns, object)[order.T].tolist()
        self._announce(found, rows, chunk.labels, names[0])
        limits = np.full(len(rows), float(self.state.normal.limit))
        scores: Any = rows, found.score, limits, found.alarm.astype(int), found.t2, found.spe
        leading = [column for pair in zip(names, amounts, strict=True) for column in pair]
        dead = [_numbers_of(np.asarray(found.dead))] if self.monitor.robust else []
        return [[*label_columns(chunk.labels), *scores, *leading, *dead]]

    def finish(self) -> None:
        if self.done.rows <= self.trained:
            raise InputError(
                f"{self.table.source} has {self.done.rows:,} rows, so --train {self.trained} "
                "leaves none to watch"
            )
        since_the_start = nothing_lately(len(self.table.columns)), self.state.lately
        self.table.warnings += self._remarks.on_judged_rows(*since_the_start)

    def _judge(self, values: np.ndarray, rows: np.ndarray) -> Found:
        cuts, parts = np.flatnonzero(np.isin(rows, self.done.accepted)), []
        for i, stretch in enumerate(np.split(values, cuts)):
            self.state = self.monitor.accept(self.state) if i else self.state
            self.state, found = scan_rows(Monitor.step, self.monitor, self.state, stretch)
            parts.append(found)
        return jax.tree.map(lambda *stacks: np.concatenate(stacks), *parts)

    def _announce(self, found: Any, rows: np.ndarray, labels: Any, leading: list[str]) -> None:
        done, limit = self.done, float(self.state.normal.limit)
        done.accepted_alarms += rows[found.accepted].tolist()
        for i in np.flatnonzero(found.alarm).tolist():
            row = int(rows[i])
            if done.last_alarm is None or row - done.last_alarm > SMOOTHING + 1:
                self._on_alarm(Alarm(row, labels[i], float(found.score[i]) / limit, leading[i]))
            done.last_alarm = row
        if self.monitor.robust:
            before = np.isin(np.arange(found.dead.shape[1]), done.dead)
            has_died = found.dead & ~np.vstack([before, found.dead[:-1]])
            for i in np.flatnonzero(has_died.any(axis=1)).tolist():
                names = [self.table.columns[j] for j in np.flatnonzero(has_died[i]).tolist()]
                self._on_dead(int(rows[i]), labels[i], names)
            done.dead = np.flatnonzero(found.dead[-1]).tolist()


def _numbers_of(is_dead: np.ndarray) -> list[str]:
    """For each row, its dead columns' numbers from 1. A name could hold any separator."""
    cells = [""] * len(is_dead)
    for i in np.flatnonzero(is_dead.any(axis=1)).tolist():
        cells[i] = " ".join(map(str, np.flatnonzero(is_dead[i]) + 1))
    return cells
