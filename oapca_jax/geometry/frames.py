"""Short coordinates for a basis and the next few rows.

Over b rounds a basis of m directions stays in the span of itself and those b rows. The rounds can
then run in m + b coordinates, and only two matrix products touch the n long ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from oapca_jax._tracing import not_differentiable, rarely


class Frame(NamedTuple):
    """The orthonormal axes `mixing @ vectors`, of which the first m are the basis.

    `rows` holds the rows in these axes. No row has a part along an axis that a later row brought.
    """

    mixing: Float[Array, "p p"]
    vectors: Float[Array, "p n"]
    rows: Float[Array, "b p"]

    def expand(self, short: Float[Array, "m p"]) -> Float[Array, "m n"]:
        return (short @ self.mixing) @ self.vectors


def frame_of(basis: Float[Array, "m n"], rows: Float[Array, "b n"]) -> Frame:
    """Orthonormalise the basis and then the rows. A row that is not finite stays so."""
    m, vectors = len(basis), not_differentiable(jnp.concatenate([basis, rows]))
    identity = np.eye(len(vectors), dtype=vectors.dtype)
    info = jnp.finfo(vectors.dtype)

    gram = vectors @ vectors.T
    factor = lax.linalg.cholesky(gram, symmetrize_input=False)
    mixing = solve_triangular(factor, identity, lower=True)
    # Going through the Gram matrix multiplies rounding errors by this much. NaN fails the test too.
    squares = jnp.diagonal(gram)
    amplification = jnp.max(mixing**2 * squares[None, :])
    is_accurate = (amplification < info.eps ** (-1 / 3)) & (squares.min() > info.tiny**0.5)

    def by_householder(frame: Frame) -> Frame:
        is_finite = jnp.isfinite(frame.vectors).all(axis=1, keepdims=True)
        q, r = jnp.linalg.qr(jnp.where(is_finite, frame.vectors, 0).T)
        signs = jnp.copysign(1, jnp.diagonal(r))[None, :]
        rows = jnp.where(is_finite, r.T * signs, jnp.nan)[m:]
        return Frame(identity * signs, q.T, rows)

    return rarely(~is_accurate, by_householder, Frame(mixing, vectors, factor[m:]))
