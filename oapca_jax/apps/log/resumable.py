"""Scoring a table of any length: lines to a file, and checkpoints that agree with that file.

Lines reach the disk before the checkpoint that counts them. A resumed run cuts the file back to
that count and recomputes the rest, so no row is lost or repeated. A last row that may be half
written is scored after the last checkpoint, so the next run reads it again.
"""

import contextlib
import hashlib
import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from oapca_jax.apps.log.lines import Column, csv_lines
from oapca_jax.apps.log.outputs import Output
from oapca_jax.apps.log.position import Position, RowDigest, part, pass_over
from oapca_jax.apps.log.reading import is_pipe, may_be_unfinished, read_ahead
from oapca_jax.errors import InputError
from oapca_jax.io import interrupts
from oapca_jax.io.checkpoints import read_checkpoint
from oapca_jax.io.files import PathLike, locked, remove_drafts
from oapca_jax.io.readers.table import Chunk, Table, joined
from oapca_jax.io.writers import DIGESTED, csv_bytes

CHECKPOINT_SECONDS = 1.0


class Scorer(Protocol):
    """What a command does with rows."""

    command: str
    table: Table

    @property
    def done(self) -> Position:
        """What a checkpoint holds beside the state. `Log` keeps the fields of `Position`."""

    @property
    def has_state(self) -> bool: ...

    def headers(self) -> Sequence[Sequence[str]]:
        """One for each output."""

    def resume(self, checkpoint: Path) -> None:
        """Take up the state and `done` from a file, or refuse it."""

    def play(self, chunk: Chunk) -> Sequence[Sequence[Column]]:
        """Deal with the rows after `done.rows`, and return the columns of each output."""

    def finish(self) -> None:
        """Refuse a table that came to nothing."""

    def save(self, checkpoint: Path) -> None: ...


def resumed(checkpoint: Path, command: str) -> tuple[Any, Any, dict[str, Any]]:
    """The settings, the state and the progress in a command's own checkpoint."""
    settings, state, extra = read_checkpoint(checkpoint, {})
    writer = "monitor" if "train" in extra else "track" if "columns" in extra else None
    if writer != command:
        held = f"holds a {writer} run" if writer else f"was not written by oapca {command}"
        raise InputError(f"{checkpoint} {held}: use another --checkpoint")
    return settings, state, extra


class Log:
    """One run of a scorer, from where the checkpoint left it to the end of its table.

    Args:
        paths: The scores file, and any other that gets a line for each row.
        is_live: Each line is in its file as soon as it is known, even with no checkpoint.
    """

    def __init__(
        self,
        scorer: Scorer,
        paths: Sequence[PathLike],
        checkpoint: PathLike | None = None,
        append: bool = False,
        is_live: bool = False,
    ) -> None:
        checkpoint = Path(checkpoint) if checkpoint else None
        if append and checkpoint is None:
            raise InputError("--append needs the --checkpoint to continue from")
        self._scorer, self._table, self._checkpoint = scorer, scorer.table, checkpoint
        self._append, self._is_live = append, is_live
        self._outputs = [Output(Path(path), scorer.command, checkpoint) for path in paths]
        self._read, self._is_saved, self._is_published = RowDigest(), False, False
        self._unfinished: Chunk | None = None

    def keep(self, on_rows: Callable[[int], object]) -> None:
        with contextlib.ExitStack() as held:
            held.enter_context(locked(self._checkpoint, *(one.shown for one in self._outputs)))
            for output in self._outputs:
                held.callback(output.close)
            chunks = self._start(self._until_stopped(held.enter_context(read_ahead(self._table))))
            on_rows(self._read.rows)
            due = time.monotonic()
            for chunk in self._saving_on_failure(self._settled(chunks)):
                if chunk is not None:
                    self._play(chunk)
                    if self._checkpoint:
                        self._read.add(chunk)
                    on_rows(len(chunk.values))
                if time.monotonic() >= due and self._save():
                    due = time.monotonic() + CHECKPOINT_SECONDS
            self._save()
            if self._unfinished:
                self._play(self._unfinished)
                self._table.notes.append(
                    "the last row may be unfinished, so a later run rereads it"
                )
                on_rows(1)
            self._scorer.finish()
            for output in self._outputs:
                output.sync()
            self._publish()
        if (number := interrupts.received()) and is_pipe(self._table):
            self._table.notes.append(f"ended by {number.name}")

    def _start(self, chunks: Iterator[Chunk | None]) -> Iterator[Chunk | None]:
        """Resume if there is a checkpoint, open the outputs, and return the rows that are new."""
        scorer, table, checkpoint = self._scorer, self._table, self._checkpoint
        names = csv_bytes([table.label_names, table.columns], DIGESTED)
        columns = hashlib.sha256(names).hexdigest()
        if checkpoint and checkpoint.exists():
            scorer.resume(checkpoint)
            if scorer.done.columns != columns:
                raise InputError(
                    f"{checkpoint} was made from other columns than those of {table.source}: if a "
                    "long table has gained or lost tags, name the earlier ones with --columns"
                )
        elif self._append and self._outputs[0].has_earlier_lines():
            raise InputError(
                f"--append cannot add to {self._outputs[0].shown}, as there is no {checkpoint}: "
                "correct the --checkpoint, or leave out --append to start afresh"
            )
        done, complaint = scorer.done, f"{checkpoint} was made from other rows than {table.source}"
        new = pass_over(filter(None, chunks), done, self._append, complaint)
        if new.begins_alike:
            if interrupts.received():  # It may be the old source, cut short.
                raise KeyboardInterrupt
            table.warnings.append("it begins like the last source but is another: all rows are new")
        done.columns, self._read = columns, new.read
        self._open_outputs()
        if done.unfinished and (new.follows or not new.chunks):
            labels, values = done.unfinished
            self._unfinished = Chunk(np.array([values]), [tuple(labels)], np.zeros(1, int))
            if new.follows:
                self._play(self._unfinished)
                self._unfinished = None
        return itertools.chain(new.chunks, chunks)

    def _open_outputs(self) -> None:
        done, scores = self._scorer.done, self._outputs[0]
        extents = [(done.output_bytes, done.output_digest), *done.further_outputs]
        extents += [(0, "")] * (len(self._outputs) - len(extents))
        are_found = [one.find(*extent) for one, extent in zip(self._outputs, extents, strict=True)]
        done.output_first = done.output_first if are_found[0] else done.rows
        for output, (size, _), header, is_found in zip(
            self._outputs, extents, self._scorer.headers(), are_found, strict=True
        ):
            output.open(size, csv_bytes([header]))
            if first := done.output_first if output is scores else done.rows * (not is_found):
                self._table.notes.append(f"{output.shown} begins after row {first:,}")
        if self._checkpoint:
            remove_drafts(self._checkpoint)

    def _until_stopped(self, chunks: Iterator[Chunk | None]) -> Iterator[Chunk | None]:
        """A signal ends a pipe where it stands. A file has rows left, so its run is not done."""
        for chunk in chunks:
            if interrupts.received() and not is_pipe(self._table):
                raise KeyboardInterrupt
            yield chunk

    def _settled(self, chunks: Iterator[Chunk | None]) -> Iterator[Chunk | None]:
        """Hold back the last row, if a later run could find it changed."""
        for chunk in chunks:
            if chunk is not None and self._checkpoint and may_be_unfinished(self._table):
                rows = joined([self._unfinished, chunk]) if self._unfinished else chunk
                self._unfinished = part(rows, slice(-1, None))
                yield part(rows, slice(-1)) if len(rows.values) > 1 else None
            else:
                yield chunk

    def _saving_on_failure(self, chunks: Iterator[Chunk | None]) -> Iterator[Chunk | None]:
        """Between chunks the state is whole, so a bad row or a signal costs no earlier rows."""
        try:
            yield from chunks
        except (InputError, KeyboardInterrupt):
            if self._read.rows:
                self._save()
            raise

    def _play(self, chunk: Chunk) -> None:
        for output, columns in zip(self._outputs, self._scorer.play(chunk), strict=True):
            output.write(csv_lines(columns))
        self._scorer.done.rows += len(chunk.values)
        self._is_saved = False

    def _save(self) -> bool:
        """Make the rows so far last, as far as was asked for. Return whether there was any need."""
        done, read, last = self._scorer.done, self._read, self._unfinished
        unfinished = last and ([*last.labels[0]], last.values[0].tolist())
        if not self._scorer.has_state or not (done.rows or last):
            return False
        if self._is_saved and repr(unfinished) == repr(done.unfinished):
            return False
        if self._checkpoint:
            extents = [output.sync() for output in self._outputs]
            (done.output_bytes, done.output_digest), *done.further_outputs = extents
            done.source_rows, done.source_digest = read.rows, read.hex()
            done.source_marks, done.unfinished = read.marks, unfinished
            self._scorer.save(self._checkpoint)
        if self._checkpoint or self._is_live:
            self._publish()
        self._is_saved = True
        return True

    def _publish(self) -> None:
        for output in () if self._is_published else self._outputs:
            if aside := output.publish():
                self._table.notes.append(f"another run's {output.shown.name} is kept as {aside}")
        self._is_published = True
