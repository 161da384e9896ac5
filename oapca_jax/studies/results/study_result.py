"""The results of a study: learners side by side."""

import dataclasses
from typing import TYPE_CHECKING, Any

from oapca_jax.studies.results.labelled import Arrays, Labelled, Runs
from oapca_jax.studies.results.summary import Summary
from oapca_jax.studies.results.view import Meta, View, figures, one_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class StudyResult(View):
    """Every run of a study. A metric is NaN where the run failed.

    Attributes:
        runs: By the name of the learner.
        conditions: The values of each condition.
        seeds: In the order given.
        is_fixed: Whether all seeds had one fixed stream.
        settings: For each learner, its fields, a digest of the data, and the dtype.
        versions: The libraries that made the result.
    """

    KIND = "study result"

    runs: dict[str, Runs]
    conditions: dict[str, list[Any]]
    seeds: list[int]
    is_fixed: bool = dataclasses.field(default=False, kw_only=True)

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
        return self._labelled().table({name: runs.values for name, runs in self.runs.items()})

    curves = View.curve_table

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
        among the scores, the mean is NaN. `skipped` is the mean count of rows that a scored run did
        not play. Whatever skipped rows that its rivals paid for is left out, with a warning.

        Args:
            metric: By default the study's first.
            against: The name of a learner. By default the first.
            level: The confidence of the intervals.
            tuning_seeds: How many seeds choose. By default half, or none if there is no choice.
            maximize: Choose the settings with the greatest mean, and not the least.
        """
        metric = one_of("metric", metric, self.metrics)
        against = one_of("against", against, list(self.runs))
        return Summary(self._labelled(), metric, tuning_seeds, maximize).table(against, level)

    def plot(
        self,
        metric: str | None = None,
        *,
        x: str | None = None,
        against: str | None = None,
        level: float = 0.95,
        **options: Any,
    ) -> "Figure":
        """Draw the means and intervals of `summary`, which takes the other options.

        Each learner is a curve against the condition `x`, by default the first that varies. There
        is a panel for each combination of the other conditions.
        """
        metric, names = one_of("metric", metric, self.metrics), list(self.conditions)
        if x is not None or names:
            x = one_of("x", x, sorted(names, key=lambda name: len(self.conditions[name]) == 1))
        one_of("against", against, list(self.runs))
        summary = Summary(self._labelled(), metric, **options)
        lines = figures().Lines(summary.legend(), summary.scores, metric, level, self._kinds())
        return figures().scores(lines, self.conditions, x)

    def plot_curves(
        self,
        metric: str | None = None,
        *,
        per_round: bool = False,
        level: float = 0.95,
        **options: Any,
    ) -> "Figure":
        """Draw a metric against time, in a panel for each condition, with marks at each jump.

        A learner has the settings, the seeds and the band that `summary` gives it, with the same
        `options`. For a sum, `per_round` draws its mean between the points, and not its total.
        """
        metric, labelled = self._curved(metric, self.metrics), self._labelled()
        summary = Summary(labelled, metric, **options)
        samples = summary.scored(lambda name: labelled.curves(name)[metric])
        return self._draw_curves(summary.legend(), samples, metric, level, per_round, self._kinds())

    def _kinds(self) -> list[str | None]:
        """For colours. A plain tracker has that of the learner inside it."""
        outer = [self.settings.get(name, {}).get("learner", {}) for name in self.runs]
        is_plain = [one.get("type") == "Tracker" and not one.get("robust") for one in outer]
        pairs = zip(outer, is_plain, strict=True)
        return [(one["learner"] if plain else one).get("type") for one, plain in pairs]

    def _labelled(self) -> Labelled:
        parts = self.runs, self.conditions, self.seeds, self.details, self.timelines
        return Labelled(*parts, self.is_fixed)

    def _stored(self) -> tuple[Meta, Arrays]:
        learners = [[name, runs.grid, runs.constant] for name, runs in self.runs.items()]
        return vars(self) | {"runs": learners, "metrics": self.metrics}, {
            f"{i}.{j}": runs.values[metric]
            for i, runs in enumerate(self.runs.values())
            for j, metric in enumerate(self.metrics)
        }

    @staticmethod
    def _restored(meta: Meta, arrays: Arrays) -> Meta:
        metrics = meta.pop("metrics")
        runs = {
            name: Runs(grid, constant, {m: arrays[f"{i}.{j}"] for j, m in enumerate(metrics)})
            for i, (name, grid, constant) in enumerate(meta["runs"])
        }
        return meta | {"runs": runs}
