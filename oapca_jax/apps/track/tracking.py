"""Tracking a table of any length."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from oapca_jax.apps.log.lines import Column, label_columns
from oapca_jax.apps.log.packing import packed, unpacked
from oapca_jax.apps.log.position import Position
from oapca_jax.apps.log.reading import table_of
from oapca_jax.apps.log.resumable import Log, resumed
from oapca_jax.apps.track.subspace_history import SubspaceHistory
from oapca_jax.apps.track.summary import Variances
from oapca_jax.errors import InputError
from oapca_jax.io.checkpoints import write_checkpoint
from oapca_jax.io.files import PathLike
from oapca_jax.io.readers.table import Chunk, Table
from oapca_jax.learners import streaming
from oapca_jax.learners.buffers import scan_rows
from oapca_jax.learners.tracking.scaling import Scales, standardize
from oapca_jax.learners.tracking.tracker import Tracker, TrackerState


@dataclasses.dataclass
class Progress(Position):
    """What a checkpoint holds beside the state."""

    loss: float = 0.0
    filled: int = 0
    skipped: int = 0
    scales: Scales | None = None
    """With `standardize`, the units that the state is in."""
    turning: SubspaceHistory = dataclasses.field(default_factory=SubspaceHistory)


def follow(
    tracker: Tracker,
    table: Table | PathLike,
    scores: PathLike,
    checkpoint: PathLike | None = None,
    append: bool = False,
    on_rows: Callable[[int], object] = lambda rows: None,
    *,
    standardize: bool = False,
) -> tuple[TrackerState, Progress]:
    """Run a tracker over a table of any length, and return its last state and the totals.

    Args:
        tracker: For example `Tracker(AutoPCA(k))`.
        table: A file, or what `open_table` made of one.
        scores: The CSV file for each row's scores.
        checkpoint: A file to save progress in. The same call then resumes, and a second run on it
            at the same time is refused.
        append: The table holds new rows, which follow those in the checkpoint.
        on_rows: Called with the number of rows that have just been dealt with.
        standardize: Divide each column by its running deviation.
    """
    table = table_of(table, may_grow=bool(checkpoint))
    scorer = _Tracking(tracker, table, standardize)
    Log(scorer, [scores], checkpoint, append).keep(on_rows)
    return scorer.state, scorer.done


class _Tracking:
    command, has_state = "track", True

    def __init__(self, tracker: Tracker, table: Table, is_standardized: bool) -> None:
        n = len(table.columns)
        self.tracker, self.table, self.done = tracker, table, Progress()
        self.state = streaming.first_state(tracker, n, float)
        self._variances = Variances(n, tracker.center)
        if is_standardized:
            self.done.scales = Scales(*np.zeros((3, n)))

    def headers(self) -> list[list[str]]:
        labels = self.table.label_names or ["row"]
        components = [f"pc{i}" for i in range(1, self.tracker.k + 1)]
        return [[*labels, *components, "residual", "turn", "filled"]]

    def resume(self, checkpoint: Path) -> None:
        saved, self.state, extra = resumed(checkpoint, self.command)
        scales, turning = extra.pop("scales", None), extra.pop("turning", None)
        if saved != self.tracker or (scales is None) != (self.done.scales is None):
            raise InputError(
                f"{checkpoint} was made with --k {saved.k} --memory {saved.memory} "
                f"--{'' if saved.center else 'no-'}center {'and' if scales else 'and without'} "
                "--standardize: use those, or another --checkpoint"
            )
        self.done, n = Progress.restored(extra), len(self.state.mean)
        if scales:
            self.done.scales = Scales(*unpacked(scales, n))
        if turning:
            views = {int(at): unpacked(view, n) for at, view in turning["views"].items()}
            self.done.turning = SubspaceHistory(turning["stride"], views)

    def save(self, checkpoint: Path) -> None:
        scales, turning = self.done.scales, self.done.turning
        views = {at: packed(view) for at, view in turning.views.items()}
        extra = vars(self.done) | {
            "scales": scales and packed(scales),
            "turning": {"stride": turning.stride, "views": views},
        }
        write_checkpoint(checkpoint, self.tracker, self.state, extra)

    def play(self, chunk: Chunk) -> list[list[Column]]:
        done, rows = self.done, chunk.values
        if done.scales is None:
            self._variances.add(rows)
        else:
            # In float32, a column far from zero would lose its small movements.
            with jax.enable_x64(True):
                settings = self.tracker.memory, self.tracker.center
                done.scales, rows = scan_rows(standardize, settings, done.scales, rows)
        trace = self._feed(rows)
        record, is_skipped = trace.record, ~trace.valid
        done.filled += int(record.filled.sum())
        done.skipped += int(is_skipped.sum())
        # One by one, so that the total does not depend on where the stream was cut.
        done.loss = float(np.cumsum(np.append(done.loss, trace.loss))[-1])

        labels = label_columns(chunk.labels) or [done.rows + 1 + np.arange(len(rows))]
        numbers = [*record.scores.T, trace.loss, np.degrees(record.turn), record.filled]
        # A row that was skipped keeps its label, and has no numbers.
        return [[*labels, *(np.ma.array(column, mask=is_skipped) for column in numbers)]]

    def finish(self) -> None:
        if self.done.skipped == self.done.rows:
            raise InputError(f"{self.table.source}: every row is empty or has an infinite value")
        self.table.warnings += self._variances.warnings(self.table.columns)

    def _feed(self, rows: np.ndarray) -> Any:
        """Feed the tracker, and stop wherever a view of its axes is due."""
        turning, traces, first = self.done.turning, [], 0
        while first < len(rows):
            due = first + turning.rows_to_next(self.done.rows + first)
            self.state, trace = streaming.feed(self.tracker, self.state, rows[first:due])
            if due <= len(rows):
                variances = np.diagonal(np.asarray(self.state.moments.scores))
                turning.see(self.done.rows + due, np.asarray(self.state.axes), variances)
            traces.append(trace)
            first = due
        return jax.tree.map(lambda *parts: np.concatenate(parts), *traces)
