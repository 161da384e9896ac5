"""Starting points that a user gives, checked and turned into logarithms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oapca_jax.core import checks
from oapca_jax.core.derivatives import no_derivative_where
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor, tangents
from oapca_jax.geometry.spectrum import Spectrum
from oapca_jax.geometry.weights import normalise


def from_weights(start: Any, n: int, d: int, dtype: np.dtype) -> Array:
    """The log-weights, summing to d, of a probability vector capped at 1/d."""
    weights = checks.as_floats("start", start)
    if weights.shape != (n,):
        raise InputError(f"start must have shape ({n},), got {weights.shape}")
    checks.distribution("start", weights, d)
    return _below_the_cap(normalise(_log(weights.astype(dtype)), n, d))


def from_density(
    start: Any, n: int, d: int, dtype: np.dtype, surplus: Any = 0.0
) -> tuple[Array, Array]:
    """The eigenvectors, as rows, and ascending log-weights of a density matrix capped at 1/d."""
    density = checks.as_floats("start", start)
    if density.shape != (n, n):
        raise InputError(f"start must be a density matrix of shape {n, n}, got {density.shape}")
    _require(jnp.abs(density - density.T), "start must be finite and symmetric")
    weights, vectors = factor.eigh(density)
    total = jnp.clip(weights.sum(), 1, 1 + surplus)
    checks.distribution("the eigenvalues of start", weights / total, d)
    log_weights = from_weights(weights / total, n, d, dtype) + jnp.log(total).astype(dtype)
    return vectors.astype(dtype), jnp.minimum(log_weights, 0)


def spectrum_from(
    start: Any, n: int, d: int, rank: int, dtype: np.dtype, surplus: Any = 0.0
) -> Spectrum:
    """The spectrum of ln(d·W), for W given whole or as a pair `(directions, weights)`.

    The trace of a whole W may be above 1 by `surplus`.
    """
    m = min(rank, n - 1)
    is_pair = isinstance(start, tuple) and len(start) == 2 and np.ndim(start[0]) == 2
    if is_pair:
        basis, values = _from_directions(start[0], start[1], n, d, m, dtype)
    else:
        basis, values = from_density(start, n, d, dtype, surplus)
    _require(
        values[-1] - values[m],
        f"start must have one eigenvalue, its largest, on all but rank = {rank} directions",
    )
    return Spectrum(basis[:m], values[: m + 1], n)


@full_precision
def _from_directions(
    directions: Any, weights: Any, n: int, d: int, m: int, dtype: np.dtype
) -> tuple[Array, Array]:
    directions = checks.as_floats("start", directions).astype(dtype)
    weights, given = checks.as_floats("start", weights), len(directions)
    if directions.shape[1] != n or weights.shape != (given,) or given > m:
        raise InputError(
            f"start must be at most {m} directions of length {n} and a weight for each, "
            f"got shapes {directions.shape} and {weights.shape}"
        )
    error = directions @ directions.T - jnp.eye(given, dtype=dtype)
    _require(jnp.abs(error), "the directions of start must be orthonormal rows")
    rest = jnp.full(n - given, (1 - weights.sum()) / (n - given))
    _require(weights / rest[0] - 1, "the weights of start must not exceed the even rest")
    order = jnp.argsort(weights)
    # Householder's method completes the zero rows with further orthonormal ones.
    padded = jnp.zeros((m, n), dtype).at[:given].set(directions[order])
    values = from_weights(jnp.concatenate([weights[order], rest]), n, d, dtype)
    if given and m < n - 1:
        # A direction that ties with the tail may be merged into it, and its own change lost.
        is_tied = values[-1] - values[given - 1] <= 2 * tangents.resolution(values)[-1]
        values = no_derivative_where(is_tied, values)
    return factor.orthonormalise(padded)[0], values


@jax.custom_jvp
def _log(weights: Array) -> Array:
    """A weight of 0 becomes the least there is. Its logarithm cannot carry a derivative."""
    return jnp.log(jnp.maximum(weights, jnp.finfo(weights.dtype).tiny))


@jax.custom_jvp
def _below_the_cap(log_weights: Array) -> Array:
    """Only rounding is removed, so a weight on the cap keeps its derivative."""
    return jnp.minimum(log_weights, 0)


_log.defjvps(lambda change, _, weights: change / jnp.where(weights > 0, weights, jnp.nan))
_below_the_cap.defjvps(lambda change, *_: change)


def _require(departure: Array, message: str) -> None:
    tolerance = jnp.finfo(departure.dtype).eps ** 0.5
    if not checks.is_traced(departure) and not jnp.all(departure <= tolerance):
        raise InputError(message)
