"""Tracking a table of any length."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array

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
from oapca_jax.io.readers.table import Chunk, Table, listed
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
    set_aside: list[int] = dataclasses.field(default_factory=list)
    """For each column, the values that a robust tracker found wild."""
    rows_set_aside: int = 0
    """The rows of which it kept no value."""


def follow(
    tracker: Tracker,
    table: Table | PathLike,
    scores: PathLike,
    checkpoint: PathLike | None = None,
    append: bool = False,
    on_rows: Callable[[int], object] = lambda rows: None,
    *,
    standardize: bool = False,
    filled: PathLike | None = None,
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
        filled: A CSV file for each row with its gaps filled, from the rows before it.
    """
    table = table_of(table, checkpoint)
    scorer = _Tracking(tracker, table, standardize, filled is not None)
    Log(scorer, [scores] if filled is None else [scores, filled], checkpoint, append).keep(on_rows)
    return scorer.state, scorer.done


class _Tracking:
    command, has_state = "track", True

    def __init__(self, tracker: Tracker, table: Table, is_standardized: bool, fills: bool) -> None:
        n = len(table.columns)
        self.tracker, self.table, self._fills = tracker, table, fills
        self.done = Progress(set_aside=[0] * n * tracker.robust)
        self.state = streaming.first_state(tracker, n, float)
        self._variances, self._unfounded = Variances(n, tracker.center), np.zeros(n, bool)
        if is_standardized:
            self.done.scales = Scales(*np.zeros((3, n)))

    def headers(self) -> list[list[str]]:
        labels = self.table.label_names or ["row"]
        components = [f"pc{i}" for i in range(1, self.tracker.k + 1)]
        counts = ["filled", *["set_aside"] * self.tracker.robust]
        filled = [[*labels, *self.table.columns]] * self._fills
        return [[*labels, *components, "residual", "turn", *counts], *filled]

    def resume(self, checkpoint: Path) -> None:
        saved, self.state, extra = resumed(checkpoint, self.command)
        scales, turning = extra.pop("scales", None), extra.pop("turning", None)
        made = _flags(saved, scales is not None, bool(extra.get("further_outputs")))
        asked = _flags(self.tracker, self.done.scales is not None, self._fills)
        if saved != self.tracker or made != asked:
            given = "".join(f" {flag}" for flag in made if made[flag])
            lacking = "".join(f" {flag}" for flag in made if asked[flag] and not made[flag])
            raise InputError(
                f"{checkpoint} was made with --k {saved.k} --memory {saved.memory} "
                f"--{'' if saved.center else 'no-'}center{given}{lacking and ' and without'}"
                f"{lacking}: use those, or another --checkpoint"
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
        done, rows, units = self.done, chunk.values, (0, 1)
        if done.scales is not None:
            # In float32, a column far from zero would lose its small movements.
            with jax.enable_x64(True):
                settings = self.tracker.memory, self.tracker.center
                done.scales, (rows, *units) = scan_rows(_standardize, settings, done.scales, rows)
        before, trace = self.state, self._feed(rows)
        record, is_skipped = trace.record, ~trace.valid
        done.filled += int(record.filled.sum())
        done.skipped += int(is_skipped.sum())
        # One by one, so that the total does not depend on where the stream was cut.
        done.loss = float(np.cumsum(np.append(done.loss, trace.loss))[-1])

        labels = label_columns(chunk.labels) or [done.rows + 1 + np.arange(len(rows))]
        numbers = [*record.scores.T, trace.loss, np.degrees(record.turn), record.filled]
        if done.scales is None:
            self._variances.add(np.where(getattr(record, "kept", True), rows, np.nan))
        if self.tracker.robust:
            numbers.append(record.set_aside.sum(axis=1))
            done.set_aside = (done.set_aside + record.set_aside.sum(axis=0)).tolist()
            done.rows_set_aside += int(np.sum((numbers[-1] > 0) & ~record.kept.any(axis=1)))
        # A row that was skipped keeps its label, and has no numbers.
        outputs = [[*labels, *(np.ma.array(column, mask=is_skipped) for column in numbers)]]
        if self._fills:
            filled = chunk.values
            if (is_gap := np.isnan(filled)).any():
                # A pass of its own, so that asking for this changes no bit of the scores.
                guesses = scan_rows(_impute, self.tracker, before, rows)[1]
                filled = np.where(is_gap, units[0] + units[1] * guesses, filled)
                is_unread = np.logical_and.accumulate(is_gap) & (np.asarray(before.seen) == 0)
                self._unfounded |= is_unread.any(axis=0)
            outputs.append([*labels, *filled.T])
        return outputs

    def finish(self) -> None:
        if self.done.skipped == self.done.rows:
            raise InputError(f"{self.table.source}: every row is empty or has an infinite value")
        self.table.warnings += self._variances.warnings(self.table.columns)
        if names := [self.table.columns[i] for i in np.flatnonzero(self._unfounded).tolist()]:
            self.table.warnings.append(
                f"gaps before the first reading of {listed(names)} have nothing to go on, so "
                "their filled values are placeholders"
            )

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


def _impute(tracker: Tracker, state: TrackerState, x: Array) -> tuple[TrackerState, Array]:
    return tracker.play(state, x)[0], tracker.impute(state, x)


def _standardize(settings: tuple[int, bool], scales: Scales, x: Array) -> tuple[Scales, Any]:
    scales, row = standardize(settings, scales, x)
    return scales, (row, scales.mean, scales.deviation)


def _flags(tracker: Tracker, is_standardized: bool, fills: bool) -> dict[str, bool]:
    flags = {"--robust": tracker.robust, "--auto-mean": tracker.auto_mean}
    return flags | {"--standardize": is_standardized, "--filled": fills}
