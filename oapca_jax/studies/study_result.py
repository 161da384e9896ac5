"""The results of a study, as tables, a figure and a file."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.io.archives import read_archive, write_archive
from oapca_jax.io.files import PathLike
from oapca_jax.studies.axes import apart
from oapca_jax.studies.summary import best_setting, mean_and_interval

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_STATISTICS = (
    *("mean", "low", "high"),
    *("difference", "difference_low", "difference_high"),
    *("seeds", "failed"),
)


class Runs(NamedTuple):
    """One learner's part of a study.

    Attributes:
        grid: The values along each axis of its grid.
        constant: Its values of the fields that only other learners vary.
        values: For each metric, an array over the grid, the conditions and the seeds.
    """

    grid: dict[str, list[Any]]
    constant: dict[str, Any]
    values: dict[str, np.ndarray]

    def settings(self) -> list[dict[str, Any]]:
        return [self.constant | choice for choice in _combinations(self.grid)]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StudyResult:
    """Every run of a study. A metric is NaN where the run failed.

    Attributes:
        runs: By the name of the learner.
        conditions: The values of each condition.
        seeds: In the order given.
        is_fixed: Whether all seeds had one fixed stream.
        settings: For each learner, its fields, a digest of the data, and the dtype.
        versions: The libraries that made the result.
    """

    runs: dict[str, Runs]
    conditions: dict[str, list[Any]]
    seeds: list[int]
    _: dataclasses.KW_ONLY
    is_fixed: bool = False
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    versions: dict[str, str] = dataclasses.field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"<StudyResult: {', '.join(self.metrics)} of {', '.join(self.runs)}, "
            f"over conditions {self.conditions} and {len(self.seeds)} seeds>"
        )

    @property
    def metrics(self) -> list[str]:
        return list(next(iter(self.runs.values())).values)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each run: the learner, each setting, each condition, the seed, each metric."""
        cases = [
            (name, settings, condition)
            for name, runs in self.runs.items()
            for settings in runs.settings()
            for condition in _combinations(self.conditions)
        ]
        table = self._table(cases, ["seed", *self.metrics])
        table = table.loc[table.index.repeat(len(self.seeds))].reset_index(drop=True)
        table["seed"] = np.tile(self.seeds, len(cases))
        for metric in self.metrics:
            table[metric] = np.concatenate([r.values[metric].ravel() for r in self.runs.values()])
        return table

    def summary(
        self,
        metric: str | None = None,
        *,
        against: str | None = None,
        level: float = 0.95,
        tuning_seeds: int | None = None,
        maximize: bool = False,
    ) -> "pd.DataFrame":
        """A row for each learner and condition, with its best settings and their score.

        The first seeds choose the settings, and only the others score them. `mean`, `low` and
        `high` are the mean and its interval. `difference`, `difference_low` and `difference_high`
        are those of the score less that of `against`, seed by seed. `seeds` counts the scores.
        `failed` counts the runs, at any setting and seed, whose metric is not finite; if one is
        among the scores, the mean is NaN.

        Args:
            metric: By default the study's first.
            against: The name of a learner. By default the first.
            level: The confidence of the intervals.
            tuning_seeds: How many seeds choose. By default half, or none if there is no choice.
            maximize: Choose the settings with the greatest mean, and not the least.
        """
        metric = _one_of("metric", metric, self.metrics)
        against = _one_of("against", against, list(self.runs))
        tuning, conditions = self._tuning(tuning_seeds), _combinations(self.conditions)
        cases, scores, failures = [], {}, []
        for name, runs in self.runs.items():
            settings = runs.settings()
            values = runs.values[metric].reshape(len(settings), len(conditions), -1).astype(float)
            values = np.where(np.isfinite(values), values, np.nan)[
                ..., : 1 if self.is_fixed else None
            ]
            for place, condition in enumerate(conditions):
                best = best_setting(values[:, place, :tuning] * (-1 if maximize else 1))
                cases.append((name, settings[best], condition))
                scores[name, place] = values[best, place, tuning:]
                failures.append(int(np.isnan(values[:, place]).sum()))

        own = np.transpose(list(scores.values()))
        differences = own - np.transpose([scores[against, place] for _, place in scores])
        columns = *mean_and_interval(own, level), *mean_and_interval(differences, level)
        statistics = zip(_STATISTICS, (*columns, len(own), failures), strict=True)
        return self._table(cases, _STATISTICS).assign(**dict(statistics))

    def plot(self, metric: str | None = None, *, x: str | None = None, **options: Any) -> "Figure":
        """Draw the means and intervals of `summary`, which takes the `options`.

        Each learner is a curve against the condition `x`, by default the first that varies. There
        is a panel for each combination of the other conditions.
        """
        from oapca_jax.plots.studies import scores

        table, names = self.summary(metric, **options), list(self.conditions)
        if x is not None or names:
            x = _one_of("x", x, sorted(names, key=lambda name: len(self.conditions[name]) == 1))
        label = _one_of("metric", metric, self.metrics).replace("_", " ")
        return scores(table, self.conditions, x, label, options.get("level", 0.95))

    def save(self, path: PathLike) -> None:
        learners = [[name, runs.grid, runs.constant] for name, runs in self.runs.items()]
        meta = vars(self) | {"runs": learners, "metrics": self.metrics}
        arrays = {
            f"{i}.{j}": runs.values[metric]
            for i, runs in enumerate(self.runs.values())
            for j, metric in enumerate(self.metrics)
        }
        write_archive(path, "study result", meta, arrays)

    @classmethod
    def load(cls, path: PathLike) -> "StudyResult":
        meta, arrays = read_archive(path, "study result")
        try:
            metrics = meta.pop("metrics")
            runs = {
                name: Runs(grid, constant, {m: arrays[f"{i}.{j}"] for j, m in enumerate(metrics)})
                for i, (name, grid, constant) in enumerate(meta.pop("runs"))
            }
            return cls(runs, **meta)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged: {error}") from error

    def _tuning(self, count: int | None) -> int:
        """How many seeds choose the settings."""
        streams = 1 if self.is_fixed else len(self.seeds)
        has_choice = any(math.prod(map(len, r.grid.values())) > 1 for r in self.runs.values())
        if has_choice and streams == 1:
            raise InputError(
                "one stream cannot both choose the settings and score them: give a stream "
                "function and several seeds, or read the runs from to_pandas()"
            )
        if count is None:
            return streams // 2 if has_choice else 0
        if checks.whole_number("tuning_seeds", count, int(has_choice)) >= streams:
            raise InputError(f"tuning_seeds must leave some of the {streams} seeds, got {count}")
        return int(count)

    def _table(self, cases: Sequence[Any], later: Sequence[str]) -> "pd.DataFrame":
        """Columns for each `(learner, settings, condition)`, named apart from the `later` ones."""
        import pandas as pd

        def column(values: list[Any]) -> "pd.Series":
            # Beside a gap, pandas would turn a whole number into a float, and None into NaN.
            kinds = set(map(type, values))
            is_plain = len(kinds) == 1 or (kinds == {int, float} and not any(map(pd.isna, values)))
            return pd.Series(values, dtype=None if is_plain else object)

        names, settings, conditions = zip(*cases, strict=True)
        table = {"learner": column(list(names))}
        of_conditions = apart(self.conditions, ["learner", *later], "condition")
        varied = [name for runs in self.runs.values() for name in runs.grid]
        of_settings = apart(varied, ["learner", *later, *of_conditions.values()], "setting")
        for titles, rows in ((of_settings, settings), (of_conditions, conditions)):
            for name, title in titles.items():
                table[title] = column([row.get(name, np.nan) for row in rows])
        return pd.DataFrame(table)


def _combinations(grid: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    choices: Iterator[Any] = itertools.product(*grid.values())
    return [dict(zip(grid, choice, strict=True)) for choice in choices]


def _one_of(what: str, name: str | None, names: list[str]) -> str:
    if name is not None and name not in names:
        raise InputError(f"{what} must be one of {', '.join(names) or 'none'}, got {name!r}")
    return names[0] if name is None else name
