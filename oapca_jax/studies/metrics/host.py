"""The metrics that the host finds: regrets, times, and users' functions in NumPy."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import Problem
from oapca_jax.core.run import run
from oapca_jax.regret.measure import adaptive_regrets
from oapca_jax.streams.stream import Stream
from oapca_jax.studies.metrics.measures import Measures
from oapca_jax.studies.metrics.names import SECONDS
from oapca_jax.studies.metrics.own import Run, measured


def has_failed(totals: Mapping[str, np.ndarray], rounds: int) -> np.ndarray:
    """True where the loss was not finite, or no observation could be used."""
    return ~np.isfinite(totals["total_loss"]) | (totals["skipped"] == rounds)


class Judge:
    """Measures runs on one stream, whose best fixed actions it finds once."""

    def __init__(self, measures: Measures, stream: Stream) -> None:
        self._measures, self._best = measures, dict[Problem, float]()
        self.stream = jax.tree.map(_read_only, stream)

    def __call__(self, learner: Learner[Any], trace: Info) -> dict[str, float]:
        """The metrics that are found one run at a time."""
        problem, found = problem_of(learner), dict[str, float]()
        for key, metric in self._measures.on_host:
            found |= measured(key, metric, Run(learner, self.stream, trace))
        if "static_regret" in self._measures.judged:
            if problem not in self._best:
                self._best[problem] = problem.best_fixed(self.stream.xs).loss
            found["static_regret"] = np.sum(trace.loss, dtype=float) - self._best[problem]
        return found


def judged(
    measures: Measures, runs: Sequence[tuple[Judge, Learner[Any], Info]]
) -> list[dict[str, float]]:
    """The host's metrics of each run. The searches go together, since they share their work."""
    found = [judge(learner, trace) for judge, learner, trace in runs]
    if "adaptive_regret" in measures.judged:
        searches = [
            (problem_of(learner), judge.stream.xs, trace.loss) for judge, learner, trace in runs
        ]
        for metrics, regret in zip(found, adaptive_regrets(searches), strict=True):
            metrics["adaptive_regret"] = regret
    if SECONDS in measures.judged:
        # The runs share one program, which the first of them compiles before it is timed.
        times = [_seconds(learner, judge.stream.xs) for judge, learner, _ in (*runs[:1], *runs)]
        for metrics, seconds in zip(found, times[1:], strict=True):
            metrics[SECONDS] = seconds
    return found


def _seconds(learner: Learner[Any], xs: np.ndarray) -> float:
    stream = jax.block_until_ready(jax.device_put(xs))
    start = time.perf_counter()
    jax.block_until_ready(run(learner, stream))
    return time.perf_counter() - start


def _read_only(array: Any) -> np.ndarray:
    """Other runs and metrics share it."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
