"""A tracker's running moments, which fill its gaps and put its axes in order."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from oapca_jax.geometry import factor, rotations

# A row counts as at most this many units in the mean and the moments.
OUTLIER_UNITS = 100


class Moments(NamedTuple):
    """Running second moments, in units of `unit`² so that they cannot overflow."""

    scores: Float[Array, "k k"]
    total: Float[Array, ""]
    unit: Float[Array, ""]

    def added(
        self, scores: Array, squared: Array, unit: Array, rate: Array, centred: bool
    ) -> "Moments":
        """Add a row, given its scores and its squared length in the new `unit`."""
        # The unit only falls so far when the old rows were outliers, which must not linger.
        kept = (1 - rate) * jnp.minimum(self.unit / unit, math.sqrt(OUTLIER_UNITS)) ** 2
        # Welford's factor: the row was centred on a mean that did not yet include it.
        added = rate * (1 - rate) if centred else rate
        return Moments(
            kept * self.scores + added * jnp.outer(scores, scores),
            kept * self.total + added * squared,
            unit,
        )

    def filled(self, axes: Array, known: Array, is_known: Array) -> Float[Array, " n"]:
        """A centred row, with each unknown entry at its expected value given the others."""
        signal, total, info = self.scores, self.total, jnp.finfo(known.dtype)
        noise = jnp.maximum(total - jnp.trace(signal), 0) / max(len(known) - len(axes), 1)
        noise += info.eps**0.5 * total + info.tiny**0.5
        system = signal @ (jnp.where(is_known[None, :], axes, 0) @ axes.T)
        gain = factor.solve(system + noise * jnp.eye(len(axes), dtype=known.dtype), signal)
        return jnp.where(is_known, known, (gain @ (axes @ known)) @ axes)

    def sorting_step(self, gain: Array) -> Float[Array, "k k"]:
        """A small rotation that moves variance from each axis to earlier ones (Brockett, 1991)."""
        variances, info = jnp.diagonal(self.scores), jnp.finfo(self.scores.dtype)
        floor = info.eps**0.5 * variances.sum() + info.tiny
        angles = jnp.triu(gain * self.scores / (variances[:, None] + variances[None, :] + floor), 1)
        return rotations.cayley((angles - angles.T) / 2)
