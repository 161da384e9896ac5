"""What a monitor's scores file comes to: episodes of alarm, and an outline to draw."""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oapca_jax.apps.log.clock import Clock, clock_of, labels_at, run_length
from oapca_jax.apps.log.resumable import read_back
from oapca_jax.io.readers.table import Table
from oapca_jax.io.writers import csv_bytes
from oapca_jax.learners.monitoring.normal import SMOOTHING

# The scores file names this many columns for each row.
LEADING = 3
DRAWN_COLUMNS = 10


@dataclasses.dataclass
class Episode:
    """Alarms with at most `SMOOTHING` calm rows between them: the log's `rows[start:stop]`."""

    start: int
    stop: int
    first: str
    """The labels of its first row, such as a time."""
    last: str
    alarms: int = 0
    peak: float = 0.0
    """The highest score, in limits."""
    columns: list[str] = dataclasses.field(default_factory=list)
    """Those with the largest sum of the contributions that the scores file gives for its alarms."""


class History(NamedTuple):
    rows: int
    limit: float
    episodes: list[Episode]
    starts: np.ndarray
    """The first row of each run of rows that shares a point in a figure, and then the last row."""
    scores: np.ndarray
    """The lowest and the highest of each run."""
    shares: dict[str, np.ndarray]
    """For the columns most to blame, their mean contribution in each run."""
    clock: Clock

    @property
    def alarms(self) -> int:
        return sum(episode.alarms for episode in self.episodes)


def history_of(scores: Path, table: Table, count: int, limit: float) -> History:
    """Read back a scores file of `count` rows."""
    width, label_count = run_length(count), len(table.label_names)
    runs, first, before = -(-count // width), 0, 0
    extremes = np.tile([[np.inf], [0]], runs)
    labels: dict[int, tuple[str, ...]] = {}
    sums: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(runs))
    episodes: list[Episode] = []
    blames: list[collections.Counter[str]] = []
    for columns in read_back(scores):
        rows, score, _, alarm, _, _, *leading = columns[label_count:]
        places, values = first + np.arange(len(rows)), np.array(score, float)
        before, first = int(rows[0]) - 1 - first, first + len(rows)
        names, amounts = np.array(leading[::2]), np.array(leading[1::2], float)
        np.minimum.at(extremes[0], places // width, values)
        np.maximum.at(extremes[1], places // width, values)
        named, codes = np.unique(names, return_inverse=True)
        totals = np.bincount(
            (codes * runs + places // width).ravel(), amounts.ravel(), len(named) * runs
        )
        for name, total in zip(named.tolist(), totals.reshape(-1, runs), strict=True):
            sums[name] += total
        is_wanted = (places % width == 0) | (places == count - 1)
        labels |= labels_at(columns[:label_count], before + 1 + places, is_wanted)

        for i in np.flatnonzero(np.array(alarm) == "1"):
            row, label = int(rows[i]), " ".join(column[i] for column in columns[:label_count])
            if not episodes or row - episodes[-1].stop > SMOOTHING + 1:
                episodes.append(Episode(row - 1, row, label, label))
                blames.append(collections.Counter())
            episode = episodes[-1]
            episode.stop, episode.last, episode.alarms = row, label, episode.alarms + 1
            episode.peak = max(episode.peak, float(values[i]) / limit)
            blames[-1].update(dict(zip(names[:, i].tolist(), amounts[:, i], strict=True)))

    spelled = _spellings(table.columns)
    for episode, blame in zip(episodes, blames, strict=True):
        episode.columns = [spelled.get(name, name) for name, _ in blame.most_common(LEADING)]
    edges = np.minimum(width * np.arange(runs + 1), count)
    drawn = sorted(sums, key=lambda name: -sums[name].sum())[:DRAWN_COLUMNS]
    shares = {spelled.get(name, name): sums[name] / np.diff(edges) for name in drawn}
    starts, clock = before + 1 + np.minimum(edges, count - 1), clock_of(table.label_names, labels)
    return History(count, limit, episodes, starts, extremes, shares, clock)


def _spellings(names: Sequence[str]) -> dict[str, str]:
    """The names that a CSV file holds behind an apostrophe."""
    return {f"'{name}": name for name in names if csv_bytes([[name]]).lstrip(b'"')[:1] == b"'"}
