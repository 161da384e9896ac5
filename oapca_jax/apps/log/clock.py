"""The horizontal axis of a log's figure: its own times where it has some, and otherwise rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.io.readers.names import has_time_word
from oapca_jax.io.readers.times import direction, times_of

PLOTTED_POINTS = 1000


class Clock(NamedTuple):
    name: str = "row"
    rows: np.ndarray = np.zeros(0)
    times: np.ndarray = np.zeros(0)

    def at(self, rows: np.ndarray) -> np.ndarray:
        """The times of rows, interpolated between those that are known."""
        if not len(self.rows):
            return rows
        steps = self.times - self.times[0]
        return self.times[0] + np.interp(rows, self.rows, steps.astype(float)).astype(steps.dtype)


def clock_of(names: Sequence[str], labels: dict[int, tuple[str, ...]]) -> Clock:
    """From the labels of some rows. Times that go back and forth would draw a scribble."""
    rows, cells = np.array([*labels]), [*labels.values()]
    if names and cells and (dated := times_of(names, cells)):
        name, times = names[dated.column], dated.values
    elif timed := [i for i, name in enumerate(names) if has_time_word(name)]:
        try:
            name, times = names[timed[0]], np.array([row[timed[0]] for row in cells], float)
        except ValueError:
            return Clock()
    else:
        return Clock()
    rows, times = rows[np.isfinite(times)], times[np.isfinite(times)]
    is_usable = len(times) > 1 and times[0] != times[-1] and direction(times)
    return Clock(name or "time", rows, times) if is_usable else Clock()


def run_length(rows: int) -> int:
    """How many rows share a point of a figure."""
    return max(-(-rows // PLOTTED_POINTS), 1)


def labels_at(
    columns: Sequence[np.ndarray], rows: np.ndarray, is_wanted: np.ndarray
) -> dict[int, tuple[str, ...]]:
    places = np.flatnonzero(is_wanted).tolist()
    return {int(rows[i]): tuple(one[i] for one in columns) for i in places}
