"""The batch update in NumPy: nothing to compile, and at most one copy of a batch in memory."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from oapca_jax.geometry import truncation
from oapca_jax.learners.batched import summary
from oapca_jax.learners.batched.summary import Batch, Summary

# A tall batch is read in blocks that stay in the cache, but are still well taller than wide.
BLOCK_VALUES, LEAST_ASPECT = 2**15, 2
# NumPy's loops are slow along a short axis, so rows this short are laid out by column.
NARROW = 16


class NotFiniteError(ArithmeticError):
    """A batch holds NaN or infinity, or values whose sum overflows."""


def update(
    old: Summary, rows: Any, k: int, half_life: float | None, *, is_last: bool = True
) -> Summary:
    """Add dense, sparse or on-disk rows of any real type, in float64. They are only read.

    A result that only feeds the next update can skip its polish, with `is_last=False`.
    """
    is_wide = len(old.components) + rows.shape[0] < rows.shape[1]
    # Overflow and division by zero are how the fast paths fail, and they are checked for.
    with np.errstate(all="ignore"):
        new = (_wide if is_wide else _tall)(old, rows, k, half_life, is_last)
    return summary.signed(np, new) if is_last else new


def _wide(old: Summary, rows: Any, k: int, half_life: float | None, is_last: bool) -> Summary:
    held = len(old.components)
    stack = np.empty((held + rows.shape[0], rows.shape[1]))
    fresh, weights = stack[held:], _weights(rows.shape[0], half_life)
    fresh[:] = _dense(rows[:])
    batch = _totals(_sum(fresh, weights), weights, half_life)
    np.multiply(summary.carried(np, old, batch), old.components, out=stack[:held])
    fresh -= summary.pivot(np, old, batch)
    if half_life is not None:
        fresh *= np.sqrt(weights)[:, None]
    found = truncation.of_wide(truncation.NUMPY, stack, k, measure=is_last)
    return summary.merged(np, old, batch, np.einsum("ij,ij->j", fresh, fresh), found)


def _tall(old: Summary, rows: Any, k: int, half_life: float | None, is_last: bool) -> Summary:
    weights = _weights(rows.shape[0], half_life)
    total = sum(_sum(_dense(rows[part]), weights[part]) for part in _parts(rows))
    batch = _totals(total, weights, half_life)
    top = summary.carried(np, old, batch) * old.components
    stack = _Stack(top, rows, summary.pivot(np, old, batch), None if half_life is None else weights)
    gram = np.zeros((rows.shape[1],) * 2)
    for block in stack.fresh():
        gram += block.T @ block
    squares = gram.diagonal().copy()
    gram += top.T @ top
    found = truncation.of_tall(truncation.NUMPY, gram, stack, k, measure=is_last)
    return summary.merged(np, old, batch, squares, found)


@dataclasses.dataclass
class _Stack:
    """A tall stack that is never held whole. Each block is overwritten by the next."""

    top: np.ndarray
    rows: Any
    pivot: np.ndarray
    weights: np.ndarray | None

    def __post_init__(self) -> None:
        self._parts = _parts(self.rows)
        n = len(self.pivot)
        strides = getattr(self.rows, "strides", (1, 0))
        by_column = n <= NARROW or strides[0] < strides[1]
        self._buffer = np.empty((self._parts[0].stop, n), order="F" if by_column else "C")

    def __iter__(self) -> Iterator[np.ndarray]:
        yield from self.fresh()
        yield self.top

    def fresh(self) -> Iterator[np.ndarray]:
        for part in self._parts:
            block = self._buffer[: part.stop - part.start]
            np.subtract(_dense(self.rows[part]).T, self.pivot[:, None], out=block.T)
            if self.weights is not None:
                block *= np.sqrt(self.weights[part])[:, None]
            yield block


def _parts(rows: Any) -> list[slice]:
    count, n = rows.shape
    size = max(BLOCK_VALUES // n, LEAST_ASPECT * n)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def _dense(rows: Any) -> np.ndarray:
    return rows.toarray() if scipy.sparse.issparse(rows) else rows


def _weights(count: int, half_life: float | None) -> np.ndarray:
    if half_life is None:
        return np.broadcast_to(1.0, count)
    return np.exp2(np.arange(1 - count, 1) / half_life)


def _sum(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(weights) @ np.asarray(rows, np.float64)


def _totals(total: Any, weights: np.ndarray, half_life: float | None) -> Batch:
    count = len(weights)
    if not np.isfinite(total).all():
        raise NotFiniteError
    if half_life is None:
        return Batch(count, count, count - 1, total / count, 1.0)
    weight, decay = weights.sum(), np.exp2(-count / half_life)
    return Batch(count, weight, summary.freedom_of(weights), total / weight, decay)
