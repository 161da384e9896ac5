"""A block of rounds in the short coordinates of a `Frame`, and its derivative."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jaxtyping import Bool, Float

from oapca_jax.core.derivatives import differentiated_as
from oapca_jax.core.info import Info
from oapca_jax.core.learner import Learner, State
from oapca_jax.core.tracing import rarely
from oapca_jax.geometry.frames import frame_of, moving_with, moving_within
from oapca_jax.learners.parts.native import bound


def play_block(
    learner: Learner[State], state: State, rows: Float[Array, "b n"], is_new: Bool[Array, " b"]
) -> tuple[State, Info]:
    """Play the rows that are new, for a learner whose state has a `spectrum` and a `count`."""
    play = bound(type(learner).play, learner, state)
    return differentiated_as(_in_a_fixed_frame, _in_a_frame)(play, state, rows, is_new)


def _scan(play: Partial, state: Any, basis: Array, rows: Array, is_new: Array) -> tuple[Any, Info]:
    rows = jnp.where(is_new[:, None], rows, jnp.nan)
    return lax.scan(lambda state, x: play(state, x), _with_basis(state, basis), rows)


def _in_a_frame(play: Partial, state: Any, rows: Array, is_new: Array) -> tuple[Any, Info]:
    frame, m = frame_of(state.spectrum.basis, rows), state.spectrum.rank
    first = jnp.eye(m, m + len(rows), dtype=rows.dtype)
    short, trace = _scan(play, state, first, frame.rows, is_new)
    return _with_basis(short, frame.expand(short.spectrum.basis)), trace


def _in_a_fixed_frame(play: Partial, state: Any, rows: Array, is_new: Array) -> tuple[Any, Info]:
    """The same, without differentiating the axes, which have no derivative if rows are dependent.

    A change along the axes goes through the rounds. One beyond them costs nothing in this block,
    and reaches the last basis as the vectors themselves do.
    """
    basis, m, p = state.spectrum.basis, state.spectrum.rank, state.spectrum.rank + len(rows)
    frame, identity = frame_of(*lax.stop_gradient((basis, rows))), jnp.eye(p, dtype=rows.dtype)
    mixing, span = frame.factors()
    first = moving_within(identity[:m], basis, mixing, span)
    short_rows = moving_within(frame.rows, rows, mixing, span)
    short, trace = _scan(play, state, first, short_rows, is_new)
    fixed_play, fixed_state, last = lax.stop_gradient((play, state, short.spectrum.basis))

    def by_probing(_: Array, probed: Array) -> Array:
        """Dependent vectors leave the recipe open, so move each along a spare axis of its own."""

        def end(vectors: Array) -> Array:
            return _scan(fixed_play, fixed_state, vectors[:m], vectors[m:], is_new)[
                0
            ].spectrum.basis

        vectors = jnp.pad(jnp.vstack([identity[:m], probed]), ((0, 0), (0, p)))
        ended, moved = jax.jvp(end, (vectors,), (jnp.eye(p, 2 * p, p, dtype=rows.dtype),))
        # This run may have chosen other signs, or other directions within a tie.
        return last @ ended[:, :p].T @ moved[:, p:]

    recipe = rarely(~frame.is_accurate, by_probing, last @ frame.mixing, frame.rows)
    along = moving_with(short.spectrum.basis, jnp.vstack([first, short_rows]), -recipe)
    ended = moving_with(along @ mixing @ span, basis, recipe[:, :m])
    ended = moving_with(ended, rows, recipe[:, m:])
    return _with_basis(short, ended), trace


def _with_basis(state: Any, basis: Array) -> Any:
    return state._replace(spectrum=state.spectrum.with_basis(basis))
