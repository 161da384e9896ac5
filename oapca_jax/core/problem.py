"""What a learner competes at: the observations, the actions, and the best of those in hindsight."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, dataclass_transform

import jax
import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core import checks
from oapca_jax.core.claims import Overshoot
from oapca_jax.errors import InputError

Condition = tuple[np.ndarray, np.ndarray, str]
"""An assumption: the rounds that break it, the value at fault in each, and what to say of that."""


class BestFixed(NamedTuple):
    """The best single action in hindsight.

    Attributes:
        action: k orthonormal rows for PCA, a mask of the experts paid for, a unit vector on the
            sphere, or a probability vector on the simplex.
        losses: Its loss in each round.
        gap: How far its total can be above the optimum. Zero except on the simplex.
    """

    action: np.ndarray
    losses: np.ndarray
    gap: float = 0.0

    @property
    def loss(self) -> float:
        return float(self.losses.sum())


# Sums of N terms, and factorisations of order n, are good to this many times (N + n)·n roundings.
ROUNDINGS = 4


class Hindsight(abc.ABC):
    """A stream, and the fixed actions that compete on it. `k` dimensions or experts go unpaid."""

    def __init__(self, xs: np.ndarray, k: int) -> None:
        self.xs, self.k = xs, k
        self.rounds, self.n = xs.shape[:2]

    @abc.abstractmethod
    def best(self) -> BestFixed:
        """The best action over the whole stream."""

    @abc.abstractmethod
    def best_losses(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """L* on each half-open interval."""

    @abc.abstractmethod
    def loss_range(self) -> tuple[np.ndarray, np.ndarray]:
        """For each round, bounds from below and from above on the loss of any action."""

    def over(self, xs: np.ndarray) -> "Hindsight":
        """The same actions on other rounds, which need no more checking."""
        return type(self)(xs, self.k)

    def condensed(self, most: int) -> tuple[np.ndarray, np.ndarray]:
        """At most `most` rounds, and a rest, which together cost each action what all rounds do."""
        return np.zeros_like(self.xs[:1]), self.xs

    def error(self) -> float:
        """The most by which `best_losses`, `loss_range` or `condensed` can misstate a total."""
        size = float(np.abs(self.loss_range()).sum())
        return ROUNDINGS * float(np.finfo(float).eps) * (self.rounds + self.n) * self.n * size

    def least_losses(self, losses: np.ndarray) -> np.ndarray:
        """Bounds from below on each round's loss, which are exact wherever `losses` is too low."""
        return self.loss_range()[0]


@dataclass_transform(frozen_default=True)
class Problem(abc.ABC):
    """The base class of the four problems. It fixes the observations, the actions and the loss.

    The regret functions and the synthetic streams take a problem in place of a learner. A subclass
    becomes a frozen dataclass, which `jit` treats as static.

    >>> problem = oa.AutoPCA(k=2).problem()
    >>> print(problem, isinstance(problem, oa.problems.Problem))
    PCA(k=2) True
    """

    takes_matrices: ClassVar[bool] = False
    """Whether an observation may be a covariance C, as well as a vector r that stands for r·rᵀ."""
    is_diagonal: ClassVar[bool] = False
    """Whether an action weighs the coordinates, and not directions of its own choosing."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        jax.tree_util.register_static(dataclasses.dataclass(frozen=True)(cls))

    def unpaid(self, n: int) -> int:
        """How many of the n dimensions an action does not pay for: the paper's k."""
        return n - 1

    def check_dimension(self, n: int) -> None:  # noqa: B027
        """Refuse a dimension in which the problem cannot be posed."""

    def check_shape(self, shape: tuple[int, ...], n: int, player: str = "") -> None:
        """Refuse an observation that does not fit n dimensions."""
        if not n or not (shape == (n,) or (self.takes_matrices and shape == (n, n))):
            size = n if len(shape) <= 1 and n else "n"
            wanted = f"({size},) or ({size}, {size})" if self.takes_matrices else f"({size},)"
            raise InputError(
                f"an observation for {player or self} must have shape {wanted}, got {shape}"
            )

    def check_assumptions(self, xs: ArrayLike) -> None:
        """Raise `InputError`, naming the first round at fault, unless the theorems cover `xs`.

        The stream has shape (T, n), or may be (T, n, n) on the sphere and the simplex. `verify`
        makes this check for a learner that has bounds.
        """
        stream = self.host_stream(xs)
        is_finite = np.isfinite(stream)
        is_bad = ~is_finite.reshape(len(stream), -1).all(axis=1)
        conditions = [
            (is_bad, is_bad, "is not finite: drop that round or fill it in"),
            *self.conditions(np.where(is_finite, stream, 0)),
        ]
        faults = [
            (int(is_bad.argmax()), order, message.format(values[is_bad.argmax()]))
            for order, (is_bad, values, message) in enumerate(conditions)
            if is_bad.any()
        ]
        if faults:
            first, _, message = min(faults)
            raise InputError(f"round {first} (counting from 0) {message}")

    def on(self, xs: ArrayLike) -> Hindsight:
        """The fixed actions on a stream. Rounds that learners skip count as zeros."""
        stream = self.host_stream(xs)
        is_finite = np.isfinite(stream).all(axis=tuple(range(1, stream.ndim)), keepdims=True)
        stream = stream if is_finite.all() else np.where(is_finite, stream, 0)
        return self.hindsight((stream + stream.mT) / 2 if stream.ndim == 3 else stream)

    def best_fixed(self, xs: ArrayLike) -> BestFixed:
        """Find the best single action in hindsight for `xs`, of shape (T, n) or (T, n, n).

        Returns:
            The `action`, its `losses` of shape (T,), their total `loss`, and a `gap` by which that
            total can exceed the optimum. The gap is zero except on the simplex.
        """
        return self.on(xs).best()

    def host_stream(self, xs: ArrayLike) -> np.ndarray:
        """A stream that fits the problem, in float64."""
        if checks.is_traced(xs):
            raise InputError("regret is computed on the host: call it outside jit and vmap")
        stream = np.asarray(checks.as_stream(xs), dtype=np.float64)
        self.check_shape(stream.shape[1:], stream.shape[-1])
        self.check_dimension(stream.shape[-1])
        return stream

    def overshoot(self, xs: np.ndarray) -> Overshoot:
        """How far a stream that `check_assumptions` accepts is still outside them."""
        return Overshoot()

    def moved_inside(self, xs: np.ndarray) -> np.ndarray:
        """The nearest stream that meets the assumptions with no tolerance."""
        return xs

    @abc.abstractmethod
    def conditions(self, xs: np.ndarray) -> Iterator[Condition]:
        """What the theorems assume of a finite stream."""

    @abc.abstractmethod
    def hindsight(self, xs: np.ndarray) -> Hindsight:
        """The fixed actions on a finite stream, whose matrices are symmetric."""


class SubsetProblem(Problem):
    """A problem in which an action leaves k of the n dimensions unpaid."""

    k: int

    def __post_init__(self) -> None:
        vars(self)["k"] = checks.whole_number("k", self.k)

    def unpaid(self, n: int) -> int:
        return self.k

    def check_dimension(self, n: int) -> None:
        checks.subset_size("k", self.k, n)
