"""The batch update as a pure `init` and `step`."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Bool, Float

from oapca_jax.core import checks
from oapca_jax.core.struct import Struct
from oapca_jax.core.tracing import full_precision, select
from oapca_jax.errors import InputError
from oapca_jax.geometry import truncation
from oapca_jax.learners.batched import summary
from oapca_jax.learners.batched.summary import Batch, Summary
from oapca_jax.learners.parts.common import Size


class BatchInfo(NamedTuple):
    """Each row's squared distance from the subspace before its batch, and whether it was used."""

    loss: Float[Array, " rows"]
    valid: Bool[Array, " rows"]


class MiniBatchPCA(Struct):
    """The update of `oapca_jax.sklearn.IncrementalPCA`, for `jit`, `scan` and `vmap`.

    Rows that are not finite are skipped and age nothing, so NaN pads a short batch.

    The state has scikit-learn's attributes, without their trailing underscore: `components` of
    shape (k, n); `mean` and `var` of shape (n,); `singular_values`, `explained_variance` and
    `explained_variance_ratio` of shape (k,); and the scalar `noise_variance`. Its scalar `weight`
    is the sum of the rows' weights.

    Args:
        k: The number of components.
        half_life: A row's weight halves after this many further rows. By default it never does.

    >>> pca = oa.MiniBatchPCA(1)
    >>> batches = jnp.array([[[0.0, 0.0], [3.0, 4.0]], [[6.0, 8.0], [jnp.nan, jnp.nan]]])
    >>> state, info = jax.lax.scan(pca.step, pca.init(batches[0]), batches)
    >>> print(state.mean, state.components.round(3), state.explained_variance.round(3))
    [3. 4.] [[0.6 0.8]] [25.]
    """

    k: Size
    half_life: float | None = None

    def __post_init__(self) -> None:
        summary.checked_half_life(self.half_life)

    def tree_flatten(self) -> tuple[list[Any], Any]:
        """Its leaves and its static part, as `jax.tree.flatten` takes it apart."""
        return self._flatten()

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> Self:
        """The inverse of `tree_flatten`."""
        return cls._unflatten(static, leaves)

    def init(self, example: ArrayLike) -> Summary:
        """Return the state before any row.

        `example` is a row of shape (n,) or a batch of shape (rows, n). Only n and the dtype count.
        """
        like = checks.as_array("example", example)
        if not like.ndim or like.shape[-1] < self.k:
            raise InputError(f"example must have at least k = {self.k} columns, got {like.shape}")
        return summary.empty(jnp, self.k, like.shape[-1], checks.working_dtype(like.dtype))

    def step(self, state: Summary, batch: ArrayLike) -> tuple[Summary, BatchInfo]:
        """Learn from a batch of shape (rows, n), in the state's dtype.

        Returns:
            The next state, and `(loss, valid)`, both of shape (rows,). They are each row's squared
            distance from the subspace held before the batch, and whether the row was used.
        """
        rows, n = checks.as_array("batch", batch), state.mean.shape[-1]
        if rows.ndim != 2 or rows.shape[1] != n or not len(rows):
            raise InputError(f"batch must have shape (rows, {n}) and a row, got {rows.shape}")
        if state.components.shape != (self.k, n):
            raise InputError(
                f"the state has components of shape {state.components.shape}, not {(self.k, n)}: "
                "make it with this init, and use jax.vmap for several"
            )
        size = 1 << (len(rows) - 1).bit_length()
        if size == len(rows) or checks.is_traced((self, state, rows)):
            return _step(self, state, rows)

        # Padding and cutting on the host leave one compilation for each doubling of the size.
        padded = np.full((size, n), np.nan, state.mean.dtype)
        padded[: len(rows)] = rows
        state, info = _step(self, state, padded)
        info = info if checks.is_traced(info) else jax.device_get(info)
        return state, jax.device_put(BatchInfo(*(part[: len(rows)] for part in info)))


@jax.jit
@full_precision
def _step(pca: MiniBatchPCA, old: Summary, rows: Array) -> tuple[Summary, BatchInfo]:
    rows = rows.astype(old.mean.dtype)
    valid = jnp.isfinite(rows).all(axis=1)
    rows = jnp.where(valid[:, None], rows, old.mean[None, :])
    batch, weights = _totals(rows, valid, pca.half_life)
    fresh = jnp.sqrt(weights)[:, None] * (rows - summary.pivot(jnp, old, batch)[None, :])
    stack = jnp.concatenate([summary.carried(jnp, old, batch) * old.components, fresh])
    if len(stack) < stack.shape[1]:
        found = truncation.of_wide(truncation.JAX, stack, pca.k)
    else:
        found = truncation.of_tall(truncation.JAX, stack.T @ stack, [stack], pca.k)
    new = summary.signed(jnp, summary.merged(jnp, old, batch, (fresh**2).sum(axis=0), found))

    centred = rows - old.mean[None, :]
    residual = centred - centred @ old.components.T @ old.components
    return select(valid.any(), new, old), BatchInfo((residual**2).sum(axis=1), valid)


def _totals(rows: Array, valid: Array, half_life: ArrayLike | None) -> tuple[Batch, Array]:
    weights = valid.astype(rows.dtype)
    count, decay = weights.sum(), jnp.ones((), rows.dtype)
    freedom = count - 1
    if half_life is not None:
        # A traced value out of range marks its own lane of a `vmap` with NaN, and no other.
        life = jnp.asarray(half_life, rows.dtype)
        life = jnp.where(life > 0, life, jnp.nan)
        weights *= jnp.exp2((weights.cumsum() - count) / life)
        freedom, decay = summary.freedom_of(weights), jnp.exp2(-count / life)
    # Summing about one of the rows keeps a large offset out of the rounding.
    weight, origin = weights.sum(), rows[weights.argmax()]
    mean = origin + weights @ (rows - origin[None, :]) / weight
    return Batch(count, weight, freedom, mean, decay), weights
