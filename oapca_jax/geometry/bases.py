"""A subspace kept as k orthonormal rows, and what it makes of a row of any size."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from oapca_jax.core.tracing import rarely
from oapca_jax.geometry import factor
from oapca_jax.geometry.least_squares import fitter
from oapca_jax.geometry.spectrum import Spectrum, polish_periodically


def chirps(k: int, n: int, dtype: DTypeLike) -> Float[Array, "k n"]:
    """A start for gradient methods, which a row orthogonal to it would not move. Real rows do."""
    waves = np.sin(np.outer(np.arange(1.0, k + 1), np.arange(1.0, n + 1) ** 2))
    return factor.orthonormalise(jnp.asarray(waves, dtype))[0]


def as_spectrum(basis: Float[Array, "k n"]) -> Spectrum:
    """Minus the projector onto the rows, for `split` and `polish`."""
    k, n = basis.shape
    return Spectrum(basis, jnp.asarray(np.append(-np.ones(k), 0), basis.dtype), n)


def scaled(x: Float[Array, " n"]) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """The row over its largest entry, so that its squares stay in range, and that divisor."""
    tiny = jnp.finfo(x.dtype).tiny
    size = jnp.clip(jnp.abs(x).max(), tiny, 1 / tiny)
    return x / size, size


def squared_distance(basis: Float[Array, "k n"], x: Float[Array, " n"]) -> Float[Array, ""]:
    row, size = scaled(x)
    return (jnp.linalg.norm(row - (basis @ row) @ basis) * size) ** 2


def filled(x: Float[Array, " n"], fit: Float[Array, " n"], size: Array) -> Float[Array, " n"]:
    """The row with size·fit in its gaps, as far as that is finite."""
    info = jnp.finfo(x.dtype)
    return jnp.where(jnp.isnan(x), jnp.clip(size * fit, info.min, info.max), x)


def fill_gaps(basis: Float[Array, "k n"], x: Float[Array, " n"]) -> Float[Array, " n"]:
    """Replace each NaN from the point of the subspace that best fits the other entries."""
    is_gap = jnp.isnan(x)

    def fill(known: Array, basis: Array) -> Array:
        row, size = scaled(known)
        return filled(x, fitter(basis, ~is_gap)(row) @ basis, size)

    return rarely(is_gap.any(), fill, jnp.where(is_gap, 0, x), basis)


def turned(
    basis: Float[Array, "k n"], mix: Array, direction: Array, angle: Array, count: Array
) -> Float[Array, "k n"]:
    """Turn the unit vector mix·basis towards a `direction` outside the subspace, in round `count`.

    That is a geodesic of the Grassmannian. A `mix` of zeros turns nothing.
    """
    move = (jnp.cos(angle) - 1) * (mix @ basis) + jnp.sin(angle) * direction
    return polish_periodically(as_spectrum(basis + jnp.outer(mix, move)), count).basis


def polar(vector: Float[Array, " n"]) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """A vector's direction and length. Zero has a direction of zeros."""
    row, size = scaled(vector)
    length = jnp.linalg.norm(row)
    return row / jnp.where(length > 0, length, 1), length * size
