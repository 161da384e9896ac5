"""Tracking a table of any length."""

import base64
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, cast

import jax
import numpy as np

from oapca_jax.apps.log.clock import Clock, clock_of, labels_at, run_length
from oapca_jax.apps.log.resumable import CHECKPOINT_SECONDS, Log, Position, read_back
from oapca_jax.apps.track.subspace_history import SubspaceHistory
from oapca_jax.errors import InputError
from oapca_jax.io.checkpoints import read_checkpoint, write_checkpoint
from oapca_jax.io.files import PathLike
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.table import Chunk, Table, listed
from oapca_jax.learners import streaming
from oapca_jax.learners.buffers import scan_rows
from oapca_jax.learners.tracking.scaling import Scales, standardize
from oapca_jax.learners.tracking.tracker import Tracker, TrackerState

# A column with this share of the variance, over at least so many rows, draws a warning.
DOMINANT_SHARE, DOMINANT_ROWS = 0.9, 20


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
    table = table if isinstance(table, Table) else open_table(Path(table))
    job, saved = _Tracking(tracker, table, standardize), Path(checkpoint) if checkpoint else None
    Log(Path(scores), saved, append, seconds=CHECKPOINT_SECONDS).keep(job, table, on_rows)
    return job.state, job.done


def residuals(
    scores: Path, done: Progress, label_names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray, Clock]:
    """Read back the residuals as means over runs of rows, with each run's first row."""
    count = done.rows - done.output_first
    width, first = run_length(count), 0
    labels: dict[int, tuple[str, ...]] = {}
    sums = np.zeros((2, -(-count // width)))
    for columns in read_back(scores):
        rows, cells = first + np.arange(len(columns[0])), np.array(columns[-3], object)
        is_scored, first = cells != "", first + len(rows)
        for total, values in zip(sums, (cells[is_scored].astype(float), None), strict=True):
            total += np.bincount(rows[is_scored] // width, values, len(total))
        is_wanted = (rows % width == 0) | (rows == count - 1)
        labels |= labels_at(columns[: len(label_names)], done.output_first + 1 + rows, is_wanted)
    with np.errstate(invalid="ignore"):
        means = sums[0] / sums[1]
    starts = done.output_first + 1 + width * np.arange(len(means))
    return starts, means, clock_of(label_names, labels)


class _Tracking:
    def __init__(self, tracker: Tracker, table: Table, is_standardized: bool) -> None:
        self.tracker, self.table, self.done = tracker, table, Progress()
        self.state = streaming.first_state(tracker, len(table.columns), float)
        self._sums = np.zeros((3, len(table.columns)))
        self._origin: np.ndarray | None = None
        if is_standardized:
            self.done.scales = Scales(*np.zeros_like(self._sums))

    def header(self) -> list[str]:
        components = [f"pc{i}" for i in range(1, self.tracker.k + 1)]
        return [*(self.table.label_names or ["row"]), *components, "residual", "turn", "filled"]

    def resume(self, checkpoint: Path) -> None:
        saved, self.state, extra = read_checkpoint(checkpoint, {})
        if "columns" not in extra:
            raise InputError(
                f"{checkpoint} was not written by oapca track: use another --checkpoint"
            )
        scales, turning = extra.pop("scales", None), extra.pop("turning", None)
        if saved != self.tracker or (scales is None) != (self.done.scales is None):
            saved = cast(Tracker, saved)
            raise InputError(
                f"{checkpoint} was made with --k {saved.k} --memory {saved.memory} "
                f"--{'' if saved.center else 'no-'}center {'and' if scales else 'and without'} "
                "--standardize: use those, or another --checkpoint"
            )
        self.done, n = Progress(**extra), len(self.state.mean)
        if scales:
            self.done.scales = Scales(*_unpacked(scales, n))
        if turning:
            views = {int(at): _unpacked(view, n) for at, view in turning["views"].items()}
            self.done.turning = SubspaceHistory(turning["stride"], views)

    def save(self, checkpoint: Path) -> None:
        scales, turning = self.done.scales, self.done.turning
        views = {at: _packed(view) for at, view in turning.views.items()}
        extra = vars(self.done) | {
            "scales": scales and _packed(scales),
            "turning": {"stride": turning.stride, "views": views},
        }
        write_checkpoint(checkpoint, self.tracker, self.state, extra)

    def play(self, chunk: Chunk) -> Iterator[list[Any]]:
        done, rows = self.done, chunk.values
        if done.scales is None:
            self._measure(rows)
        else:
            # In float32, a column far from zero would lose its small movements.
            with jax.enable_x64(True):
                settings = self.tracker.memory, self.tracker.center
                done.scales, rows = scan_rows(standardize, settings, done.scales, rows)
        trace = self._feed(rows)
        done.filled += int(trace.record.filled.sum())
        done.skipped += int((~trace.valid).sum())
        # One by one, so that the total does not depend on where the stream was cut.
        done.loss = float(np.cumsum(np.append(done.loss, trace.loss))[-1])
        return _score_rows(chunk, trace, done.rows)

    def finish(self) -> None:
        table, (counts, sums, squares) = self.table, self._sums
        if self.done.skipped == self.done.rows:
            raise InputError(f"{table.source}: every row is empty or has an infinite value")
        with np.errstate(all="ignore"):
            counts = np.maximum(counts, 1)
            variances = squares / counts - self.tracker.center * (sums / counts) ** 2
            share, most = variances.max() / variances.sum(), int(variances.argmax())
        if share >= DOMINANT_SHARE and counts[most] >= DOMINANT_ROWS and len(counts) > 1:
            table.warnings.append(
                f"column {listed([table.columns[most]])} holds {share:.1%} of the variance, so the "
                "first component is little else: if the units differ, pass --standardize"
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

    def _measure(self, rows: np.ndarray) -> None:
        """Add to each column's count, sum and sum of squares, taken from its first value."""
        is_known = np.isfinite(rows)
        if self._origin is None:
            self._origin = np.full(rows.shape[1], np.nan if self.tracker.center else 0.0)
        if (is_new := ~np.isfinite(self._origin)).any():
            self._origin[is_new] = rows[is_known.argmax(axis=0), np.arange(rows.shape[1])][is_new]
        with np.errstate(all="ignore"):
            steps = np.where(is_known, rows - self._origin, 0)
            self._sums += is_known.sum(axis=0), steps.sum(axis=0), (steps**2).sum(axis=0)


def _score_rows(chunk: Chunk, trace: Any, rows_before: int) -> Iterator[list[Any]]:
    """A row that was skipped keeps its label, and has no numbers."""
    numbers = np.column_stack([trace.record.scores, trace.loss, np.degrees(trace.record.turn)])
    rows = chunk.labels, numbers.tolist(), trace.record.filled.tolist(), trace.valid.tolist()
    blank = [""] * (numbers.shape[1] + 1)
    for row, (label, values, filled, valid) in enumerate(zip(*rows, strict=True), rows_before + 1):
        yield [*(label or [row]), *([*values, filled] if valid else blank)]


def _packed(rows: Any) -> str:
    """For a checkpoint's JSON, in which digits would be slow to write."""
    return base64.b64encode(np.asarray(rows, "<f8").tobytes()).decode()


def _unpacked(text: str, n: int) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, n)
