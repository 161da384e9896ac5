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
    """Arrays with one axis for each key of the grid, then one for the seeds if there are any.

    Attributes:
        coords: The values along each axis, in order.
        total_loss: The total expected loss. NaN where the cell failed.
        discarded: The total weight that the working rank discarded.
        skipped: The number of observations that were not finite.
        sampled_loss: The total loss of the drawn actions, with a last axis for `draws` if given.
        curves: The cumulative expected loss after each of `rounds`, along a last axis.
        metrics: The other metrics that were asked for, by name.
        settings: The learner, a digest of the data, and the dtype.
        versions: The libraries that made the result.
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
        """True where the loss was not finite, or no observation could be used."""
        return np.isnan(self.total_loss)

    @property
    def best(self) -> dict[str, Any]:
        """The settings with the least mean loss among those that never failed, and that `loss`.

        Settings that skipped rows which others paid for are left out, with a warning.
        """
        if np.isnan(self.mean()).all():
            raise InputError("every cell of the sweep failed, so none is best")
        return self.best_for_each()[0]

    def best_for_each(self, *axes: str, of: str = "total_loss") -> list[dict[str, Any]]:
        """`best` at each value of some axes, such as k, along which losses do not compare.

        With `of`, the settings have the least mean of that metric, which takes the place of `loss`.
        Where none is left to choose from, the mean is NaN and the other settings are None.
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
        """False at the settings whose mean is flattered by rows that only others paid for."""
        shape, labelled = self.mean(of).shape, self._labelled()
        if labelled.is_impartial(of):
            return np.ones(shape, bool)
        return comparable(labelled.samples(None, of)[:, 0], labelled.skips(None)[:, 0]).reshape(
            shape
        )

    def mean(self, of: str = "total_loss") -> np.ndarray:
        """The mean of an array over the seeds."""
        return np.asarray(self._samples(of).mean(axis=0))

    def interval(
        self, of: str = "total_loss", level: float = 0.95
    ) -> tuple[np.ndarray, np.ndarray]:
        """Student's confidence interval for `mean`, as `(low, high)`."""
        if len(samples := self._samples(of)) < 2:
            raise InputError("a confidence interval needs at least two seeds")
        _, low, high = mean_and_interval(samples, level)
        return low, high

    def to_xarray(self) -> "xr.Dataset":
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
        """One row a run, with its settings and seed as columns. Curves are in `curve_table`."""
        labelled = self._labelled()
        columns = labelled.runs[None].values | {"failed": self.failed}
        if self.draws is not None:
            columns = {"draw": np.broadcast_to(self.draws, columns["sampled_loss"].shape)} | columns
        table = labelled.table({None: columns})
        return table.where(table.notna(), np.nan).infer_objects()  # None is NaN, as in xarray.

    def plot_curves(
        self, metric: str | None = None, *, per_round: bool = False, level: float = 0.95
    ) -> "Figure":
        """Draw a metric against time for the seven best settings, with bands over the seeds."""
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
