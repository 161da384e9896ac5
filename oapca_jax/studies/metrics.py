"""What is measured of each run: in the compiled program if it can be, and else on the host."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.problem import Problem
from oapca_jax.core.programs import shapes_of
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.regret.measure import adaptive_regrets
from oapca_jax.studies.source import Sample
from oapca_jax.studies.traceable import Traced, source_digest, traced

Metric = str | Callable[[Any, Any, Info], Any]
Metrics = Metric | Sequence[Metric] | Mapping[str, Metric]

TOTALS = ("total_loss", "discarded", "skipped")
REGRETS = ("static_regret", "adaptive_regret")
DISTANCE = "subspace_distance"
NAMED = (*TOTALS, *REGRETS, DISTANCE)


def checked_metrics(metrics: Metrics, taken: Sequence[str]) -> dict[str, Metric]:
    """The metrics by the names of their columns, which must not be `taken`."""
    if isinstance(metrics, Mapping):
        pairs = list(metrics.items())
    else:
        listed: Any = metrics if isinstance(metrics, list | tuple) else [metrics]
        pairs = [(_name_of(metric), metric) for metric in listed]
    found: dict[str, Metric] = {}
    for name, metric in pairs:
        if not (callable(metric) or (isinstance(metric, str) and metric in NAMED)):
            raise InputError(
                f"a metric is one of {', '.join(NAMED)}, or a function of (learner, xs, trace), "
                f"got {metric!r}"
            )
        is_taken = name in found or name in taken or (name in NAMED and metric != name)
        if is_taken or not isinstance(name, str):
            raise InputError(
                f"a metric cannot be called {name!r}, which names something else: "
                "give metrics as a dict from other names"
            )
        found[name] = metric
    return found


def key_of(name: str, metric: Metric) -> str:
    """Where a batch holds a metric. A function's name cannot clash with the engine's own."""
    return f"metric.{name}" if callable(metric) else metric


@dataclasses.dataclass(frozen=True)
class Measures:
    """The metrics beyond the totals, for one learner on streams of one shape."""

    has_distance: bool
    compiled: tuple[tuple[str, Traced], ...]
    regrets: tuple[str, ...]
    on_host: tuple[tuple[str, Callable[..., Any]], ...]
    trace_bytes: int

    @property
    def needs_host(self) -> bool:
        return bool(self.regrets or self.on_host)

    def digests(self) -> list[list[str]]:
        compiled = [[key, metric.digest] for key, metric in self.compiled]
        return sorted(compiled + [[key, source_digest(metric)] for key, metric in self.on_host])


def measures_of(metrics: Mapping[str, Metric], learner: Learner[Any], shapes: Sample) -> Measures:
    names = [metric for metric in metrics.values() if isinstance(metric, str)]
    if DISTANCE in names and shapes.bases is None:
        raise InputError(
            f"{DISTANCE} needs the true subspace: give a stream that is a pair (xs, bases), "
            "as from functools.partial(oa.data.toy, truth=True)"
        )
    if DISTANCE in names and not callable(getattr(learner, "components", None)):
        raise InputError(f"{DISTANCE} needs components, which {type(learner).__name__} lacks")
    functions = {key_of(name, f): f for name, f in metrics.items() if callable(f)}
    trace: Any = jax.ShapeDtypeStruct(shapes.xs.shape[:1], float)
    if functions:
        trace = shapes_of(run, learner, shapes.xs)[1]
    compiled = {
        key: traced(f, functools.partial(one_number, key, f), learner, shapes.xs, trace)
        for key, f in functions.items()
    }
    return Measures(
        DISTANCE in names,
        tuple((key, metric) for key, metric in compiled.items() if metric),
        tuple(name for name in REGRETS if name in names),
        tuple((key, f) for key, f in functions.items() if not compiled[key]),
        8 * sum(leaf.size for leaf in jax.tree.leaves(trace)),
    )


def one_number(key: str, metric: Callable[..., Any], learner: Any, xs: Any, trace: Info) -> Any:
    name = key.removeprefix("metric.")
    try:
        value = metric(learner, xs, trace)
    except Exception as error:
        error.add_note(f"This was raised in the metric {name}, a function of (learner, xs, trace).")
        raise
    kind = value.dtype if isinstance(value, jax.Array) else np.asarray(value, None).dtype
    if np.shape(value) != () or kind.kind not in "biuf":
        found = f"shape {np.shape(value)}" if np.shape(value) else repr(value)
        raise InputError(f"the metric {name} must return one real number, got {found}")
    return jnp.asarray(value, float) if isinstance(value, jax.core.Tracer) else float(value)


def has_failed(totals: Mapping[str, np.ndarray], rounds: int) -> np.ndarray:
    """True where the loss was not finite, or no observation could be used."""
    return ~np.isfinite(totals["total_loss"]) | (totals["skipped"] == rounds)


class Judge:
    """Measures runs on one stream, whose best fixed actions it finds once."""

    def __init__(self, measures: Measures, xs: Any) -> None:
        self._measures, self._best = measures, dict[Problem, float]()
        self.xs = np.asarray(xs).view()
        self.xs.flags.writeable = False  # Other runs and metrics share it.

    def __call__(self, learner: Learner[Any], trace: Info) -> dict[str, float]:
        """The metrics that are found one run at a time."""
        problem, xs = problem_of(learner), self.xs
        found = {key: one_number(key, f, learner, xs, trace) for key, f in self._measures.on_host}
        if "static_regret" in self._measures.regrets:
            if problem not in self._best:
                self._best[problem] = problem.best_fixed(xs).loss
            found["static_regret"] = np.sum(trace.loss, dtype=float) - self._best[problem]
        return found


def judged(
    measures: Measures, runs: Sequence[tuple[Judge, Learner[Any], Info]]
) -> list[dict[str, float]]:
    """The host's metrics of each run. The searches go together, since they share their work."""
    found = [judge(learner, trace) for judge, learner, trace in runs]
    if "adaptive_regret" in measures.regrets:
        searches = [(problem_of(learner), judge.xs, trace.loss) for judge, learner, trace in runs]
        for metrics, regret in zip(found, adaptive_regrets(searches), strict=True):
            metrics["adaptive_regret"] = regret
    return found


def _name_of(metric: Any) -> str:
    if isinstance(metric, functools.partial):
        return _name_of(metric.func)
    return metric if isinstance(metric, str) else getattr(metric, "__name__", type(metric).__name__)
