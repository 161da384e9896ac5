"""The streams of subspace tracking: rows near a subspace that moves, with gaps and outliers."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor

# The sizes of outliers, in root mean squares of the stream's entries.
BAD_ROW, BAD_ENTRY = 10, (5, 15)


def subspaces(
    key: Array,
    n: int,
    rank: int,
    rounds: int,
    *,
    spectrum: ArrayLike | None = None,
    changes: int = 0,
    drift: float | Array = 0.0,
    noise: float | Array = 0.0,
) -> tuple[Float[Array, "rounds n"], Float[Array, "rounds rank n"]]:
    """Gaussian rows in a random subspace, and that subspace in each round: `(xs, bases)`.

    The rows are not scaled into the unit ball, which the theorems assume.

    Args:
        key: The same key gives the same stream.
        n: The length of a row.
        rank: The dimension of the subspace.
        rounds: The number of rows.
        spectrum: The variance along each direction, in shape (rank,). By default each is 1/rank.
        changes: How many times, at equal spacing, it jumps to a new random subspace.
        drift: The angle in radians through which each direction turns out of the subspace in a
            round. Only n − rank directions have room to turn.
        noise: The standard deviation added to every entry.

    >>> xs, bases = oa.data.subspaces(jax.random.key(0), n=20, rank=3, rounds=100, changes=1)
    >>> xs.shape, bases.shape
    ((100, 20), (100, 3, 20))
    """
    checks.subset_size("rank", rank, checks.whole_number("n", n, 2))
    if checks.whole_number("changes", changes, 0) >= checks.whole_number("rounds", rounds):
        raise InputError(f"changes must be fewer than the {rounds} rounds, got {changes}")
    variances = (
        np.full(rank, 1 / rank) if spectrum is None else checks.as_array("spectrum", spectrum)
    )
    if variances.shape != (rank,):
        raise InputError(f"spectrum must hold {rank} variances, got shape {variances.shape}")
    sizes = {"spectrum": variances, "drift": drift, "noise": noise}
    numbers = [_up_to(math.inf, name, value) for name, value in sizes.items()]
    return _subspaces(key, n, rounds, changes + 1, *numbers)


@functools.partial(jax.jit, static_argnames=("n", "rounds", "parts"))
@full_precision
def _subspaces(
    key: Array, n: int, rounds: int, parts: int, variances: Array, drift: Array, noise: Array
) -> tuple[Array, Array]:
    rank, t = len(variances), np.arange(rounds)
    turning = min(rank, n - rank)
    frame_key, row_key, noise_key = jax.random.split(key, 3)
    drawn = jax.random.normal(frame_key, (parts, rank + turning, n))
    frames, part = jax.vmap(factor.orthonormalise)(drawn)[0], t * parts // rounds
    angle = (drift * t)[:, None, None]
    turned = jnp.cos(angle) * frames[part, :turning] + jnp.sin(angle) * frames[part, rank:]
    bases = jnp.concatenate([turned, frames[part, turning:rank]], axis=1)
    scores = jnp.sqrt(variances)[None] * jax.random.normal(row_key, (rounds, rank))
    rows = jnp.einsum("tk,tkn->tn", scores, bases)
    return rows + noise * jax.random.normal(noise_key, rows.shape), bases


def damage(
    key: Array,
    xs: ArrayLike,
    *,
    missing: float | Array = 0.0,
    burst: int = 1,
    bad_rows: float | Array = 0.0,
    bad_entries: float | Array = 0.0,
) -> Float[Array, "rounds n"]:
    """A copy of `xs` with gaps and outliers. Its own gaps stay, and other entries are unchanged.

    RMS is the root mean square of the finite entries.

    Args:
        key: With one key, a larger share damages the same places and more.
        xs: Any stream, in shape (rounds, n).
        missing: The expected share of entries that become NaN.
        burst: Each column loses whole blocks of this many rows, at an offset of its own.
        bad_rows: The expected share of rows that become normal noise of 10 RMS.
        bad_entries: The expected share of entries that have ±(5 to 15) RMS added.

    >>> damaged = oa.data.damage(jax.random.key(0), np.ones((500, 10)), missing=0.2)
    >>> print(f"{np.isnan(damaged).mean():.1f}")
    0.2
    """
    rows = checks.as_floats("xs", checks.as_stream(xs))
    if rows.ndim != 2:
        raise InputError(f"xs must have one observation a row, shape (T, n), got {rows.shape}")
    shares = {"missing": missing, "bad_rows": bad_rows, "bad_entries": bad_entries}
    numbers = [_up_to(1, name, value) for name, value in shares.items()]
    return _damage(key, rows, checks.whole_number("burst", burst), *numbers)


@functools.partial(jax.jit, static_argnames="burst")
def _damage(
    key: Array, xs: Array, burst: int, missing: Array, bad_rows: Array, bad_entries: Array
) -> Array:
    (rounds, n), keys = xs.shape, iter(jax.random.split(key, 7))

    def uniform(shape: tuple[int, ...], *ends: float) -> Array:
        return jax.random.uniform(next(keys), shape, xs.dtype, *ends)

    rms = _root_mean_square(xs)
    wild = BAD_ROW * rms * jax.random.normal(next(keys), xs.shape, xs.dtype)
    rows = jnp.where(uniform((rounds, 1)) < bad_rows, wild, xs)
    spikes = (
        rms * uniform(xs.shape, *BAD_ENTRY) * jax.random.rademacher(next(keys), xs.shape, xs.dtype)
    )
    rows = jnp.where(uniform(xs.shape) < bad_entries, rows + spikes, rows)

    blocks = (
        jnp.arange(rounds)[:, None] + jax.random.randint(next(keys), (1, n), 0, burst)
    ) // burst
    is_lost = jnp.take_along_axis(uniform((rounds // burst + 2, n)) < missing, blocks, axis=0)
    return jnp.where(is_lost | jnp.isnan(xs), jnp.nan, rows)


def _root_mean_square(xs: Array) -> Array:
    """Of the finite entries, in units of the largest, as their squares may overflow."""
    sizes = jnp.where(jnp.isfinite(xs), jnp.abs(xs), 0)
    unit = jnp.maximum(sizes.max(), jnp.finfo(xs.dtype).tiny)
    return unit * jnp.sqrt(jnp.mean((sizes / unit) ** 2, where=jnp.isfinite(xs)))


def _up_to(most: float, name: str, value: Any) -> Any:
    meaning = "a share from 0 to 1" if most == 1 else "finite and >= 0"
    return checks.number(name, value, lambda v: (v >= 0) & (v <= most) & (v < math.inf), meaning)
