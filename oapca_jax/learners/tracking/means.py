"""Running means, and a contest between means of several memories."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.learners.tracking.moments import OUTLIER_UNITS

# The rivals of a tracker's own memory, in rows. They are part of the stored format, and were chosen
# on the faces, the light sensors and one market.
SHORTER_MEMORIES = (32, 8, 2, 1)
JUDGED_ROWS = 128


class Mean(NamedTuple):
    """A mean as the sum of two parts. Far from zero, rounding can take all of a row's step."""

    value: Float[Array, "... n"]
    rest: Float[Array, "... n"]

    def moved(self, step: Array, first: Array) -> "Mean":
        """Add a step by Kahan's summation, but start again from `first` where that is not NaN."""
        step, goes_on = self.rest + step, jnp.isnan(first)
        value = self.value + step
        rest = step - (value - self.value)
        return Mean(jnp.where(goes_on, value, first), jnp.where(goes_on, rest, 0))


class Contest(NamedTuple):
    """Means from the longest memory down, and the recent loss of a learner behind each.

    A mean cannot be judged by its own error, as the subspace may take up most of that.
    """

    means: Mean
    losses: Float[Array, " memories"]

    @classmethod
    def blank(cls, memory: int, n: int, dtype: np.dtype) -> "Contest":
        zeros = jnp.zeros((len(memories(memory)), n), dtype)
        return cls(Mean(zeros, zeros), zeros[:, 0])

    @property
    def leader(self) -> Array:
        """The least loss. Of those that differ only by rounding, the longest memory."""
        tie = jnp.finfo(self.losses.dtype).eps ** 0.5
        return jnp.argmax(self.losses <= self.losses.min() * (1 + tie) + tie**1.5)

    def scored(self, rows: Array, spans: Float[Array, "memories k n"], is_kept: Array) -> "Contest":
        """Charge each learner for the kept entries of its row, given in units of a large row."""
        scores = jnp.sum(spans * rows[:, None, :], axis=2)
        residuals = rows - jnp.sum(scores[:, :, None] * spans, axis=1)
        losses = jnp.mean(jnp.where(is_kept[None, :], residuals * residuals, 0), axis=1)
        # One outlier must not decide the contest for long.
        losses /= jnp.maximum(losses.max() / OUTLIER_UNITS**0.5, 1)
        return self._replace(losses=(1 - 1 / JUDGED_ROWS) * self.losses + losses)


def memories(memory: int) -> tuple[int, ...]:
    return memory, *(shorter for shorter in SHORTER_MEMORIES if shorter < memory)
