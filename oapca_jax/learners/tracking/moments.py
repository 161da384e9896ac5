"""A tracker's running moments, which fill its gaps and put its axes in order."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.geometry import factor, rotations
from oapca_jax.learners.parts import scale

# A row counts as at most this many units in the mean and the moments.
OUTLIER_UNITS = 100
# What has worked lately is judged on about this many rows.
RECENT = 64
# The residuals of the first rows after a change dwarf the noise, and must fade fast.
NOISE_MEMORY = 4
# Guesses may be scaled up too, as moments of filled rows understate the signal.
MOST_TRUST = 2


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

    def filled(
        self, axes: Array, known: Array, is_known: Array, trials: Float[Array, " 4"]
    ) -> tuple[Float[Array, " n"], Float[Array, " 4"]]:
        """A centred row with each unknown entry at its expected value, and the next `trials`.

        The moments are of filled rows, which agree with the axes too well. So each known entry is
        also guessed from the others. `trials` sums guess·entry and guess², which say how far to
        trust a guess, and the squared residuals and their degrees of freedom, which give the noise.
        """
        signal, total, info = self.scores, self.total, jnp.finfo(known.dtype)
        (k, n), (agreed, guessed, missed, count) = axes.shape, trials
        noise = jnp.maximum(total - jnp.trace(signal), 0) / max(n - k, 1)
        noise = jnp.maximum(noise, missed / jnp.maximum(count, 1))
        noise += info.eps**0.5 * total + info.tiny**0.5
        seen = jnp.where(is_known[None, :], axes, 0)
        system = signal @ (seen @ axes.T) + noise * jnp.eye(k, dtype=known.dtype)
        gain = factor.solve(system, signal) @ axes

        unit = jnp.clip(jnp.maximum(self.unit, scale.size_of(known)), info.tiny, 1 / info.tiny)
        row = known / unit
        fit = (seen @ row) @ gain
        residual, leverage = jnp.where(is_known, row - fit, 0), jnp.sum(seen * gain, axis=0)
        guess, freedom = row - left_out(residual, leverage), jnp.where(is_known, 1 - leverage, 0)
        trial = jnp.stack([guess @ row, guess @ guess, residual @ residual, freedom.sum()])
        # Where no known entry says anything of another, the guesses are rounding and prove nothing.
        is_tried = guessed > RECENT * n * info.eps
        trust = jnp.where(is_tried, jnp.clip(agreed / guessed, 0, MOST_TRUST), 1)
        kept = 1 - 1 / np.array([RECENT, RECENT, NOISE_MEMORY, NOISE_MEMORY], row.dtype)
        return jnp.where(is_known, known, trust * fit * unit), kept * trials + trial

    def sorting_step(self, gain: Array) -> Float[Array, "k k"]:
        """A small rotation that moves variance from each axis to earlier ones (Brockett, 1991)."""
        variances, info = jnp.diagonal(self.scores), jnp.finfo(self.scores.dtype)
        floor = info.eps**0.5 * variances.sum() + info.tiny
        angles = jnp.triu(gain * self.scores / (variances[:, None] + variances[None, :] + floor), 1)
        return rotations.cayley((angles - angles.T) / 2)


def left_out(residual: Array, leverage: Array) -> Array:
    """The residuals of a ridge regression, had each entry been left out of its own fit."""
    return residual / jnp.maximum(1 - leverage, jnp.finfo(residual.dtype).eps ** 0.5)
