"""A log's source: opened though it is still being written, and read while its rows are scored."""

import contextlib
import dataclasses
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

from oapca_jax.apps.log.position import part
from oapca_jax.apps.sources import open_source
from oapca_jax.errors import InputError
from oapca_jax.io.archives import read_archive
from oapca_jax.io.files import PathLike
from oapca_jax.io.incoming import POLL_SECONDS, Incoming
from oapca_jax.io.readers.formats import open_table
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import Chunk, Table, chunk_rows, joined

CHUNKS_AHEAD = 4
TRICKLE_SECONDS = 1.0


def table_of(source: Table | PathLike, checkpoint: PathLike | None) -> Table:
    if isinstance(source, Table):
        return source
    path, options = Path(source), options_for(ReadOptions(), checkpoint)
    return _open_log(
        lambda incoming: open_table(path, options, incoming=incoming), path, bool(checkpoint)
    )


def options_for(options: ReadOptions, checkpoint: PathLike | None) -> ReadOptions:
    """A log goes on under the rules for reading that it was begun with."""
    if not (checkpoint and Path(checkpoint).exists()):
        return options
    extra = read_archive(checkpoint, "checkpoint", "monitor")[0].get("extra", {})
    is_legacy = "source_start" in extra or extra.get("is_legacy")
    return dataclasses.replace(options, legacy=True) if is_legacy else options


def open_source_log(
    source: str, options: ReadOptions, checkpoint: Path | None, live_after: int | None = None
) -> Table:
    """A command's SOURCE. With a checkpoint, a pipe that trickles is read row by row."""
    options = options_for(options, checkpoint)

    def opener(incoming: Incoming) -> Table:
        lines = live_after
        if lines is None and checkpoint and incoming.is_pipe and not options.transpose:
            # Rows that waited for a chunk to fill could not be saved. The first line may be names.
            lines = incoming.lines_of_a_trickle(TRICKLE_SECONDS)
            lines = lines and max(lines - options.skip_rows - 1, 1)
        return open_source(source, options, live_after=lines, incoming=incoming)

    return _open_log(opener, source, bool(checkpoint))


def _open_log(opener: Callable[[Incoming], Table], source: str | Path, may_grow: bool) -> Table:
    """If a file `may_grow`, an unreadable last line that has no end is left for the next run."""
    incoming = Incoming(source)

    def without_the_tail(error: InputError) -> tuple[Table, str]:
        if not may_grow or incoming.is_pipe or not incoming.is_cut:
            raise error
        warning = f"the last line seems half written, and is left for the next run ({error})"
        return opener(Incoming(source, keeps_tail=False)), warning

    def forgiving(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        given = 0
        try:
            for chunk in chunks:
                given += len(chunk.values)
                yield chunk
        except InputError as error:
            again, warning = without_the_tail(error)
            for chunk in again.chunks:
                if given < len(chunk.values):
                    yield part(chunk, slice(given, None))
                given = max(given - len(chunk.values), 0)
            table.warnings.append(warning)

    try:
        table = opener(incoming)
    except InputError as error:
        table, warning = without_the_tail(error)
        table.warnings.append(warning)
    else:
        table.chunks = forgiving(table.chunks)
    return table


def is_pipe(table: Table) -> bool:
    return table.incoming is not None and table.incoming.is_pipe


def may_be_unfinished(table: Table) -> bool:
    """Whether the last row could still change. It is known before that row is given."""
    return table.is_open_ended or (table.incoming is not None and table.incoming.is_cut)


@contextlib.contextmanager
def read_ahead(table: Table) -> Iterator[Iterator[Chunk | None]]:
    """All the rows that have come since the last were taken, or None after a moment without any."""
    if table.incoming is None:  # The caller made it, and its chunks may be tied to this thread.
        yield iter(table)
        return
    reader = _Reader(table)
    reader.start()
    try:
        yield reader.take()
    finally:
        reader.stop()


class _Reader(threading.Thread):
    def __init__(self, table: Table) -> None:
        super().__init__(daemon=True)
        self._table, self._changed = table, threading.Condition()
        self._chunks: list[Chunk] = []
        self._rows, self._most_rows = 0, CHUNKS_AHEAD * chunk_rows(len(table.columns))
        self._has_ended = False
        self._error: BaseException | None = None

    def run(self) -> None:
        try:
            for chunk in self._table:
                with self._changed:
                    self._chunks.append(chunk)
                    self._rows += len(chunk.values)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self._rows < self._most_rows or self._has_ended)
                if self._has_ended:
                    return
        except BaseException as error:
            self._error = error
        finally:
            self._end()

    def take(self) -> Iterator[Chunk | None]:
        has_ended = False
        while not has_ended:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or self._has_ended, POLL_SECONDS)
                chunks, has_ended = self._chunks, self._has_ended
                self._chunks, self._rows = [], 0
                self._changed.notify_all()
            yield joined(chunks) if chunks else None
        if self._error:
            raise self._error

    def stop(self) -> None:
        self._end()
        if self._table.incoming is not None:
            self._table.incoming.end()
        self.join(10 * POLL_SECONDS)

    def _end(self) -> None:
        with self._changed:
            self._has_ended = True
            self._changed.notify_all()
