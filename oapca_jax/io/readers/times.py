"""A table's labels as times."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.io.readers.cells import dates, numerals
from oapca_jax.io.readers.names import has_time_word

TIME = "datetime64[us]"
_NOT_A_TIME = np.datetime64("NaT", "us")
_PROBED_ROWS = 20
# Unix time from 1973 to 2096, and a spreadsheet's days from 1927 to 2091.
_UNIX_SECONDS, _SERIAL_DAYS, _SERIAL_START = (1e8, 4e9), (1e4, 7e4), np.datetime64("1899-12-30")
_COMPACT = re.compile(r"(1[89]\d\d|20\d\d)(\d\d)?(\d\d)?(?:(\d\d)(\d\d)(\d\d)?)?(?:\.0+)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
# One reading of the dates is preferred if its longest step is this many times more ordinary.
_MORE_REGULAR = 3


class Times(NamedTuple):
    values: np.ndarray
    """datetime64[us], in UTC where a zone is given. NaT where a label is blank or not a time."""
    column: int
    """The position among the labels of the column that holds the date."""
    rivals: tuple[np.ndarray, ...] = ()
    """Other readings that fit as well, as when no day is above 12."""


def times_of(names: Sequence[str], labels: Sequence[tuple[str, ...]]) -> Times | None:
    """The times of the rows, from `table.label_names` and their labels, or None if there are none.

    They come from the column with the most dates, with the time of day from a column beside it,
    or from columns named year, month and day. A counter or a clock alone is not a time.

    >>> print(times_of(["site", "Datum"], [("a", "30.04.2024"), ("a", "02.05.2024")]).values[1])
    2024-05-02T00:00:00.000000
    """
    dated = [one for one in _candidates(names, labels) if _readings(_probe(one[1]), one[2])]
    # The day of an export, which stands in every row, is not the time of a row.
    for position, texts, name in sorted(dated, key=lambda one: -len({*one[1]})):
        if readings := _readings(texts, name):
            best, *rivals = _most_likely(readings)
            return Times(best, position, tuple(rivals))
    return None


def are_dates(cells: Sequence[str], name: str) -> bool:
    """Whether numbers are all dates, such as 20240530 or Unix time."""
    return any(not np.isnat(times).any() for times in _readings(cells, name))


def direction(values: np.ndarray) -> int:
    """1 if the values never fall, -1 if they fall and never rise, and otherwise 0."""
    return 1 if np.all(values[1:] >= values[:-1]) else -int(np.all(values[1:] <= values[:-1]))


def _candidates(
    names: Sequence[str], labels: Sequence[tuple[str, ...]]
) -> Iterator[tuple[int, Sequence[str], str]]:
    columns = list(zip(*labels, strict=True))
    lowered = [name.lower() for name in names]
    clock = next((cells for cells in columns if _is_clock(cells)), None)
    dated = [(i, cells, names[i]) for i, cells in enumerate(columns) if cells is not clock]
    # A year alone says least, and a column that is named for a time says most.
    dated.sort(key=lambda one: (lowered[one[0]] == "year", not has_time_word(one[2])))
    if columns and {"year", "month"} <= {*lowered}:
        parts = [columns[lowered.index(p)] for p in ("year", "month", "day") if p in lowered]
        joined = tuple(map("-".join, zip(*parts, strict=True)))
        dated.insert(-1, (lowered.index("year"), joined, "date"))
    if columns and clock is None and "hour" in lowered:
        minutes = columns[lowered.index("minute")] if "minute" in lowered else ["0"] * len(labels)
        hours = columns[lowered.index("hour")]
        clock = tuple(f"{h}:{m:0>2}" for h, m in zip(hours, minutes, strict=True))
    for position, cells, name in dated:
        if clock and not any(":" in cell for cell in _probe(cells)):
            yield position, [a and f"{a} {b}" for a, b in zip(cells, clock, strict=True)], name
        yield position, cells, name


def _probe(cells: Sequence[str]) -> Sequence[str]:
    return cells[:: max(len(cells) // _PROBED_ROWS, 1)]


def _is_clock(cells: Sequence[str]) -> bool:
    parts = [dates.split(cell) for cell in _probe(cells) if cell]
    return bool(parts) and all(days is None and seconds is not None for days, seconds in parts)


def _readings(texts: Sequence[str], name: str) -> list[np.ndarray]:
    """Each way to read the texts that makes times of most of them."""
    filled = [text for text in texts if not numerals.is_missing(text)]
    if all(map(_ISO.fullmatch, texts)):
        try:
            return [np.array(texts, TIME)]
        except ValueError:
            pass  # A day that does not exist is found below, and becomes NaT.
    is_numeric = 2 * sum(bool(re.fullmatch(r"\d+(\.\d+)?", text)) for text in filled) > len(filled)
    readings = _of_numbers(texts, name) if is_numeric else _of_words(texts)
    return [times for times in readings if 2 * np.sum(~np.isnat(times)) > len(filled)]


def _of_words(texts: Sequence[str]) -> list[np.ndarray]:
    parts = [dates.split(text) for text in texts]
    offsets = np.array([round(1e6 * (seconds or 0)) for _, seconds in parts], "timedelta64[us]")
    orders = dict.fromkeys(order for days, _ in parts for order in days or ())
    return [np.array([(d or {}).get(order) for d, _ in parts], TIME) + offsets for order in orders]


def _of_numbers(texts: Sequence[str], name: str) -> list[np.ndarray]:
    def spelled(text: str) -> str:
        if not (found := _COMPACT.fullmatch(text)) or (found[4] and not found[3]):
            return ""
        year, month, day, hour, minute, second = found.groups()
        return f"{year}-{month or 1}-{day or 1} {hour or 0}:{minute or '00'}:{second or '00'}"

    is_named = has_time_word(name)
    numbers = np.array([(numerals.parse(text, ".") or [np.nan])[0] for text in texts])
    known = numbers[np.isfinite(numbers)]
    is_date = bool(re.search("dat[eu]|fecha|日", name, re.IGNORECASE))
    # Without a name, four digits are as likely to count rows as years.
    if known.min() > 9999 or is_date or re.search("year|jahr|annee|年", name, re.IGNORECASE):
        for times in _of_words([spelled(text) for text in texts]):
            if np.sum(~np.isnat(times)) > 0.9 * len(known):
                return [times]
    # Unnamed, numbers are days only if they skip some, as weekends and months do.
    skips = np.all(known % 1 == 0) and len({*np.diff(known)}) > 1 and direction(known)
    is_serial = _SERIAL_DAYS[0] < known.min() <= known.max() < _SERIAL_DAYS[1]
    if is_serial and (is_date or (skips and not is_named)):
        return [_after(_SERIAL_START, np.round(numbers * 86400) * 1e6)]
    for unit in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] < known.min() / unit <= known.max() / unit < _UNIX_SECONDS[1]:
            is_time = is_named or direction(known)
            return [_after(np.datetime64("1970"), numbers * (1e6 / unit))] if is_time else []
    return []


def _after(start: np.datetime64, microseconds: np.ndarray) -> np.ndarray:
    is_known = np.isfinite(microseconds)
    steps = np.round(np.where(is_known, microseconds, 0)).astype("timedelta64[us]")
    return np.where(is_known, start + steps, _NOT_A_TIME)


def _most_likely(readings: list[np.ndarray]) -> list[np.ndarray]:
    """Prefer the readings that explain most labels, then those in order, then regular ones."""

    def merits(times: np.ndarray) -> tuple[tuple[int, bool], float]:
        known = times[~np.isnat(times)]
        steps = np.diff(np.unique(known)).astype(float)
        unevenness = steps.max() / np.median(steps) if len(steps) else 1.0
        return (len(known), bool(direction(known))), unevenness

    rated = [(*merits(times), times) for times in readings]
    best = max(rank for rank, _, _ in rated)
    least = min(uneven for rank, uneven, _ in rated if rank == best)
    kept = {
        times.tobytes(): times
        for rank, uneven, times in rated
        if rank == best and uneven <= _MORE_REGULAR * least
    }
    finest, *coarser = sorted(kept.values(), key=lambda times: np.ptp(times[~np.isnat(times)]))
    # Days skip weekends, but a series of months or years has no holes.
    return [finest, *(times for times in coarser if merits(times)[1] < 1.5)]
