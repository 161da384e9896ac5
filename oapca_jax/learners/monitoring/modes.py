"""The operating modes of a plant that has several. One ellipsoid would span the void between."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from oapca_jax.learners.monitoring.ellipsoid import Ellipsoid, ellipsoid_of

# More centres than modes leave some for the passages from one to another.
CENTRES, ROWS_PER_CENTRE = 32, 12
SAMPLED_ROWS, LLOYD_STEPS = 2000, 5
# Modes are distinct if they hold the normal rows in a volume this many times smaller.
SHRINKING = 20
# They must also come back: held out, the limit may be only this many times the median distance.
RECURRING = 20


class Modes(NamedTuple):
    """Centres that share one covariance. Its methods serve NumPy and JAX."""

    centres: Float[Array, "centres n"]
    shape: Ellipsoid
    sizes: Float[Array, " centres"]
    """Each centre's own distance from zero."""
    limit: Float[Array, ""]
    """For the moving mean of the distance from the nearest centre."""
    are_distinct: Bool[Array, ""]
    """Whether a row far from all of them is an alarm. Otherwise they only help to rank rows."""

    def nearest(self, rows: Any) -> Any:
        return self.centres[(self.sizes - 2 * self.shape.pull(rows) @ self.centres.T).argmin(-1)]


def modes_of(standard: np.ndarray, rate: float, rank: int, folds: int, smoothing: int) -> Modes:
    from scipy.signal import lfilter

    def fitted(count: int) -> tuple[Modes, float, float]:
        """With the log of the volume that held-out rows stay in, and their median distance."""
        whole, parts = _clustered(standard, count, rank), []
        for fold in np.array_split(np.arange(len(standard)), folds):
            theirs = _clustered(np.delete(standard, fold, 0), count, rank, whole.shape)
            parts.append(_distances(theirs, standard[fold]))
        means = lfilter([1 / smoothing], [1, 1 / smoothing - 1], np.concatenate(parts))
        limit: Any = max(np.quantile(means, 1 - rate, method="weibull"), np.finfo(np.float32).eps)
        weights: Any = whole.shape.weights[whole.shape.weights > 0]
        weights = np.append(weights, np.full(n - len(weights), whole.shape.rest))
        volume = np.log(count) + np.log(limit / weights).sum() / 2
        return whole._replace(limit=limit), volume, np.median(np.concatenate(parts))

    n, count = standard.shape[1], min(CENTRES, max(len(standard) // ROWS_PER_CENTRE, 1))
    (_, whole_volume, _), (modes, volume, usual) = fitted(1), fitted(count)
    is_smaller = whole_volume - volume > np.log(SHRINKING)
    return modes._replace(are_distinct=is_smaller & (modes.limit <= RECURRING * usual))


def _distances(modes: Modes, rows: np.ndarray) -> np.ndarray:
    return modes.shape.distance(rows - modes.nearest(rows))


def _clustered(rows: np.ndarray, count: int, rank: int, like: Ellipsoid | None = None) -> Modes:
    """Lloyd's k-means, from rows spread evenly in time and from those farthest from any other."""
    rows = rows[:: -(-len(rows) // SAMPLED_ROWS)]
    squares = (rows**2).sum(axis=1)

    def distances(centres: np.ndarray) -> np.ndarray:
        return squares[:, None] - 2 * rows @ centres.T + (centres**2).sum(axis=1)

    chosen = [*np.linspace(0, len(rows) - 1, -(-count // 2)).astype(int)]
    least = distances(rows[chosen]).min(axis=1)
    while len(chosen) < count:
        chosen.append(least.argmax())
        least = np.minimum(least, distances(rows[chosen[-1:]])[:, 0])
    centres = rows[chosen]
    for _ in range(LLOYD_STEPS):
        _, members, sizes = np.unique(
            distances(centres).argmin(axis=1), return_inverse=True, return_counts=True
        )
        centres = (np.eye(len(sizes))[members].T @ rows) / sizes[:, None]
    shape = ellipsoid_of((rows - centres[members]) / np.sqrt(len(rows)), rank, like)
    centres = centres[np.arange(CENTRES) % len(centres)]
    parts: Any = centres, shape, shape.distance(centres), np.inf, False
    return Modes(*parts)
