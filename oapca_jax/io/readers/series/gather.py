"""Rows from readings: one for each instant, or for each interval."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import dates
from oapca_jax.io.readers.cells.stamps import EPOCH, SECOND
from oapca_jax.io.readers.names import SECONDS_IN
from oapca_jax.io.readers.table import Chunk, require_room
from oapca_jax.io.readers.times import Clock

_LONGEST_SECONDS = 366 * 86400

Label = tuple[str, ...]


class Gathering:
    """Puts each run of readings into one row. The last row stays open until the next begins.

    Args:
        averages: Take the mean of a column's readings. Otherwise they must agree.
    """

    def __init__(self, source: str, columns: Sequence[str], *, averages: bool) -> None:
        self.source, self.columns, self.averages = source, columns, averages
        self._sums, self._counts = np.zeros((2, 0, len(columns)))
        self._labels: list[Label] = []
        self._places = np.zeros(0, int)

    def add(
        self, rows: Chunk, tags: np.ndarray, begins: np.ndarray, label: Callable[[int], Label]
    ) -> Chunk:
        """Return the rows that are now closed. `begins` marks each reading that opens another."""
        firsts, fields = np.flatnonzero(begins), rows.values.shape[1]
        require_room(self.source, len(firsts) * len(self.columns))
        row_of = len(self._labels) - 1 + begins.cumsum()
        cells = (row_of * len(self.columns) + tags * fields)[:, None] + np.arange(fields)
        self._labels += map(label, firsts.tolist())
        self._places = np.append(self._places, rows.places[firsts])
        blank = np.zeros((len(firsts), len(self.columns)))
        self._sums, self._counts = np.vstack([self._sums, blank]), np.vstack([self._counts, blank])
        is_known = ~np.isnan(rows.values)
        cells, values = cells[is_known], rows.values[is_known]
        sums, counts = self._sums.ravel(), self._counts.ravel()
        if self.averages:
            # One by one, so that a mean does not depend on where the stream was cut.
            with np.errstate(all="ignore"):
                np.add.at(sums, cells, values)
            np.add.at(counts, cells, 1.0)
        else:
            is_first = counts[cells] == 0
            sums[cells[is_first][::-1]], counts[cells] = values[is_first][::-1], 1
            for i in np.flatnonzero(sums[cells] != values)[:1]:
                raise InputError(
                    f"{self.source}, row {rows.places[is_known.nonzero()[0][i]]}: "
                    f'"{self.columns[cells[i] % len(self.columns)]}" has another value at the same '
                    "time: name all the columns that tell readings apart with --tag, or average "
                    "them with --every"
                )
        return self.close(len(self._labels) - 1)

    @property
    def is_open(self) -> bool:
        return bool(self._labels)

    @property
    def is_full(self) -> bool:
        """Whether no later reading could change the open row."""
        return not self.averages and bool(self._counts.all())

    def close(self, count: int = 1) -> Chunk:
        sums, counts = self._sums[:count], self._counts[:count]
        values = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        chunk = Chunk(values, self._labels[:count], self._places[:count])
        self._sums, self._counts = self._sums[count:], self._counts[count:]
        self._labels, self._places = self._labels[count:], self._places[count:]
        return chunk


def interval_of(every: str) -> np.timedelta64:
    length = 0.0
    if found := re.fullmatch(r"(\d+(?:\.\d+)?)? ?([^\W\d]+)", str(every).strip()):
        # A capital M is a month to pandas, and months differ in length.
        word = {"m": "min", "M": "month"}.get(found[2], found[2].lower())
        units = (unit for unit, known in SECONDS_IN.items() if re.fullmatch(known, word))
        length = float(found[1] or 1) * next(units, 0) * SECOND
    if not 1 <= length <= _LONGEST_SECONDS * SECOND:
        raise InputError(
            f'--every must be a length such as 500ms, 10s, 1min, 2h or 1d, got "{every}"'
        )
    return np.timedelta64(round(length), "us")


def start_of_interval(clock: Clock, start: np.datetime64, label: Label) -> str:
    """How an interval is labelled, given the label of its first reading."""
    if clock.kind == "count":
        return f"{(start - EPOCH) / np.timedelta64(1, 's') / clock.unit:.15g}"
    day, time = str(start).removesuffix(".000000").split("T")
    if not clock.form:
        return time
    written, has_zone = dates.day_as_written(label[clock.dated[0]])
    # Where the day may be taken for the month, the file's own spelling cannot be wrong.
    if len(clock.form.orders) > 1 and day in map(str, (dates.split(written)[0] or {}).values()):
        day = written
    return f"{day} {time}{'Z' * has_zone}"
