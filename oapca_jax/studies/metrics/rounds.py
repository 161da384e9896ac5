"""Metrics that have a value in each round, and so a curve over time."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from oapca_jax.core import guards
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, defines, layout_of, problem_of
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError
from oapca_jax.geometry.distance import subspace_distance
from oapca_jax.regret.dynamic import actions_of, losses_of, one_of_four
from oapca_jax.streams.stream import Stream

DISTANCE, DYNAMIC = "subspace_distance", "dynamic_regret"


def components(learner: Learner[Any], state: Any) -> Float[Array, "k n"]:
    n = layout_of(learner, state)[0]
    return guards.components(learner, state, problem_of(learner).unpaid(n), n)


def _distance(learner: Learner[Any], state: Any, now: Stream) -> Array:
    return subspace_distance(components(learner, state), now.bases)


def _clean_loss(learner: Learner[Any], state: Any, now: Stream) -> Array:
    """A clean row that has gaps of its own costs no learner anything."""
    held, row = components(learner, state), jnp.where(jnp.isfinite(now.clean).all(), now.clean, 0)
    return jnp.sum((row - (held @ row) @ held) ** 2)


def _imputation_error(learner: Any, state: Any, now: Stream) -> Array:
    is_asked = jnp.isnan(now.xs) & jnp.isfinite(now.clean)
    return jnp.sum((learner.impute(state, now.xs) - now.clean) ** 2, where=is_asked)


OF_THE_STATE: dict[str, Callable[[Any, Any, Stream], Array]] = {
    DISTANCE: _distance,
    "clean_loss": _clean_loss,
    "imputation_error": _imputation_error,
}
"""These judge the state held before each round, whether or not the learner plays that round."""

NEEDS = {
    DISTANCE: ("bases", "components"),
    "clean_loss": ("clean", "components"),
    "imputation_error": ("clean", "impute"),
    DYNAMIC: ("bases", "problem"),
}
"""The part of the stream and the method of the learner that each metric reads."""

_REMEDIES = {
    "bases": "the true subspace: give a stream that is a pair (xs, bases), "
    "as from functools.partial(oa.data.toy, truth=True)",
    "clean": "the rows before damage: give the stream as oa.Stream(xs, clean=rows)",
}


def check_needs(name: str, learner: Learner[Any], shapes: Stream) -> None:
    part, method = NEEDS[name]
    if getattr(shapes, part) is None:
        raise InputError(f"{name} needs {_REMEDIES[part]}")
    if not callable(getattr(learner, method, None)):
        raise InputError(f"{name} needs {method}, which {type(learner).__name__} lacks")
    if name == DYNAMIC:
        problem, (_, rank, n) = one_of_four(learner, name), shapes.bases.shape
        if rank != (wanted := 1 if problem.takes_matrices else problem.unpaid(n)):
            raise InputError(f"{name} of {problem} needs bases of rank {wanted}, got {rank}")


@full_precision
def followed(
    learner: Learner[Any], stream: Stream, names: Sequence[str]
) -> tuple[Info, dict[str, Float[Array, " rounds"]]]:
    """The trace of `run`, and some metrics of the state in each round, without the states."""
    example = jax.ShapeDtypeStruct(stream.xs.shape[1:], stream.xs.dtype)
    first = learner.init(example)
    dtype = layout_of(learner, first, example)[1]

    def play(state: Any, now: Stream) -> tuple[Any, Any]:
        updated, info = learner.play(state, now.xs.astype(dtype))
        return updated, (info, {name: OF_THE_STATE[name](learner, state, now) for name in names})

    return lax.scan(play, first, stream)[1]


@full_precision
def dynamic_regrets(learner: Learner[Any], stream: Stream, trace: Info) -> Float[Array, " rounds"]:
    problem, is_finite = problem_of(learner), finite_rows(stream.xs)
    xs = jnp.where(jnp.expand_dims(is_finite, range(1, stream.xs.ndim)), stream.xs, 0)
    return trace.loss - losses_of(problem, actions_of(problem, stream.bases), xs)


def finite_rows(xs: Array) -> Bool[Array, " rounds"]:
    return jnp.isfinite(xs).reshape(len(xs), -1).all(axis=1)


def played_rows(learner: Learner[Any], xs: Array, trace: Info) -> Bool[Array, " rounds"]:
    """A trace's flags alone would not do, as what a skipped round reports is up to the learner."""
    if not defines(learner, "is_valid"):
        return trace.valid & finite_rows(xs)
    return trace.valid & jax.vmap(learner.is_valid)(xs.astype(trace.loss.dtype))


def has_chosen_to_skip(xs: Array, played: Bool[Array, " rounds"]) -> Array:
    """Whether a row that was not played costs the comparator of a regret anything."""
    return jnp.any(~played & finite_rows(xs) & (xs != 0).reshape(len(xs), -1).any(axis=1))


def digest_of(is_skipped: Bool[Array, " rounds"]) -> Array:
    """Tells one set of rounds from another: the sum of a fixed random number for each."""
    numbers = np.random.RandomState(0).randint(1, 2**32, len(is_skipped), np.uint32)
    return jnp.sum(jnp.where(is_skipped, numbers, 0), dtype=np.uint32)
