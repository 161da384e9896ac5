"""Algorithm 6: online adaptive variance minimisation on the simplex."""

import jax.numpy as jnp
from jax import Array

from oapca_jax import problems
from oapca_jax.core.claims import Evidence
from oapca_jax.core.count import advance
from oapca_jax.core.info import Info
from oapca_jax.core.struct import values_of
from oapca_jax.geometry.weights import share_and_cap
from oapca_jax.learners.parts import bounds
from oapca_jax.learners.parts.bounds import BoundedLearner
from oapca_jax.learners.parts.common import Fraction, StepSize
from oapca_jax.learners.parts.weighted import (
    WeightsLearner,
    WeightsState,
    variance_along,
    within_range,
)


class SimplexVariance(WeightsLearner, BoundedLearner[WeightsState]):
    """A long-only portfolio of low variance (Yuan & Lamperski, 2019, Algorithm 6).

    An observation is a covariance C of shape (n, n), or a vector r of shape (n,) that stands for
    r·rᵀ. A round pays yᵀCy, then sets y ← share(y·exp(−η·C·y)). The portfolio y starts uniform, or
    `init(x, start)` takes a probability vector of shape (n,).

    Args:
        eta: The step size: a positive number, or a schedule.
        alpha: The fixed share, in [0, 1), or a schedule.

    >>> learner = oa.SimplexVariance(eta=1.0, alpha=0.0)
    >>> state, trace = oa.run(learner, np.array([np.diag([1.0, 0.25])] * 50))
    >>> print(learner.weights(state).round(2))  # In inverse proportion to the variances.
    [0.2 0.8]
    """

    eta: StepSize
    alpha: Fraction

    def problem(self) -> problems.Simplex:
        return problems.Simplex()

    def update(self, state: WeightsState, x: Array) -> tuple[WeightsState, Info]:
        eta, alpha = self.setting("eta", state), self.setting("alpha", state)
        y, seen = jnp.exp(state.log_weights), within_range(x)
        gradient = seen * (seen @ y) if x.ndim == 1 else seen @ y
        log_weights = share_and_cap(state.log_weights - eta * gradient, alpha, len(y), 1)
        return WeightsState(log_weights, advance(state.count)), Info(variance_along(y, x))

    def objection(self, evidence: Evidence) -> str | None:
        general, width = super().objection(evidence), bounds.width(evidence.overshoot)
        if general or (eta := values_of(self)["eta"]) * width < 1:
            return general
        return "Theorem 6 needs eta < 1" + f", and below {1 / width!r} on this stream" * (eta < 1)

    def proved(self, run: bounds.Run) -> dict[str, float]:
        bound = bounds.simplex_bound(run.eta, run.paper_penalty, run.best_loss)
        return {"paper_bound": bound + bounds.ASKEW_COST * run.askew * run.rounds}
