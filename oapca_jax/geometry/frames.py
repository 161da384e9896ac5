"""Short coordinates for a basis and the next few rows.

Over b rounds a basis of m directions stays in the span of itself and those b rows. The rounds can
then run in m + b coordinates, and only two matrix products touch the n long ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from oapca_jax._tracing import rarely
from oapca_jax.geometry import factor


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
    m, vectors = len(basis), jnp.concatenate([basis, rows])
    identity = jnp.eye(len(vectors), dtype=vectors.dtype)
    info = jnp.finfo(vectors.dtype)

    gram = vectors @ vectors.T
    coordinates, mixing = factor.cholesky(gram)
    # Going through the Gram matrix multiplies rounding errors by this much. NaN fails the test too.
    squares = jnp.diagonal(gram)
    amplification = jnp.max(mixing**2 * squares[None, :])
    is_accurate = (amplification < info.eps ** (-1 / 3)) & (squares.min() > info.tiny**0.5)

    def by_householder(frame: Frame) -> Frame:
        is_finite = jnp.isfinite(frame.vectors).all(axis=1, keepdims=True)
        axes, coordinates = factor.orthonormalise(jnp.where(is_finite, frame.vectors, 0))
        return Frame(identity, axes, jnp.where(is_finite, coordinates, jnp.nan)[m:])

    return rarely(~is_accurate, by_householder, Frame(mixing, vectors, coordinates[m:]))
