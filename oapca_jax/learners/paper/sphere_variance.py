"""Algorithm 5: online adaptive variance minimisation on the unit sphere."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax import problems
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.tracing import full_precision, not_differentiable
from oapca_jax.geometry import tangents
from oapca_jax.geometry.lowering import lower_dense, matrix_of
from oapca_jax.geometry.spectrum import NO_DERIVATIVE_OF_DRAWS
from oapca_jax.geometry.weights import share_and_cap, share_and_cap_slopes
from oapca_jax.learners.parts import bounds, starts
from oapca_jax.learners.parts.bounds import BoundedLearner
from oapca_jax.learners.parts.common import Fraction, StepSize
from oapca_jax.learners.parts.weighted import costliest_variance, variance_along, within_range


class SphereVarianceState(NamedTuple):
    basis: Float[Array, "n n"]
    log_weights: Float[Array, " n"]
    count: Array  # type: ignore[assignment]

    def rebased(self, kept: "SphereVarianceState") -> "SphereVarianceState":
        """Another state with the same density, and the derivative of this one."""
        pairs = tangents.rebased(self[:2], kept[:2], self.basis.shape[-1])
        return SphereVarianceState(*pairs, kept.count)


class SphereVariance(BoundedLearner[SphereVarianceState]):
    """A unit vector of low variance (Yuan & Lamperski, 2019, Algorithm 5).

    An observation is a covariance C of shape (n, n), or a vector r of shape (n,) that stands for
    r·rᵀ. A round pays Tr(Y·C) in expectation, then sets Y ← share(exp(ln Y − η·C)), in O(n³) time.
    Y starts uniform, or `init(x, start)` takes a density matrix of shape (n, n).

    Args:
        eta: The step size: a positive number, or a schedule.
        alpha: The fixed share, in [0, 1), or a schedule.

    >>> learner = oa.SphereVariance(eta=1.0, alpha=0.0)
    >>> state, trace = oa.run(learner, np.array([np.diag([1.0, 0.1])] * 10))
    >>> print(learner.density(state).diagonal().round(2))  # It finds the quieter axis.
    [0. 1.]
    """

    eta: StepSize
    alpha: Fraction

    def problem(self) -> problems.Sphere:
        return problems.Sphere()

    @full_precision
    def density(self, state: SphereVarianceState) -> Float[Array, "n n"]:
        """Y, the mean of y·yᵀ over the draws, in shape (n, n)."""
        return matrix_of(state.basis, jnp.exp(state.log_weights))

    def sample(self, state: SphereVarianceState, key: Array) -> Float[Array, " n"]:
        """Draw an eigenvector of Y, of shape (n,), with the probability of its eigenvalue."""
        state = not_differentiable(state, NO_DERIVATIVE_OF_DRAWS)
        return state.basis[jax.random.categorical(key, state.log_weights)]

    def update(self, state: SphereVarianceState, x: Array) -> tuple[SphereVarianceState, Info]:
        eta, alpha = self.setting("eta", state), self.setting("alpha", state)
        loss = jnp.exp(state.log_weights) @ variance_along(state.basis, x)

        seen = within_range(x)
        covariance = jnp.outer(seen, seen) if x.ndim == 1 else seen
        slopes = share_and_cap_slopes(alpha, jnp.zeros_like(alpha), len(x), 1)
        basis, lowered = lower_dense((state.basis, state.log_weights), eta * covariance, slopes)
        log_weights = share_and_cap(lowered, alpha, len(x), 1)
        return SphereVarianceState(basis, log_weights, advance(state.count)), Info(loss)

    def proved(self, run: bounds.Run) -> dict[str, float]:
        by_horizon = bounds.horizon_bound(run.eta, run.paper_penalty, run.rounds)
        return {"paper_bound": min(run.by_loss(run.paper_penalty), by_horizon)}

    def costliest(self, state: SphereVarianceState, like: Array, key: Array) -> Array:
        return costliest_variance(not_differentiable(state.basis), state.log_weights, like)

    def drawn_loss(self, state: SphereVarianceState, x: Array, key: Array) -> Array:
        return variance_along(self.sample(state, key), x)

    def initial_state(self, n: int, dtype: np.dtype) -> SphereVarianceState:
        uniform = jnp.full(n, -math.log(n), dtype)
        return SphereVarianceState(jnp.eye(n, dtype=dtype), uniform, first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> SphereVarianceState:
        return SphereVarianceState(*starts.from_density(start, n, 1, dtype), first_count())

    def layout(self, state: SphereVarianceState) -> tuple[int, np.dtype]:
        return state.log_weights.shape[-1], state.log_weights.dtype
