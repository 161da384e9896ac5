"""What a learner would pay, from one state, for many observations, and the action that this shows.

An action is chosen before the row. So the loss is v·x for experts, and otherwise Tr MC, where a row
x stands for C = x·xᵀ. The losses on a basis give v or M, and fresh observations then test it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from oapca_jax.core.compiling import compiled
from oapca_jax.core.learner import Learner, defines
from oapca_jax.core.problem import Problem
from oapca_jax.problems import Experts
from oapca_jax.regret import samples
from oapca_jax.regret.samples import RADIUS

# All of M takes n²/2 probes. Above this n we take its trace, and its block on a few directions.
WHOLE_UP_TO, BLOCK = 32, 20
FRESH, SHORT, LONG = 12, (1e-1, 1e-2, 1e-3), (-3.0, 100.0)
ROUNDING = 1e-13


class Answers(NamedTuple):
    """A learner's round on each of some observations, all from one state."""

    loss: np.ndarray
    valid: np.ndarray
    sampled_loss: np.ndarray | None
    components_loss: np.ndarray | None
    deviation: np.ndarray


def ask(learner: Learner[Any], state: Any, xs: np.ndarray, seeds: np.ndarray) -> Answers:
    """Play each observation from `state`. A learner that draws does so with that one's seed."""
    return jax.device_get(_ask(learner, state, xs, seeds))


@compiled
def _ask(learner: Learner[Any], state: Any, xs: Any, seeds: Any) -> Answers:
    def answer(probe: tuple[Array, Array]) -> Any:
        x, key = probe[0], jax.random.key(probe[1]) if defines(learner, "drawn_loss") else None
        info = learner.step(state, x, key)[1]
        return *info[:4], learner.deviation(state, x)

    # Not `vmap`, under which a batch of the learner's own LAPACK calls could hang.
    return Answers(*lax.map(answer, (xs, seeds)))


class MeanAction(NamedTuple):
    """M, or diag(v), as ascending eigenvalues on rows that span as much of it as was probed."""

    values: np.ndarray
    vectors: np.ndarray
    trace: float
    is_linear: bool

    @property
    def matrix(self) -> np.ndarray:
        return self.vectors.T @ (self.values[:, None] * self.vectors)

    def costs(self, xs: np.ndarray) -> np.ndarray:
        """Its loss on each observation, or NaN for one that reaches beyond what was probed."""
        if self.is_linear:
            return xs @ self.vectors.T @ self.values
        if xs.ndim == 2:
            along, whole = (xs @ self.vectors.T) ** 2, np.sum(xs**2, axis=1)
        else:
            along, whole = np.sum(self.vectors @ xs * self.vectors, axis=2), np.einsum("tii->t", xs)
        is_inside = np.isclose(along.sum(axis=1), whole, rtol=ROUNDING, atol=0)
        is_whole = len(self.values) == xs.shape[1]
        return np.where(is_inside | is_whole, along @ self.values, np.nan)


class Probes:
    """A basis of observations around a learner's `centre`, and then fresh ones.

    Args:
        rng: Draws the basis and the fresh observations.
        problem: One of the four.
        centre: What the learner subtracts from an observation.
        recent: Observations that it has just seen or is about to. The last two are probes too.
        notable: Directions that the block must hold, if M is too large to probe whole.
    """

    def __init__(
        self,
        rng: np.random.Generator,
        problem: Problem,
        centre: np.ndarray,
        recent: np.ndarray,
        notable: np.ndarray,
    ) -> None:
        n, self._is_linear = len(centre), isinstance(problem, Experts)
        if self._is_linear or n <= WHOLE_UP_TO:
            self._frame = np.eye(n) if self._is_linear else samples.rotation(rng, n)
            self._block, span = n, np.eye(n)
        else:
            rows = [centre, *recent[::-1]] if centre.ndim == 1 else []
            wanted = np.vstack([*notable, *rows, rng.normal(size=(n, n))])[:n]
            self._frame, self._block = np.linalg.qr(wanted.T)[0].T, BLOCK
            span = self._frame[:BLOCK]
        self._pairs = np.triu_indices(0 if self._is_linear else self._block, 1)
        sums = (self._frame[self._pairs[0]] + self._frame[self._pairs[1]]) / np.sqrt(2)
        basis, self._sizes = self._around(centre, np.vstack([self._frame, sums]))

        fresh = samples.observations(rng, problem, span, centre.ndim, FRESH)
        axis, ones = np.eye(n)[rng.integers(n)], np.ones(n)
        if centre.ndim == 2:
            edges = [np.diag(axis), RADIUS * np.eye(n), RADIUS * np.outer(ones, ones) / n]
        else:
            edges = [axis, ones, 1 - axis] if self._is_linear else [axis, -axis, ones / n]
        lengths = np.abs(LONG) if centre.ndim == 2 else LONG
        scaled = [scale * x for scale, x in zip([0, *SHORT, *lengths], fresh, strict=False)]
        self.xs = np.array([*basis, *fresh, *edges, recent[-2:][0], recent[-1], *scaled])
        self.is_basis = np.arange(len(self.xs)) < len(basis)

    def mean_action(self, losses: np.ndarray) -> MeanAction:
        """The one action that has these losses on the basis."""
        n, costs = len(self._frame), losses[self.is_basis] / self._sizes
        if self._is_linear:
            return MeanAction(np.sort(costs), self._frame[costs.argsort()], costs.sum(), True)
        (i, j), block = self._pairs, np.diag(costs[: self._block])
        block[j, i] = costs[n:] - (costs[i] + costs[j]) / 2
        values, vectors = np.linalg.eigh(block)
        return MeanAction(values, vectors.T @ self._frame[: self._block], costs[:n].sum(), False)

    def _around(self, centre: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, Any]:
        """An observation along each direction from the centre, and how much of it that holds."""
        if self._is_linear:
            return centre + directions, 1
        if centre.ndim == 2:
            return centre + RADIUS * samples.covariances(directions), RADIUS
        # The farther way to the edge of the unit ball, beyond which a learner need not play.
        along, room = directions @ centre, RADIUS**2 - centre @ centre
        steps = -along - np.copysign(np.sqrt(np.maximum(along**2 + room, 0)), along)
        steps = np.where((room > 0) & (np.abs(steps) > min(SHORT)), steps, 1)
        return centre + steps[:, None] * directions, steps**2


def must_be_played(problem: Problem, xs: np.ndarray) -> np.ndarray:
    """Which observations meet the assumptions, however a learner rounds their size."""
    if isinstance(problem, Experts):
        return np.all((xs >= 0) & (xs <= 1), axis=1)
    flat = xs.reshape(len(xs), -1)
    is_exact = (np.count_nonzero(flat, axis=1) == 1) & (np.abs(flat).max(axis=1) == 1)
    if xs.ndim == 2:
        return is_exact | (np.sum(xs**2, axis=1) < 1 - ROUNDING)
    values = np.linalg.eigvalsh(xs)
    return (values[:, 0] > -ROUNDING) & (is_exact | (values[:, -1] < 1 - ROUNDING))
