"""A user's metric: a function of `(learner, xs, trace)`, or of the one argument `Run`."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from oapca_jax.core import checks
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.run import run
from oapca_jax.errors import InputError
from oapca_jax.streams.stream import Stream
from oapca_jax.studies.metrics.rounds import components


class Run:
    """One run. What only some metrics need is computed when it is first read.

    Attributes:
        learner: With this run's settings.
        stream: An `oa.Stream`.
        trace: The rounds' infos, stacked, as from `oa.run`.
        state: The state after the last round.
        components: Those held before each round, in shape (rounds, k, n).
    """

    def __init__(self, learner: Learner[Any], stream: Stream, trace: Info) -> None:
        self.learner, self.stream, self._trace = learner, stream, trace

    @functools.cached_property
    def trace(self) -> Info:
        return self._trace

    @functools.cached_property
    def state(self) -> Any:
        return self._replayed(None)[0]

    @functools.cached_property
    def components(self) -> Any:
        if not callable(getattr(self.learner, "components", None)):
            raise InputError(f"{type(self.learner).__name__} has no components")
        return self._replayed(components)[1].record

    def has_read(self, name: str) -> bool:
        return name in vars(self)

    def _replayed(self, record: Any) -> Any:
        found = run(self.learner, self.stream.xs, record=record)
        return found if checks.is_traced(found) else jax.device_get(found)


def takes_a_run(metric: Callable[..., Any]) -> bool:
    """Whether it needs just one argument, which can then not be the learner."""
    try:
        parameters = inspect.signature(metric).parameters
    except ValueError:  # A function written in C may have no signature.
        return False
    required = [one.kind for one in parameters.values() if one.default is one.empty]
    if inspect.Parameter.VAR_POSITIONAL in required or "trace" in parameters:
        return False
    return sum(kind < inspect.Parameter.VAR_POSITIONAL for kind in required) == 1


def flag_of(key: str) -> str:
    """The key of the flag which says that a metric did not read the trace."""
    return key.replace("metric.", "impartial.", 1)


def measured(key: str, metric: Callable[..., Any], of: Run) -> dict[str, Any]:
    """A metric's one number, and for one that takes a run, whether it left the losses alone."""
    name, takes_one = key.removeprefix("metric."), takes_a_run(metric)
    try:
        value = metric(of) if takes_one else metric(of.learner, of.stream.xs, of.trace)
    except Exception as error:
        arguments = "the run" if takes_one else "(learner, xs, trace)"
        error.add_note(f"This was raised in the metric {name}, a function of {arguments}.")
        raise
    kind = value.dtype if isinstance(value, jax.Array) else np.asarray(value, None).dtype
    if np.shape(value) != () or kind.kind not in "biuf":
        found = f"shape {np.shape(value)}" if np.shape(value) else repr(value)
        raise InputError(f"the metric {name} must return one real number, got {found}")
    number = jnp.asarray(value, float) if isinstance(value, jax.core.Tracer) else float(value)
    if not takes_one:
        return {key: number}
    return {key: number, flag_of(key): float(not of.has_read("trace"))}
