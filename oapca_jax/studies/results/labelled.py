"""What a sweep and a study both come to: arrays over settings, conditions and seeds."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oapca_jax.studies.results.labels import apart

if TYPE_CHECKING:
    import pandas as pd

Arrays = dict[str, np.ndarray]
Case = tuple[str, dict[str, Any], dict[str, Any]]
"""A learner's name, its settings, and a condition."""


class Runs(NamedTuple):
    """One learner's runs.

    Attributes:
        grid: The values along each axis of its grid.
        constant: Its values of the fields that only other learners vary.
        values: For each metric, an array over the grid, the conditions and the seeds.
    """

    grid: dict[str, list[Any]]
    constant: dict[str, Any]
    values: Arrays

    def settings(self) -> list[dict[str, Any]]:
        return [self.constant | choice for choice in combinations(self.grid)]


@dataclasses.dataclass(frozen=True)
class Labelled:
    """Runs by learner. A sweep has one learner, whose name is None, and may have no seeds.

    Attributes:
        details: For each learner, more arrays over its runs. `skipped` and `skipped_rows` are the
            count and a digest of the rows not played. `curve.M` is the metric M over time, a
            running total unless `level.M` is there. `impartial.M` says that M counts all rounds.
        timelines: For each condition, the `rounds` of the curves, and the stream's `changes`.
    """

    runs: Mapping[Any, Runs]
    conditions: Mapping[str, list[Any]]
    seeds: list[int] | None
    details: Mapping[Any, Arrays]
    timelines: Sequence[dict[str, list[int]]]
    is_fixed: bool = False

    def shaped(self, learner: Any, array: np.ndarray) -> np.ndarray:
        """With one axis each for the settings, the conditions, the seeds, and all that follows."""
        sizes = (
            math.prod(map(len, axes.values()))
            for axes in (self.runs[learner].grid, self.conditions)
        )
        return np.reshape(array, (*sizes, len(self.seeds or [0]), -1))

    def samples(self, learner: Any, metric: str) -> np.ndarray:
        """Over the settings, conditions and seeds, with NaN for a failure."""
        values = self.runs[learner].values.get(metric)
        values = self.curves(learner)[metric][..., -1] if values is None else values
        means = self.shaped(learner, values).mean(axis=-1, dtype=float)
        return np.where(np.isfinite(means), means, np.nan)

    def skips(self, learner: Any) -> np.ndarray:
        """Each run's count and digest of skipped rows. An old result may lack either."""
        values = self.runs[learner].values
        known, runs = values | self.details.get(learner, {}), next(iter(values.values())).shape
        count = known.get("skipped", np.full(runs, np.nan))
        return self.shaped(
            learner, np.stack([count, known.get("skipped_rows", 0 * count)], -1, dtype=float)
        )

    def is_impartial(self, metric: str) -> bool:
        """Whether a learner can gain nothing in this metric by skipping a row."""
        flags = (self.details.get(name, {}).get(f"impartial.{metric}") for name in self.runs)
        return all(
            metric in ("skipped", "subspace_distance") if flag is None else flag.all()
            for flag in flags
        )

    def is_level(self, metric: str) -> bool:
        return any(f"level.{metric}" in arrays for arrays in self.details.values())

    def curves(self, learner: Any) -> Arrays:
        arrays = self.details.get(learner, {}).items()
        return {key[6:]: self.shaped(learner, v) for key, v in arrays if key.startswith("curve.")}

    def table(self, columns: Mapping[Any, Arrays]) -> "pd.DataFrame":
        """A row for each run, or for each place on a last axis that some of its arrays have."""
        seeds = {} if self.seeds is None else {"seed": np.reshape(self.seeds, (-1, 1))}
        titles = [*seeds, *next(iter(columns.values()))]
        blocks = [
            np.broadcast_arrays(*seeds.values(), *(self.shaped(name, v) for v in arrays.values()))
            for name, arrays in columns.items()
        ]
        table = self.labels(
            [
                (name, settings, condition)
                for name, runs in self.runs.items()
                for settings in runs.settings()
                for condition in combinations(self.conditions)
            ],
            titles,
        )
        table = table.loc[table.index.repeat(blocks[0][0][0, 0].size)].reset_index(drop=True)
        for title, *parts in zip(titles, *blocks, strict=True):
            table[title] = np.concatenate(parts, axis=None)
        return table

    def curve_table(self) -> "pd.DataFrame":
        rounds, columns = np.array([line["rounds"] for line in self.timelines])[None, :, None], {}
        for name in self.runs:
            curves = self.curves(name)
            columns[name] = {"round": np.broadcast_to(rounds, curves["total_loss"].shape)} | curves
        # A stream with fewer rounds than points repeats some.
        is_new = [np.diff(arrays["round"], prepend=0) > 0 for arrays in columns.values()]
        return self.table(columns)[np.concatenate(is_new, axis=None)].reset_index(drop=True)

    def labels(self, cases: Sequence[Case], later: Iterable[str]) -> "pd.DataFrame":
        """A row for each case, in columns that are named apart from the `later` ones."""
        import pandas as pd

        def column(values: list[Any]) -> "pd.Series":
            # Beside a gap, pandas would turn a whole number into a float, and None into NaN.
            kinds = set(map(type, values))
            is_plain = len(kinds) == 1 or (kinds == {int, float} and not any(map(pd.isna, values)))
            return pd.Series(values, dtype=None if is_plain else object)

        names, settings, conditions = zip(*cases, strict=True)
        table = {} if None in self.runs else {"learner": column(list(names))}
        of_conditions = apart(self.conditions, taken := [*table, *later], "condition")
        varied = [name for runs in self.runs.values() for name in runs.grid]
        of_settings = apart(varied, [*taken, *of_conditions.values()], "setting")
        for titles, rows in ((of_settings, settings), (of_conditions, conditions)):
            for name, title in titles.items():
                table[title] = column([row.get(name, np.nan) for row in rows])
        return pd.DataFrame(table, pd.RangeIndex(len(cases)))


def in_words(choice: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in choice.items())


def combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(grid, choice, strict=True)) for choice in itertools.product(*grid.values())]
