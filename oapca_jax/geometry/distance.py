"""How far apart two subspaces are."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.tracing import full_precision
from oapca_jax.errors import InputError


def subspace_distance(a: ArrayLike, b: ArrayLike) -> Float[Array, "..."]:
    """The distance ‖aᵀa − bᵀb‖_F/√2 between two subspaces, in time linear in n.

    For equal ranks it is the root of the summed squared sines of the principal angles.

    Args:
        a, b: Bases as orthonormal rows, in shape (..., rank, n). Their ranks may differ. Their
            leading axes broadcast, to the shape of the result.

    >>> round(float(oa.subspace_distance([[1.0, 0.0]], [[0.8, 0.6]])), 6)
    0.6
    """
    a, b = checks.as_floats("a", a), checks.as_floats("b", b)
    leading = zip(a.shape[-3::-1], b.shape[-3::-1], strict=False)
    if (
        min(a.ndim, b.ndim) < 2
        or a.shape[-1] != b.shape[-1]
        or any(i != j and 1 not in (i, j) for i, j in leading)
    ):
        raise InputError(
            "a and b must hold bases as rows, with shapes (..., rank, n) of one n and leading "
            f"axes that broadcast, got {a.shape} and {b.shape}"
        )
    return _distances(a, b)


@jax.jit
@full_precision
def _distances(a: Array, b: Array) -> Array:
    dtype = jnp.promote_types(a.dtype, b.dtype)
    leading = jnp.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (jnp.broadcast_to(rows.astype(dtype), leading + rows.shape[-2:]) for rows in (a, b))
    return jnp.vectorize(_distance, signature="(j,n),(k,n)->()")(a, b)


def _distance(a: Float[Array, "j n"], b: Float[Array, "k n"]) -> Float[Array, ""]:
    # For any C, a = C·b + E gives aᵀa − bᵀb = ZᵀMZ with Z = [b; E]. Taking C·b as the projection
    # makes every term small for close subspaces, where k − ‖a·bᵀ‖² would lose half the digits.
    scale = jnp.max(jnp.sum(b**2, axis=1), initial=jnp.finfo(b.dtype).tiny)
    C = a @ b.T / scale
    Z = jnp.concatenate([b, a - C @ b])
    M = jnp.block(
        [[C.T @ C - jnp.eye(len(b), dtype=b.dtype), C.T], [C, jnp.eye(len(a), dtype=a.dtype)]]
    )
    product = M @ (Z @ Z.T)
    return jnp.sqrt(jnp.maximum(jnp.sum(product * product.T), 0) / 2)
