"""A warm start: k orthonormal rows, whose span a subspace learner's components begin with."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError
from oapca_jax.geometry import factor
from oapca_jax.geometry.spectrum import Spectrum

# Rows that were found in float32, or printed to four places, are orthonormal enough.
TOLERANCE = 1e-3
# The share of the uniform W in a warm one. A weight of zero could never grow.
DOUBT = 0.01


@full_precision
def warm_rows(start: Any, k: int, n: int, dtype: np.dtype, rank: int = 0) -> Float[Array, "m n"]:
    """The start, orthonormal to rounding, and then further orthonormal rows up to `rank`."""
    rows = checks.as_floats("start", start)
    if rows.shape != (k, n):
        raise InputError(f"start must be k orthonormal rows, of shape {k, n}, got {rows.shape}")
    rows = jnp.asarray(rows, dtype)
    is_sound = jnp.all(jnp.abs(rows @ rows.T - np.eye(k, dtype=dtype)) <= TOLERANCE)
    if not checks.is_traced(is_sound) and not is_sound:
        raise InputError("start must have orthonormal rows, such as np.linalg.qr(rows.T)[0].T")
    # Householder's method completes the zero rows.
    return factor.orthonormalise(jnp.pad(rows, ((0, max(rank - k, 0)), (0, 0))))[0]


def warm_spectrum(start: Any, k: int, n: int, rank: int, value: float, dtype: np.dtype) -> Spectrum:
    """The eigenvalue `value`, which is not positive, along the start, and 0 elsewhere."""
    m = min(rank, n - 1)
    values = jnp.asarray(np.where(np.arange(m + 1) < k, value, 0), dtype)
    return Spectrum(warm_rows(start, k, n, dtype, m), values, n)


def as_density(start: Any, k: int, n: int, dtype: np.dtype) -> Any:
    """A warm start as the directions and weights of a W. Any other start is returned as it is."""
    if isinstance(start, tuple) and start and np.ndim(start[0]) == 2:
        return start
    if checks.as_floats("start", start).shape != (k, n):
        return start
    return warm_rows(start, k, n, dtype), jnp.full(k, DOUBT / n, dtype)
