"""Eigenpairs of a diagonal matrix less a rank-one term, from the secular equation.

All roots are found at once with array operations, so the solver vectorises under `vmap`, which
LAPACK does not. Ties and zero couplings need no deflation: they are perturbed at the level of
rounding, and every distance from a root to a pole is kept to full relative accuracy.
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

# Convergence is cubic and takes about four rounds. The limit only ends a root that wavers at the
# level of rounding, and that root is already as good as the data allow.
MAX_ITERATIONS = 40
# XLA's CPU code unrolls a sum of this many terms. It vectorises a longer one only on the last axis.
FEW_POLES = 24


def downdate_eigh(
    diagonal: Float[Array, " p"], unit: Float[Array, " p"], weight: Float[Array, ""]
) -> tuple[Float[Array, " p"], Float[Array, "p p"]]:
    """Diagonalise diag(diagonal) − weight·unit·unitᵀ.

    `diagonal` ascends, `unit` is no longer than 1 and `weight` is not negative. Returns the
    ascending eigenvalues and the eigenvectors as rows.
    """
    info = jnp.finfo(diagonal.dtype)
    largest = jnp.maximum(-diagonal[0], diagonal[-1])
    scale = jnp.maximum(jnp.maximum(weight, info.eps**0.5 * largest), info.tiny / info.eps)
    poles = _separate(diagonal / scale)
    masses = jnp.maximum(unit**2 * (weight / scale), info.eps**2)

    distances = _root_distances(poles, masses)
    values = diagonal - scale * jnp.diagonal(distances)
    below = jnp.concatenate([values[:1], diagonal[:-1]])
    return jnp.maximum(values, below), _eigenvectors(poles, distances, unit)


def _pole_axis(p: int) -> int:
    """The axis along which the poles run in a table of poles by roots."""
    return int(p > FEW_POLES)


def _by_pole(values: Any) -> Any:
    return values[None, :] if _pole_axis(len(values)) else values[:, None]


def _by_root(values: Any) -> Any:
    return values[:, None] if _pole_axis(len(values)) else values[None, :]


def _over_poles(*terms: Float[Array, "p p"]) -> Sequence[Array]:
    if not _pole_axis(len(terms[0])):
        return [jnp.sum(term, axis=0) for term in terms]
    # One reduction of them all is one kernel, and none of the tables is ever stored.
    zeros = (np.zeros((), terms[0].dtype),) * len(terms)
    return lax.reduce(terms, zeros, lambda a, b: tuple(map(lax.add, a, b)), (1,))


def _separate(poles: Float[Array, " p"]) -> Float[Array, " p"]:
    """Lower tied poles by a few roundings, so that they ascend strictly."""
    index = np.arange(len(poles), dtype=poles.dtype)
    places_above = _by_pole(index) - _by_root(index)
    gap = 4 * jnp.finfo(poles.dtype).eps * (1 + jnp.abs(poles))
    ceilings = _by_pole(poles) - places_above * _by_pole(gap)
    return jnp.min(jnp.where(places_above >= 0, ceilings, jnp.inf), axis=_pole_axis(len(poles)))


def _root_distances(poles: Float[Array, " p"], masses: Float[Array, " p"]) -> Float[Array, "p p"]:
    """Solve Σⱼ massⱼ/(poleⱼ − λ) = 1, and return the table of poleⱼ − λᵢ.

    Root i lies between poles i − 1 and i. Gragg's iteration matches the value and two derivatives
    of the sum with a constant and those two poles alone, and converges from any start. The unknown
    is the ratio in which the root divides its interval: it gives both parts without cancellation.
    """
    # The masses sum to at most 1, so the lowest root is within 1 of the lowest pole.
    lower = jnp.concatenate([poles[:1] - 2, poles[:-1]])
    width = poles - lower
    # XLA fuses a product into its neighbours, but gives a quotient a kernel of its own.
    per_width = 1 / width
    from_lower, from_upper = _by_pole(poles) - _by_root(lower), _by_pole(poles) - _by_root(poles)
    is_above = _by_pole(np.arange(len(poles))) >= _by_root(np.arange(len(poles)))
    masses = _by_pole(masses)

    def split(ratio: Array) -> tuple[Array, Array, Array]:
        to_upper = _by_root(width / (1 + ratio))
        to_lower = to_upper * _by_root(ratio)
        return to_lower, to_upper, jnp.where(is_above, from_upper + to_upper, from_lower - to_lower)

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, _, ratio = carry
        to_lower, to_upper, distances = split(ratio)
        inverse = 1 / distances
        near_lower, near_upper = to_lower * inverse, to_upper * inverse
        total, of_lower, of_upper = _over_poles(
            terms := masses * inverse,
            terms * from_upper * near_lower * near_lower,
            terms * from_lower * near_upper * near_upper,
        )
        below, above = per_width * to_lower.ravel(), per_width * to_upper.ravel()
        # The model's root solves high·r² + b·r − low = 0. Written through the model's constant, b
        # would cancel beside a cluster of poles. Here it rests on the sum itself.
        low, high = of_lower * below, of_upper * above
        b = (total - 1) * width + of_lower * above - of_upper * below
        larger = (jnp.abs(b) + jnp.sqrt(b * b + 4 * low * high)) / 2
        return count + 1, ratio, jnp.where(b > 0, low / larger, larger / high)

    def unsettled(carry: tuple[Array, Array, Array]) -> Array:
        count, before, ratio = carry
        # A step this small leaves an error of its cube.
        tolerance = jnp.finfo(poles.dtype).eps ** (1 / 3)
        return (count < MAX_ITERATIONS) & jnp.any(jnp.abs(ratio - before) > tolerance * ratio)

    start = jnp.int32(0), jnp.zeros_like(poles), jnp.ones_like(poles)
    return split(lax.while_loop(unsettled, improve, start)[2])[2]


def _eigenvectors(
    poles: Float[Array, " p"], distances: Float[Array, "p p"], signs: Float[Array, " p"]
) -> Float[Array, "p p"]:
    """Take the vectors of the matrix that has exactly the computed roots (Gu & Eisenstat, 1994).

    They are orthogonal to rounding, however close the roots are.
    """
    axis = _pole_axis(len(poles))
    between = jnp.where(np.eye(len(poles), dtype=bool), 1, _by_pole(poles) - _by_root(poles))
    coupling = jnp.copysign(jnp.sqrt(jnp.prod(distances / between, axis=1 - axis)), signs)
    vectors = _by_pole(coupling) / distances
    vectors *= lax.rsqrt(jnp.sum(vectors**2, axis=axis, keepdims=True))
    return vectors if axis else vectors.T
