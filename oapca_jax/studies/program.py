"""The compiled program of a batch. Each device runs its own lanes and waits for no other."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, PartitionSpec

from oapca_jax.core import guards
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, problem_of
from oapca_jax.core.run import run
from oapca_jax.geometry.distance import subspace_distance
from oapca_jax.studies.axes import with_settings
from oapca_jax.studies.metrics import DISTANCE, Measures, one_number
from oapca_jax.studies.source import Sample
from oapca_jax.studies.traceable import Traced

_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "schur", "svd", "triangular_solve"}


class Lane(NamedTuple):
    """What differs between the runs of a batch. `stream` is a `Sample`, or a maker's arguments."""

    cell: Any
    settings: dict[str, Any]
    stream: Any


class Shared(NamedTuple):
    learner: Learner[Any]
    fixed: Sample | None
    draws: Any


class Outcome(NamedTuple):
    """A run's totals, and what the host needs to measure the rest."""

    totals: dict[str, Any]
    trace: Any = None
    xs: Any = None


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Program:
    maker: Traced | None
    measures: Measures = dataclasses.field(hash=False)
    curve_rounds: tuple[int, ...]
    width: int
    mesh: Mesh


def run_lanes(program: Program, lanes: Lane, shared: Shared) -> Outcome:
    def on_device(lanes: Lane, shared: Shared) -> Outcome:
        one = functools.partial(_run_lane, program, shared)
        if program.mesh.devices.flat[0].platform == "cpu":
            first = jax.tree.map(lambda leaf: leaf[0], lanes)
            if _calls_lapack(jax.make_jaxpr(one)(first).jaxpr):
                return lax.map(one, lanes)
        return lax.map(one, lanes, batch_size=program.width)

    split, whole = PartitionSpec("cells"), PartitionSpec()
    sharded = jax.shard_map(
        on_device, mesh=program.mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    return sharded(lanes, shared)


def _calls_lapack(jaxpr: Jaxpr) -> bool:
    """Whether users' code factorises a matrix. Batched, that can hang: see `geometry.factor`."""
    return any(
        step.primitive.name in _LAPACK or any(map(_calls_lapack, jaxprs_in_params(step.params)))
        for step in jaxpr.eqns
        if step.primitive.name != "custom_vmap_call"
    )


def _run_lane(program: Program, shared: Shared, lane: Lane) -> Outcome:
    learner, measures = with_settings(shared.learner, lane.settings), program.measures
    xs, bases = (
        program.maker.function(*lane.stream) if program.maker else shared.fixed or lane.stream
    )
    totals = {}
    if shared.draws is None:
        trace = run(learner, xs)[1]
    else:
        # The state does not depend on the key, so vmap computes it once for all the draws.
        traces = jax.vmap(lambda seed: run(learner, xs, jax.random.key(seed))[1])(shared.draws)
        totals["sampled_loss"] = jnp.sum(jnp.asarray(traces.sampled_loss), axis=1)
        trace = jax.tree.map(lambda leaf: leaf[0], traces._replace(sampled_loss=None))
    if measures.has_distance:
        recorded = run(learner, xs, record=_Components(xs.shape[-1]))[1]
        totals[DISTANCE] = subspace_distance(recorded.record, bases).mean()
        # Unless a function wants the learner's own record, the first run is unused and dropped.
        trace = trace if measures.compiled or measures.on_host else recorded

    totals["total_loss"] = trace.loss.sum()
    totals["discarded"] = jnp.sum(0 * trace.loss if trace.discarded is None else trace.discarded)
    totals["skipped"] = jnp.sum(~trace.valid, dtype=jnp.int32)
    if program.curve_rounds:
        totals["curves"] = jnp.cumsum(trace.loss)[np.array(program.curve_rounds) - 1]
    for key, metric in measures.compiled:
        totals[key] = one_number(key, metric.function, learner, xs, trace)
    if not measures.needs_host:
        return Outcome(totals)
    kept = trace if measures.on_host else Info(trace.loss)
    return Outcome(totals, kept, xs if program.maker else None)


@dataclasses.dataclass(frozen=True)
class _Components:
    n: int

    def __call__(self, learner: Learner[Any], state: Any) -> Array:
        return guards.components(learner, state, problem_of(learner).unpaid(self.n), self.n)
