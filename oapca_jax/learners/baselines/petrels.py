"""A baseline for rows with gaps: recursive least squares for each column."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.geometry import bases, factor
from oapca_jax.geometry.least_squares import fitter, recursive_gain
from oapca_jax.learners.parts.gaps import GapLearner
from oapca_jax.learners.parts.subspace import SubspaceLearner
from oapca_jax.learners.parts.warm import warm_rows

# Its authors' code starts each R⁻¹ at 100·I.
FIRST_ROOT = 10


class PetrelsState(NamedTuple):
    vectors: Float[Array, "k n"]
    """They span the subspace, and are not orthonormal."""
    roots: Float[Array, "n k k"]
    """A root of each column's R⁻¹."""
    count: Array  # type: ignore[assignment]


class Petrels(GapLearner[PetrelsState], SubspaceLearner[PetrelsState]):
    """Parallel estimation and tracking by recursive least squares (Chi, Eldar & Calderbank, 2013).

    A row has shape (n,), and NaN marks a gap. Let w be the weights of the vectors U that best fit
    the entries seen, and r the residual on them. A round pays ‖r‖². Every column's matrix R fades
    by `forgetting`. A column that was seen adds w·wᵀ to its R, and rᵢ·R⁻¹w to its part of U. That
    takes O(n·k²) time and memory. A start is the first U. The components are in no order.

    It follows Chi's MATLAB code; the paper was not consulted. R⁻¹ begins as 100·I, which suits rows
    of about length 1. It is kept as a square root, and stops growing before it would overflow.

    Args:
        k: The number of components.
        forgetting: How much of R is kept in a round, in (0, 1], or a schedule.

    >>> learner = oa.Petrels(k=1)
    >>> state, trace = oa.run(learner, np.array([[1.0, 2.0, np.nan], [np.nan, 2.0, 3.0]] * 400))
    >>> print(learner.impute(state, [2.0, np.nan, np.nan]).round(1))
    [2. 4. 6.]
    """

    forgetting: Annotated[Setting, Range(above=0, at_most=1)] = 0.98

    def components(self, state: PetrelsState) -> Float[Array, "k n"]:
        return factor.orthonormalise(state.vectors)[0]

    def deviation(self, state: PetrelsState, x: Array) -> Float[Array, " n"]:
        """The row with its gaps filled from the subspace."""
        return bases.fill_gaps(state.vectors, x)

    def update(self, state: PetrelsState, x: Array) -> tuple[PetrelsState, Info]:
        is_known, forgetting = ~jnp.isnan(x), self.setting("forgetting", state)
        row, size = bases.scaled(jnp.where(is_known, x, 0))
        weights = fitter(state.vectors, is_known)(row)
        residual = jnp.where(is_known, row - weights @ state.vectors, 0)
        loss = (jnp.linalg.norm(residual) * size) ** 2

        gains, roots = jax.vmap(recursive_gain, (0, 0, None, None))(
            state.roots, jnp.where(is_known[:, None], weights[None, :], 0), size, forgetting
        )
        vectors = state.vectors + gains.T * residual[None, :]
        return PetrelsState(vectors, roots, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> PetrelsState:
        return _first_state(bases.chirps(self.k, n, dtype))

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> PetrelsState:
        return _first_state(warm_rows(start, self.k, n, dtype))

    def layout(self, state: PetrelsState) -> tuple[int, np.dtype]:
        return state.vectors.shape[-1], state.vectors.dtype


def _first_state(basis: Float[Array, "k n"]) -> PetrelsState:
    k, n = basis.shape
    roots = jnp.broadcast_to(FIRST_ROOT * jnp.eye(k, dtype=basis.dtype), (n, k, k))
    return PetrelsState(basis, roots, first_count())
