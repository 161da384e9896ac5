"""What a column is: readings, or labels for the rows. Text, sheets and Parquet share the rules."""

import collections
import re
from collections.abc import Collection, Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers import times
from oapca_jax.io.readers.cells import dates, numerals
from oapca_jax.io.readers.names import has_time_word, is_label_name, part_of_time, suggests
from oapca_jax.io.readers.options import ReadOptions
from oapca_jax.io.readers.table import listed, require_width

# Over fewer rows, readings run one way by chance too often.
LEAST_INDEX_ROWS, LEAST_SUSPECT_ROWS = 5, 20
DATE_DIGITS = 8
MOST = 0.75
# Stands for the name that pandas and R leave blank above their labels.
CORNER = "#"

# For each part of a time: the parts of which one must stand beside it, and a bound on its values.
_PARTS = {
    "year": ("month doy day", 2200),
    "month": ("year day", 13),
    "day": ("month year", 367),
    "doy": ("", 367),
    "hhmm": ("", 240_001),
    "hour": ("day doy date", 25),
    "minute": ("hour", 60),
    "second": ("minute", 61),
    "milli": ("date second", 1000),
}
_GROUPED = re.compile(r"\d{1,3}([.,]\d{3})*")

Cells = Sequence[str]


def is_time_column(cells: Cells) -> bool:
    """Whether most cells are dates or times of day, written as text."""
    if numerals.are_plain(cells):
        return False
    filled = [cell for cell in cells if not numerals.is_missing(cell)]
    words = [cell for cell in filled if not (n := numerals.number_in(cell)) or n.is_measure]
    return 2 * len(words) > len(filled) and 2 * sum(map(dates.is_time, words)) > len(filled)


def is_text_column(cells: Cells, *, is_first: bool) -> bool:
    """A column with stray text among its numbers is not text: it is an error, at that cell."""
    if numerals.are_plain(cells):
        return False
    if is_time_column(cells):
        return True
    words = [cell for cell in cells if numerals.is_text(cell)]
    if all(map(numerals.is_damaged, words)):
        return False
    numbers = [number for cell in cells if (number := numerals.number_in(cell))]
    if is_first or all(number.is_measure for number in numbers):
        return len(words) > len(numbers)
    return False


def numeric_labels(
    names: Sequence[str], columns: Sequence[Cells], text: Collection[int], doubts: dict[int, str]
) -> list[int]:
    """The columns of numbers that count or time the rows. `doubts` gets those that might.

    A name is "" where the file gives none.
    """
    numeric = [i for i, cells in enumerate(columns) if i not in text and any(cells)]
    has_times = any(is_time_column(columns[i]) for i in text)
    # With no value yet, only the name can tell a label from a sensor that starts late.
    found = [
        i for i, name in enumerate(names) if name and not any(columns[i]) and is_label_name(name)
    ]
    for i in numeric:
        name, is_lead = names[i], i == numeric[0]
        is_named = bool(name) and is_label_name(name)
        may_be_date = len(columns[i][0]) == DATE_DIGITS and columns[i][0].isdigit()
        if not (is_lead or is_named or may_be_date or has_time_word(name)):
            continue
        values = np.array(numerals.values_of(columns[i]))
        values = values[np.isfinite(values)]
        if is_named and _bears_out(name, columns[i], values, has_times):
            found.append(i)
        elif len(values) < LEAST_INDEX_ROWS or not times.direction(values):
            if is_named and "time" in name.lower():
                doubts[i] = (
                    "is in no order, so it is read as data: pass --index if it labels the rows"
                )
        elif _are_dates(name, columns[i], values, is_lead and not has_times):
            found.append(i)
        elif not np.diff(values).all():
            found += [i] * (is_lead and has_time_word(name) and _is_even(np.unique(values)))
        elif has_time_word(name) and ((is_lead and not has_times) or _is_even(values)):
            found.append(i)
        elif is_lead and not has_times:
            # A table of nothing but ramps has no clock, unless its first column counts the rows.
            others = (np.array(numerals.values_of(columns[j])) for j in numeric[1:])
            counts = not i and {*np.diff(values)} == {1}
            is_clear = len(values) >= 2 * LEAST_INDEX_ROWS or np.allclose(np.diff(values, 2), 0)
            if counts or (is_clear and _is_even(values) and not all(map(_is_even, others))):
                found.append(i)
            elif len(values) >= LEAST_SUSPECT_ROWS:
                doubts[i] = "runs one way, as a clock would: pass --index if it labels the rows"
    return found


def counters(
    names: Sequence[str], columns: Sequence[Cells], text: Collection[int], index: Collection[int]
) -> list[int]:
    """The columns of numbers that count records or batches, or hold a part of the time."""
    parts = [
        part_of_time(name) if i not in text else "date" * is_time_column(columns[i])
        for i, name in enumerate(names)
    ]
    numeric = [i for i in range(len(names)) if i not in text and i not in index]
    found = [
        i
        for i in numeric
        if (parts[i] in _PARTS and _is_part_of_time(parts, i, columns[i]))
        or (suggests("stamp", names[i]) and times.are_dates(columns[i], names[i], is_expected=True))
        or _is_named_counter(names[i], columns[i])
    ]
    ramps = [i for i in numeric if (text or index) and i not in found and _is_ramp(columns[i])]
    # A table of nothing but ramps has no counter.
    return found + ramps * (2 * len(ramps) < len(numeric) - len(found))


def _is_part_of_time(parts: Sequence[str | None], i: int, cells: Cells) -> bool:
    beside, bound = _PARTS[parts[i] or ""]
    values = np.array(numerals.values_of(cells))
    is_placed = not beside or {*beside.split()} & {*parts[max(i - 1, 0) : i + 2]}
    # Hours may come in halves and quarters, but a ticker named HR is priced in cents.
    pieces = values * (12 if parts[i] == "hour" else 1)
    is_whole = parts[i] in ("doy", "second", "hhmm") or np.all(abs(pieces - pieces.round()) < 0.01)
    return bool(
        is_placed and is_whole and len(values) and 0 <= values.min() <= values.max() < bound
    )


def _is_named_counter(name: str, cells: Cells) -> bool:
    if not suggests("counter|tally", name) or not (values := numerals.values_of(cells)):
        return False
    is_sure = suggests("counter", name) or suggests("tag", name) or len(values) < 2
    is_whole = all(map(float.is_integer, values)) or all(map(_GROUPED.fullmatch, cells))
    return is_whole and (is_sure or _one_way(np.diff(values)) >= MOST)


def _is_ramp(cells: Cells) -> bool:
    """Whether the cells are whole numbers that follow one another, in whatever order."""
    if len(cells) < 2 * LEAST_INDEX_ROWS or not all(map(str.isdecimal, cells)):
        return False
    return bool(np.mean(np.diff(np.sort(np.array(cells, float))) == 1) > 0.95)


def _one_way(steps: np.ndarray) -> float:
    return float(max(np.mean(steps >= 0), np.mean(steps <= 0)))


def _bears_out(name: str, cells: Cells, values: np.ndarray, has_times: bool) -> bool:
    """Whether a column that is named like a label also behaves like one."""
    is_time, is_whole = "time" in name.lower(), bool(np.all(values % 1 == 0))
    if (is_whole and not is_time) or len(values) < 2 or times.are_dates(cells, name):
        return True
    steps = np.diff(values)
    if has_times and not is_time and name != CORNER:
        return _is_even(values)
    # A clock may start again, at midnight or with each trial.
    is_steady = np.median(steps) != 0 and np.mean(np.isclose(steps, np.median(steps))) > 0.5
    return bool(_one_way(steps) >= (MOST if is_whole else 0.9) or is_steady)


def _are_dates(name: str, cells: Cells, values: np.ndarray, is_lead: bool) -> bool:
    """Whether numbers that run one way are dates, or so long that they can only be stamps."""
    if values[0] == values[-1]:
        return False
    is_long = all(cell.isdecimal() and len(cell) >= DATE_DIGITS for cell in cells)
    if is_lead and is_long and np.diff(values).all():
        return True
    return (is_lead or is_long or has_time_word(name)) and times.are_dates(cells, name)


def _is_even(values: np.ndarray) -> bool:
    """Whether the values move in equal steps, but for rounding and a few that were dropped."""
    if len(values) < LEAST_INDEX_ROWS or not (step := np.median(steps := np.diff(values))):
        return False
    is_equal = np.isclose(steps, step, rtol=1e-6, atol=0)
    on_line = abs(values - np.linspace(values[0], values[-1], len(values))) < 0.05 * abs(step)
    return bool(on_line.all() or (is_equal.mean() >= MOST and np.all(steps / step > 0.5)))


def choose_columns(
    source: str,
    names: Sequence[str],
    options: ReadOptions,
    left_out: collections.Counter[str],
    *,
    text: Collection[int] = (),
    index: Collection[int] = (),
) -> tuple[list[int], list[int]]:
    """Return the positions of the data columns and of the label columns.

    By default the labels are the `text` columns and the numeric `index` ones.
    """
    asked = None if options.columns is None else positions_of(source, names, options.columns)
    if options.index is None:
        labels = sorted({*text, *index} - {*(asked or ())})
    else:
        labels = [] if options.index == "none" else positions_of(source, names, options.index)
    others = {*labels, *text}
    data = asked or [i for i in range(len(names)) if i not in others]
    if not data:
        raise InputError(
            f"{source} has no column of numbers: check --delimiter, --decimal and --skip-rows"
        )
    require_width(source, len(data), remedy="choose fewer with --columns")
    if unused := sorted({*range(len(names))} - {*data, *labels}):
        left_out[f"the columns {listed([names[i] for i in unused])}"] = 0
    return data, labels


def positions_of(source: str, names: Sequence[str], wanted: str) -> list[int]:
    positions: list[int] = []
    for part in [wanted] if wanted in names else [part.strip() for part in wanted.split(",")]:
        span = re.fullmatch(r"(\d+)(?:-(\d+))?", part)
        if names.count(part) > 1:
            raise InputError(f'{source} has several columns named "{part}": give a number instead')
        if part in names:
            positions.append(names.index(part))
        elif span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            positions += range(int(span[1]) - 1, int(span[2] or span[1]))
        else:
            raise InputError(f'{source} has no column "{part}": it has {listed(names)}')
    return list(dict.fromkeys(positions))
