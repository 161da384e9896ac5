"""Mending rows before a learner sees them: wild rows and entries go, and the holes are filled.

A row is modelled as φ·(the last mended row) + a step in a few directions + noise. Everything is
measured in the median size of the latest rows, so no scale is remembered for longer than those are.
The constants were chosen on the streams of docs/damaged.md, and are part of the stored format.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from oapca_jax.core.tracing import rarely, select
from oapca_jax.geometry import factor
from oapca_jax.learners.baselines.follow_the_leader import FollowTheLeader, FollowTheLeaderState
from oapca_jax.learners.parts import scale
from oapca_jax.learners.parts.subspace import compact_rank
from oapca_jax.learners.tracking.moments import RECENT, left_out

WINDOW = 31
# Nothing can be called wild before there are others to compare it with, so nothing is kept of the
# first rows but their sizes. A column's centre starts as the median of three readings.
TRIAL_ROWS, TRIAL_READINGS = 4, 3
# A row is suspect if its size and most of its entries are beyond these many units. It is wild if
# most of its errors are too, or if it is huge.
SUSPECT_SIZE, SUSPECT_BULK, HUGE_SIZE = 3, 2, 8
# An entry is wild beyond this many deviations, and repeats a reading if within this many.
WILD_ENTRY, SAME_READING = 4, 2
# Each further strike against a column doubles its limit.
FREE_STRIKES = 2
COLUMN_MEMORY = 16
DEVIATIONS_PER_MEDIAN = 1.48
# A row's own deviation is rounded down to one of these, which spares a sort.
LADDER = 2 ** (np.arange(1, 7) / 2)


class Mended(NamedTuple):
    """What became of a row. The first rows are neither kept nor wild."""

    row: Float[Array, " n"]
    """The entries that are kept, and guesses at all others."""
    is_kept: Bool[Array, " n"]
    is_wild: Bool[Array, " n"]


class Mender(NamedTuple):
    sizes: Float[Array, " window"]
    unit: Float[Array, ""]
    """The median of `sizes`. All below is in this unit, except for the readings."""
    last: Float[Array, " n"]
    steps: FollowTheLeaderState
    sums: Float[Array, " 4"]
    """Fading sums of row·last, last², the squared error of an entry, and 1."""
    variances: Float[Array, " n"]
    strikes: Float[Array, " n"]
    """One up when a column's entry is wild, and one down when it is kept."""
    readings: Float[Array, "3 n"]
    """Each column's latest values, kept or not, newest first."""
    heard: Float[Array, " n"]

    @classmethod
    def blank(cls, k: int, n: int, dtype: np.dtype) -> "Mender":
        width, zeros = max(n, 2), jnp.zeros(n, dtype)
        steps = _follower(min(compact_rank(k), width)).initial_state(width, dtype)
        sizes, sums = jnp.zeros(WINDOW, dtype), jnp.zeros(4, dtype)
        readings = jnp.zeros((TRIAL_READINGS, n), dtype)
        return cls(sizes, sizes[0], zeros, steps, sums, zeros, zeros, readings, zeros)

    @property
    def has_started(self) -> Array:
        return self.sizes[-TRIAL_ROWS] > 0

    @property
    def has_centre(self) -> Bool[Array, " n"]:
        return self.has_started & (self.heard >= TRIAL_READINGS)

    @property
    def first_centre(self) -> Float[Array, " n"]:
        """The median of each column's readings, or the latest while there are too few."""
        a, b, c = self.readings
        median = jnp.clip(a, jnp.minimum(b, c), jnp.maximum(b, c))
        return jnp.where(self.heard >= TRIAL_READINGS, median, a)

    def mend(self, x: Array, centred: Array, is_known: Array) -> tuple["Mender", Mended]:
        """Mend the known entries of `centred`, which is the raw row `x` less any centre."""
        info = jnp.finfo(x.dtype)
        unit = jnp.clip(self.unit, info.tiny, 1 / info.tiny)
        known, is_judged = jnp.where(is_known, centred, 0), is_known & self.has_started
        row, size = jnp.clip(known / unit, -1 / info.eps, 1 / info.eps), _size(known, is_known)

        carried = jnp.where(self.sums[1] > 0, jnp.clip(self.sums[0] / self.sums[1], 0, 1), 0)
        step, moved = row - carried * self.last, jnp.abs(x - self.readings[0]) / unit
        is_kept, fit, errors = self._screened(step, moved, is_judged)
        is_suspect = (size / unit > SUSPECT_SIZE) & _is_mostly_large(row, is_judged)
        is_wild_row = is_suspect & (_is_mostly_large(errors, is_judged) | (size / unit > HUGE_SIZE))
        is_kept, fit = is_kept & ~is_wild_row, jnp.where(is_wild_row, 0, fit)
        guess, is_wild = carried * self.last + fit, is_judged & ~is_kept

        last = jnp.where(is_kept, row, guess)
        learned = self._learned(last, fit, jnp.where(is_kept, step - fit, 0), errors, is_kept)
        mender = select(is_kept.any(), learned, self)._heard(x, is_wild, is_kept, is_wild_row)
        kept_size = _size(jnp.where(is_kept, known, 0), is_kept)
        size = rarely(~self.has_started, _first_size, size, known)
        mender = mender._resized(jnp.where(kept_size > 0, kept_size, size))
        row = jnp.where(is_kept, known, jnp.clip(guess * unit, info.min, info.max))
        return mender, Mended(row, is_kept, is_wild)

    def _screened(self, step: Array, moved: Array, is_known: Array) -> tuple[Array, Array, Array]:
        """Screen and fit, then screen by that fit's errors. Return the mask, the fit and errors."""
        usual = jnp.sqrt(jnp.maximum(jnp.maximum(self.variances, self.variances.mean()), 1))
        reach = WILD_ENTRY * jnp.exp2(jnp.maximum(self.strikes - FREE_STRIKES, 0))
        ladder = LADDER.astype(step.dtype)

        def screen(errors: Array) -> Array:
            errors = jnp.where(is_known, jnp.abs(errors), 0)
            above = jnp.sum(DEVIATIONS_PER_MEDIAN * errors[None, :] > ladder[:, None], axis=1)
            deviation = jnp.maximum(usual, jnp.where(2 * above > is_known.sum(), ladder, 0).max())
            # A value that repeats is more likely a real step, though it may be a sensor's code.
            limit = reach * deviation
            limit = jnp.where(moved <= SAME_READING * deviation, 2 * limit, limit)
            return is_known & (errors <= limit)

        def refit(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            fits, is_kept = carry[:2]
            fit, errors = self._fitted(step, is_kept)
            return fits + 1, screen(errors), is_kept, fit, errors

        def is_open(carry: tuple[Array, ...]) -> Array:
            return (carry[0] == 0) | ((carry[0] == 1) & (carry[1] != carry[2]).any())

        first = jnp.int32(0), screen(step), is_known, step, step
        return lax.while_loop(is_open, refit, first)[2:]

    def _fitted(self, step: Array, is_kept: Array) -> tuple[Array, Array]:
        """The expected step given its kept entries, and each entry's error given the others."""
        info, spectrum = jnp.finfo(step.dtype), self.steps.spectrum
        weight = jnp.maximum(self.sums[3], 1)
        variances = jnp.maximum(spectrum.values[-1] - spectrum.values[:-1], 0) / weight
        variances *= self.steps.unit**2
        loadings = jnp.sqrt(variances)[:, None] * spectrum.basis[:, : len(step)]
        # Filled entries have no residual, so the noise cannot be what the loadings leave out.
        noise = self.sums[2] / weight + 16 * info.eps * variances.sum() + info.eps**2
        seen = jnp.where(is_kept[None, :], loadings, 0)
        gram = seen @ seen.T + noise * np.eye(len(seen), dtype=step.dtype)
        white = factor.cholesky(gram)[1] @ loadings
        fit = (white @ jnp.where(is_kept, step, 0)) @ white
        return fit, left_out(step - fit, jnp.where(is_kept, jnp.sum(white * white, axis=0), 0))

    def _learned(
        self, row: Array, fit: Array, residual: Array, errors: Array, is_kept: Array
    ) -> "Mender":
        count, n = jnp.maximum(is_kept.sum(dtype=row.dtype), 1), len(row)
        last, squares = jnp.where(is_kept, self.last, 0), jnp.where(is_kept, errors * errors, 0)
        terms = jnp.stack([last @ row, last @ last, squares.sum(), count]) / count
        # The residual of the entries that are kept stands for that of them all.
        step, spectrum = fit + residual * jnp.sqrt(n / count), self.steps.spectrum
        steps, _ = _follower(spectrum.rank + 1).play(self.steps, jnp.pad(step, (0, spectrum.n - n)))
        change = jnp.where(is_kept, squares - self.variances, 0) / COLUMN_MEMORY
        sums = (1 - 1 / RECENT) * self.sums + terms
        return self._replace(last=row, steps=steps, sums=sums, variances=self.variances + change)

    def _heard(self, x: Array, is_wild: Array, is_kept: Array, is_wild_row: Array) -> "Mender":
        is_read = ~jnp.isnan(x) & ~is_wild_row
        strikes = jnp.where(is_wild & is_read, self.strikes + 1, self.strikes)
        readings = jnp.concatenate([x[None], self.readings[:-1]])
        return self._replace(
            strikes=jnp.where(is_kept, jnp.maximum(strikes - 1, 0), strikes),
            readings=jnp.where(is_read[None, :], readings, self.readings),
            heard=jnp.where(is_read, jnp.minimum(self.heard + 1, TRIAL_READINGS), self.heard),
        )

    def _resized(self, size: Array) -> "Mender":
        sizes = scale.remember(self.sizes, size)
        unit = _lower_median(sizes)
        # When the unit falls far, the last row may be one of the large ones, and must not linger.
        change = jnp.where(unit > 0, jnp.minimum(self.unit / unit, 2), 0)
        return self._replace(sizes=sizes, unit=unit, last=self.last * change)


def _follower(rank: int) -> FollowTheLeader:
    return FollowTheLeader(1, 1 - 1 / RECENT, rank)


def _size(known: Array, is_known: Array) -> Array:
    """The root mean square of the known entries of a row that is zero elsewhere."""
    share = jnp.maximum(is_known.sum(dtype=known.dtype), 1) / len(known)
    return jnp.minimum(scale.size_of(known) / jnp.sqrt(share), jnp.finfo(known.dtype).max)


def _is_mostly_large(values: Array, is_known: Array) -> Array:
    return 2 * jnp.sum(is_known & (jnp.abs(values) > SUSPECT_BULK)) > is_known.sum()


def _first_size(size: Array, known: Array) -> Array:
    """A size that wild entries cannot inflate, for a row that could not be screened."""
    magnitudes = jnp.sort(jnp.abs(known))
    median = magnitudes[len(known) - 1 - jnp.sum(magnitudes > 0) // 2]
    return jnp.minimum(size, WILD_ENTRY * median)


def _lower_median(sizes: Float[Array, " window"]) -> Array:
    """Of the sizes that are not zero. Counting is quicker than XLA's sort."""
    at_least = jnp.sum(sizes[None, :] >= sizes[:, None], axis=1)
    return jnp.where(2 * at_least > jnp.sum(sizes > 0), sizes, 0).max()
