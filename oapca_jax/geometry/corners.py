"""From capped weights to subsets: the paper's mixture of corners, and a draw that skips it."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from oapca_jax.core import checks
from oapca_jax.geometry.weights import as_weights


def decompose(w: ArrayLike, d: int) -> tuple[Float[Array, " n"], Float[Array, "n n"]]:
    """Write capped weights as a mixture of corners, `p @ corners` (Algorithm 2).

    A corner holds 1/d in d places and 0 elsewhere, so it stands for a subset of d experts.

    Args:
        w: A probability vector of shape (n,) with no entry above 1/d, as `cap` returns.
        d: The size of the subsets, from 1 to n − 1.

    Returns:
        The probabilities `p`, of shape (n,), and the `corners` as rows, in shape (n, n). Rows that
        are not needed have p = 0.

    >>> p, corners = oa.decompose([0.5, 0.375, 0.125], d=2)
    >>> print(p, p @ corners)
    [0.75 0.25 0.  ] [0.5   0.375 0.125]
    """
    weights = as_weights(w, d)
    checks.distribution("w", w, d)
    return _decompose(weights, d)


@functools.partial(jax.jit, static_argnames="d")
def _decompose(weights: Array, d: int) -> tuple[Array, Array]:
    def peel(left: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        largest, where = lax.top_k(left, d + 1)
        corner = jnp.zeros_like(left).at[where[:d]].set(1 / d)
        p = jnp.minimum(d * largest[d - 1], left.sum() - d * largest[d])
        p = jnp.where(p > jnp.finfo(left.dtype).eps, p, 0)
        return left - p * corner, (p, corner)

    return lax.scan(peel, weights, length=len(weights))[1]


def systematic_sample(key: Array, inclusion: Float[Array, " n"], k: int) -> Int[Array, " k"]:
    """Draw k distinct indices, each with its probability in `inclusion`, which sums to k.

    The probabilities are laid end to end and met by k points at unit spacing (Madow, 1949). The
    marginals, and so every expected loss, are those of drawing a corner from `decompose`.
    """
    order = jnp.arange(k, dtype=jnp.int32)
    points = jax.random.uniform(key, dtype=inclusion.dtype) + order.astype(inclusion.dtype)
    drawn = jnp.searchsorted(jnp.cumsum(inclusion), points, side="right").astype(jnp.int32)
    # Rounding could put two points in one interval, or the last point past the end.
    return jnp.minimum(lax.cummax(drawn - order), len(inclusion) - k) + order
