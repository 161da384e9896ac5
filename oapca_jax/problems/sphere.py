"""The direction of least variance."""

from typing import ClassVar

import numpy as np

from oapca_jax.core.problem import BestFixed, Hindsight
from oapca_jax.problems.assumptions import UnitBallProblem
from oapca_jax.problems.pca import BestSubspace
from oapca_jax.problems.sums import total_covariance, variances_along


class Sphere(UnitBallProblem):
    """Choose a unit vector u, of shape (n,), and pay the variance uᵀCu along it.

    An observation is a covariance C of shape (n, n), or a vector r of shape (n,) that stands for
    r·rᵀ. The theorems assume 0 ≼ C ≼ I.

    >>> best = oa.problems.Sphere().best_fixed([np.diag([1.0, 0.25])])
    >>> print(abs(best.action), best.loss)
    [0. 1.] 0.25
    """

    takes_matrices: ClassVar[bool] = True

    def hindsight(self, xs: np.ndarray) -> Hindsight:
        return BestDirection(xs, self.unpaid(xs.shape[1]))


class BestDirection(BestSubspace):
    """Paying for one direction is PCA with k = n − 1."""

    def best(self) -> BestFixed:
        direction = np.linalg.eigh(total_covariance(self.xs))[1][:, 0]
        return BestFixed(direction, variances_along(self.xs, direction))
