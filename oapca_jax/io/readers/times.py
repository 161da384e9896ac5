"""A table's labels as times."""

import functools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from oapca_jax.io.readers.cells import dates, numerals, stamps
from oapca_jax.io.readers.cells.stamps import SECOND, Cells, Form
from oapca_jax.io.readers.names import has_time_word, part_of_time, seconds_in_unit

_PROBED_ROWS = 20
# One reading of the dates is preferred if its longest step is this many times more ordinary.
_MORE_REGULAR = 3
_DAY = np.timedelta64(1, "D")

Seconds = Callable[[Cells], np.ndarray]


class Times(NamedTuple):
    values: np.ndarray
    """datetime64[us], in UTC where a zone is given. NaT where a label is blank or not a time."""
    column: int
    """The position among the labels of the column that holds the date."""
    rivals: tuple[np.ndarray, ...] = ()
    """Other readings that fit as well, as when no day is above 12."""


class Clock(NamedTuple):
    """How labels become times: a date, and the seconds that other columns add to it."""

    kind: Literal["date", "time of day", "count"]
    form: Form | None
    dated: tuple[int, ...]
    """The column of the date, or those of its year, month and day."""
    added: dict[int, Seconds]

    @property
    def columns(self) -> list[int]:
        return [*self.dated, *self.added]

    @property
    def unit(self) -> float:
        """The seconds that 1 stands for in a count."""
        return float(self.added[self.columns[0]](["1"])[0])

    def read(self, columns: Sequence[Cells] | Mapping[int, Cells]) -> np.ndarray:
        """A time for each order of the date's parts and each row. With no date, 1970 stands in."""
        times = np.full((1, 1), stamps.EPOCH)
        if self.form:
            times = self.form.read(_joined([columns[i] for i in self.dated]))
        if self.added:
            seconds = np.sum([add(columns[i]) for i, add in self.added.items()], axis=0)
            times = stamps.after(times, SECOND * seconds)
        return times


def times_of(names: Sequence[str], labels: Sequence[tuple[str, ...]]) -> Times | None:
    """The times of the rows, from `table.label_names` and their labels, or None if there are none.

    They come from the column with the most dates, with the time of day from a column beside it,
    or from columns named year, month and day. A counter or a clock alone is not a time.

    >>> print(times_of(["site", "Datum"], [("a", "30.04.2024"), ("a", "02.05.2024")]).values[1])
    2024-05-02T00:00:00.000000
    """
    columns = list(zip(*labels, strict=True))
    clock = clock_of(names, columns)
    if not clock or clock.kind != "date" or np.isnat(readings := clock.read(columns)).all():
        return None
    best, *rivals = most_likely(readings)
    return Times(readings[best], clock.dated[0], tuple(readings[rivals]))


def clock_of(names: Sequence[str], columns: Sequence[Cells]) -> Clock | None:
    """The best clock that these columns of labels hold: a date, a time of day, or a count."""
    if not columns:
        return None
    parts = {part: i for i, name in reversed([*enumerate(names)]) if (part := part_of_time(name))}
    of_day = _time_of_day(names, columns, parts)
    # The day of an export, which stands in every row, is not the time of a row.
    clocks = sorted(
        _dates(names, columns, parts, of_day),
        key=lambda clock: -len({*zip(*(columns[i] for i in clock.columns), strict=True)}),
    )
    if clocks:
        return clocks[0]
    if "doy" in parts:
        return Clock("count", None, (), {parts["doy"]: _in_units(86400), **of_day})
    if of_day and any(numerals.is_text(columns[i][0]) or "hhmm" in parts for i in of_day):
        return Clock("time of day", None, (), of_day)
    for i, name in enumerate(names):
        if (unit := seconds_in_unit(name)) and np.isfinite(stamps.numbers_in(columns[i])).any():
            return Clock("count", None, (), {i: _in_units(unit)})
    return None


def are_dates(cells: Cells, name: str, *, is_expected: bool = False) -> bool:
    """Whether numbers are all dates, such as 20240530 or Unix time."""
    form = stamps.form_of(cells, name, is_expected=is_expected)
    return form is not None and not np.isnat(form.read(cells)).any(axis=1).all()


def direction(values: np.ndarray) -> int:
    """1 if the values never fall, -1 if they fall and never rise, and otherwise 0."""
    return 1 if np.all(values[1:] >= values[:-1]) else -int(np.all(values[1:] <= values[:-1]))


def most_likely(readings: np.ndarray) -> list[int]:
    """Prefer the readings that explain most labels, then those in order, then regular ones."""
    if len(readings) == 1:
        return [0]
    known = [times[~np.isnat(times)] for times in readings]
    ranks = [(len(times), bool(direction(times))) for times in known]
    steps = {i: np.diff(np.unique(known[i])) for i, rank in enumerate(ranks) if rank == max(ranks)}
    uneven = {i: one.max() / np.median(one) if len(one) else 1.0 for i, one in steps.items()}
    kept = {
        readings[i].tobytes(): i
        for i in uneven
        if uneven[i] <= _MORE_REGULAR * min(uneven.values())
    }
    finest, *coarser = sorted(kept.values(), key=lambda i: np.ptp(known[i]))
    # Days skip weekends, but a series of months or years has no holes.
    return [finest, *(i for i in coarser if uneven[i] < 1.5)]


def _dates(
    names: Sequence[str],
    columns: Sequence[Cells],
    parts: dict[str, int],
    of_day: dict[int, Seconds],
) -> Iterator[Clock]:
    """A column that is named for a time says most, and a year alone says least."""
    places = [i for i in range(len(columns)) if i not in of_day]
    for i in sorted(places, key=lambda i: not has_time_word(names[i])):
        probe = _probe(columns[i])
        if i == parts.get("year") and (clock := _calendar(columns, parts, of_day)):
            yield clock
        elif stamps.form_of(probe, names[i]) and (form := stamps.form_of(columns[i], names[i])):
            times = form.read(columns[i])[0]
            past_midnight = (times - times.astype("datetime64[D]")) / _DAY > 0
            added = {} if past_midnight.any() or "d" not in form.orders[0] else of_day
            fraction = {parts["milli"]: _in_units(1e-3)} if "milli" in parts else {}
            yield Clock("date", form, (i,), added | fraction)


def _calendar(
    columns: Sequence[Cells], parts: dict[str, int], of_day: dict[int, Seconds]
) -> Clock | None:
    """A date from a year and a month, perhaps with a day, or from a year and its day's number."""
    number = parts.get("doy")
    if number is None and "day" in parts:
        is_of_year = "hhmm" in parts or np.any(stamps.numbers_in(columns[parts["day"]]) > 31)
        number = parts["day"] if is_of_year else None
    if "month" in parts and ("day" in parts or number is None):
        dated = tuple(parts[part] for part in ("year", "month", "day") if part in parts)
        added = of_day if "day" in parts else {}
    elif number is not None:
        dated = (parts["year"],)
        # A fraction of a day says again what a time of day does.
        whole = np.floor if of_day else np.asarray
        added = {number: lambda cells: 86400 * (whole(stamps.numbers_in(cells)) - 1), **of_day}
    else:
        return None
    form = stamps.form_of(_joined([columns[i] for i in dated]), "year")
    if not form or not (ways := [i for i, order in enumerate(form.orders) if order[0] == "y"]):
        return None
    return Clock("date", Form(("ymd",), lambda cells: form.read(cells)[ways[:1]]), dated, added)


def _time_of_day(
    names: Sequence[str], columns: Sequence[Cells], parts: dict[str, int]
) -> dict[int, Seconds]:
    dated = {i for i, cells in enumerate(columns) if stamps.form_of(_probe(cells), names[i])}
    dated |= {parts["doy"]} if "doy" in parts else set()
    for i, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if read := _clock_face(name, cells, is_beside_a_date=bool(dated - {i})):
            return {i: read}
    found = {}
    for part, (unit, most) in {"hour": (3600, 24), "minute": (60, 59), "second": (1, 60)}.items():
        if part not in parts or not np.fmax.reduce(stamps.numbers_in(columns[parts[part]])) <= most:
            break
        found[parts[part]] = _in_units(unit)
    return found


def _clock_face(name: str, cells: Cells, *, is_beside_a_date: bool) -> Seconds | None:
    """How a column writes the time of day: 18:00, 18.00.00, or under a name for it, 1800."""
    part, probe = part_of_time(name), [cell for cell in _probe(cells) if cell]
    if 2 * len(probe) <= len(_probe(cells)):
        return None
    is_named = part == "hhmm" or (part in ("time", "hour") and is_beside_a_date)
    if all(map(dates.DOTTED_CLOCK.fullmatch, probe)):
        could_be_dates = all(cell.count(".") < 2 or dates.split(cell)[0] for cell in probe)
        if (is_named and (part != "hour" or len(probe[0]) > 5)) or not could_be_dates:
            return lambda later: stamps.times_of_day([c.replace(".", ":", 2) for c in later])
    # A zone may put a time of day in the next day, and a duration goes further.
    if np.all(stamps.times_of_day(probe) < (1.5 * 86400 if is_beside_a_date else np.inf)):
        starts = stamps.starts_of(cells)
        return lambda later: stamps.times_of_day(starts(later))
    if is_named and all(re.fullmatch(r"\d{1,6}", cell) for cell in probe):
        numbers = stamps.numbers_in(cells)
        has_seconds = max(map(len, probe)) > 4 or name.lower().endswith("ss")
        read = functools.partial(_packed, scale=1 if has_seconds else 100)
        if part == "hhmm" or (np.nanmax(numbers) >= 100 and np.isfinite(read(cells)).all()):
            return read
    return None


def _packed(cells: Cells, scale: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        hours, rest = np.divmod(stamps.numbers_in(cells) * scale, 10_000)
        minutes, seconds = np.divmod(rest, 100)
    fits = (hours <= 24) & (minutes < 60) & (seconds < 60)
    return np.where(fits, 3600 * hours + 60 * minutes + seconds, np.nan)


def _in_units(seconds: float) -> Seconds:
    return lambda cells: seconds * stamps.numbers_in(cells)


def _joined(columns: Sequence[Cells]) -> Cells:
    return columns[0] if len(columns) == 1 else [*map("-".join, zip(*columns, strict=True))]


def _probe(cells: Cells) -> Cells:
    return cells[:: max(len(cells) // _PROBED_ROWS, 1)]
