"""Each learner of a study at its best settings: the first seeds choose, and the others score."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from oapca_jax.core import checks
from oapca_jax.errors import InputError
from oapca_jax.studies.results.comparability import comparable, warn_of_other_rows
from oapca_jax.studies.results.labelled import Case, Labelled, combinations, in_words
from oapca_jax.studies.results.labels import on_edge
from oapca_jax.studies.results.statistics import best_setting, mean_and_interval

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = (
    *("mean", "low", "high"),
    *("difference", "difference_low", "difference_high"),
    *("seeds", "failed", "skipped", "on_edge"),
)


class Summary:
    """Its arrays run over the learners and then the conditions. `scores` has the seeds last."""

    def __init__(
        self, result: Labelled, metric: str, tuning_seeds: int | None = None, maximize: bool = False
    ) -> None:
        self._result, self._conditions = result, combinations(result.conditions)
        streams = 1 if result.is_fixed else len(result.seeds or [0])
        tuning = _tuning_seeds(result, streams, tuning_seeds)
        self._scoring, is_partial = slice(tuning, streams), not result.is_impartial(metric)
        values = {name: result.samples(name, metric)[..., :streams] for name in result.runs}
        self.failed = np.array([np.isnan(array).sum(axis=(0, 2)) for array in values.values()])
        self.best, left_out = np.zeros_like(self.failed), []

        for i, (name, array) in enumerate(values.items()):
            skips = result.skips(name)[:, :, :streams]
            for place in range(len(self._conditions)):
                samples = array[:, place, :tuning] * (-1 if maximize else 1)
                if is_partial and not (is_fair := comparable(samples, skips[:, place])).all():
                    samples[~is_fair] = array[~is_fair, place] = np.nan
                    left_out.append(f"{(~is_fair).sum()} of the settings of {self._who(i, place)}")
                self.best[i, place] = best_setting(samples)

        self.is_left_out = np.zeros(self.best.shape, bool)
        scores, skips = self.scored(values.__getitem__), self.scored(result.skips)
        self.skipped = skips[..., 0].mean(axis=-1)
        for place in range(len(self._conditions)) if is_partial else ():
            self.is_left_out[:, place] = ~comparable(scores[:, place], skips[:, place])
        left_out = [*(self._who(*at) for at in np.argwhere(self.is_left_out)), *left_out]
        warn_of_other_rows(metric, left_out)
        self.scores = self.scored(values.__getitem__)

    def scored(self, array_of: Callable[[str], np.ndarray]) -> np.ndarray:
        """Each learner's array over settings, conditions and seeds, at the runs that score it."""
        places = np.arange(len(self._conditions))
        pairs = zip(self._result.runs, self.best, strict=True)
        found = np.array(
            [array_of(name)[best, places, self._scoring] for name, best in pairs], float
        )
        found[self.is_left_out] = np.nan
        return found

    def table(self, against: str, level: float) -> "pd.DataFrame":
        runs, scores = self._result.runs, np.moveaxis(self.scores, -1, 0)
        cases = self._cases()
        edges = np.array([", ".join(on_edge(runs[name].grid, best)) for name, best, _ in cases])
        differences = scores - scores[:, [[*runs].index(against)]]
        columns = *mean_and_interval(scores, level), *mean_and_interval(differences, level)
        counts = np.full_like(self.failed, len(scores)), self.failed, self.skipped
        named = dict(zip(_COLUMNS, map(np.ravel, (*columns, *counts, edges)), strict=True))
        return self._result.labels(cases, _COLUMNS).assign(**named)

    def legend(self) -> list[str]:
        """Each learner's name, with the reason for any gap in its line."""
        return [
            name
            + f" ({failed.sum()} failed)" * bool(failed.any())
            + " (skips rows)" * bool(out.any())
            for name, failed, out in zip(
                self._result.runs, self.failed, self.is_left_out, strict=True
            )
        ]

    def on_edge(self) -> list[str]:
        """The learners that a wider grid might have served better, in some condition."""
        runs = self._result.runs
        return [*{name: 0 for name, best, _ in self._cases() if on_edge(runs[name].grid, best)}]

    def _cases(self) -> list[Case]:
        runs = self._result.runs
        return [
            (name, settings[best], condition)
            for name, row in zip(runs, self.best, strict=True)
            for settings in [runs[name].settings()]
            for best, condition in zip(row, self._conditions, strict=True)
        ]

    def _who(self, learner: Any, place: Any) -> str:
        name, condition = [*self._result.runs][learner], self._conditions[place]
        return repr(name) + f" at {in_words(condition)}" * bool(condition)


def _tuning_seeds(result: Labelled, streams: int, count: int | None) -> int:
    has_choice = any(axis[1:] for runs in result.runs.values() for axis in runs.grid.values())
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
