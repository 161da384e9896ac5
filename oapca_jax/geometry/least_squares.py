"""Least squares on the known entries of a row, and the recursive kind that forgets."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from oapca_jax.geometry import factor
from oapca_jax.geometry.spectrum import NEGLIGIBLE_ROUNDINGS


def fitter(vectors: Float[Array, "k n"], is_known: Bool[Array, " n"]) -> Callable[[Array], Array]:
    """A function from a finite row to the weights of the vectors that best fit its known entries.

    If those do not determine the weights, they are the shortest that fit best.
    """
    eps, seen = jnp.finfo(vectors.dtype).eps, jnp.where(is_known[None, :], vectors, 0)
    values, axes = factor.eigh(seen @ seen.T)
    is_determined = values > NEGLIGIBLE_ROUNDINGS * eps * jnp.maximum(values[-1], eps)

    def solve(target: Array) -> Array:
        return jnp.where(is_determined, axes @ (seen @ target) / values, 0) @ axes

    def fit(row: Array) -> Array:
        weights = solve(row)
        # The normal equations square the condition number. Fitting what is left wins that back.
        return weights + solve(row - weights @ seen)

    return fit


def recursive_gain(
    root: Float[Array, "k k"], weights: Float[Array, " k"], size: Array, forgetting: Array
) -> tuple[Float[Array, " k"], Float[Array, "k k"]]:
    """Set R ← λ·R + w·wᵀ for w = size·weights. Return size·R⁻¹w, and the new root of R⁻¹ = S·Sᵀ.

    This is Potter's form, in which rounding cannot make R⁻¹ indefinite. Where no row adds to R, it
    stops fading before its inverse would overflow.
    """
    info, seen = jnp.finfo(root.dtype), jnp.sum(weights[:, None] * root, axis=0)
    new, along = jnp.sum(seen * seen), jnp.sum(root * seen[None, :], axis=1)
    # The floor leaves something of S after a huge row, from which forgetting can bring it back.
    old = jnp.clip(forgetting / size / size, info.eps * new + info.tiny / info.eps, info.max / 2)
    gain = along / (old + new)
    root -= jnp.outer(gain, seen / (1 + jnp.sqrt(old / (old + new))))
    fading = jnp.where(jnp.sum(root * root) > info.max**0.5, 1, jnp.sqrt(forgetting))
    return gain, root / fading
