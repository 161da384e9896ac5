"""A `Tracker` over batches of any length, with one compilation.

Every row goes through the same compiled round, so how a stream is cut changes no bit of the result.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import CPU_OPTIONS, TUNED_JAXLIB
from oapca_jax.core.info import Info
from oapca_jax.core.learner import dimension_of
from oapca_jax.core.tracing import full_precision
from oapca_jax.core.upgrade import upgraded
from oapca_jax.learners.auto.auto_pca import AutoPCA
from oapca_jax.learners.auto.stacked import StackedAutoPCA, stacked, unstacked
from oapca_jax.learners.tracking.tracker import Tracked, Tracker, TrackerState

LEAST_BUFFER_ROWS, MOST_BUFFER_ROWS, BUFFER_VALUES = 16, 256, 2**16
# Left whole, a sum over a row is one kernel and not several.
_OPTIONS = CPU_OPTIONS | {"xla_disable_hlo_passes": "tree_reduction_rewriter"}
_jit = functools.partial(
    jax.jit, compiler_options=_OPTIONS if jaxlib.__version__ == TUNED_JAXLIB else {}
)


def feed(tracker: Tracker, state: TrackerState, rows: np.ndarray) -> tuple[TrackerState, Info]:
    """Like `run`, but the result is on the host and a new number of rows does not recompile."""
    before = upgraded(state)
    with np.errstate(over="ignore"):
        rows = checks.as_array("rows", rows).astype(checks.working_dtype(state.mean.dtype))
    valid = ~np.isinf(rows).any(axis=1) & ~np.isnan(rows).all(axis=1)
    state, tables = prepared(tracker, before, framed=False), []
    for played, _, table in _played(tracker, state, [rows[valid]], is_traced=True):
        state = played
        tables.append(table)
    if state.inner is not None and _can_stack(tracker):
        state = state._replace(inner=unstacked(state.inner, before.inner))

    whole: Any = np.zeros((len(rows), tracker.k + 2), rows.dtype)
    whole[valid] = np.concatenate([whole[:0], *tables])
    filled = np.isnan(rows).sum(axis=1, dtype=np.int32) * valid
    record = Tracked(whole[:, 2:], filled, whole[:, 1])
    return jax.device_get(state), Info(whole[:, 0], valid, record=record)


def prepared(tracker: Tracker, state: TrackerState, *, framed: bool = True) -> TrackerState:
    """The state in the form that is quickest to go on from. Only `learn` takes it."""
    if state.inner is None or not _can_stack(tracker):
        return state
    return state._replace(inner=stacked(state.inner, framed=framed))


def learn(
    tracker: Tracker, state: TrackerState, chunks: Iterable[np.ndarray]
) -> Iterator[tuple[TrackerState, np.ndarray, np.ndarray]]:
    """Play valid rows from a `prepared` state, a few at a time.

    Yields the state after those rows, the rows, and their deviations as they were paid for.
    """
    return _played(tracker, state, chunks, is_traced=False)


def first_state(tracker: Tracker, n: int, dtype: DTypeLike) -> TrackerState:
    """`tracker.init` on the host, for one compilation in place of one for each operation."""
    if tracker.k < n:
        dimension_of(tracker.learner, (n,))  # Out here its numbers are not yet traced.
    return jax.device_get(_first_state(tracker, n, np.dtype(dtype)))


def deviations(tracker: Tracker, state: TrackerState, rows: np.ndarray) -> np.ndarray:
    """The rows less the mean, with their gaps filled from the subspace."""
    centred = rows - np.asarray(state.mean)
    if (has_gap := np.isnan(rows).any(axis=1)).any():
        state = state._replace(inner=None)
        parts = [_deviations(tracker, state, buffer) for buffer, _ in _buffers(rows[has_gap])]
        centred[has_gap] = np.concatenate(parts)[: has_gap.sum()]
    return centred


def _can_stack(tracker: Tracker) -> bool:
    return type(tracker.learner) is AutoPCA


def _played(
    tracker: Tracker, state: TrackerState, chunks: Iterable[np.ndarray], *, is_traced: bool
) -> Iterator[tuple[TrackerState, np.ndarray, np.ndarray]]:
    """Stay one call ahead, so that the caller's work overlaps the next and few states are held."""
    ahead: list[tuple[TrackerState, np.ndarray, Array]] = []
    for buffer, count in (one for rows in chunks for one in _buffers(rows)):
        state, table = _feed(tracker, state, buffer, count, is_traced)
        yield from itertools.starmap(_fetched, ahead)
        ahead = [(state, buffer[:count], table)]
    yield from itertools.starmap(_fetched, ahead)


def _fetched(
    state: TrackerState, rows: np.ndarray, table: Array
) -> tuple[TrackerState, np.ndarray, np.ndarray]:
    return state, rows, np.asarray(table)[: len(rows)]


def _buffers(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.int32]]:
    size = min(max(BUFFER_VALUES // rows.shape[1], LEAST_BUFFER_ROWS), MOST_BUFFER_ROWS)
    for first in range(0, len(rows), size):
        part, buffer = rows[first : first + size], np.zeros((size, rows.shape[1]), rows.dtype)
        buffer[: len(part)] = part
        yield buffer, np.int32(len(part))


@functools.partial(_jit, static_argnums=(1, 2))
@full_precision
def _first_state(tracker: Tracker, n: int, dtype: np.dtype) -> TrackerState:
    return tracker.init(jax.ShapeDtypeStruct((n,), dtype))


@functools.partial(_jit, static_argnums=4)
@full_precision
def _feed(
    tracker: Tracker, state: TrackerState, rows: Array, count: Array, is_traced: bool
) -> tuple[TrackerState, Array]:
    if _can_stack(tracker):
        tracker = type(tracker)(StackedAutoPCA(tracker.k), tracker.center, tracker.memory)

    def play(i: Array, carry: tuple[TrackerState, Array]) -> tuple[TrackerState, Array]:
        state, info, row = tracker.centre_and_update(
            carry[0], lax.dynamic_index_in_dim(rows, i, keepdims=False)
        )
        if is_traced:
            row = jnp.concatenate([info.loss[None], info.record.turn[None], info.record.scores])
        return state, lax.dynamic_update_index_in_dim(carry[1], row, i, 0)

    table = jnp.zeros((len(rows), tracker.k + 2 if is_traced else rows.shape[1]), rows.dtype)
    return lax.fori_loop(np.int32(0), count, play, (state, table))


@_jit
@full_precision
def _deviations(tracker: Tracker, state: TrackerState, rows: Array) -> Array:
    return jax.vmap(tracker.deviation, (None, 0))(state, rows)
