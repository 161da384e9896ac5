"""The results of a sweep: one learner over the axes of its grid."""

import dataclasses
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from oapca_jax.errors import InputError
from oapca_jax.studies.results.comparability import comparable, warn_of_other_rows
from oapca_jax.studies.results.labelled import Arrays, Labelled, Runs, in_words
from oapca_jax.studies.results.labels import labels
from oapca_jax.studies.results.statistics import mean_and_interval
from oapca_jax.studies.results.view import Meta, View

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

MOST_CURVES = 7


@dataclasses.dataclass(frozen=True, eq=False)
class SweepResult(View):
    """What `sweep` returns. Its arrays have an axis for each key of the grid, then one for seeds.

    Without seeds there is no such axis. An axis whose name the result uses itself, such as `seed`
    or `loss`, is called `setting.seed` or `setting.loss`. An optax optimiser is labelled by its
    rule and numbers, as in `sgd(0.1, momentum=0.9)`.

    Attributes:
        coords: By name, the values along each axis, in order.
        total_loss: Each run's total expected loss.
        discarded: The total weight that the working rank discarded.
        skipped: The number of rows that were not played.
        sampled_loss: The total loss of the drawn actions, or None without draws. On a fixed stream
            only this varies with the seeds. With `draws`, it has a last axis for them.
        curves: With `curve_points`, the cumulative loss after each of `rounds`, along a last axis.
        draws: The seeds of those draws, if the streams have seeds of their own.
        rounds: The rounds at which the curves were kept.
        metrics: By name, an array for each other metric that was asked for.
        settings: The learner, a digest of the data, and the dtype.
        versions: The libraries that made the result.
        details: Further arrays that the methods read, such as curves. Use `curve_table` instead.
        timelines: The `rounds` of the curves and the stream's `changes`, for the figures.

    >>> swept = oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3)
    >>> swept.coords, swept.total_loss.shape
    ({'k': [1, 2], 'seed': [0, 1, 2]}, (2, 3))
    >>> print(swept.best["k"], swept.failed.any())
    2 False
    """

    KIND = "sweep result"

    coords: dict[str, list[Any]]
    total_loss: np.ndarray
    discarded: np.ndarray
    skipped: np.ndarray
    sampled_loss: np.ndarray | None = None
    curves: np.ndarray | None = None
    _: dataclasses.KW_ONLY
    draws: list[int] | None
    rounds: list[int]
    metrics: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    @property
    def failed(self) -> np.ndarray:
        """True for each run whose loss was not finite, or that skipped every row.

        Such a run is NaN in every array but `skipped`.
        """
        return np.isnan(self.total_loss)

    @property
    def best(self) -> dict[str, Any]:
        """The settings with the least mean loss among those that never failed, and that `loss`.

        The mean is over the seeds that chose those settings, so it flatters them. Settings that
        skipped rows which others paid for are left out, with a warning.
        """
        if np.isnan(self.mean()).all():
            raise InputError("every cell of the sweep failed, so none is best")
        return self.best_for_each()[0]

    def best_for_each(self, *axes: str, of: str = "total_loss") -> list[dict[str, Any]]:
        """`best` at each value of some axes, such as k, along which losses do not compare.

        Args:
            axes: The names of those axes.
            of: The metric to minimise. Unless it is `total_loss`, its name replaces `loss`.

        Returns:
            A dict for each combination of their values. Where no setting is left to choose from,
            the mean is NaN and the other settings are None.

        >>> xs, grid = np.tile([0.0, 0.5, 1.0], (9, 1)), {"k": [1, 2], "eta": [0.1, 1.0]}
        >>> swept = oa.sweep(oa.SubsetOfExperts(1, 1.0, 0.0), xs, grid)
        >>> [(best["k"], best["eta"]) for best in swept.best_for_each("k")]
        [(1, 1.0), (2, 1.0)]
        """
        names = [name for name in self.coords if name != "seed"]
        if unknown := [name for name in axes if name not in names]:
            raise InputError(f"the sweep has no axis {unknown[0]!r}: it has {names}")
        if (means := self.mean(of)).ndim > len(names):
            raise InputError(f"{of} is not one number a run")
        means = np.where(self._fair(of), means, np.nan)
        given, found = [names.index(name) for name in dict.fromkeys(axes)], []
        cells = np.arange(means.size).reshape(means.shape)
        for place in np.ndindex(*(means.shape[axis] for axis in given)):
            rivals = np.ravel(np.moveaxis(cells, given, range(len(given)))[place])
            cell = rivals[np.argsort(means.flat[rivals], kind="stable")[0]]  # NaN sorts last.
            at, mean = np.unravel_index(cell, means.shape), float(means.flat[cell])
            settings = {
                name: None if np.isnan(mean) and name not in axes else self.coords[name][i]
                for name, i in zip(names, at, strict=True)
            }
            found.append(settings | {"loss" if of == "total_loss" else of: mean})
        return found

    def comparable(self, of: str = "total_loss") -> np.ndarray:
        """False at the settings whose mean `of` is flattered by rows that only others paid for.

        It has the shape of the grid.

        >>> oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3).comparable()
        array([ True,  True])
        """
        shape, labelled = self.mean(of).shape, self._labelled()
        if labelled.is_impartial(of):
            return np.ones(shape, bool)
        return comparable(labelled.samples(None, of)[:, 0], labelled.skips(None)[:, 0]).reshape(
            shape
        )

    def mean(self, of: str = "total_loss") -> np.ndarray:
        """The mean over the seeds of the array or metric named `of`, in the shape of the grid.

        >>> oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3).mean("skipped")
        array([0., 0.])
        """
        return np.asarray(self._samples(of).mean(axis=0))

    def interval(
        self, of: str = "total_loss", level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Student's interval for `mean(of)` at confidence `level`, as `(low, high)` in its shape.

        >>> low, high = oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3).interval()
        >>> print(high[1] < low[0])  # two components are clearly better than one
        True
        """
        if len(samples := self._samples(of)) < 2:
            raise InputError("a confidence interval needs at least two seeds")
        _, low, high = mean_and_interval(samples, level)
        return low, high

    def to_xarray(self) -> "xr.Dataset":
        """All the arrays with labelled axes. `settings` and `versions` become JSON attributes.

        >>> swept = oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3)
        >>> swept.to_xarray().total_loss.dims
        ('k', 'seed')
        """
        import xarray as xr

        details = self.details.get(None, {}).items()
        curves = {key: values for key, values in details if key.startswith("curve.")}
        arrays, coords = {}, {name: _coordinate(name, axis) for name, axis in self.coords.items()}
        for name, values in (self._arrays() | curves | {"failed": self.failed}).items():
            dims = list(self.coords)
            if values.ndim > len(dims):
                dims.append(last := "draw" if name == "sampled_loss" else "round")
                coords[last] = {"draw": self.draws, "round": self.rounds}[last] or []
            arrays[name] = (dims, values)
        attrs = {"settings": json.dumps(self.settings), "versions": json.dumps(self.versions)}
        return xr.Dataset(arrays, coords, attrs)

    def to_pandas(self) -> "pd.DataFrame":
        """One row a run, with its settings and seed as columns. Curves are in `curve_table`.

        >>> list(oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3).to_pandas())
        ['k', 'seed', 'total_loss', 'discarded', 'skipped', 'failed']
        """
        labelled = self._labelled()
        columns = labelled.runs[None].values | {"failed": self.failed}
        if self.draws is not None:
            columns = {"draw": np.broadcast_to(self.draws, columns["sampled_loss"].shape)} | columns
        table = labelled.table({None: columns})
        return table.where(table.notna(), np.nan).infer_objects()  # None is NaN, as in xarray.

    def plot_curves(
        self, metric: str | None = None, *, per_round: bool = False, level: float = 0.95
    ) -> "Figure":
        """Draw a metric against time for the seven best settings, with bands over the seeds.

        The sweep needs `curve_points`. The arguments are those of `StudyResult.plot_curves`.

        >>> swept = oa.sweep(oa.Grouse(2), oa.data.toy, {"k": [1, 2]}, seeds=3, curve_points=10)
        >>> swept.plot_curves().axes[0].get_legend_handles_labels()[1]
        ['k = 1', 'k = 2']
        """
        metric, labelled = self._curved(metric, [*self.metrics]), self._labelled()
        is_fair, samples = self._fair(metric).ravel(), labelled.curves(None)[metric]
        means = np.where(is_fair, self.mean(metric).ravel(), np.nan)
        shown = np.sort(np.argsort(means, kind="stable")[:MOST_CURVES])
        settings = labelled.runs[None].settings()
        names = [in_words(settings[i]) + " (skips rows)" * (not is_fair[i]) for i in shown]
        samples = np.where(is_fair[shown, None, None, None], samples[shown], np.nan)
        return self._draw_curves(names, samples, metric, level, per_round)

    def _fair(self, of: str) -> np.ndarray:
        """`comparable`, with a warning."""
        if not (is_fair := self.comparable(of)).all():
            settings = self._labelled().runs[None].settings()
            warn_of_other_rows(of, [in_words(settings[i]) for i in np.flatnonzero(~is_fair)])
        return is_fair

    def _labelled(self) -> Labelled:
        grid = {name: labels(name, axis) for name, axis in self.coords.items() if name != "seed"}
        values, details = self._arrays(), self.details.get(None, {})
        if (curves := values.pop("curves", None)) is not None:
            details = {"curve.total_loss": curves} | details
        timelines = self.timelines or [{"rounds": self.rounds, "changes": []}]
        runs = {None: Runs(grid, {}, values)}
        return Labelled(runs, {}, self.coords.get("seed"), {None: details}, timelines)

    def _stored(self) -> tuple[Meta, Arrays]:
        arrays = self._totals()
        meta = {name: value for name, value in vars(self).items() if name not in arrays}
        arrays |= {f"metric.{i}": values for i, values in enumerate(self.metrics.values())}
        return meta | {"metrics": list(self.metrics)}, arrays

    @staticmethod
    def _restored(meta: Meta, arrays: Arrays) -> Meta:
        names = meta.get("metrics", [])
        metrics = {name: arrays.pop(f"metric.{i}") for i, name in enumerate(names)}
        return meta | arrays | {"metrics": metrics}

    def _arrays(self) -> dict[str, np.ndarray]:
        return self._totals() | self.metrics

    def _totals(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def _samples(self, name: str) -> np.ndarray:
        """An array with its independent repeats along the first axis."""
        if name not in self._arrays():
            raise InputError(f"the result has no {name!r}: it has {', '.join(self._arrays())}")
        values = self._arrays()[name]
        if name == "sampled_loss" and self.draws is not None:
            values = values.mean(axis=-1)
        return (
            np.moveaxis(values, len(self.coords) - 1, 0) if "seed" in self.coords else values[None]
        )


def _coordinate(name: str, axis: list[Any]) -> Any:
    """NumPy would make text of the numbers on an axis that also holds text."""
    values = labels(name, axis)
    return values if len(set(map(type, values))) == 1 else np.array(values, object)
