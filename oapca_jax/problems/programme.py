"""The quadratic programme of least variance on the simplex. The proof is in docs/theory/search.md.

The z ≥ 0 that minimises zᵀCz + (Σz − 1)² is a multiple of the y that minimises yᵀCy.
"""

import numpy as np

# The programme is solved to this gap, relative to the largest variance of an asset.
SIMPLEX_GAP = 1e-10
# Pivoting is believed only where its gap is no more than so many roundings for each asset.
ROUNDINGS = 4
# Pivoting can cycle, and most programmes that it solves at all take far fewer steps than this.
MOST_PIVOTS = 12


@np.errstate(invalid="ignore")  # A step that holds nothing gives NaN, which is not believed.
def least_variances(covariances: np.ndarray) -> np.ndarray:
    """The least yᵀCy for each of a stack of matrices, by block pivoting on all of them at once.

    Each step solves for the assets held, drops those that come out short, and takes in those that
    would lower the variance. The duality gap says when to stop.
    """
    n, left = covariances.shape[1], np.arange(len(covariances))
    scale = np.maximum(np.abs(covariances).max(axis=(1, 2)), np.finfo(float).tiny)
    scaled, rounding = covariances / scale[:, None, None], n * np.finfo(float).eps
    least, is_held = np.zeros(len(left)), np.ones((len(left), n), bool)
    for _ in range(MOST_PIVOTS):
        system = (scaled + 1) * (is_held[:, :, None] & is_held[:, None, :])
        # A ridge of a few roundings keeps the covariance of a few rounds from being singular.
        np.einsum("bii->bi", system)[...] += np.where(is_held, rounding, 1)
        z = _solved(system, is_held.astype(float))
        weights = np.maximum(z, 0) / np.maximum(z, 0).sum(axis=1, keepdims=True)
        gradient = np.einsum("bij,bj->bi", scaled, weights)
        least[left] = variance = np.einsum("bi,bi->b", weights, gradient)
        is_open = ~(2 * (variance - gradient.min(axis=1)) <= ROUNDINGS * rounding)
        left, scaled, z, is_held = left[is_open], scaled[is_open], z[is_open], is_held[is_open]
        if not len(left):
            break
        is_held = np.where(is_held, z > 0, np.einsum("bij,bj->bi", scaled + 1, z) < 1)
    for i, covariance in zip(left, scaled, strict=True):
        weights = minimum_variance(covariance)[0]
        least[i] = weights @ covariance @ weights
    return least * scale


def _solved(systems: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """The solution of each system, or its right side if it is singular."""
    try:
        return np.linalg.solve(systems, sides[..., None])[..., 0]
    except np.linalg.LinAlgError:
        systems[np.linalg.slogdet(systems)[0] == 0] = np.eye(sides.shape[1])
        return np.linalg.solve(systems, sides[..., None])[..., 0]


def minimum_variance(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """Minimise yᵀCy on the simplex. Return y, and a bound on its excess from duality."""
    from scipy.optimize import nnls  # Slow to load, and only this problem needs it.

    scale = max(np.abs(covariance).max(), np.finfo(float).tiny)
    values, vectors = np.linalg.eigh(covariance / scale)
    values, clipped = np.maximum(values, 0), max(-float(values[0]), 0)
    system = np.vstack([np.sqrt(values)[:, None] * vectors.T, np.ones(len(values))])
    z = nnls(system, np.r_[np.zeros(len(values)), 1], maxiter=100 * len(values))[0]
    weights = z / z.sum()
    gradient = values * (weights @ vectors) @ vectors.T
    gap = max(2 * float(weights @ gradient - gradient.min()), 0)
    if gap > SIMPLEX_GAP:
        raise ArithmeticError(
            f"the minimum-variance programme stopped at a relative gap of {gap:g}"
        )
    return weights, (gap + clipped) * scale
