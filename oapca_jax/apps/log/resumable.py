"""A scorer over a table of any length: scores to a file, and checkpoints that agree with that file.

Scores reach the disk before the checkpoint that counts them. A resumed run cuts the file back to
that count and recomputes the rest, so no row is lost or repeated.
"""

import contextlib
import csv
import dataclasses
import hashlib
import itertools
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

from oapca_jax.errors import InputError
from oapca_jax.io.files import locked, remove_drafts, replacing
from oapca_jax.io.readers.table import Chunk, Table
from oapca_jax.io.writers import csv_bytes

CHECKPOINT_SECONDS = 1.0
READ_BACK_ROWS = 4096


@dataclasses.dataclass
class Position:
    """How far a scorer has come. The strings are SHA-256 digests."""

    columns: str = ""
    rows: int = 0
    source_rows: int = 0
    """The rows taken from the latest source, which `--append` makes fewer than `rows`."""
    source_start: str = ""
    source_digest: str = ""
    output_first: int = 0
    """The rows that came before the scores file was begun."""
    output_bytes: int = 0
    output_digest: str = ""


class Scorer(Protocol):
    @property
    def done(self) -> Position:
        """What a checkpoint holds beside the state. `Log` keeps the fields of `Position`."""

    def header(self) -> list[str]: ...

    def resume(self, checkpoint: Path) -> None:
        """Take up the state and `done` from a file, or refuse it."""

    def play(self, chunk: Chunk) -> Iterable[Sequence[Any]]:
        """Deal with the rows after `done.rows`, and return the lines for the scores file."""

    def finish(self) -> None:
        """Refuse a table that came to nothing."""

    def save(self, checkpoint: Path) -> None: ...


class Log(NamedTuple):
    scores: Path
    checkpoint: Path | None = None
    append: bool = False
    is_live: bool = False
    """Each line is in the scores file as soon as it is known."""
    seconds: float = CHECKPOINT_SECONDS

    def keep(self, scorer: Scorer, table: Table, on_rows: Callable[[int], object]) -> None:
        """Run a scorer from where the checkpoint left it to the end of the table."""
        if self.append and self.checkpoint is None:
            raise InputError("--append needs the --checkpoint to continue from")
        with exclusive(self.scores, self.checkpoint):
            read, written = hashlib.sha256(), hashlib.sha256()
            chunks, done = self._new_chunks(scorer, table, read), scorer.done
            with self._open_scores(done, written) as file:

                def write(rows: Iterable[Sequence[Any]]) -> None:
                    file.write(text := csv_bytes(rows))
                    file.flush()
                    written.update(text)

                def save() -> None:
                    if self.checkpoint:
                        os.fsync(file.fileno())
                        done.output_bytes, done.output_digest = file.tell(), written.hexdigest()
                        done.source_digest = read.hexdigest()
                        scorer.save(self.checkpoint)

                if not done.output_bytes:
                    write([scorer.header()])
                on_rows(done.source_rows)
                due = time.monotonic()
                for chunk in chunks:
                    write(scorer.play(chunk))
                    done.rows += len(chunk.values)
                    done.source_rows += len(chunk.values)
                    _digest(read, chunk)
                    on_rows(len(chunk.values))
                    if time.monotonic() >= due:
                        save()
                        due = time.monotonic() + self.seconds
                scorer.finish()
                save()

    def _new_chunks(self, scorer: Scorer, table: Table, read: Any) -> Iterator[Chunk]:
        """Resume the scorer if there is a checkpoint, and pass over the rows that it has had."""
        chunks, checkpoint = iter(table), self.checkpoint
        first = next(chunks)
        chunks = itertools.chain([first], chunks)
        columns = hashlib.sha256(csv_bytes([table.label_names, table.columns])).hexdigest()
        start = _digest(hashlib.sha256(), part(first, slice(1))).hexdigest()
        other = f"{checkpoint} was made from other"
        if checkpoint and checkpoint.exists():
            scorer.resume(checkpoint)
            if scorer.done.columns != columns:
                raise InputError(f"{other} columns than those of {table.source}")
            if scorer.done.source_start != start:
                if not self.append:
                    raise InputError(
                        f"{other} rows than {table.source}: "
                        "pass --append if these follow them, or use another --checkpoint"
                    )
                scorer.done.source_rows = 0
        done = scorer.done
        done.columns, done.source_start = columns, start
        for path in filter(None, (self.scores, checkpoint)):
            remove_drafts(path)
        if not self.scores.exists():
            done.output_first, done.output_bytes = done.rows, 0
        if done.output_first:
            table.notes.append(f"{self.scores} begins after row {done.output_first:,}")
        if not done.source_rows:
            return chunks
        return _after_resumed_rows(chunks, done, read, f"{other} rows than {table.source}")

    @contextlib.contextmanager
    def _open_scores(self, done: Position, written: Any) -> Iterator[IO[bytes]]:
        path = self.scores
        if self.checkpoint is None and not self.is_live:
            with replacing(path) as file:
                yield file
            return
        if done.output_bytes:
            with path.open("rb") as file:
                while block := file.read(min(done.output_bytes - file.tell(), 2**20)):
                    written.update(block)
        if done.output_bytes and written.hexdigest() != done.output_digest:
            raise InputError(
                f"{path} does not hold the scores that {self.checkpoint} counts: "
                "give the --out of the earlier run, or an empty one"
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(path), path.open("r+b" if done.output_bytes else "wb") as file:
            file.truncate(file.seek(done.output_bytes))
            yield file


def exclusive(scores: Path, checkpoint: Path | None) -> contextlib.AbstractContextManager[None]:
    """Refuse to run beside another writer. Without a checkpoint, the scores appear all at once."""
    return locked(checkpoint, checkpoint and scores)


def read_back(scores: Path) -> Iterator[list[tuple[str, ...]]]:
    """The columns of a scores file, some thousands of rows at a time."""
    with scores.open(encoding="utf-8", newline="") as file:
        lines = itertools.islice(csv.reader(file), 1, None)
        while block := list(itertools.islice(lines, READ_BACK_ROWS)):
            yield list(zip(*block, strict=True))


def part(chunk: Chunk, rows: slice) -> Chunk:
    return Chunk(chunk.values[rows], chunk.labels[rows], chunk.places[rows])


def _after_resumed_rows(
    chunks: Iterator[Chunk], done: Position, read: Any, complaint: str
) -> Iterator[Chunk]:
    """Pass over the rows already dealt with, and check that they are still the same."""
    left = done.source_rows
    for chunk in chunks:
        _digest(read, part(chunk, slice(left)))
        if left <= len(chunk.values):
            if read.hexdigest() != done.source_digest:
                break
            return itertools.chain(
                [part(chunk, slice(left, None))] * (left < len(chunk.values)), chunks
            )
        left -= len(chunk.values)
    raise InputError(f"{complaint}: its first {done.source_rows:,} rows must be as they were")


def _digest(digest: Any, chunk: Chunk) -> Any:
    for label, values in zip(chunk.labels, chunk.values, strict=True):
        digest.update(ascii(label).encode() + values.tobytes())
    return digest
