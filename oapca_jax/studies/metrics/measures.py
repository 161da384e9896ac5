"""Where each metric of a learner will be found, settled before any run starts."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax

from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.programs import shapes_of
from oapca_jax.core.run import run
from oapca_jax.streams.stream import Stream
from oapca_jax.studies.metrics.names import REGRETS, SECONDS, Metric, key_of
from oapca_jax.studies.metrics.own import Run, flag_of, measured, takes_a_run
from oapca_jax.studies.metrics.rounds import NEEDS, check_needs
from oapca_jax.studies.traceable import Traced, source_digest, traced


@dataclasses.dataclass(frozen=True)
class Measures:
    """The metrics beyond the totals, for one learner on streams of one shape.

    Attributes:
        by_round: The names of those that have a value in each round.
        compiled, on_host: Users' functions, each with its key.
        judged: The names of those that the host finds.
        trace_bytes: What the host is sent of a run's trace.
        component_bytes: What the compiled functions keep of every round's components.
    """

    by_round: tuple[str, ...]
    compiled: tuple[tuple[str, Traced], ...]
    judged: tuple[str, ...]
    on_host: tuple[tuple[str, Callable[..., Any]], ...]
    trace_bytes: int
    component_bytes: int

    @property
    def needs_host(self) -> bool:
        return bool(self.judged or self.on_host)

    @property
    def host_keys(self) -> list[str]:
        flags = [flag_of(key) for key, metric in self.on_host if takes_a_run(metric)]
        return [*self.judged, *dict(self.on_host), *flags]

    def needed(self, stream: Stream) -> Stream:
        """The stream without the parts that no metric reads."""
        if any(takes_a_run(metric.function) for _, metric in self.compiled):
            return stream
        parts = {NEEDS[name][0] for name in self.by_round}
        return self.needed_on_host(stream)._replace(
            **{part: getattr(stream, part) for part in parts}
        )

    def needed_on_host(self, stream: Stream) -> Stream:
        return stream if any(takes_a_run(f) for _, f in self.on_host) else Stream(stream.xs)

    def digests(self) -> list[list[str]]:
        compiled = [[key, metric.digest] for key, metric in self.compiled]
        return sorted(compiled + [[key, source_digest(metric)] for key, metric in self.on_host])


def measures_of(metrics: Mapping[str, Metric], learner: Learner[Any], shapes: Stream) -> Measures:
    names = [metric for metric in metrics.values() if isinstance(metric, str)]
    by_round = tuple(name for name in NEEDS if name in names)
    for name in by_round:
        check_needs(name, learner, shapes)
    functions = {key_of(name, f): f for name, f in metrics.items() if callable(f)}
    trace: Any = jax.ShapeDtypeStruct(shapes.xs.shape[:1], float)
    if functions:
        trace = shapes_of(run, learner, shapes.xs)[1]
    compiled, components = {}, []
    for key, function in functions.items():
        call = functools.partial(_with_its_components, key, function), learner, shapes, trace
        if metric := traced(function, *call):
            compiled[key] = metric
            components.append(shapes_of(*call)[1] if takes_a_run(function) else None)
    return Measures(
        by_round,
        tuple(compiled.items()),
        tuple(name for name in (*REGRETS, SECONDS) if name in names),
        tuple((key, f) for key, f in functions.items() if key not in compiled),
        bytes_of(trace),
        bytes_of(components),
    )


def bytes_of(shapes: Any) -> int:
    """At most, as if all were float64."""
    return 8 * sum(leaf.size for leaf in jax.tree.leaves(shapes))


def _with_its_components(
    key: str, metric: Callable[..., Any], learner: Learner[Any], stream: Stream, trace: Info
) -> tuple[Any, Any]:
    found = measured(key, metric, of := Run(learner, stream, trace))
    return found, of.components if of.has_read("components") else None
