"""Mending rows before a learner sees them: wild rows and entries go, and the holes are filled.

A row is predicted as φ·(the last mended row) + a step, which factors infer from the entries kept.
A column that stays away drifts from the truth, so factors of the rows themselves pull it back.
All is measured in the median size of the latest rows, so no scale outlasts those.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from oapca_jax.core.tracing import rarely, select
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.subspace import compact_rank
from oapca_jax.learners.tracking.factors import Factors
from oapca_jax.learners.tracking.screening import READINGS, WILD_ENTRY, Columns, is_wild_row

# In rows. Chosen on the streams of docs/results/damaged.md, and part of the stored format.
WINDOW, STEP_MEMORY, LEVEL_MEMORY = 31, 32, 64
# Nothing can be called wild before there are others to compare it with, so nothing is kept of the
# first rows but their sizes and readings.
TRIAL_ROWS = 4


class Mended(NamedTuple):
    """What became of a row. One that is on trial has no entry that is kept or wild."""

    row: Float[Array, " n"]
    """The entries that are kept, and guesses at all others."""
    is_kept: Bool[Array, " n"]
    is_wild: Bool[Array, " n"]
    is_on_trial: Array
    first_mean: Float[Array, " n"]
    """Where a column's mean starts, or NaN if it goes on."""


class Mender(NamedTuple):
    sizes: Float[Array, " window"]
    unit: Float[Array, ""]
    """The median of `sizes`, and the unit of what follows."""
    last: Float[Array, " n"]
    doubts: Float[Array, " n"]
    """The variance of the error in each entry of `last`."""
    products: Float[Array, " 2"]
    """Fading sums of row·last and last², whose ratio is φ."""
    steps: Factors
    levels: Factors
    columns: Columns

    @classmethod
    def blank(cls, k: int, n: int, dtype: np.dtype) -> "Mender":
        sizes, zeros = jnp.zeros(WINDOW, dtype), jnp.zeros(n, dtype)
        factors = Factors.blank(compact_rank(k), n, dtype)
        return cls(
            sizes, sizes[0], zeros, zeros, sizes[:2], factors, factors, Columns.blank(n, dtype)
        )

    def mend(
        self, x: Array, known: Array, is_known: Array, center: bool
    ) -> tuple["Mender", Mended]:
        """Mend a raw row `x`, given its `known` deviations, which are zero elsewhere."""
        info, has_started = jnp.finfo(x.dtype), self.sizes[-TRIAL_ROWS] > 0
        unit = jnp.clip(self.unit, info.tiny, 1 / info.tiny)
        # A mean starts as the median of a few readings, and nothing is judged by it until then.
        has_mean = has_started & (self.columns.heard >= READINGS)
        is_judged = is_known & (has_mean if center else has_started)
        row = jnp.clip(known / unit, -1 / info.eps, 1 / info.eps)
        size = _size(known, jnp.where(has_started, is_judged, is_known))

        agreed, squared = self.products
        carried = jnp.where(squared > 0, jnp.clip(agreed / squared, 0, 1), 0)
        step, moves = row - carried * self.last, jnp.abs(x - self.columns.readings[0]) / unit
        is_kept, fit, errors = self._screened(step, moves, is_judged)
        kept_size = _size(known, is_kept)
        is_refused = is_wild_row(row, errors, is_judged, jnp.stack([size, kept_size]) / unit)
        is_kept, fit = is_kept & ~is_refused, jnp.where(is_refused, 0, fit)
        is_wild = is_judged & ~is_kept

        guess = jnp.where(is_kept, row, carried * self.last + fit)
        doubts = jnp.where(is_kept, 0, carried**2 * self.doubts + self.steps.noise)
        mended, levels = self._levelled(guess, doubts, carried, is_kept)
        learned = self._stepped(row, fit, step - fit, errors, is_kept)
        learned = learned._replace(last=mended, doubts=doubts, levels=levels)
        columns = self.columns.after(jnp.where(is_refused, jnp.nan, x), errors, is_kept, is_wild)
        mender = select(is_kept.any(), learned, self)._replace(columns=columns)

        size = jnp.where(is_refused | (kept_size == 0), size, kept_size)
        return mender._resized(rarely(~has_started, _first_size, size, known)), Mended(
            jnp.where(is_kept, known, jnp.clip(mended * unit, info.min, info.max)),
            is_kept,
            is_wild,
            ~has_started,
            jnp.where(has_mean, jnp.nan, columns.median),
        )

    def _screened(self, step: Array, moves: Array, is_known: Array) -> tuple[Array, ...]:
        """Screen and fit, then screen by that fit's errors. Return the mask, the fit and errors."""

        def refit(carry: Any) -> Any:
            fits, is_kept = carry[:2]
            fit, errors = self.steps.fitted(step, is_kept.astype(step.dtype))
            return fits + 1, self.columns.kept(errors, moves, is_known), is_kept, fit, errors

        def is_open(carry: Any) -> Array:
            return (carry[0] == 0) | ((carry[0] == 1) & (carry[1] != carry[2]).any())

        first = jnp.int32(0), self.columns.kept(step, moves, is_known), is_known, step, step
        return lax.while_loop(is_open, refit, first)[2:]

    def _levelled(
        self, guess: Array, doubts: Array, carried: Array, is_kept: Array
    ) -> tuple[Array, Factors]:
        """Pull each guess towards what the other entries say, as far as it is in doubt."""

        def pull(_: tuple[Array, Array], guess: Array, doubts: Array) -> tuple[Array, Array]:
            share = doubts / (doubts + self.levels.noise + jnp.finfo(guess.dtype).tiny)
            fit, errors = self.levels.fitted(guess, jnp.sqrt(1 - share))
            # Where nothing is carried over, the steps are the rows and have said all there is.
            return guess + carried * share * (fit - guess), errors

        has_holes = ~is_kept.all()
        row, errors = rarely(has_holes, pull, (guess, guess), guess, doubts)
        return row, self.levels.added(row, errors, is_kept & has_holes, LEVEL_MEMORY)

    def _stepped(
        self, row: Array, fit: Array, residual: Array, errors: Array, is_kept: Array
    ) -> "Mender":
        share = jnp.maximum(is_kept.sum(dtype=row.dtype), 1) / len(row)
        # The residual of the entries that are kept stands for that of them all.
        step = fit + jnp.where(is_kept, residual, 0) / jnp.sqrt(share)
        last = jnp.where(is_kept, self.last, 0)
        return self._replace(
            products=(1 - 1 / STEP_MEMORY) * self.products + jnp.stack([last @ row, last @ last]),
            steps=self.steps.added(step, errors, is_kept, STEP_MEMORY),
        )

    def _resized(self, size: Array) -> "Mender":
        sizes = scale.remember(self.sizes, size)
        # The lower median of those that are not zero. Counting is quicker than XLA's sort.
        at_least = jnp.sum(sizes[None, :] >= sizes[:, None], axis=1)
        unit = jnp.where(2 * at_least > jnp.sum(sizes > 0), sizes, 0).max()
        # When the unit falls far, the last row may be one of the large ones, and must not linger.
        change = jnp.where(unit > 0, jnp.minimum(self.unit / unit, 2), 0)
        return self._replace(sizes=sizes, unit=unit, last=self.last * change)


def _size(row: Array, is_counted: Array) -> Array:
    """The root mean square of some entries."""
    share = jnp.maximum(is_counted.sum(dtype=row.dtype), 1) / len(row)
    size = scale.size_of(jnp.where(is_counted, row, 0)) / jnp.sqrt(share)
    return jnp.minimum(size, jnp.finfo(row.dtype).max)


def _first_size(size: Array, known: Array) -> Array:
    """A size that wild entries cannot inflate, for a row that could not be screened."""
    magnitudes = jnp.sort(jnp.abs(known))
    median = magnitudes[len(known) - 1 - jnp.sum(magnitudes > 0) // 2]
    return jnp.minimum(size, WILD_ENTRY * median)
