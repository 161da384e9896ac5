"""A baseline for rows with gaps: gradient descent along geodesics of the Grassmannian."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.struct import beside_method, values_of
from oapca_jax.geometry import bases
from oapca_jax.geometry import spectrum as sp
from oapca_jax.learners.parts.common import StepSize
from oapca_jax.learners.parts.gaps import GapLearner
from oapca_jax.learners.parts.subspace import SubspaceLearner
from oapca_jax.learners.parts.warm import warm_rows


class GrouseState(NamedTuple):
    basis: Float[Array, "k n"]
    count: Array  # type: ignore[assignment]


class Grouse(GapLearner[GrouseState], SubspaceLearner[GrouseState]):
    """Grassmannian rank-one update subspace estimation (Balzano, Nowak & Recht, 2010).

    A row has shape (n,), and NaN marks a gap. Let p be the point of the subspace that best fits the
    entries seen, and r the residual on them. A round pays ‖r‖², then turns the direction of p
    towards r by an angle of step·‖p‖·‖r‖. It takes O(n·k) time, or O(n·k²) with gaps. It begins at
    the same subspace as `Oja`, or at a start. The components are in no order.

    An angle of π/2 or more is dropped, as in its authors' code, so with a fixed step long rows
    teach it nothing. A row with no entry, or with an infinite one, is skipped.

    Args:
        k: The number of components.
        step: The step size, or a schedule. None is the greedy angle arctan(‖r‖/‖p‖), which brings
            the row into the subspace. The attribute `step` stays the method that plays a round, so
            read this setting from the learner's `repr`.

    >>> learner = oa.Grouse(k=1)
    >>> state, trace = oa.run(learner, np.array([[1.0, 2.0, 3.0]]))
    >>> print(learner.impute(state, [2.0, np.nan, 6.0]).round(3))
    [2. 4. 6.]
    """

    step: StepSize | None = beside_method(None)  # type: ignore[assignment]

    def components(self, state: GrouseState) -> Float[Array, "k n"]:
        return state.basis

    def deviation(self, state: GrouseState, x: Array) -> Float[Array, " n"]:
        """The row with its gaps filled from the subspace."""
        return bases.fill_gaps(state.basis, x)

    def update(self, state: GrouseState, x: Array) -> tuple[GrouseState, Info]:
        x, eps = self.deviation(state, x), jnp.finfo(x.dtype).eps
        loss = bases.squared_distance(state.basis, x)

        row = sp.split(bases.as_spectrum(state.basis), x)
        weights, outside = row.coordinates[:-1], row.coordinates[-1]
        inside = jnp.linalg.norm(weights)
        if values_of(self)["step"] is None:
            angle = jnp.arctan2(outside, inside)
        else:
            angle = self.setting("step", state) * inside * outside * row.size * row.size
            angle = jnp.where(angle >= np.pi / 2, 0, angle)

        # A row orthogonal to the subspace singles out no direction in it, so the last one turns.
        has_part = inside > sp.NEGLIGIBLE_ROUNDINGS * eps * outside
        mix = jnp.where(has_part, weights / inside, np.eye(self.k, dtype=x.dtype)[-1])
        basis = bases.turned(state.basis, mix, row.direction, angle, state.count)
        return GrouseState(basis, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> GrouseState:
        return GrouseState(bases.chirps(self.k, n, dtype), first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> GrouseState:
        return GrouseState(warm_rows(start, self.k, n, dtype), first_count())

    def layout(self, state: GrouseState) -> tuple[int, np.dtype]:
        return state.basis.shape[-1], state.basis.dtype
