"""Putting columns of any units on one scale, from the rows so far."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

# Once a deviation rests on some rows, a value counts for at most this many of them in it.
OUTLIER_DEVIATIONS, TRUSTED_ROWS = 100, 10


class Scales(NamedTuple):
    mean: Float[Array, " n"]
    deviation: Float[Array, " n"]
    seen: Float[Array, " n"]


def standardize(settings: tuple[int, bool], scales: Scales, x: Array) -> tuple[Scales, Array]:
    """Add a row to the running means and deviations, and return it in terms of them.

    `settings` are the memory, and whether to centre. A column that has not moved gives 0. Gaps and
    infinities pass through, and a row with an infinity is not learned from.
    """
    (memory, center), (mean, deviation, seen) = settings, scales
    is_known = jnp.isfinite(x) & ~jnp.isinf(x).any()
    seen = jnp.minimum(seen + is_known, memory)
    is_trusted = (seen > TRUSTED_ROWS) & (deviation > 0)
    reach = jnp.where(is_trusted, OUTLIER_DEVIATIONS * deviation, jnp.inf)
    step, rate = jnp.clip(x - mean, -reach, reach), 1 / jnp.maximum(seen, 1)
    # Welford's update, without the squares that could overflow.
    added = jnp.sqrt(jnp.where(center, rate * (1 - rate), rate))
    deviation = jnp.where(
        is_known, jnp.hypot(jnp.sqrt(1 - rate) * deviation, added * step), deviation
    )
    mean = jnp.where(is_known & center, mean + rate * step, mean)
    standard = jnp.where(deviation > 0, (x - mean) / deviation, 0)
    return Scales(mean, deviation, seen), jnp.where(is_known, standard, x)
