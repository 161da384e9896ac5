"""PCA with nothing to tune."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax.core.count import advance
from oapca_jax.core.info import Info
from oapca_jax.geometry.native.library import Rule, play_natively
from oapca_jax.learners.auto.pool import Hedge, Pool, PoolState, first_state
from oapca_jax.learners.baselines.follow_the_leader import FollowTheLeader
from oapca_jax.learners.paper.adaptive_pca import AdaptivePCA
from oapca_jax.learners.parts.native import NativeLearner
from oapca_jax.learners.parts.subspace import (
    SubspaceLearner,
    compact_rank,
    with_fixed_signs,
)

# In rows. Short memories lie closer together because the loss is more sensitive to them.
MEMORIES = (512.0, 64.0, 8.0, 4.0, 2.0)
ETAS = (0.25, 8.0)
ALPHA = 0.01
# The kernel plays the whole pool while a member's basis has no more entries than this. Above it,
# the members' own calls are long enough to hide the rest, and can use frames and threads.
MOST_IN_LANES = 2048


class AutoPCA(NativeLearner[PoolState], Pool, SubspaceLearner[PoolState]):
    """PCA with nothing to tune. It runs a pool of learners, and follows the one lately best.

    The members are five `FollowTheLeader` trackers, with memories from 512 rows down to 2, and two
    `AdaptivePCA` learners; `info.leader` counts them in that order. A start goes to each member.
    `info.loss` is the squared distance of the row, of shape (n,), from the components held before
    it. The scale of the data does not matter. It has no regret bound: see docs/theory/pools.md.

    Args:
        k: The number of components.

    >>> learner = oa.AutoPCA(k=1)
    >>> state, trace = oa.run(learner, np.array([[3e9, 4e9, 0.0]] * 5))
    >>> print(abs(learner.components(state)).round(3))
    [[0.6 0.8 0. ]]
    """

    def components(self, state: PoolState) -> Float[Array, "k n"]:
        """The leading member's directions as orthonormal rows, strongest first, in shape (k, n)."""
        leader, last, (followers, adapters) = state.hedge.leader, len(MEMORIES) - 1, state.members
        followed = followers.spectrum.basis[jnp.minimum(leader, last), : self.k]
        adapted = adapters.spectrum.basis[jnp.maximum(leader - last - 1, 0), : self.k]
        return with_fixed_signs(jnp.where(leader <= last, followed, adapted))

    def _groups(self, n: int) -> tuple[FollowTheLeader, AdaptivePCA]:
        """The members as two learners whose settings are vectors, to be mapped over."""
        rank, etas = min(n, compact_rank(self.k)), np.array(ETAS)
        return (
            FollowTheLeader(self.k, 1 - 1 / np.array(MEMORIES), rank),
            AdaptivePCA(self.k, etas, np.full_like(etas, ALPHA), rank, np.zeros_like(etas)),
        )

    def _each(self, play: Callable[..., Any], members: Any, rows: Array) -> tuple[Any, Array]:
        played = [
            jax.vmap(play, (0, 0, None))(group, states, rows)
            for group, states in zip(self._groups(rows.shape[-1]), members, strict=True)
        ]
        losses = jnp.concatenate([info.components_loss for _, info in played])
        return tuple(states for states, _ in played), losses.T

    def _play(self, members: Any, row: Array) -> tuple[Any, Array]:
        return self._each(lambda member, *args: member.play(*args), members, row)

    def _losses(self, hedge: Hedge, outcomes: Array) -> tuple[Array, Array]:
        return outcomes[hedge.leader], outcomes

    def _scan_in_jax(self, state: PoolState, xs: Array) -> tuple[PoolState, Info]:
        # Nothing flows back from the weights, so each member can take its own fast scan.
        xs = xs.astype(state.sizes.dtype)
        valid = jnp.isfinite(xs).all(axis=1)
        sizes, rescaled = lax.scan(self._rescale, state.sizes, xs)
        rows, units = rescaled
        members, losses = self._each(lambda member, *args: member.scan(*args), state.members, rows)
        hedge, trace = lax.scan(self._combine, state.hedge, (losses, units))
        count = advance(state.count, valid.sum(dtype=jnp.int32))
        return PoolState(members, hedge, sizes, count), trace._replace(valid=valid)

    def _natively(self, state: PoolState, xs: Array) -> tuple[PoolState, Info]:
        n, dtype = self.layout(state)
        if state.members[0].spectrum.rank * n > MOST_IN_LANES:
            return self._scan_in_jax(state, xs)
        given, made = (xs, self._groups(n)), (bool, dtype, np.int32)
        state, (valid, loss, leader) = play_natively(Rule.AUTO_PCA, (n, self.k), state, given, made)
        return state, Info(loss, valid, leader=leader)

    def initial_state(self, n: int, dtype: np.dtype) -> PoolState:
        members = tuple(
            jax.vmap(lambda one: one.initial_state(n, dtype))(each) for each in self._groups(n)
        )
        return first_state(members, len(MEMORIES) + len(ETAS), dtype)

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> PoolState:
        members = tuple(
            jax.vmap(lambda one: one.state_from(start, n, dtype))(each) for each in self._groups(n)
        )
        return self.initial_state(n, dtype)._replace(members=members)

    def layout(self, state: PoolState) -> tuple[int, np.dtype]:
        return state.members[0].spectrum.n, state.sizes.dtype
