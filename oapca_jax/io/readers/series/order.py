"""Whether times run forwards, and the order of the rows that makes them."""

from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells.stamps import TIME
from oapca_jax.io.readers.table import Table, counted
from oapca_jax.io.readers.times import Clock, most_likely

HOUR, DAY = np.timedelta64(1, "h"), np.timedelta64(24, "h")
NO_TIME = np.timedelta64(0, "s")
# A clock that leaps back this far, this seldom, has been reset or has a year of two digits.
LEAP, MOST_LEAPS = 20 * 365 * DAY, 3
# Times come again if each stands in this many separate places, on average.
RECURRING = 1.5
LEAST_FALLS = 3
_CHANGES_OF_CLOCK = (3, 4, 9, 10, 11)
AS_THEY_STAND = "--keep-order takes the rows as they stand"


class Course:
    """What the times have done so far, under each way to read them."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        ways = len(clock.form.orders) if clock.form else 1
        self._unread, self._backs, self._forths = np.zeros((3, ways), int)
        self._last, self._earliest, self._latest = np.full((3, ways), "NaT", TIME)
        self._late_rows = np.zeros(ways, int)
        self.way = 0
        """The way that reads most times, with least disorder, and nearest together."""

    def see(self, times: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Take note of some rows' times, and return them with any midnight counted as a new day."""
        known = filled(np.column_stack([self._last, times]))
        steps = np.diff(known)
        if self.clock.kind == "time of day":
            days = np.where(abs(steps) > DAY / 2, np.round(-steps / DAY), 0).cumsum(axis=1)
            times, known[:, 1:] = times + days * DAY, known[:, 1:] + days * DAY
            steps = np.diff(known)
        is_back = is_step_back(known[:, :-1], known[:, 1:])
        is_first = (self._backs == 0) & is_back.any(axis=1)
        self._late_rows[is_first] = places[is_back.argmax(axis=1)][is_first]
        self._unread += np.isnat(times).sum(axis=1)
        self._backs += is_back.sum(axis=1)
        self._forths += (steps > NO_TIME).sum(axis=1)
        self._earliest = np.fmin(self._earliest, np.fmin.reduce(known, axis=1))
        self._latest = np.fmax(self._latest, np.fmax.reduce(known, axis=1))
        self._last = known[:, -1]
        if len(times) > 1:
            disorder = np.minimum(self._backs, self._forths)
            self.way = int(np.lexsort((self._latest - self._earliest, disorder, self._unread))[0])
        return times

    @property
    def late_row(self) -> int:
        """The first row that is earlier than the one before it, or 0."""
        return int(self._late_rows[self.way])

    @property
    def runs_backwards(self) -> bool:
        return bool(self._backs[self.way] > self._forths[self.way])


class Order(NamedTuple):
    rows: np.ndarray | None
    """None where the file's own order is kept."""
    way: int


def order_of(table: Table, course: Course, times: np.ndarray, *, is_long: bool) -> Order:
    """The order of time, for rows that are not in it. Says in the table what was done, and why."""
    way, rows = course.way, np.arange(times.shape[1], dtype=np.int32)
    if course.runs_backwards:
        times, rows = times[:, ::-1], rows[::-1]
    known = filled(times[way][None])[0]
    is_back = is_step_back(known[:-1], known[1:])
    # One fall of a count, as from hour 23 to hour 0, is no sign that the rows are newest first.
    if not is_back.any() and (has_dates(course.clock) or len(np.unique(known)) > LEAST_FALLS):
        table.warnings.append(
            f"the times run backwards, so the rows were reversed: {AS_THEY_STAND}"
        )
        return Order(rows, way)
    at = f"row {course.late_row} is out of order"
    if not is_long and (reason := _reason_to_keep(course.clock, known, is_back)):
        table.warnings.append(f"{at}, but the file's order is kept, as {reason}")
        return Order(None, way)
    way, *rivals = most_likely(times)
    order = _sorting(times[way])
    if any(not np.array_equal(order, _sorting(times[rival])) for rival in rivals):
        raise InputError(
            f"{table.source}: {at}, and the dates read as well with the day first as with the "
            f"month first: write them like 2024-05-30. {AS_THEY_STAND}"
        )
    if unread := int(np.isnat(times[way]).sum()):
        raise InputError(
            f"{table.source}: {at}, and {counted(unread, 'row')} cannot be placed for want of a "
            f"time like the others: correct that. {AS_THEY_STAND}"
        )
    if is_long:
        table.notes.append("put in order of time")
    else:
        table.warnings.append(f"{at}, so the rows were put in order of time: {AS_THEY_STAND}")
    return Order(rows[order], way)


def is_step_back(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    is_back = after < before
    if is_back.any():
        is_back[is_back] = ~_ends_summer_time(before[is_back], after[is_back])
    return is_back


def filled(times: np.ndarray) -> np.ndarray:
    """A row with no time has that of the row before it."""
    if not (is_unknown := np.isnat(times)).any():
        return times
    latest = np.maximum.accumulate(np.arange(times.shape[1]) * ~is_unknown, axis=1)
    return np.take_along_axis(times, latest, axis=1)


def _ends_summer_time(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Whether a local clock has begun the same hour again, early on a Sunday in autumn."""
    hour, day = after.astype("datetime64[h]"), after.astype("datetime64[D]")
    month = day.astype("datetime64[M]").astype(int) % 12 + 1
    is_again = (before.astype(hour.dtype) == hour) & (2 * (before - after) >= HOUR)
    is_the_night = np.is_busday(day, weekmask="Sun") & np.isin(month, _CHANGES_OF_CLOCK)
    return is_again & is_the_night & (hour - day >= HOUR) & (hour - day <= 3 * HOUR)


def _sorting(times: np.ndarray) -> np.ndarray:
    """Equal times keep their order, and an hour that is repeated follows its first passing."""
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    if not len(repeats := falls[_ends_summer_time(times[falls - 1], times[falls])]):
        return times.argsort(kind="stable")
    hours, is_second = times.astype("datetime64[h]"), np.zeros(len(times), bool)
    ends = np.append(np.flatnonzero(hours[1:] != hours[:-1]) + 1, len(times))
    for start, end in zip(repeats, ends[ends.searchsorted(repeats, "right")], strict=True):
        is_second[start:end] = True
    return np.lexsort((times, is_second, hours))


def has_dates(clock: Clock) -> bool:
    return clock.form is not None and not {*clock.form.orders} & {"y", "md", "dm"}


def _reason_to_keep(clock: Clock, times: np.ndarray, is_back: np.ndarray) -> str:
    if not has_dates(clock):
        return "times with no whole date may start again"
    if is_back.sum() <= MOST_LEAPS and np.any(times[:-1][is_back] - times[1:][is_back] > LEAP):
        return "the clock seems to have been reset"
    if 1 + np.sum(times[1:] != times[:-1]) >= RECURRING * len(np.unique(times)):
        return "the same times come again. If a column tells the series apart, name it with --tag"
    return ""
