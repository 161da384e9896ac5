"""When the rows of a table were quoted: their order, and how many make a year."""

import re
from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import dates, numerals
from oapca_jax.io.readers.layout.columns import is_time_column
from oapca_jax.io.readers.names import has_time_word
from oapca_jax.io.readers.table import Chunk, Table
from oapca_jax.io.readers.times import Times, direction, times_of

TRADING_DAYS, CALENDAR_DAYS = 252, 365
# Rows a year, by the least and the most days that are usually between them.
_SPACINGS = {52: (6, 8), 26: (13, 15), 12: (27, 33), 4: (88, 94), 2: (179, 186), 1: (360, 370)}
_DAY = np.timedelta64(1, "D")


class Timeline(NamedTuple):
    keys: np.ndarray
    """Numbers that rise with time. NaN for a row that has no date."""
    column: int
    """The position among the labels of the column that they come from."""
    times: Times | None
    """None where the labels only count, or give only a time of day."""


def timeline_of(table: Table, whole: Chunk) -> Timeline | None:
    """None if no label tells the order. Labels that should, but cannot be read, are refused."""
    found: Timeline | None
    if times := times_of(table.label_names, whole.labels):
        found = Timeline(_as_keys(times.values), times.column, times)
        if any(direction(_known(r)) != direction(_known(times.values)) for r in times.rivals):
            raise _not_understood(table, whole, times.column, 0, "can be read in several orders")
    elif not (found := _counter(table, whole)):
        return None
    for row in np.flatnonzero(np.isnan(found.keys)).tolist():
        if not numerals.is_missing(whole.labels[row][found.column]):
            raise _not_understood(table, whole, found.column, row, "is not a date like the others")
    return found


def oldest_first(table: Table, whole: Chunk, timeline: Timeline) -> np.ndarray:
    """The positions of the rows in order of time. Many downloads are newest first."""
    dated = np.flatnonzero(~np.isnan(timeline.keys))
    steps, rows = np.diff(timeline.keys[dated]), np.arange(len(timeline.keys))
    if not (way := direction(timeline.keys[dated])):
        row = dated[1 + np.argmax(steps * (np.sum(np.sign(steps)) or 1) < 0)]
        raise InputError(
            f'{table.source}, row {whole.places[row]}: "{whole.labels[row][timeline.column]}" is '
            "out of order: sort by date"
        )
    if way < 0:
        table.notes.append("reversed, as the dates descend")
    if len(dated) < len(rows):
        row = whole.places[np.isnan(timeline.keys).argmax()]
        table.warnings.append(f"row {row} has no date, and is taken to lie between its neighbours")
    if not steps.all():
        row = whole.places[dated[1 + np.argmax(steps == 0)]]
        table.warnings.append(f"row {row} repeats the date before it, and counts as a period")
    return rows[::way]


def periods_a_year(source: str, times: Times | None) -> int | None:
    """The rows in a year, if the dates tell."""
    if times is None:
        return None
    found = {_periods(_known(values)) for values in (times.values, *times.rivals)}
    if len(found) > 1:
        raise InputError(
            f"{source}: the dates read as well with the day first as with the month first: "
            "write them like 2024-05-30, or give the rows in a year with --periods"
        )
    return found.pop()


def _periods(times: np.ndarray) -> int | None:
    days, counts = np.unique(times.astype("datetime64[D]"), return_counts=True)
    if len(np.unique(times)) < 2:
        return None
    steps = np.diff(days) / _DAY if len(days) > 1 else np.ones(1)
    # The first day and the last may be partial.
    each_day = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    if (usual := np.median(steps)) > 1 and not (steps.min() == 1 and len(steps) < 4):
        named = (count for count, (least, most) in _SPACINGS.items() if least <= usual <= most)
        return round(each_day * next(named, max(365.25 / steps.mean(), 1)))
    # A market that opens on Sunday evening still closes on Saturday.
    is_always_open = all(np.is_busday(days, weekmask=day).any() for day in ("Sat", "Sun"))
    is_always_open &= steps.mean() < 1.1
    return round(each_day * (CALENDAR_DAYS if is_always_open else TRADING_DAYS))


def _counter(table: Table, whole: Chunk) -> Timeline | None:
    """The order that a clock or a count gives, such as 09:30, 17 or week 17."""
    columns = list(zip(*whole.labels, strict=True))
    for i, (name, cells) in enumerate(zip(table.label_names, columns, strict=True)):
        filled = [cell for cell in cells if not numerals.is_missing(cell)]
        if filled and (has_time_word(name) or is_time_column(filled) or _look_dated(filled)):
            keys = np.array([_count_in(cell) for cell in cells])
            shapes = {re.sub(r"[\d.,:-]+", "", cell) for cell in filled if ":" not in cell}
            if np.isnan(keys).all() or len(shapes) > 1:
                raise _not_understood(table, whole, i, cells.index(filled[0]), "is not understood")
            return Timeline(keys, i, None)
    for name, cells in zip(table.label_names, columns, strict=True):
        values = np.array(numerals.values_of(cells))
        if len(values) == len(cells) and direction(values) < 0:
            raise InputError(
                f'{table.source}: the labels in "{name}" count down, so the rows may be newest '
                'first: name the column "time" if they are, or else remove it'
            )
    return None


def _look_dated(cells: list[str]) -> bool:
    """Whether text has a year and more in it, as dates in any language do."""
    dated = (re.search(r"(?<!\d)(19|20)\d\d(?!\d)", cell) and not cell.isdigit() for cell in cells)
    return all(dated)


def _count_in(cell: str) -> float:
    days, seconds = dates.split(cell)
    if days is None and seconds is not None:
        return seconds
    if number := numerals.number_in(cell):
        return number.value
    digits = re.findall(r"\d+", cell)
    return float(digits[0]) if len(digits) == 1 else np.nan


def _not_understood(table: Table, whole: Chunk, column: int, row: int, fault: str) -> InputError:
    return InputError(
        f'{table.source}, row {whole.places[row]}: the date "{whole.labels[row][column]}" {fault}: '
        "write dates like 2024-05-30, or pass --index none if the rows are oldest first"
    )


def _as_keys(times: np.ndarray) -> np.ndarray:
    return (times - np.datetime64(0, "us")) / np.timedelta64(1, "us")


def _known(times: np.ndarray) -> np.ndarray:
    return times[~np.isnat(times)]
