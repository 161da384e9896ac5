"""The Euclidean projection onto weights between 0 and 1 that have a given sum."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float


def common_shift(weights: Float[Array, " p"], n: int, k: int) -> Float[Array, ""]:
    """The s ≥ 0 for which clip(weights − s, 0, 1) sums to k. Unshifted, it sums to at least k.

    There are n weights, which descend, and those that are not listed equal the last. If the first i
    are clipped to 1 and those after j to 0, the sum is linear in s. The true sum is the least over
    i of the most over j of these lines, and so its root is that of their roots.
    """
    # XLA may compute a value twice and round it in two ways, so no weight is tested for a kink.
    counts = np.append(np.ones(len(weights) - 1), n - len(weights) + 1).astype(weights.dtype)
    ones = np.arange(k, dtype=weights.dtype)[:, None]
    free = np.where(np.arange(len(weights))[None, :] >= ones, counts[None, :], 0)
    sums, sizes = jnp.cumsum(free * weights[None, :], axis=1), np.cumsum(free, axis=1)
    roots = (sums - (k - ones)) / np.maximum(sizes, 1)
    return jnp.maximum(roots.max(axis=1).min(), 0)
