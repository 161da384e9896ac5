"""Algorithm 1: the adaptive best subset of experts."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from oapca_jax import problems
from oapca_jax.core.count import advance
from oapca_jax.core.info import Info
from oapca_jax.geometry.corners import systematic_sample
from oapca_jax.geometry.weights import share_and_cap
from oapca_jax.learners.parts import bounds
from oapca_jax.learners.parts.bounds import BoundedLearner
from oapca_jax.learners.parts.common import Fraction, Size, StepSize
from oapca_jax.learners.parts.weighted import WeightsLearner, WeightsState


class SubsetOfExperts(WeightsLearner, BoundedLearner[WeightsState]):
    """Pay the losses of n − k experts out of n (Yuan & Lamperski, 2019, Algorithm 1).

    An observation ℓ holds each expert's loss, in shape (n,). A round pays (n − k)·wᵀℓ in
    expectation, then sets w ← cap(share(w·exp(−η·ℓ))). The weights w start uniform, or
    `init(x, start)` takes a probability vector of shape (n,) that is at most 1/(n − k).

    Args:
        k: The number of experts left out.
        eta: The step size: a positive number, or a schedule.
        alpha: The fixed share, in [0, 1), or a schedule.

    >>> learner = oa.SubsetOfExperts(k=1, eta=1.0, alpha=0.0)
    >>> state, trace = oa.run(learner, np.array([[0.0, 1.0, 0.0]] * 10))
    >>> print(learner.weights(state).round(2))  # It drops the expert that always errs.
    [0.5 0.  0.5]
    """

    k: Size
    eta: StepSize
    alpha: Fraction

    def problem(self) -> problems.Experts:
        return problems.Experts(self.k)

    def sample(self, state: WeightsState, key: Array) -> Bool[Array, " n"]:
        """Draw a subset, as a mask of shape (n,) that is true for the n − k experts paid for."""
        left_out = systematic_sample(key, -jnp.expm1(state.log_weights), self.k)
        return jnp.ones(state.log_weights.shape, bool).at[left_out].set(False)

    def update(self, state: WeightsState, x: Array) -> tuple[WeightsState, Info]:
        eta, alpha = self.setting("eta", state), self.setting("alpha", state)
        log_weights = share_and_cap(state.log_weights - eta * x, alpha, len(x), len(x) - self.k)
        return WeightsState(log_weights, advance(state.count)), Info(jnp.exp(state.log_weights) @ x)

    def drawn_loss(self, state: WeightsState, x: Array, key: Array) -> Array:
        return jnp.sum(x, where=self.sample(state, key))

    def proved(self, run: bounds.Run) -> dict[str, float]:
        return bounds.capped_bounds(run)

    def costliest(self, state: WeightsState, like: Array, key: Array) -> Array:
        # The logarithms still tell apart the weights that have rounded to the cap.
        return jnp.zeros_like(like).at[lax.top_k(state.log_weights, self.k)[1]].set(1)
