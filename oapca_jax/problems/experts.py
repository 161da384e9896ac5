"""The best subset of experts."""

import functools
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from oapca_jax.core.claims import Overshoot
from oapca_jax.core.problem import BestFixed, Condition, Hindsight, SubsetProblem
from oapca_jax.problems.assumptions import SLACK, overshoot_of


class Experts(SubsetProblem):
    """Choose n − k of n experts, and pay the sum of their losses.

    An observation holds each expert's loss, in shape (n,). An action is a mask of shape (n,), true
    for the experts that are paid for. The theorems assume losses in [0, 1].

    Args:
        k: The number of experts left out.

    >>> best = oa.problems.Experts(k=1).best_fixed([[0.0, 1.0, 0.5], [0.0, 1.0, 0.0]])
    >>> print(best.action, best.loss)
    [ True False  True] 0.5
    """

    is_diagonal: ClassVar[bool] = True

    def conditions(self, xs: np.ndarray) -> Iterator[Condition]:
        remedy = "has a loss of {:.7g}, outside [0, 1]: shift and scale the losses into that range"
        yield xs.min(axis=1) < -SLACK, xs.min(axis=1), remedy
        yield xs.max(axis=1) > 1 + SLACK, xs.max(axis=1), remedy

    def overshoot(self, xs: np.ndarray) -> Overshoot:
        return overshoot_of(xs)

    def moved_inside(self, xs: np.ndarray) -> np.ndarray:
        return np.clip(xs, 0, 1)

    def hindsight(self, xs: np.ndarray) -> Hindsight:
        return BestExperts(xs, self.k)


class BestExperts(Hindsight):
    def best(self) -> BestFixed:
        paid = np.isin(np.arange(self.n), np.argsort(self.xs.sum(axis=0))[: self.n - self.k])
        return BestFixed(paid, self.xs @ paid)

    def best_losses(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        return np.sort(self._prefixes[stops] - self._prefixes[starts])[:, : -self.k].sum(axis=1)

    def loss_range(self) -> tuple[np.ndarray, np.ndarray]:
        ordered = np.sort(self.xs)
        return ordered[:, : -self.k].sum(axis=1), ordered[:, self.k :].sum(axis=1)

    def condensed(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        return self.xs.sum(axis=0, keepdims=True), self.xs[:0]

    @functools.cached_property
    def _prefixes(self) -> np.ndarray:
        return np.concatenate([np.zeros((1, self.n)), np.cumsum(self.xs, axis=0)])
