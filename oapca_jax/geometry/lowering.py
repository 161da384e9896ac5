"""The loss step of the matrix algorithms, ln M − η·C, with a derivative that holds at ties.

The caller goes on to apply a function to the eigenvalues. Where they tie, the derivative of the
result needs that function's slopes (Daleckii & Krein), so the caller gives them too.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial
from jaxtyping import Float

from oapca_jax.core.derivatives import no_second_derivative, spoiled
from oapca_jax.core.tracing import full_precision, not_differentiable
from oapca_jax.geometry import factor
from oapca_jax.geometry import spectrum as sp
from oapca_jax.geometry import tangents as tg


class Lowered(NamedTuple):
    """What a row cost under M and under its k lowest directions, and the result of `downdate`."""

    loss: Float[Array, ""]
    components_loss: Float[Array, ""]
    basis: Float[Array, "m coordinates"]
    values: Float[Array, " p"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def pay_and_lower(k: int, log_m: sp.Spectrum, x: Array, eta: Array, slopes: Partial) -> Lowered:
    """Pay xᵀMx, and diagonalise ln M − η·x·xᵀ."""
    found = _pay_and_lower(k, log_m, x, eta)
    return found._replace(basis=_mapped_with(slopes, found.basis))


def _pay_and_lower(k: int, log_m: sp.Spectrum, x: Array, eta: Array, extra: int = 0) -> Lowered:
    row = sp.split(log_m, x)
    loss = row.energy(jnp.exp(log_m.values))
    return Lowered(loss, row.beyond(k), *sp.downdate(log_m, row, eta, extra))


@functools.partial(pay_and_lower.defjvp, symbolic_zeros=True)
@full_precision
def _pay_and_lower_jvp(k: int, primals: Any, tangents: Any) -> tuple[Lowered, Lowered]:
    (log_m, x, eta, slopes), (d_log_m, d_x, d_eta, _) = primals, tangents
    basis, m, n = log_m.basis, log_m.rank, log_m.n
    is_full = m == n - 1
    found = _pay_and_lower(k, log_m, x, eta, extra=0 if is_full else 1)
    rows = tg.completed(found.basis) if is_full else found.basis

    d_basis, d_values = (_dense(part) for part in (d_log_m.basis, d_log_m.values))
    change = tg.change_of((basis, log_m.values), (d_basis, d_values), n)
    inside, along, moved = basis @ x, (rows @ x)[:, None], change.on(rows)
    rest = x - inside[:k] @ basis[:k]
    d_loss = _through_exp(change, log_m.values).along(x) + change.shift * found.loss
    d_beyond = -2 * inside[:k] @ (tg.turns(change, log_m.values, k) @ rest)

    if not isinstance(d_eta, SymbolicZero):
        d_eta = d_eta if is_full else spoiled(_leaves_no_mark(eta, x), d_eta)
        moved -= d_eta * (along * x[None, :])
    if not isinstance(d_x, SymbolicZero):
        moved -= eta * (along * d_x[None, :] + (rows @ d_x)[:, None] * x[None, :])
        weights = jnp.exp(log_m.values)
        d_loss += 2 * (weights[-1] * x + ((weights[:-1] - weights[-1]) * inside) @ basis) @ d_x
        d_beyond += 2 * rest @ d_x

    d_pairs = tg.eigen_tangents(
        (rows, found.values), moved, change.shift, slopes(found.values), m, n
    )
    is_tied = tg.ties_with_next(log_m.values)[k - 1]
    d_beyond = spoiled(is_tied, d_beyond + jnp.where(is_tied, change.along(x), 0))
    found = found._replace(basis=rows[:m], values=no_second_derivative(found.values))
    return found, Lowered(d_loss, d_beyond, *d_pairs)


@jax.custom_jvp
@full_precision
def exponential(log_m: sp.Spectrum) -> Float[Array, "... n n"]:
    """M itself. Spectra may be stacked."""
    basis, weights, n = log_m.basis, jnp.exp(log_m.values)[..., None], log_m.n
    listed, tail = weights[..., :-1, :], weights[..., -1:, :]
    identity = jnp.broadcast_to(jnp.eye(n, dtype=basis.dtype), (*basis.shape[:-2], n, n))
    return basis.mT @ ((listed - tail) * basis) + tail * identity


@exponential.defjvp
@full_precision
def _exponential_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (log_m,), (d_log_m,) = primals, tangents
    if log_m.basis.ndim > 2:
        return jax.vmap(_exponential_jvp)(primals, tangents)
    change = tg.change_of((log_m.basis, log_m.values), (d_log_m.basis, d_log_m.values), log_m.n)
    matrix = exponential(not_differentiable(log_m))
    identity = jnp.eye(log_m.n, dtype=matrix.dtype)
    return matrix, _through_exp(change, log_m.values).on(identity) + change.shift * matrix


def _through_exp(change: tg.Change, values: Array) -> tg.Change:
    """The change of M from that of ln M, but for the shift."""
    gaps = jnp.abs(values[:-1, None] - values[None, :])
    higher = jnp.exp(jnp.maximum(values[:-1, None], values[None, :]))
    differences = higher * jnp.where(gaps > 0, -jnp.expm1(-gaps) / gaps, 1)
    within, across = differences[:, :-1] * change.within, differences[:, -1:] * change.across
    return change._replace(within=within, across=across)


def _leaves_no_mark(eta: Array, x: Array) -> Array:
    """Whether η is so near 0 that a row stays in the tail, which a larger η would take it from."""
    least = tg.SOLVER_ROUNDINGS * jnp.finfo(x.dtype).eps
    return (x @ x > 0) & (eta * jnp.maximum(x @ x, 1) < least)


def _mapped_with(slopes: Partial, basis: Array) -> Array:
    """Under `vmap` a result must have the lanes that its tangent has. XLA drops these choices."""
    for number in jax.tree.leaves(slopes):
        basis = lax.select(number > 0, basis, basis)
    return basis


def _dense(tangent: Any) -> Array:
    return jnp.zeros(tangent.shape, tangent.dtype) if isinstance(tangent, SymbolicZero) else tangent


@jax.custom_jvp
def lower_dense(pairs: tg.Pairs, step: Float[Array, "n n"], slopes: Partial) -> tg.Pairs:
    """Diagonalise a matrix, given by all its eigenpairs, less `step`."""
    basis, values = _lower_dense(pairs, step)
    return _mapped_with(slopes, basis), values


def _lower_dense(pairs: tg.Pairs, step: Array) -> tg.Pairs:
    values, basis = factor.eigh(matrix_of(*pairs) - step)
    return basis, values


@lower_dense.defjvp
@full_precision
def _lower_dense_jvp(primals: Any, tangents: Any) -> tuple[tg.Pairs, tg.Pairs]:
    (pairs, step, slopes), (d_pairs, d_step, _) = primals, tangents
    pairs, step = (pairs[0], no_second_derivative(pairs[1])), no_second_derivative(step)
    (rows, values), n = _lower_dense(pairs, step), len(step)
    change = tg.change_of(pairs, d_pairs, n)
    moved = change.on(rows) - rows @ (d_step + d_step.T) / 2
    found = rows, values
    return found, tg.eigen_tangents(found, moved, change.shift, slopes(values), n, n)


def matrix_of(basis: Float[Array, "n n"], values: Float[Array, " n"]) -> Float[Array, "n n"]:
    return basis.T @ (values[:, None] * basis)
