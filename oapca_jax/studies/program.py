"""The compiled program of a batch. Each device runs its own lanes and waits for no other."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, PartitionSpec

from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner
from oapca_jax.core.run import run
from oapca_jax.streams.stream import Stream
from oapca_jax.studies.axes import with_settings
from oapca_jax.studies.metrics import rounds
from oapca_jax.studies.metrics.measures import Measures
from oapca_jax.studies.metrics.names import curve_key
from oapca_jax.studies.metrics.own import Run, measured
from oapca_jax.studies.metrics.rounds import DISTANCE, DYNAMIC, OF_THE_STATE
from oapca_jax.studies.traceable import Traced

_LAPACK = {"cholesky", "eig", "eigh", "geqrf", "lu", "qr", "schur", "svd", "triangular_solve"}


class Lane(NamedTuple):
    """What differs between the runs of a batch. `stream` is a `Stream`, or a maker's arguments."""

    cell: Any
    settings: dict[str, Any]
    stream: Any


class Shared(NamedTuple):
    learner: Learner[Any]
    fixed: Stream | None
    draws: Any


class Outcome(NamedTuple):
    """A run's totals, and what the host needs to measure the rest."""

    totals: dict[str, Any]
    trace: Any = None
    stream: Any = None
    has_chosen_to_skip: Any = None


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
    stream = program.maker.function(*lane.stream) if program.maker else shared.fixed or lane.stream
    xs, totals = stream.xs, {}
    if of_the_state := [name for name in measures.by_round if name in OF_THE_STATE]:
        trace, by_round = rounds.followed(learner, stream, of_the_state)
    else:
        trace, by_round = run(learner, xs)[1], {}
    if shared.draws is not None:
        # The state does not depend on the key, so vmap computes it once for all the draws.
        traces = jax.vmap(lambda seed: run(learner, xs, jax.random.key(seed))[1])(shared.draws)
        totals["sampled_loss"] = jnp.sum(jnp.asarray(traces.sampled_loss), axis=1)
        trace = jax.tree.map(lambda leaf: leaf[0], traces._replace(sampled_loss=None))

    played = rounds.played_rows(learner, xs, trace)
    has_chosen = rounds.has_chosen_to_skip(xs, played)
    totals["skipped"] = jnp.sum(~played, dtype=jnp.int32)
    totals["skipped_rows"] = rounds.digest_of(~played)
    totals["discarded"] = jnp.sum(0 * trace.loss if trace.discarded is None else trace.discarded)
    if DYNAMIC in measures.by_round:
        regrets = rounds.dynamic_regrets(learner, stream, trace)
        by_round[DYNAMIC] = jnp.where(has_chosen, jnp.nan, regrets)
    for name, values in (by_round | {"total_loss": trace.loss}).items():
        totals[name] = values.mean() if name == DISTANCE else values.sum()
        if program.curve_rounds:
            curve = values if name == DISTANCE else jnp.cumsum(values)
            totals[curve_key(name)] = curve[np.array(program.curve_rounds) - 1]
    for key, metric in measures.compiled:
        totals |= measured(key, metric.function, Run(learner, stream, trace))
    if not measures.needs_host:
        return Outcome(totals)
    kept = trace if measures.on_host else Info(trace.loss)
    return Outcome(
        totals, kept, measures.needed_on_host(stream) if program.maker else None, has_chosen
    )
