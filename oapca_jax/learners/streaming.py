"""A `Tracker` over batches of any length, on the host, through the scan of `buffers.py`."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.info import Info
from oapca_jax.core.learner import dimension_of
from oapca_jax.core.upgrade import upgraded
from oapca_jax.learners.buffers import Hurried, scan_chunks, scan_rows
from oapca_jax.learners.tracking.ordinary import played_ahead
from oapca_jax.learners.tracking.tracker import Tracker, TrackerState


def first_state(tracker: Tracker, n: int, dtype: DTypeLike) -> TrackerState:
    """`tracker.init`, for one compilation in place of one for each operation."""
    if tracker.k < n:
        dimension_of(tracker.learner, (n,))  # Out here its numbers are not yet traced.
    return _first_state(tracker, n, np.dtype(dtype))


def feed(tracker: Tracker, state: TrackerState, rows: np.ndarray) -> tuple[TrackerState, Info]:
    """Like `run`, but a new number of rows does not recompile."""
    with np.errstate(over="ignore"):
        rows = checks.as_array("rows", rows).astype(checks.working_dtype(state.mean.dtype))
    return jax.device_get(scan_rows(Hurried(_play, played_ahead), tracker, upgraded(state), rows))


def learn(
    tracker: Tracker, state: TrackerState, chunks: Iterable[np.ndarray]
) -> Iterator[tuple[TrackerState, np.ndarray, np.ndarray]]:
    """Play valid rows, a few at a time.

    Yields the state after them, the values that were learned from with NaN for all others, and
    guesses at those others. A column that has had no value yet has NaN for its guess too.
    """
    step = Hurried(_learn, played_ahead)
    for played, rows, (guesses, is_kept) in scan_chunks(step, tracker, state, chunks):
        if is_kept is None:
            yield played, rows, guesses
        else:
            is_used = is_kept.any(axis=1)
            yield played, np.where(is_kept, rows, np.nan)[is_used], guesses[is_used]


def learn_ordinary(tracker: Tracker, state: TrackerState, row: np.ndarray) -> TrackerState | None:
    """The state after one row if the kernel can play it, or else None.

    It is the round of `learn` to the bit, without the buffers, the loop and the hand-overs between
    XLA's threads, which together cost more than the round.
    """
    found = _ordinary(tracker, state, row)
    return found[0] if found and np.asarray(found[1]) else None


def deviations(tracker: Tracker, state: TrackerState, rows: np.ndarray) -> np.ndarray:
    """The rows less the mean, with their gaps filled from the subspace."""
    centred = rows - np.asarray(state.mean)
    if (has_gap := np.isnan(rows).any(axis=1)).any():
        held = tracker, state._replace(inner=None)
        centred[has_gap] = scan_rows(_deviation, held, None, rows[has_gap])[1]
    return centred


@functools.partial(compiled, static_argnames=["n", "dtype"])
def _first_state(tracker: Tracker, n: int, dtype: np.dtype) -> TrackerState:
    return tracker.init(jax.ShapeDtypeStruct((n,), dtype))


@compiled
def _ordinary(tracker: Tracker, state: TrackerState, row: Any) -> Any:
    ahead = played_ahead(tracker, (state, None, jnp.int32(0)), row[None], jnp.int32(1))
    return ahead and (ahead[0], ahead[2])


def _play(tracker: Tracker, state: TrackerState, x: Array) -> tuple[TrackerState, Info]:
    return tracker.play(state, x)


def _learn(tracker: Tracker, state: TrackerState, x: Array) -> tuple[TrackerState, Any]:
    played, info, row = tracker.centre_and_update(state, x)
    guess = jnp.where(played.seen > 0, state.mean + row, jnp.nan)
    return played, (guess, info.record.kept if tracker.robust else None)


def _deviation(held: tuple[Tracker, TrackerState], _: Any, x: Array) -> tuple[None, Array]:
    return None, held[0].deviation(held[1], x)
