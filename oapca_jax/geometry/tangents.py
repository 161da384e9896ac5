"""The tangent of a symmetric matrix, held in the tangents of its eigenvectors and eigenvalues.

With the eigenvectors as the rows of B, let G = dB·Bᵀ. Its antisymmetric part turns them, which
gives every change of the matrix but one that splits a tie. The symmetric part, which orthonormal
rows never use, holds that change. docs/theory/derivatives.md has the derivation.

There are n rows and n values, or m rows and a last value for the tail, as in a `Spectrum`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from oapca_jax.core.derivatives import spoiled
from oapca_jax.core.tracing import full_precision

# Equal eigenvalues come out of a solver up to this many roundings apart.
SOLVER_ROUNDINGS = 64
# Over a gap g, a divided difference errs by ε/g and a mean slope by g², or by more at a kink.
TIE_EXPONENT = 0.4

Pairs = tuple[Array, Array]
"""Eigenvectors as rows and ascending eigenvalues, or the tangents of both."""


class Change(NamedTuple):
    """The matrix shift·I + Bᵀ·within·B + Bᵀ·across + acrossᵀ·B, with `across` orthogonal to B."""

    basis: Float[Array, "m coordinates"]
    within: Float[Array, "m m"]
    across: Float[Array, "m coordinates"]
    shift: Float[Array, ""]

    def on(self, rows: Float[Array, "p coordinates"]) -> Float[Array, "p coordinates"]:
        """`rows` times the matrix, without its shift."""
        inside = rows @ self.basis.T
        return (inside @ self.within + rows @ self.across.T) @ self.basis + inside @ self.across

    def along(self, x: Float[Array, " coordinates"]) -> Float[Array, ""]:
        """xᵀAx for the matrix A, without its shift."""
        inside = (self.basis @ x)[:, None]
        return jnp.sum(inside * inside.T * self.within) + jnp.sum(
            2 * inside * x[None] * self.across
        )


def change_of(pairs: Pairs, tangents: Pairs, n: int) -> Change:
    """The tangent of the matrix, from those of its eigenpairs."""
    (basis, values), (d_basis, d_values), m = pairs, tangents, len(pairs[0])
    turn, shift = d_basis @ basis.T, d_values[-1]
    half = (_gaps(values[:m]) / 2 + 1) * turn
    within = jnp.where(np.eye(m, dtype=bool), (d_values[:m] - shift)[:, None], half + half.T)
    if m == n:
        return Change(basis, within, jnp.zeros_like(basis), shift)
    across = (values[:m] - values[-1])[:, None] * (d_basis - turn @ basis)
    if m == n - 1:
        across += _diagonal(turn)[:, None] * completed(basis)[-1:]
    return Change(basis, within, across, shift)


def eigen_tangents(
    pairs: Pairs, moved: Array, shift: Array, slopes: Array, m: int, n: int
) -> Pairs:
    """The tangents of the first m eigenvectors and of all the eigenvalues of a matrix.

    The matrix changes by shift·I and a part that takes the eigenvectors to `moved`. These include
    the one that is merged into the tail, and at m = n − 1 they are `completed`. A function with
    these `slopes` is about to be applied to the eigenvalues.
    """
    (rows, values), p = pairs, len(pairs[0])
    entries = moved @ rows.T
    d_values = jnp.pad(_diagonal(entries), (0, len(values) - p)) + shift

    gaps, own = _gaps(values[:p])[:m], np.eye(m, p, dtype=bool)
    # Across a kink the mean slope is wrong, so there only rounding makes a tie.
    is_smooth = jnp.abs((slopes[:m, None] - slopes[None, :p]) * gaps) <= _rounding(values)[:m, None]
    is_tied = is_smooth & (jnp.abs(gaps) <= _tie_width(values)[:m, None])
    slope = (slopes[:m, None] + slopes[None, :p]) / 2
    factors = jnp.where(own, 0, jnp.where(is_tied, slope / 2, 1 / gaps))
    if m == n:
        return (factors * entries) @ rows, d_values

    is_last = np.arange(p)[None, :] == m
    if m == n - 1:
        # The tail has no row, so a split from it is held on the diagonal of G.
        split = jnp.where(is_tied[:, m:], slope[:, m:], 0) * entries[:m, m:]
        turn = jnp.where(own, split, jnp.where(is_last & is_tied, 0, factors) * entries[:m])
        return turn @ rows, d_values

    # A tie with a larger tail does not split to first order, so only turns towards it are needed.
    is_lost = (-gaps <= _rounding(values[:m])[:, None]) | (is_tied & (slope == 0))
    factors = jnp.where(is_last, jnp.where(is_lost, 0, 1 / gaps), factors)
    depth = values[:m] - values[-1]
    outward = jnp.where(-depth > _rounding(values[:m]), 1 / depth, 0)[:, None]
    outside = outward * (moved[:m] - entries[:m] @ rows)
    # Projected twice, as a small depth magnifies the rounding that was left inside the span.
    d_rows = outside + (factors * entries[:m] - outside @ rows.T) @ rows
    if p == m:
        return d_rows, d_values
    # If the merged direction ties with one that is kept, the result jumps with the choice.
    jumps = is_lost[-1, -1] & (slopes[m] * (values[-1] - values[m]) > resolution(values)[m])
    return spoiled(jumps, d_rows), d_values


def completed(basis: Float[Array, "m n"]) -> Float[Array, "n n"]:
    """Add the one row that is missing, with a sign that rounding does not decide."""
    n = basis.shape[1]
    axis = jnp.arange(n) == jnp.argmin(jnp.sum(basis**2, axis=0))
    row = axis.astype(basis.dtype) - jnp.sum(basis, axis=1, where=axis[None, :]) @ basis
    generic = np.sin(np.arange(1, n + 1) ** 2).astype(basis.dtype)
    return jnp.vstack([basis, row / jnp.copysign(jnp.linalg.norm(row), row @ generic)])


def rebased(pairs: Pairs, kept: Pairs, n: int) -> Pairs:
    """`kept`, which are other eigenpairs of the same matrix, with the derivative of `pairs`."""

    @jax.custom_jvp
    def choose(pairs: Pairs, kept: Pairs) -> Pairs:
        return kept

    @choose.defjvp
    @full_precision
    def _(primals: tuple[Pairs, Pairs], tangents: tuple[Pairs, Pairs]) -> tuple[Pairs, Pairs]:
        (pairs, kept), m = primals, len(primals[0][0])
        change = change_of(pairs, tangents[0], n)
        rows, slopes = completed(kept[0]) if m == n - 1 else kept[0], jnp.ones_like(kept[1])
        return kept, eigen_tangents((rows, kept[1]), change.on(rows), change.shift, slopes, m, n)

    if pairs[0].ndim > 2:
        return jax.vmap(lambda one, other: rebased(one, other, n))(pairs, kept)
    return choose(pairs, kept)


def turns(change: Change, values: Float[Array, " p"], k: int) -> Float[Array, "k coordinates"]:
    """The tangents of the first k eigenvectors, but for turns among those that tie.

    A state's own tangents would not do: they hold a near tie as a split, and not as a turn.
    """
    gaps = _gaps(values)[:k]
    factors = jnp.where(jnp.abs(gaps) > _rounding(values)[:k, None], 1 / gaps, 0)
    inside = (factors[:, :-1] * change.within[:k]) @ change.basis
    return inside + factors[:, -1:] * change.across[:k]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def leading(pairs: Pairs, k: int, n: int) -> Float[Array, "... k n"]:
    """The first k eigenvectors, with a derivative of NaN for those that are an arbitrary choice."""
    return pairs[0][..., :k, :]


@leading.defjvp
@full_precision
def _leading_jvp(k: int, n: int, primals: tuple[Pairs], tangents: tuple[Pairs]) -> Pairs:
    ((basis, values),), (d_pairs,) = primals, tangents
    if basis.ndim > 2:
        return jax.vmap(functools.partial(_leading_jvp, k, n))(primals, tangents)
    above = ties_with_next(values)[:k]
    is_tied = above | jnp.append(False, above[:-1])
    change = change_of((basis, values), d_pairs, n)
    return basis[:k], turns(change, values, k) + _undefined_where(is_tied, change, k)


def _undefined_where(is_tied: Bool[Array, " k"], change: Change, k: int) -> Array:
    """NaN for each tied eigenvector that a change reaches, even by a split, which turns none."""
    reach = change.within[:k] @ change.basis + change.across[:k]
    return spoiled(is_tied[:, None], jnp.where(is_tied[:, None], reach, 0))


def ties_with_next(values: Float[Array, "... p"]) -> Bool[Array, "... p-1"]:
    return jnp.diff(values) <= 2 * resolution(values)[..., :-1]


def resolution(values: Float[Array, "... p"]) -> Float[Array, "... p"]:
    """The least gap that is real. Short rows keep all the values close, and shrink it with them."""
    return _tie_width(values, jnp.minimum(values[..., -1:] - values[..., :1], 1))


def _tie_width(values: Array, scale: Array | float = 1.0) -> Array:
    return float(jnp.finfo(values.dtype).eps) ** TIE_EXPONENT * scale + _rounding(values)


def _rounding(values: Array) -> Array:
    return SOLVER_ROUNDINGS * jnp.finfo(values.dtype).eps * (1 + jnp.abs(values))


def _gaps(values: Float[Array, " p"]) -> Float[Array, "p p"]:
    return values[:, None] - values[None, :]


def _diagonal(matrix: Float[Array, "p p"]) -> Float[Array, " p"]:
    """`jnp.diagonal` transposes to a scatter, which XLA does not fuse."""
    return jnp.sum(jnp.where(np.eye(len(matrix), dtype=bool), matrix, 0), axis=1)
