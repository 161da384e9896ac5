"""What the learners of a weight vector share, and the variance learners' view of an observation."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import first_count
from oapca_jax.learners.parts import starts
from oapca_jax.learners.parts.common import CountingLearner


class WeightsState(NamedTuple):
    log_weights: Float[Array, " n"]
    """Scaled to sum to the number of experts paid for."""
    count: Array  # type: ignore[assignment]


class WeightsLearner(CountingLearner[WeightsState]):
    """A learner whose state is a capped probability vector. `start` is such a vector."""

    def weights(self, state: WeightsState) -> Float[Array, " n"]:
        """The probability vector held for the next round, of shape (n,)."""
        return jax.nn.softmax(state.log_weights)

    def _paid(self, n: int) -> int:
        return n - self.problem().unpaid(n)

    def initial_state(self, n: int, dtype: np.dtype) -> WeightsState:
        return WeightsState(jnp.full(n, math.log(self._paid(n) / n), dtype), first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> WeightsState:
        return WeightsState(starts.from_weights(start, n, self._paid(n), dtype), first_count())

    def layout(self, state: WeightsState) -> tuple[int, np.dtype]:
        return state.log_weights.shape[-1], state.log_weights.dtype


def variance_along(directions: Float[Array, "... n"], x: Array) -> Float[Array, " ..."]:
    """uᵀCu for each direction u, where the observation is C, or r standing for r·rᵀ."""
    return (directions @ x) ** 2 if x.ndim == 1 else jnp.sum((directions @ x) * directions, axis=-1)


def costliest_variance(
    axes: Float[Array, "n n"], weights: Float[Array, " n"], like: Array
) -> Array:
    """The heaviest axis, or as a matrix, unit variance along all but the lightest."""
    if like.ndim == 1:
        return axes[jnp.argmax(weights)]
    neglected = axes[jnp.argmin(weights)]
    return jnp.eye(len(axes), dtype=like.dtype) - jnp.outer(neglected, neglected)


def within_range(x: Array) -> Array:
    """Shrink an observation whose square would overflow. No weight survives a loss of that size."""
    limit = jnp.finfo(x.dtype).max ** (x.ndim / 4)
    return x / jnp.maximum(jnp.abs(x).max() / limit, 1)
