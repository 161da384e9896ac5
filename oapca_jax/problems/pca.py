"""Compression onto a subspace."""

import functools

import numpy as np

from oapca_jax.core.problem import ROUNDINGS, BestFixed, Hindsight, SubsetProblem
from oapca_jax.problems.assumptions import UnitBallProblem
from oapca_jax.problems.eigenvalues import beyond_top, by_lapack
from oapca_jax.problems.sums import CovarianceSums, condensed

# Above this dimension a short interval is solved through its Gram matrix.
WIDE = 32
# With so many rows for each column, finding their span costs little beside their prefix sums.
TALL = 8


class PCA(SubsetProblem, UnitBallProblem):
    """Choose a subspace, and pay the squared distance of a row from it.

    An observation is a row x of shape (n,). An action is k orthonormal rows, in shape (k, n). The
    theorems assume ‖x‖ ≤ 1.

    Args:
        k: The dimension of the subspace.

    >>> best = oa.problems.PCA(k=1).best_fixed([[1.0, 0.0], [0.0, 0.5]])
    >>> print(abs(best.action), best.losses)
    [[1. 0.]] [0.   0.25]
    """

    def hindsight(self, xs: np.ndarray) -> Hindsight:
        return BestSubspace(xs, self.k)


class BestSubspace(Hindsight):
    def best(self) -> BestFixed:
        xs, k = self.xs, self.k
        if self.rounds < self.n:
            padded = np.zeros((k, self.n))
            padded[: self.rounds] = np.linalg.eigh(xs @ xs.T)[1].T[::-1][:k] @ xs
            kept = np.linalg.qr(padded.T)[0].T
        else:
            kept = np.linalg.eigh(xs.T @ xs)[1].T[::-1][:k]
        return BestFixed(kept, np.sum((xs - xs @ kept.T @ kept) ** 2, axis=1))

    def best_losses(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        n, losses = self._compact.shape[1], np.zeros(len(starts))
        is_short = (stops - starts <= n) & (n > WIDE) & (self.xs.ndim == 2)
        for i in np.flatnonzero(is_short):
            rows = self._compact[starts[i] : stops[i]]
            losses[i] = by_lapack(rows @ rows.T, self.k)
        if not is_short.all():
            sums = self._sums.batches(starts[~is_short], stops[~is_short])
            losses[~is_short] = np.concatenate([beyond_top(stack, self.k) for stack in sums])
        return losses

    def loss_range(self) -> tuple[np.ndarray, np.ndarray]:
        if self.xs.ndim == 2:
            return np.zeros(self.rounds), np.sum(self.xs**2, axis=1)
        values = np.linalg.eigvalsh(self.xs)
        return values[:, 0], values[:, -1]

    def condensed(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        return condensed(self.xs, most)

    @functools.cached_property
    def _compact(self) -> np.ndarray:
        """The stream in no more dimensions than it has rows, or than they are seen to span."""
        if self.xs.ndim == 2 and self.n > self.rounds:
            return np.array(np.linalg.qr(self.xs.T, mode="r")).T.copy()
        is_tall = self.xs.ndim == 2 and self.rounds >= TALL * self.n
        return _within_span(self.xs) if is_tall else self.xs

    @functools.cached_property
    def _sums(self) -> CovarianceSums:
        return CovarianceSums(self._compact)


def _within_span(xs: np.ndarray) -> np.ndarray:
    """The rows' coordinates in a subspace that holds each of them to rounding.

    That can only lower L*, and by no more than the squared lengths left out:
    see docs/theory/search.md.
    """
    rounding = ROUNDINGS * xs.shape[1] * np.finfo(float).eps
    values, vectors = np.linalg.eigh(xs.T @ xs)
    outside = np.count_nonzero(values[:-1] <= rounding * values.sum())
    if not outside:
        return xs
    turned = xs @ vectors
    is_inside = np.sum(turned[:, :outside] ** 2, axis=1) <= rounding * np.sum(xs**2, axis=1)
    return turned[:, outside:].copy() if is_inside.all() else xs
