"""Sums of covariances over many intervals of one stream."""

from collections.abc import Iterator

import numpy as np

PREFIX_BYTES = 2**27
BATCH_BYTES = 2**25


class CovarianceSums:
    """Σ Cₜ over intervals, for a stream of matrices C or of rows r that stand for r·rᵀ."""

    def __init__(self, xs: np.ndarray) -> None:
        rounds, n = xs.shape[:2]
        self._xs = xs
        # Rows would need n times their own memory for a prefix sum at every round.
        self._stride = 1 if xs.ndim == 3 else min(rounds, 1 + 8 * rounds * n * n // PREFIX_BYTES)
        whole = xs[: rounds // self._stride * self._stride]
        self._prefixes = np.zeros((rounds // self._stride + 1, n, n))
        if xs.ndim == 2:
            groups = whole.reshape(-1, self._stride, n)
            whole = np.matmul(groups.mT, groups, out=self._prefixes[1:])
        np.cumsum(whole, axis=0, out=self._prefixes[1:])
        self._batch = 1 + BATCH_BYTES // (8 * n * max(n, self._stride))

    def batches(self, starts: np.ndarray, stops: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the sums over the half-open intervals, in stacks of bounded size."""
        for first in range(0, len(starts), self._batch):
            part = slice(first, first + self._batch)
            yield self._before(stops[part]) - self._before(starts[part])

    def _before(self, stops: np.ndarray) -> np.ndarray:
        groups = stops // self._stride
        if self._stride == 1:
            return self._prefixes[groups]
        index = groups[:, None] * self._stride + np.arange(self._stride - 1)
        rows = self._xs[np.minimum(index, len(self._xs) - 1)] * (index < stops[:, None])[..., None]
        return self._prefixes[groups] + rows.mT @ rows


def condensed(xs: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The `most` strongest rows, and the others, of a short stream with the same Σ Cₜ."""
    if xs.ndim == 3:
        return xs.sum(axis=0, keepdims=True), xs[:0]
    if min(xs.shape) <= most:
        return np.asarray(np.linalg.qr(xs, mode="r")), xs[:0]
    # A rotation of the rows keeps their covariance, and this one puts the strongest first.
    rows = np.linalg.eigh(xs @ xs.T)[1].T[::-1] @ xs
    return rows[:most].copy(), rows[most:]


def total_covariance(xs: np.ndarray) -> np.ndarray:
    return xs.T @ xs if xs.ndim == 2 else xs.sum(axis=0)


def variances_along(xs: np.ndarray, action: np.ndarray) -> np.ndarray:
    return (xs @ action) ** 2 if xs.ndim == 2 else xs @ action @ action
