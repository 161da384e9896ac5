"""The steps from a table's lines to its rows."""

import itertools
from collections.abc import Iterator

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.sentinels import warn_of_sentinels
from oapca_jax.io.readers.names import suggests
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.series import quality
from oapca_jax.io.readers.series.ahead import PIPED_LINES, Lookahead
from oapca_jax.io.readers.series.gather import interval_of
from oapca_jax.io.readers.series.rows import (
    LEAST_JUDGED_ROWS,
    Rows,
    moments,
    sharing_instants,
    warning_if_sparse,
)
from oapca_jax.io.readers.series.spool import Batch
from oapca_jax.io.readers.series.tags import Series, telling_apart
from oapca_jax.io.readers.table import Chunk, Table, joined, listed
from oapca_jax.io.readers.times import Clock, clock_of


def arrange(table: Table, options: ReadOptions, *, is_pipe: bool, is_live: bool) -> None:
    """Make the table give its rows in order of time, with a column for each tag."""
    interval = None if options.every is None else interval_of(options.every)
    is_asked = interval is not None or bool(table.long.tags or table.long.wanted)
    if options.legacy and is_asked:
        raise InputError("--legacy cannot go with --every or --tag, which are newer")
    if options.legacy or (first := next(table.chunks, None)) is None:
        warn_of_sentinels(table)
        return
    clock = None
    if is_asked or not options.keep_order:
        clock = clock_of(table.label_names, _labels(first))
    if is_asked and not clock:
        raise InputError(
            f"{table.source}: no column of times was found, which --every and a long table need: "
            "name it with --index, and write times like 2024-05-30 18:00:00"
        )
    stamps = [name for name in table.label_names if suggests("stamp", name)]
    if stamps and not clock and not options.keep_order:
        table.warnings.append(f"{listed(stamps)}: not read as times, so the order was not checked")
    if clock and is_live and (table.long.has_one_value or table.long.tags):
        first = _until_tags_recur(table, first, clock, interval)
    series = _series(table, first, clock, interval) if clock and options.tag != "none" else None
    table.chunks = quality.without_bad(table, itertools.chain([first], table.chunks), first)
    if table.long.has_one_value and len(table.columns) > 1:
        table.columns, table.chunks = table.columns[:1], map(_first_values, table.chunks)
    # A mean would hide a sentinel, and in a long table's one column a steady tag looks like one.
    if interval is not None:
        warn_of_sentinels(table)
    if clock or (table.late and not is_pipe):
        keeps = options.keep_order and series is None
        ahead = Lookahead(table, clock, series, is_pipe=is_pipe, is_live=is_live, keeps_order=keeps)
        table.chunks = _rows(table, ahead, clock, interval)
    if interval is None:
        warn_of_sentinels(table)
    else:
        table.notes.append(f"a row of means for every {options.every}")
        if clock and clock.kind == "count":
            table.notes.append(f"times taken to be in units of {clock.unit:g} s")


def _rows(
    table: Table, ahead: Lookahead, clock: Clock | None, interval: np.timedelta64 | None
) -> Iterator[Chunk]:
    tags, is_complete = None, ahead.has_ended and not ahead.is_pipe
    if ahead.series is not None:
        tags = ahead.series.tags(is_expected=interval is not None, is_complete=is_complete)
    is_gathered = bool(tags) or interval is not None
    batches = ahead.in_order(is_long=bool(tags), is_gathered=is_gathered)
    if is_complete:
        batches = _without_events(table, batches, ahead.has_numbers)
    table.rows = ahead.rows or table.rows
    chunks: Iterator[Chunk] = (batch.rows for batch in batches)
    if clock and is_gathered:
        chunks = Rows(table, ahead, clock, interval, tags).chunks(batches, is_live=ahead.is_live)
    if tags and interval is None:
        chunks = sharing_instants(table, chunks)
    return warning_if_sparse(table, chunks) if clock else chunks


def _labels(chunk: Chunk) -> list[tuple[str, ...]]:
    return list(zip(*chunk.labels, strict=True))


def _until_tags_recur(
    table: Table, first: Chunk, clock: Clock, interval: np.timedelta64 | None
) -> Chunk:
    """Await the end of a live pipe's first whole row. Its first interval may not be whole."""
    chunks, seen = [first], set[np.datetime64]()
    while len(table.label_names) > len(clock.columns) and len(chunks) < PIPED_LINES:
        seen.update(moments(clock.read(_labels(chunks[-1]))[0], interval))
        if len(seen) > 1 + (interval is not None) or (chunk := next(table.chunks, None)) is None:
            break
        chunks.append(chunk)
    return joined(chunks)


def _series(
    table: Table, first: Chunk, clock: Clock, interval: np.timedelta64 | None
) -> Series | None:
    """A table with several values a line is taken for a long one only if the options need that."""
    series = Series(table, first, [*clock.columns, *quality.flag_columns(table, first)])
    if table.long.has_one_value or table.long.tags:
        return series if series.may_have_tags else None
    name, cells = telling_apart(table, first, clock.read(_labels(first))[0]) or ("", ())
    is_a_label = name in [table.label_names[i] for i in series.columns]
    if interval is not None and (series.named or is_a_label):
        return series
    if len(cells) >= max(2 * len({*cells}), LEAST_JUDGED_ROWS):
        table.warnings.append(
            f'there is a row for each time and "{name}", and all are taken as one series: '
            f'for separate columns, pass --tag "{name}"'
        )
    return None


def _first_values(chunk: Chunk) -> Chunk:
    """Some historians have a column for each type of value, and fill one of them in each line."""
    columns = np.isnan(chunk.values).argmin(axis=1, keepdims=True)
    return chunk._replace(values=np.take_along_axis(chunk.values, columns, axis=1))


def _without_events(
    table: Table, batches: Iterator[Batch], has_numbers: np.ndarray
) -> Iterator[Batch]:
    """A column that was empty at first, and has had only words since, is not data."""
    kept = [i for i, name in enumerate(table.columns) if has_numbers[i] or not table.late.get(name)]
    if len(kept) in (0, len(table.columns)):
        return batches
    events = [name for i, name in enumerate(table.columns) if i not in kept]
    table.left_out[f"the columns {listed(events)}"] = 0
    table.columns = [table.columns[i] for i in kept]
    table.levels = table.levels and [table.levels[i] for i in kept]
    return (
        batch._replace(rows=batch.rows._replace(values=batch.rows.values.take(kept, axis=1)))
        for batch in batches
    )
