"""A learner under test, and its stream."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from oapca_jax.core.compiling import compiled
from oapca_jax.core.learner import Learner, defines, problem_of
from oapca_jax.core.run import run
from oapca_jax.regret.samples import RADIUS
from oapca_jax.testing.rules import blaming

LEAST_DIMENSION, MOST_DIMENSION, LEAST_ROUNDS = 6, 512, 20


class Trial:
    """Comparisons between two ways to play start from `warm`, the state after the whole stream.

    Early states often have tied eigenvalues, and rounding may rightly decide among those.
    """

    def __init__(self, learner: Learner[Any], xs: ArrayLike | None) -> None:
        self.learner = learner
        with blaming(learner, "structure"):
            self.problem = problem_of(learner)
        self.xs = self.problem.host_stream(self._default_stream() if xs is None else xs)
        self.n = self.xs.shape[1]

    @functools.cached_property
    def first(self) -> Any:
        return self.learner.init(self.xs[0])

    @functools.cached_property
    def warm(self) -> Any:
        return self.run(self.xs, self.first)[0]

    def run(self, xs: np.ndarray, state: Any) -> tuple[Any, Any]:
        return run(self.learner, xs, state=state)

    def steps(self, xs: np.ndarray, state: Any) -> Iterator[tuple[Any, Any, Any]]:
        """Each round's state, observation and info."""
        for x in xs:
            after, info = self.learner.step(state, x)
            yield state, x, info
            state = after

    def deviation(self, state: Any, x: np.ndarray) -> np.ndarray:
        is_own = defines(self.learner, "deviation")
        return np.asarray(_deviation(self.learner, state, x)) if is_own else x

    def _default_stream(self) -> np.ndarray:
        n = next(filter(self._takes, range(LEAST_DIMENSION, MOST_DIMENSION)), LEAST_DIMENSION)
        scales = 0.8 ** np.minimum(np.arange(n), 9)
        xs = np.random.default_rng(0).normal(size=(max(LEAST_ROUNDS, 3 * n), n)) * scales
        xs[len(xs) // 2 :] = xs[len(xs) // 2 :, ::-1]
        return RADIUS * np.abs(xs) / np.maximum(np.linalg.norm(xs, axis=1, keepdims=True), 1)

    def _takes(self, n: int) -> bool:
        try:
            self.problem.check_dimension(n)
            jax.eval_shape(lambda: self.learner.init(np.zeros(n)))
        except ValueError:
            return False
        return True


@compiled
def _deviation(learner: Learner[Any], state: Any, x: Any) -> Any:
    return learner.deviation(state, x)
