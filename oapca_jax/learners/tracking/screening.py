"""Telling wild rows and entries from the rest. Errors are in units of a usual row's size.

The constants were chosen on the streams of docs/results/damaged.md, and are part of the
stored format.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

# A row is suspect if its size and most of its entries are beyond these many units. It is wild if
# most of its errors are too, or if it is huge even without its wild entries.
SUSPECT_SIZE, SUSPECT_BULK, HUGE_SIZE = 3, 2, 8
# An entry is wild beyond this many deviations, and repeats a reading if within this many.
WILD_ENTRY, SAME_READING = 4, 2
# Each further strike doubles a column's limit, so none that is often large stays wild.
FREE_STRIKES = 2
COLUMN_MEMORY, READINGS = 16, 3
DEVIATIONS_PER_MEDIAN = 1.48
# A row's own deviation is rounded down to one of these, which spares a sort.
LADDER = 2 ** (np.arange(1, 7) / 2)


class Columns(NamedTuple):
    """What is usual in each column."""

    variances: Float[Array, " n"]
    """Of the errors of the entries that were kept."""
    strikes: Float[Array, " n"]
    """One up when an entry is wild, and one down when it is kept."""
    readings: Float[Array, "3 n"]
    """The latest raw values, kept or not, newest first."""
    heard: Float[Array, " n"]
    """How many of those there are."""

    @classmethod
    def blank(cls, n: int, dtype: np.dtype) -> "Columns":
        zeros = jnp.zeros(n, dtype)
        return cls(zeros, zeros, jnp.zeros((READINGS, n), dtype), zeros)

    @property
    def median(self) -> Float[Array, " n"]:
        """Of the readings. With too few it is the latest, and with none it is NaN."""
        latest, b, c = self.readings
        median = jnp.clip(latest, jnp.minimum(b, c), jnp.maximum(b, c))
        return jnp.where(self.heard < READINGS, jnp.where(self.heard > 0, latest, jnp.nan), median)

    def kept(self, errors: Array, moves: Array, is_known: Array) -> Bool[Array, " n"]:
        """The known entries that are not wild. `moves` are the distances from the last readings."""
        errors, ladder = jnp.where(is_known, jnp.abs(errors), 0), LADDER.astype(errors.dtype)
        above = jnp.sum(DEVIATIONS_PER_MEDIAN * errors[None, :] > ladder[:, None], axis=1)
        in_this_row = jnp.where(2 * above > is_known.sum(), ladder, 1).max()
        usual = jnp.sqrt(jnp.maximum(self.variances, self.variances.mean()))
        deviation = jnp.maximum(usual, in_this_row)
        # A value that repeats is more likely a real step, though it may be a sensor's error code.
        doublings = jnp.maximum(self.strikes - FREE_STRIKES, 0)
        doublings = jnp.where(moves <= SAME_READING * deviation, doublings + 1, doublings)
        return is_known & (errors <= WILD_ENTRY * deviation * jnp.exp2(doublings))

    def after(self, x: Array, errors: Array, is_kept: Array, is_wild: Array) -> "Columns":
        is_read, change = ~jnp.isnan(x), (errors * errors - self.variances) / COLUMN_MEMORY
        strikes = jnp.where(is_wild & is_read, self.strikes + 1, self.strikes)
        readings = jnp.concatenate([x[None], self.readings[:-1]])
        return Columns(
            jnp.where(is_kept, self.variances + change, self.variances),
            jnp.where(is_kept, jnp.maximum(strikes - 1, 0), strikes),
            jnp.where(is_read[None, :], readings, self.readings),
            jnp.where(is_read, jnp.minimum(self.heard + 1, READINGS), self.heard),
        )


def is_wild_row(row: Array, errors: Array, is_known: Array, sizes: Array) -> Bool[Array, ""]:
    """`sizes` are those of the known entries, and of those that passed the screen."""

    def is_mostly_large(values: Array) -> Array:
        return 2 * jnp.sum(is_known & (jnp.abs(values) > SUSPECT_BULK)) > is_known.sum()

    is_suspect = (sizes[0] > SUSPECT_SIZE) & is_mostly_large(row)
    return is_suspect & (is_mostly_large(errors) | (sizes[1] > HUGE_SIZE))
