"""A tracker's ordinary rounds, which the native kernel plays many at a time.

They are those of a plain `Tracker` around `AutoPCA` on rows without gaps. The kernel stops at any
other row, and `Tracker.update` plays that.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from oapca_jax.core.info import Info
from oapca_jax.geometry.native.choice import build_info, either
from oapca_jax.geometry.native.library import Rule, play_natively
from oapca_jax.learners.auto.auto_pca import AutoPCA
from oapca_jax.learners.buffers import Carry
from oapca_jax.learners.parts.native import is_restated


def is_native(tracker: Any, state: Any) -> bool:
    is_plain = not (tracker.robust or tracker.auto_mean or state.inner is None)
    return (
        is_plain
        and isinstance(tracker.learner, AutoPCA)
        and is_restated(type(tracker.learner))
        and is_restated(type(tracker))
        and build_info()["native"]
    )


def played_ahead(tracker: Any, carry: Carry, rows: Array, count: Array) -> Carry | None:
    """Play on while the rows are ordinary. Of all outputs, it fills in only an `Info`."""
    if not is_native(tracker, carry[0]):
        return None
    return either(_natively, lambda _, carry, *rest: carry, tracker, carry, rows, count)


_CARRIED = ("inner", "axes", "mean", "mean_rest", "seen", "moments", "sizes", "count")


def _natively(tracker: Any, carry: Carry, rows: Array, count: Array) -> Carry:
    (state, stacks, first), (k, n) = carry, carry[0].axes.shape
    if has_trace := isinstance(stacks, Info):
        trace = stacks.valid, stacks.loss, stacks.record.scores, stacks.record.turn
    else:
        trace = jnp.zeros(0, bool), jnp.zeros(0), jnp.zeros((0, k)), jnp.zeros(0)
    carried = [getattr(state, name) for name in _CARRIED], first, trace
    given = rows, tracker.learner._groups(n), count, float(tracker.memory), float(tracker.center)
    (parts, first, (valid, loss, scores, turn)), _ = play_natively(
        Rule.TRACKER, (n, k), carried, given
    )
    if has_trace:
        record = stacks.record._replace(scores=scores, turn=turn)
        stacks = stacks._replace(loss=loss, valid=valid, record=record)
    return state._replace(**dict(zip(_CARRIED, parts, strict=True))), stacks, first
