"""Each sensor by itself: what its reading means, how finely it is written, and whether it lives."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

# So many powers of ten are tried as a column's step, from a hundredth of its deviation up.
STEPS = 6
# A step is believed once this many new values in a row are multiples of it.
WITNESSES = 4
# A sensor is dead after this many quiet rows, and this many times as many as it ever had.
QUIET_ROWS, PATIENCE = 30, 3


class Habits(NamedTuple):
    """What each column did in the normal rows."""

    is_rate: Bool[Array, " n"]
    """It is watched by its change from row to row."""
    sense: Float[Array, " n"]
    """1 for a counter that rises, −1 for one that falls, and otherwise 0."""
    period: Float[Array, " n"]
    """A full turn for an angle, and otherwise 0."""
    steps: Float[Array, "steps n"]
    """Powers of ten that it was not rounded to, and otherwise 0."""
    pace: Float[Array, " n"]
    """Its typical change from row to row."""
    most_repeats: Float[Array, " n"]
    most_missing: Float[Array, " n"]
    most_empty: Float[Array, ""]
    """Beyond this many rows with no value at all, there is an outage."""


class Lately(NamedTuple):
    """What each column has done of late."""

    value: Float[Array, " n"]
    repeats: Float[Array, " n"]
    missing: Float[Array, " n"]
    steps: Float[Array, "witnesses n"]
    """The coarsest step that each of its last new values is a multiple of."""
    dead_rows: Float[Array, " n"]
    rounded_rows: Float[Array, " n"]


class Reading(NamedTuple):
    value: Float[Array, " n"]
    """A counter's rate, an angle on the turn nearest its level, and any other value as it is."""
    step: Float[Array, " n"]
    """What it is rounded to, if that is coarser than in the normal rows, and otherwise 0."""
    is_dead: Bool[Array, " n"]
    is_outage: Bool[Array, ""]


def no_habits(n: int) -> Habits:
    """For a state that is older than habits. Nothing is then ever dead."""
    zeros, never = np.zeros(n), np.full(n, np.inf)
    parts: Any = zeros > 0, zeros, zeros, np.zeros((STEPS, n)), zeros + 1, never, never, np.inf
    return Habits(*parts)


def nothing_lately(n: int) -> Lately:
    zeros = np.zeros(n)
    parts: Any = zeros + np.nan, zeros, zeros, np.full((WITNESSES, n), np.inf), zeros, zeros
    return Lately(*parts)


def read(habits: Habits, lately: Lately, x: Array, level: Array) -> tuple[Lately, Reading]:
    is_known = jnp.isfinite(x)
    has_moved = is_known & (x != lately.value)
    repeats = jnp.where(has_moved, 0, lately.repeats + is_known)
    missing = jnp.where(jnp.isnan(x), lately.missing + 1, 0)

    change = wrapped(jnp, x - jnp.where(habits.is_rate, lately.value, level), habits.period)
    # A counter that goes backwards was reset, and what it counted meanwhile is not known.
    rate = jnp.where(change * habits.sense < 0, jnp.nan, change / (lately.missing + 1))
    value = jnp.where(habits.is_rate, rate, jnp.where(habits.period > 0, level + change, x))

    steps, step = _rounding(habits.steps, lately.steps, x, has_moved)
    # A random walk takes about (step / pace)² rows to cross a step.
    is_stuck = repeats > habits.most_repeats + QUIET_ROWS * (step / habits.pace) ** 2
    is_empty = missing.min() > habits.most_empty
    can_die = jnp.isfinite(habits.most_missing)
    is_dead = is_stuck | (missing > habits.most_missing) | (is_empty & can_die)
    is_lively = jnp.isfinite(habits.most_repeats)
    is_outage = is_empty | (4 * (is_dead & is_lively).sum() > 3 * is_lively.sum())

    last = jnp.where(is_known, x, lately.value)
    lately = Lately(last, repeats, missing, steps, lately.dead_rows + is_dead, lately.rounded_rows)
    return lately, Reading(jnp.where(is_known, value, x), step, is_dead, is_outage)


def wrapped(xp: Any, change: Any, period: Any) -> Any:
    """The shorter way round, for columns that have a period."""
    turns = xp.round(change / xp.where(period > 0, period, 1))
    return xp.where(period > 0, change - period * turns, change)


def is_multiple(xp: Any, values: Any, steps: Any) -> Any:
    """To the precision of float32, in which many logs have once been kept."""
    counts = values / xp.where(steps > 0, steps, np.nan)
    return xp.abs(counts - xp.round(counts)) <= xp.minimum(xp.abs(counts) * 2.0**-22, 0.01)


def _rounding(tried: Array, witnesses: Array, x: Array, has_moved: Array) -> tuple[Array, Array]:
    coarsest = jnp.where(is_multiple(jnp, x[None, :], tried), tried, 0).max(axis=0)
    # Zero is a multiple of anything, and a value that stays shows nothing new.
    is_witness = (has_moved | jnp.isinf(witnesses[0])) & jnp.isfinite(x) & (x != 0)
    shifted = jnp.concatenate([coarsest[None, :], witnesses[:-1]])
    witnesses = jnp.where(is_witness[None, :], shifted, witnesses)
    own = jnp.where(jnp.isinf(witnesses[0]), 0, witnesses.min(axis=0))
    # Rounding can hold a column still. It then has the decimals that the moving ones have.
    shared = jnp.where(is_witness & (own > 0), own, jnp.inf).min()
    shared = jnp.where(2 * (is_witness & (own > 0)).sum() > is_witness.sum(), shared, 0)
    return witnesses, jnp.minimum(coarsest, jnp.where(is_witness, own, jnp.maximum(own, shared)))
