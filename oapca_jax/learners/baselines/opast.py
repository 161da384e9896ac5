"""A baseline from signal processing: recursive least squares on the scores, kept orthonormal."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.geometry import bases
from oapca_jax.geometry.least_squares import recursive_gain
from oapca_jax.geometry.spectrum import split
from oapca_jax.learners.parts.subspace import SubspaceLearner
from oapca_jax.learners.parts.warm import warm_rows


class OpastState(NamedTuple):
    basis: Float[Array, "k n"]
    root: Float[Array, "k k"]
    """A root of R⁻¹."""
    count: Array  # type: ignore[assignment]


class Opast(SubspaceLearner[OpastState]):
    """Orthonormal projection approximation subspace tracking (Abed-Meraim, Chkeif & Hua, 2000).

    W holds the components, in no order. For a row x of shape (n,), let y = W·x and r = x − Wᵀy. A
    round pays ‖r‖², sets R ← forgetting·R + y·yᵀ and g = R⁻¹y, and takes the orthonormal rows
    nearest to W + g·rᵀ. That turns the direction Wᵀg towards r by arctan(‖g‖·‖r‖), in O(n·k) time.
    R begins as I, and a start is the first W.

    It follows the MATLAB code that comes with OPIT, by Thanh, Abed-Meraim and others. Its authors'
    own code was not found, and the paper was not consulted.

    Args:
        k: The number of components.
        forgetting: How much of R is kept in a round, in (0, 1], or a schedule.

    >>> learner = oa.Opast(k=1, forgetting=0.9)
    >>> state, trace = oa.run(learner, np.array([[0.6, 0.8, 0.0]] * 100))
    >>> print(abs(learner.components(state)).round(1))
    [[0.6 0.8 0. ]]
    """

    forgetting: Annotated[Setting, Range(above=0, at_most=1)] = 0.98

    def components(self, state: OpastState) -> Float[Array, "k n"]:
        return state.basis

    def update(self, state: OpastState, x: Array) -> tuple[OpastState, Info]:
        loss = bases.squared_distance(state.basis, x)

        row = split(bases.as_spectrum(state.basis), x)
        forgetting = self.setting("forgetting", state)
        gain, root = recursive_gain(state.root, row.coordinates[:-1], row.size, forgetting)
        mix, length = bases.polar(gain)
        angle = jnp.arctan(length * row.coordinates[-1])
        basis = bases.turned(state.basis, mix, row.direction, angle, state.count)
        return OpastState(basis, root, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> OpastState:
        basis = bases.chirps(self.k, n, dtype)
        return OpastState(basis, jnp.eye(self.k, dtype=dtype), first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> OpastState:
        return self.initial_state(n, dtype)._replace(basis=warm_rows(start, self.k, n, dtype))

    def layout(self, state: OpastState) -> tuple[int, np.dtype]:
        return state.basis.shape[-1], state.basis.dtype
