"""What a monitor's scores file comes to: episodes of alarm, and an outline to draw."""

import collections
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from oapca_jax.apps.log.clock import Clock, clock_of, labels_at, run_length
from oapca_jax.apps.log.lines import read_back
from oapca_jax.apps.monitor.outline import Outline
from oapca_jax.io.readers.table import Table
from oapca_jax.learners.monitoring.normal import SMOOTHING

# The scores file names this many columns for each row.
LEADING = 3
DRAWN_COLUMNS, DRAWN_READINGS = 10, 3


@dataclasses.dataclass
class Episode:
    """Alarms with at most `SMOOTHING` calm rows between them, or a spell of dead sensors.

    It is the log's `rows[start:stop]`.
    """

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
    dead: Sequence[str] = ()
    """The columns that were dead all through a spell. Its alarms count in their own episodes."""
    accepted: bool = False
    """It stood for `accept_after` rows, and its level became the normal one."""


class Readings(NamedTuple):
    starts: np.ndarray
    extremes: dict[str, np.ndarray]
    """For the columns most to blame, the lowest and the highest from each start to the next."""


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
    readings: Readings = Readings(np.zeros(0), {})

    @property
    def alarms(self) -> int:
        return sum(episode.alarms for episode in self.episodes)


def history_of(
    scores: Path, table: Table, count: int, limit: float, accepted: Sequence[int], outline: Outline
) -> History:
    """Read back a scores file of `count` rows. Alarms were `accepted` after those rows."""
    width, label_count = run_length(count), len(table.label_names)
    runs, first, before = -(-count // width), 0, 0
    extremes = np.tile([[np.inf], [0]], runs)
    labels: dict[int, tuple[str, ...]] = {}
    sums: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(runs))
    alarms, spells = _Alarms({*accepted}), _Spells(table.columns)
    for columns in read_back(scores):
        rows, score, _, alarm, _, _, *leading = columns[label_count:]
        dead = leading.pop() if len(leading) % 2 else None
        places, values = first + np.arange(len(rows)), score.astype(float)
        before, first = int(rows[0]) - 1 - first, first + len(rows)
        names, amounts = np.array(leading[::2], str), np.array(leading[1::2], float)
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

        for i in np.flatnonzero((alarm == "1") | (dead is not None and dead != "")).tolist():
            row, label = int(rows[i]), " ".join(column[i] for column in columns[:label_count])
            if alarm[i] == "1":
                blame = dict(zip(names[:, i].tolist(), amounts[:, i], strict=True))
                alarms.add(row, label, float(values[i]) / limit, blame)
            if dead is not None and dead[i]:
                spells.add(row, label, dead[i])

    episodes = sorted([*alarms.episodes(), *spells.episodes], key=lambda episode: episode.start)
    edges = np.minimum(width * np.arange(runs + 1), count)
    drawn = sorted(sums, key=lambda name: -sums[name].sum())[:DRAWN_COLUMNS]
    shares = {name: sums[name] / np.diff(edges) for name in drawn}
    starts, clock = before + 1 + np.minimum(edges, count - 1), clock_of(table.label_names, labels)
    shown = [*drawn[:DRAWN_READINGS], *spells.longest()]
    readings = _readings(outline, table.columns, shown, since=before + 1)
    return History(count, limit, episodes, starts, extremes, shares, clock, readings)


class _Alarms:
    def __init__(self, accepted: set[int]) -> None:
        self._accepted = accepted
        self._found: list[tuple[Episode, collections.Counter[str]]] = []

    def add(self, row: int, label: str, limits: float, blame: dict[str, float]) -> None:
        if not self._found or row - self._found[-1][0].stop > SMOOTHING + 1:
            self._found.append((Episode(row - 1, row, label, label), collections.Counter()))
        episode, blames = self._found[-1]
        episode.stop, episode.last, episode.alarms = row, label, episode.alarms + 1
        episode.peak = max(episode.peak, limits)
        episode.accepted |= row in self._accepted
        blames.update(blame)

    def episodes(self) -> list[Episode]:
        for episode, blames in self._found:
            episode.columns = [name for name, _ in blames.most_common(LEADING)]
        return [episode for episode, _ in self._found]


class _Spells:
    """Rows on end that have the same dead columns."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._cell = names, ""
        self.episodes: list[Episode] = []

    def add(self, row: int, label: str, cell: str) -> None:
        if cell != self._cell or row > self.episodes[-1].stop + 1:
            dead = [self._names[int(number) - 1] for number in cell.split()]
            self.episodes.append(Episode(row - 1, row, label, label, 0, 0.0, dead[:LEADING], dead))
        self._cell, self.episodes[-1].stop, self.episodes[-1].last = cell, row, label

    def longest(self) -> list[str]:
        """The column that was dead for most rows, if any was."""
        rows: collections.Counter[str] = collections.Counter()
        for episode in self.episodes:
            rows.update(dict.fromkeys(episode.dead, episode.stop - episode.start))
        return [name for name, _ in rows.most_common(1)]


def _readings(outline: Outline, names: Sequence[str], shown: list[str], since: int) -> Readings:
    is_kept, both = outline.starts() >= since, np.array([outline.lows, outline.highs])
    places = {name: [*names].index(name) for name in shown if name in names and is_kept.any()}
    extremes = {name: both[:, is_kept, i] for name, i in places.items()}
    return Readings(outline.starts()[is_kept], extremes)
