"""What each line of a long table is a reading of."""

import operator
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.io.readers.cells import numerals
from oapca_jax.io.readers.cells.stamps import Cells
from oapca_jax.io.readers.layout.columns import is_time_column
from oapca_jax.io.readers.names import natural_order, suggests
from oapca_jax.io.readers.table import Chunk, Table, listed

MOST_TAGS = 200_000
# So many of the first columns of numbers are searched for one of codes.
SEARCHED_COLUMNS = 10
_NEVER = np.iinfo(np.int64).max


def telling_apart(table: Table, rows: Chunk, times: np.ndarray) -> tuple[str, Cells] | None:
    """The name and the cells of the column that tells apart the rows of one time, if any does."""
    count, moments = len(times), len(np.unique(times))
    if moments > 0.9 * count:
        return None
    candidates = list(zip(table.label_names, zip(*rows.labels, strict=True), strict=True))
    for name, values in zip(table.columns, rows.values.T[:SEARCHED_COLUMNS], strict=False):
        # A code stands in many rows, and a reading in few.
        is_whole = np.all(values == np.round(values))
        if is_whole and len(np.unique(values)) * moments <= 2 * count:
            candidates.append((name, tuple(f"{value:.0f}" for value in values)))
    pairs = [len({*zip(times.tolist(), cells, strict=True)}) for _, cells in candidates]
    fitting = [
        (distinct, candidate)
        for distinct, candidate in zip(pairs, candidates, strict=True)
        if distinct > (count + moments) / 2 and len({*candidate[1]}) < count
    ]
    return max(fitting, key=lambda one: one[0])[1] if fitting else None


class Tags(NamedTuple):
    names: list[str]
    column_of: np.ndarray
    """For each series, the position of its tag among the names, or -1 if it is left out."""


class Series:
    """Numbers each combination of the labels that might say what a line is a reading of.

    Which of them do is settled by `tags`, once the lines have been seen.
    """

    def __init__(self, table: Table, first: Chunk, taken: Collection[int]) -> None:
        self.table, names = table, table.label_names
        cells = list(zip(*first.labels, strict=True))
        free = [i for i in range(len(names)) if i not in taken and not is_time_column(cells[i])]
        self._numeric = {i for i in free if all(map(numerals.is_number, {*cells[i]}))}
        self.named = list(table.long.tags) or [i for i in free if suggests("tag", names[i])]
        self._units = [i for i in free if suggests("unit", names[i]) and i not in self.named]

        def recurs(i: int) -> bool:
            distinct = len({*zip(*(cells[j] for j in (i, *self.named)), strict=True)})
            with_names = len({*zip(*(cells[j] for j in self.named), strict=True)})
            return all(cells[i]) and distinct <= max(len(cells[i]) / 2, with_names, 1)

        others = [i for i in free if i not in (*self.named, *self._units) and not table.long.tags]
        self._others = sorted(filter(recurs, others), key=lambda i: i in self._numeric)
        self.columns = [*self.named, *self._units, *self._others]
        self.may_have_tags = bool(self.named or self._others)
        self._key: list[int] = []
        self._lines = 0
        self._numbers: dict[tuple[str, ...], int] = {}
        self._starts, self._readings = np.zeros((2, 0), np.int64)

    def number(self, rows: Chunk, times: np.ndarray) -> np.ndarray:
        cells = (map(operator.itemgetter(i), rows.labels) for i in self.columns)
        keys, numbers = zip(*cells, strict=True), self._numbers
        series = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
        if len(numbers) > MOST_TAGS:
            raise InputError(
                f"{self.table.source} seems to have over {MOST_TAGS:,} tags: name their column "
                "with --tag, or pass --tag none"
            )
        if new := len(numbers) - len(self._starts):
            self._starts = np.append(self._starts, np.full(new, _NEVER))
            self._readings = np.append(self._readings, np.zeros(new, int))
        self._lines += len(series)
        np.minimum.at(self._starts, series, np.where(np.isnat(times), _NEVER, times.view(np.int64)))
        np.add.at(self._readings, series[~np.isnan(rows.values).all(axis=1)], 1)
        return series

    def __len__(self) -> int:
        return len(self._numbers)

    @property
    def has_several_names(self) -> bool:
        return len(self) > 1 and self._count(self.named) > 1

    def is_a_stub(self, series: int) -> bool:
        """Whether a series has one line, and labels that are the beginning of another's."""
        *others, newest = map("".join, self._numbers)
        is_new = series == len(others) and self._readings[series] <= 1
        return bool(is_new and any(other.startswith(newest) for other in others))

    def tags(self, *, is_expected: bool, is_complete: bool) -> Tags | None:
        """The tags, in the order of their names. None if the table is not a long one after all.

        Args:
            is_expected: A long table is likely, even if no two tags are read at one instant.
            is_complete: Every line has been seen.
        """
        table, wanted = self.table, self.table.long.wanted
        self._key = key = self._naming_columns()
        is_seldom = is_complete and self._count(key) > self._lines / 2 and not table.long.tags
        if (self._count(key) < 2 or is_seldom) and not wanted:
            return None
        title = listed([table.label_names[i] for i in key])
        share_an_instant = self._count(key, self._starts) > len(np.unique(self._starts))
        if not (is_expected or wanted or share_an_instant or {*key} & {*self.named}):
            table.warnings.append(f"if {title} says what each row is a reading of, pass --tag")
            return None
        self._check_the_rest(key)
        every = self.names()
        read = {name for name, count in zip(every, self._readings, strict=True) if count}
        names = list(dict.fromkeys(wanted)) or sorted(
            read if is_complete else {*every}, key=natural_order
        )
        if not read & {*names} and (wanted or is_complete):
            raise InputError(
                f"{table.source} has no numbers for {listed(wanted) or 'any tag'}: "
                f"its tags are {listed(every)}, and its columns {listed(table.label_names)}"
            )
        if absent := [name for name in wanted if name not in read and is_complete]:
            table.warnings.append(f"{listed(absent)}: no reading has such a tag")
        if dropped := sorted({*every} - {*names}):
            table.left_out[f"the tags {listed(dropped)}"] = 0
        table.notes.append(f"one column for each {title}")
        return Tags(names, self.positions(names))

    def names(self) -> list[str]:
        """The tag of each series. Tags that are only numbers take on the name of their column."""
        titles = self.table.label_names
        return [
            " ".join(
                f"{titles[i]} {cell}" if cell.isdigit() else cell
                for i, cell in zip(self._key, key, strict=True)
            ).strip()
            for key in self._project(self._key)
        ]

    def positions(self, names: Sequence[str]) -> np.ndarray:
        places = {name: i for i, name in enumerate(names)}
        return np.array([places.get(name, -1) for name in self.names()])

    def _project(self, columns: Iterable[int]) -> list[tuple[str, ...]]:
        at = [self.columns.index(i) for i in columns]
        return [tuple(key[i] for i in at) for key in self._numbers]

    def _count(self, columns: Iterable[int], beside: np.ndarray | None = None) -> int:
        keys = self._project(columns)
        return len({*keys} if beside is None else {*zip(keys, beside.tolist(), strict=True)})

    def _naming_columns(self) -> list[int]:
        """Those named for tags, and any other that parts two series which start together."""
        key = list(self.named)
        if self._count(key) < 2 and self._others and (self.table.long.has_one_value or not key):
            text = [i for i in self._others if i not in self._numeric] or self._others
            key.append(max(text, key=lambda i: self._count([i])))
        for i in self._others:
            if self._count([*key, i], self._starts) > self._count(key, self._starts):
                key.append(i)
        # Of two columns that say the same, words are better than codes.
        for i in sorted(key, key=lambda i: (i not in self._numeric, -i)):
            rest = [j for j in key if j != i]
            if rest and not self.table.long.tags and self._count(rest) == self._count(key):
                key = rest
        return sorted(key)

    def _check_the_rest(self, key: list[int]) -> None:
        table = self.table
        for i in self._units:
            units: dict[tuple[str, ...], str] = {}
            for tag, (unit,) in zip(self._project(key), self._project([i]), strict=True):
                if not numerals.is_missing(unit) and units.setdefault(tag, unit) != unit:
                    raise InputError(
                        f'{table.source}: "{" ".join(tag)}" has the unit {units[tag]} and the unit '
                        f"{unit}: write it in one, or make a column of each with --tag "
                        + ",".join(table.label_names[j] for j in (*key, i))
                    )
        for i in {*self._others} - self._numeric:
            if self._count([*key, i]) > self._count(key):
                table.warnings.append(
                    f'"{table.label_names[i]}" varies within a tag: if it tells sensors apart, '
                    "name it with --tag too"
                )
