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
    """What `study` returns: every run of every learner. A metric is NaN where the run failed.

    Attributes:
        runs: By the name of the learner, its `grid` and its `values`. Those hold an array for each
            metric, with an axis for each key of the grid, each condition, and then the seeds.
        conditions: The values of each condition.
        seeds: In the order given.
        is_fixed: Whether all seeds had one fixed stream.
        settings: For each learner, its fields, a digest of the data, and the dtype.
        versions: The libraries that made the result.
        details: Further arrays that the methods read, such as curves. Use `curve_table` instead.
        timelines: The `rounds` of the curves and the stream's `changes`, for the figures.

    >>> result = oa.study({"grouse": oa.Grouse(2)}, oa.data.toy, seeds=3)
    >>> result.seeds, result.runs["grouse"].values["total_loss"].shape
    ([0, 1, 2], (3,))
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
        """The names of the metrics, in the order given."""
        return list(next(iter(self.runs.values())).values)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each run: the learner, each setting, each condition, the seed, each metric.

        Every run keeps its own loss here, whatever rows it skipped.

        >>> table = oa.study({"grouse": oa.Grouse(2)}, oa.data.toy, seeds=3).to_pandas()
        >>> len(table), list(table)
        (3, ['learner', 'seed', 'total_loss'])
        """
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

        The first seeds choose the settings, and only the others score them. One fixed stream cannot
        do both, and is refused if there is a choice. Whatever skipped rows that its rivals paid for
        is left out, with a warning. The columns are:

        - The settings with the best mean on the choosing seeds, among those that failed least.
        - `mean`, `low`, `high`: their mean on the scoring seeds, and Student's interval. They are
          NaN if one of those runs failed.
        - `difference`, `difference_low`, `difference_high`: the same for the score less that of
          `against`, seed by seed.
        - `seeds`: the number of scoring seeds.
        - `failed`: the number of runs, at any setting and seed, whose metric is not finite.
        - `skipped`: the mean number of rows that a scored run did not play, or NaN if the result
          did not keep that.
        - `on_edge`: the names of the chosen settings that are the least or the greatest tried. A
          wider grid might then give that learner a better score. `k` is never named, nor is a
          setting whose grid holds anything but finite numbers, such as None.

        An interval is for the chosen settings and its own row. It is exact for normal scores, and
        otherwise approximate. Cross-validation would use every seed, but its scores are dependent,
        and in the tests its usual 95% interval covers under 85% of the time.

        Args:
            metric: By default the study's first.
            against: The name of a learner. By default the first.
            level: The confidence of the intervals.
            tuning_seeds: How many seeds choose. By default half, or none if there is no choice.
            maximize: Choose the settings with the greatest mean, and not the least.

        >>> result = oa.study({"one": oa.Grouse(1), "two": oa.Grouse(2)}, oa.data.toy, seeds=3)
        >>> table = result.summary(against="one").set_index("learner")
        >>> print(table.difference_high["two"] < 0)  # two components are clearly better
        True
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
        is a panel for each combination of the other conditions. The colours are those of
        `plots.colours`, and a `Tracker` has that of the learner inside it unless it is robust.

        >>> noises = {"noise": [0.0, 0.1]}
        >>> result = oa.study({"grouse": oa.Grouse(2)}, oa.data.toy, conditions=noises, seeds=3)
        >>> result.plot().axes[0].get_xlabel()
        'noise'
        """
        metric, names = one_of("metric", metric, self.metrics), list(self.conditions)
        if x is not None or names:
            x = one_of("x", x, sorted(names, key=lambda name: len(self.conditions[name]) == 1))
        one_of("against", against, list(self.runs))
        summary = Summary(self._labelled(), metric, **options)
        notes = self._kinds(), summary.on_edge()
        lines = figures().Lines(summary.legend(), summary.scores, metric, level, *notes)
        return figures().scores(lines, self.conditions, x)

    def plot_curves(
        self,
        metric: str | None = None,
        *,
        per_round: bool = False,
        level: float = 0.95,
        **options: Any,
    ) -> "Figure":
        """Draw a metric against time, in a panel for each condition. It needs `curve_points`.

        A grey line marks each jump of the true subspace that the first and last seeds share.

        Args:
            metric: One that has a curve. By default the study's first such, or `total_loss`.
            per_round: For a sum, draw its mean since the point before, and not its total.
            level: The confidence of the band around each line.
            options: `tuning_seeds` and `maximize`. A learner has the settings and the scoring seeds
                that `summary` gives it.

        >>> result = oa.study({"grouse": oa.Grouse(2)}, oa.data.toy, seeds=3, curve_points=10)
        >>> len(result.plot_curves().axes[0].lines[0].get_xdata())
        10
        """
        metric, labelled = self._curved(metric, self.metrics), self._labelled()
        summary = Summary(labelled, metric, **options)
        samples = summary.scored(lambda name: labelled.curves(name)[metric])
        notes = self._kinds(), summary.on_edge()
        return self._draw_curves(summary.legend(), samples, metric, level, per_round, *notes)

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
