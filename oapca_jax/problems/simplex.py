"""The long-only portfolio of least variance."""

import functools
from typing import ClassVar

import numpy as np

from oapca_jax.core.claims import Overshoot
from oapca_jax.core.problem import BestFixed, Hindsight
from oapca_jax.errors import InputError
from oapca_jax.problems.assumptions import SLACK, UnitBallProblem, overshoot_of
from oapca_jax.problems.programme import SIMPLEX_GAP, least_variances, minimum_variance
from oapca_jax.problems.sums import CovarianceSums, condensed, total_covariance, variances_along

# A negative eigenvalue that the slack in each entry explains is let in, up to this share of the
# stream's largest.
NEGLIGIBLE_SHARE = 1e-3


class Simplex(UnitBallProblem):
    """Choose a probability vector y, of shape (n,), and pay the variance yᵀCy of that portfolio.

    An observation is a covariance C of shape (n, n), or a vector r of shape (n,) that stands for
    r·rᵀ. The theorems assume 0 ≼ C ≼ I.

    >>> best = oa.problems.Simplex().best_fixed([np.diag([1.0, 0.25])])
    >>> print(best.action.round(2), round(best.loss, 2))
    [0.2 0.8] 0.2
    """

    takes_matrices: ClassVar[bool] = True
    is_diagonal: ClassVar[bool] = True

    def overshoot(self, xs: np.ndarray) -> Overshoot:
        # No portfolio has more variance than its riskiest asset, whatever the eigenvalues are.
        return super().overshoot(xs)._replace(above=overshoot_of(_variances(xs)).above)

    def hindsight(self, xs: np.ndarray) -> Hindsight:
        if xs.ndim == 3:
            values = np.linalg.eigvalsh(xs)
            negligible = min(SLACK * xs.shape[1], NEGLIGIBLE_SHARE * values.max())
            is_indefinite = -values[:, 0] > np.maximum(SLACK * np.abs(values[:, -1]), negligible)
            if is_indefinite.any():
                raise InputError(
                    f"xs[{is_indefinite.argmax()}] is not positive semi-definite: "
                    "clip its eigenvalues at 0"
                )
        return BestPortfolio(xs, self.unpaid(xs.shape[1]))


class BestPortfolio(Hindsight):
    def best(self) -> BestFixed:
        weights, gap = minimum_variance(total_covariance(self.xs))
        return BestFixed(weights, variances_along(self.xs, weights), gap)

    def best_losses(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return np.concatenate([[], *map(least_variances, self._sums.batches(starts, stops))])

    def loss_range(self) -> tuple[np.ndarray, np.ndarray]:
        least = np.zeros(self.rounds) if self.xs.ndim == 2 else np.linalg.eigvalsh(self.xs)[:, 0]
        return np.minimum(least, 0), _variances(self.xs).max(axis=1)

    def least_losses(self, losses: np.ndarray) -> np.ndarray:
        xs, least = self.xs, self.loss_range()[0]
        if xs.ndim == 2:
            is_one_sided = (xs > 0).all(axis=1) | (xs < 0).all(axis=1)
            return np.where(is_one_sided, _variances(xs).min(axis=1), 0)
        # A programme is solved only for a loss below that of each asset, and of equal weights.
        known = np.minimum(_variances(xs).min(axis=1), xs.mean(axis=(1, 2)))
        for t in np.flatnonzero(losses < known):
            weights, gap = minimum_variance(xs[t])
            least[t] = weights @ xs[t] @ weights - gap
        return least

    def condensed(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        return condensed(self.xs, most)

    def error(self) -> float:
        # The programme stops at a gap, and a negative eigenvalue can hide twice its size from that.
        least, most = self.loss_range()
        return super().error() + float(SIMPLEX_GAP * np.abs(most).sum() - 2 * least.sum())

    @functools.cached_property
    def _sums(self) -> CovarianceSums:
        return CovarianceSums(self.xs)


def _variances(xs: np.ndarray) -> np.ndarray:
    return xs**2 if xs.ndim == 2 else np.diagonal(xs, axis1=1, axis2=2)
