"""The metrics that can be asked for, and the names that they go by."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from oapca_jax.errors import InputError
from oapca_jax.studies.metrics.rounds import DISTANCE, DYNAMIC, OF_THE_STATE

Metric = str | Callable[..., Any]
Metrics = Metric | Sequence[Metric] | Mapping[str, Metric]

TOTALS = ("total_loss", "discarded", "skipped")
REGRETS = ("static_regret", "adaptive_regret")
SECONDS = "seconds"
NAMED = (*TOTALS, *REGRETS, DYNAMIC, *OF_THE_STATE, SECONDS)
IMPARTIAL = ("skipped", *OF_THE_STATE, SECONDS)
"""A learner gains nothing in these by skipping a row."""
# Users' functions may have the other names, as they could before those were built in.
_RESERVED = (*TOTALS, *REGRETS, DISTANCE)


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
                f"a metric is one of {', '.join(NAMED)}, or a function of the run or of "
                f"(learner, xs, trace), got {metric!r}"
            )
        is_taken = name in found or name in taken or (name in _RESERVED and metric != name)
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


def curve_key(metric: str) -> str:
    return "curves" if metric == "total_loss" else f"curve.{metric}"


def _name_of(metric: Any) -> str:
    if isinstance(metric, functools.partial):
        return _name_of(metric.func)
    return metric if isinstance(metric, str) else getattr(metric, "__name__", type(metric).__name__)
