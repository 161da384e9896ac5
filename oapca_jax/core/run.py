"""A learner over a whole stream, as one compiled scan."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.typing import ArrayLike

from oapca_jax.core import checks, guards
from oapca_jax.core.compiling import compiled
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, State, dimension_of, layout_of, require_learner
from oapca_jax.core.scan import checkpointed_scan
from oapca_jax.core.upgrade import upgraded


def run(
    learner: Learner[State],
    xs: ArrayLike,
    key: Array | None = None,
    state: State | None = None,
    *,
    record: Callable[..., Any] | None = None,
) -> tuple[State, Info]:
    """Play a whole stream, in one compiled loop.

    Args:
        learner: Any learner.
        xs: The stream, of shape (T, n). On the sphere and the simplex it may be (T, n, n).
        key: Also draw actions. A round uses `jax.random.fold_in(key, rounds_played)`, so a run that
            is continued with the same key draws as the whole run would. For a learner that keeps
            no count, each run counts from 0.
        state: Continue from here. By default the run begins at `learner.init(xs[0])`.
        record: Called as `record(learner, state)` before each round, and stacked in `trace.record`.
            A learner's method, such as `learner.components`, is called on the state alone.

    Returns:
        The last state and the trace, which is an `Info` whose arrays have a first axis of length T.

    >>> learner = oa.SubsetOfExperts(k=1, eta=1.0, alpha=0.0)
    >>> xs = np.array([[0.0, 1.0]] * 3)
    >>> state, trace = oa.run(learner, xs, record=learner.weights)
    >>> print(trace.loss.round(2), trace.record.shape)
    [0.5  0.27 0.12] (3, 2)
    """
    if inspect.ismethod(record) and isinstance(record.__self__, Learner):
        # The learner is traced, so its own method must be bound again.
        method: Any = record
        record = method.__func__ if method.__self__ is learner else _OnState(method)
    stream = checks.as_stream(xs)
    require_learner(learner)
    if state is None:
        dimension_of(learner, stream.shape[1:])  # Out here its numbers are not yet traced.
    return _run(learner, stream, key, state, record)


@dataclasses.dataclass(frozen=True)
class _OnState:
    method: Callable[[Any], Any]

    def __call__(self, learner: Learner[Any], state: Any) -> Any:
        return self.method(state)


@functools.partial(compiled, static_argnames=["record"])
def _run(
    learner: Learner[State],
    xs: Array,
    key: Array | None,
    state: State | None,
    record: Callable[[Any, State], Any] | None,
) -> tuple[State, Info]:
    example = jax.ShapeDtypeStruct(xs.shape[1:], xs.dtype)
    state = learner.init(example) if state is None else upgraded(state)
    dtype = layout_of(learner, state, example)[1]
    # A learner that declares its layout converts row by row, which spares a copy of the stream.
    xs = xs.astype(dtype) if learner.layout(state) is None else xs
    if key is None and record is None:
        where = f"{type(learner).__name__}.scan"
        return guards.played(where, learner.scan(state, xs), state, dtype, len(xs))

    def play(carry: tuple[State, Array], x: Array) -> tuple[tuple[State, Array], Info]:
        (state, count), kept = carry, learner.rounds_played(carry[0])
        round_key = (
            None if key is None else jax.random.fold_in(key, count if kept is None else kept)
        )
        updated, info = learner.play(state, x, round_key)
        info = info if record is None else info._replace(record=record(learner, state))
        return (updated, advance(count, info.valid.astype(count.dtype))), info

    # A record may hold eigenvectors, and a block that is played again may choose other ones.
    scan: Any = checkpointed_scan if record is None else lax.scan
    (state, _), trace = scan(play, (state, first_count()), xs)
    return state, trace
