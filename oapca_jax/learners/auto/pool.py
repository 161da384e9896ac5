"""A pool of learners under exponential weights, with no horizon, scale or rate to choose.

The guarantee is in docs/theory/proofs.md.
"""

import abc
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.tracing import select
from oapca_jax.geometry.weights import share_and_cap
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.common import CountingLearner

SHARE = 1e-3
# Old gaps fade by this much a round, so that a long stream does not stiffen the weights.
GAP_DECAY = 1e-4


class Hedge(NamedTuple):
    """Exponential weights with fixed share, at the rate 1/gap of AdaHedge (de Rooij et al., 2014).

    `gap` sums by how much the mean loss has exceeded the mix loss.
    """

    log_weights: Float[Array, " members"]
    gap: Float[Array, ""]

    @property
    def weights(self) -> Float[Array, " members"]:
        return jax.nn.softmax(self.log_weights)

    @property
    def leader(self) -> Array:
        """The heaviest member. Of those that differ only by rounding, the first."""
        tie = jnp.finfo(self.gap.dtype).eps ** 0.25
        return jnp.argmax(self.log_weights >= self.log_weights.max() - tie).astype(jnp.int32)

    def update(self, losses: Float[Array, " members"]) -> "Hedge":
        # The floor keeps rounding errors from deciding the weights while the members agree.
        temperature = self.gap + jnp.finfo(losses.dtype).eps ** 0.5
        excess = losses - losses.min()
        lowered = self.log_weights - excess / temperature
        gap = self.weights @ excess + temperature * jax.nn.logsumexp(lowered)
        return Hedge(
            share_and_cap(lowered, jnp.asarray(SHARE, losses.dtype), len(losses), 1),
            (1 - GAP_DECAY) * self.gap + jnp.maximum(gap, 0),
        )


class PoolState(NamedTuple):
    members: Any
    hedge: Hedge
    sizes: Float[Array, " window"]
    count: Array  # type: ignore[assignment]


class Pool(CountingLearner[PoolState]):
    """Each round rescales the row into the unit ball, plays the members on it, and combines them.

    A member's *outcome* is whatever its loss and the pool's are computed from.
    """

    @abc.abstractmethod
    def _play(self, members: Any, row: Array) -> tuple[Any, Float[Array, " members"]]:
        """Return the members' next states and their outcomes. They skip a row of NaN."""

    @abc.abstractmethod
    def _losses(self, hedge: Hedge, outcomes: Array) -> tuple[Array, Array]:
        """The loss of the pool, and of each member."""

    def update(self, state: PoolState, x: Array) -> tuple[PoolState, Info]:
        sizes, (row, unit) = self._rescale(state.sizes, x)
        members, outcomes = self._play(state.members, row)
        hedge, info = self._combine(state.hedge, (outcomes, unit))
        return PoolState(members, hedge, sizes, advance(state.count)), info

    def _rescale(self, sizes: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
        """Return the row over its unit. One that is zero teaches nothing, and becomes NaN."""
        size = scale.size_of(x)
        sizes = scale.remember(sizes, size)
        unit = jnp.where(size > 0, jnp.maximum(scale.unit_of(sizes), size), 0)
        root_n = math.sqrt(len(x))
        return sizes, (jnp.where(size > 0, x / unit / root_n, jnp.nan), unit * root_n)

    def _combine(self, hedge: Hedge, played: tuple[Array, Array]) -> tuple[Hedge, Info]:
        outcomes, unit = played
        loss, losses = self._losses(hedge, outcomes)
        info = Info(loss * unit * unit, leader=hedge.leader)
        return select(unit > 0, hedge.update(losses), hedge), info

    def skipped(self, state: PoolState, info: Info) -> Info:
        return super().skipped(state, info)._replace(leader=info.leader)


def first_state(members: Any, size: int, dtype: np.dtype) -> PoolState:
    hedge = Hedge(jnp.full(size, -math.log(size), dtype), jnp.zeros((), dtype))
    return PoolState(members, hedge, scale.no_sizes(dtype), first_count())
