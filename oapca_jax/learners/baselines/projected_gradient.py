"""The paper's natural rival: gradient descent on the mean projector."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.compiling import compiled
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.geometry import spectrum as sp
from oapca_jax.geometry.bases import squared_distance
from oapca_jax.geometry.clipping import common_shift
from oapca_jax.learners.parts.bounds import horizon_bound, width
from oapca_jax.learners.parts.common import Size, StepSize
from oapca_jax.learners.parts.subspace import SpectralLearner
from oapca_jax.learners.parts.warm import warm_spectrum


class ProjectedGradientState(NamedTuple):
    spectrum: sp.Spectrum
    """−P, so that the strongest directions come first."""
    count: Array  # type: ignore[assignment]


class ProjectedGradient(SpectralLearner[ProjectedGradientState]):
    """Online gradient descent on the mean projector P (Arora, Cotter & Srebro, 2013).

    For a row x of shape (n,), a round pays the expected loss ‖x‖² − xᵀPx, then projects P + η·x·xᵀ
    onto {0 ≼ P ≼ I, Tr P = k}, in O(n·rank²) time. A start gives the first P. For ‖x‖ ≤ 1 and a
    constant η, its regret on every interval I is at most
    (min(k, n − k) + Σ `discarded`)/η + η·|I|/2. The proof is in docs/theory/proofs.md.

    To limit rounding, a step η‖x‖² is capped at 1/√ε, where ε is the machine epsilon. That is 2,900
    in float32, and moves the result by about √ε.

    Args:
        k: The number of components.
        eta: The step size: a positive number, or a schedule.
        rank: The working rank, as for `AdaptivePCA`. `info.discarded` is the weight of P that did
            not fit. A round is exact if that is 0, and always at rank n.

    >>> learner = oa.ProjectedGradient(k=1, eta=0.4)
    >>> state, trace = oa.run(learner, np.array([[1.0, 0.0, 0.0, 0.0]] * 3))
    >>> print(trace.loss.round(2))
    [0.75 0.45 0.15]
    """

    eta: StepSize
    rank: Size | None = None

    @compiled
    def sample(self, state: ProjectedGradientState, key: Array) -> Float[Array, "k n"]:
        """Draw a subspace as orthonormal rows, in shape (k, n). Its mean projector is P."""
        return sp.draw_directions(key, state.spectrum, -state.spectrum.values, self.k)

    def update(
        self, state: ProjectedGradientState, x: Array
    ) -> tuple[ProjectedGradientState, Info]:
        eta, n = self.setting("eta", state), state.spectrum.n
        row = sp.split(state.spectrum, x)
        loss = row.energy(1 + state.spectrum.values)

        stepped, merged = sp.merge(*sp.downdate(state.spectrum, _bounded(row, eta), eta), n)
        # No shift exceeds 1, so an eigenvalue above 2 is clipped whatever it is.
        weights = jnp.minimum(-stepped.values, 2)
        shift = common_shift(weights, n, self.k)
        weights = jnp.clip(weights - shift, 0, 1)
        lost = jnp.clip(-merged - shift, 0, 1) - weights[-1]
        ties = _ties(stepped.rank, float(jnp.finfo(x.dtype).eps)) * weights[0]

        spectrum = sp.polish_periodically(sp.Spectrum(stepped.basis, -weights, n), state.count)
        return ProjectedGradientState(spectrum, advance(state.count)), Info(
            loss, components_loss=row.beyond(self.k), discarded=jnp.where(lost <= ties, 0, lost)
        )

    def bounds(self, n: int, rounds: int, best_loss: float) -> Mapping[str, float]:
        return self.claims_from(Evidence(n, rounds, best_loss)).bounds

    def claims(self, evidence: Evidence) -> Claims:
        claimed, notes = self.claims_from(evidence)
        return Claims({**self.bounds(*evidence[:3]), **claimed}, notes)

    def claims_from(self, evidence: Evidence) -> Claims:
        n, trace, state = evidence.n, evidence.trace, evidence.state
        rank = self.working_rank(n) if state is None else state.spectrum.rank
        if callable(self.eta):
            return Claims({}, ("the bound assumes a constant eta, and not a schedule",))
        if state is not None and abs(state.spectrum.trace + self.k) > self.k * evidence.eps**0.5:
            return Claims({}, ("the state's weights are not this learner's: it had another k",))
        if trace is None and rank < n - 1:
            return Claims({}, ("at a small rank, the bound needs what the learner's run discards",))

        discarded = 0.0 if trace is None else float(np.sum(np.asarray(trace.discarded, float)))
        unreported = evidence.rounds * _ties(rank, evidence.eps)
        penalty, unit = min(self.k, n - self.k) + discarded + unreported, width(evidence.overshoot)
        bound = unit * horizon_bound(unit * float(np.asarray(self.eta)), penalty, evidence.rounds)
        note = f"the working rank discarded {discarded:.3g}, which the bound allows for"
        return Claims({"gradient_bound": bound}, (note,) if discarded else ())

    def drawn_loss(self, state: ProjectedGradientState, x: Array, key: Array) -> Array:
        return squared_distance(self.sample(state, key), x)

    def initial_state(self, n: int, dtype: np.dtype) -> ProjectedGradientState:
        spectrum = sp.flat(n, self.working_rank(n), -self.k / n, dtype)
        return ProjectedGradientState(spectrum, first_count())

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> ProjectedGradientState:
        spectrum = warm_spectrum(start, self.k, n, self.working_rank(n), -1.0, dtype)
        return ProjectedGradientState(spectrum, first_count())


def _ties(rank: int, eps: float) -> float:
    """How far rounding parts eigenvalues that are tied and at most 1. That is no loss of weight."""
    return sp.NEGLIGIBLE_ROUNDINGS * (rank + 1) * eps


def _bounded(row: sp.Split, eta: Array) -> sp.Split:
    """Shorten a row whose step w = η‖x‖² is so long that its rounding, εw, would drown P.

    The projection is within about 1/w of its limit, so the two errors meet at w = 1/√ε.
    """
    longest = jnp.finfo(eta.dtype).eps ** -0.5
    size = jnp.sqrt(longest / (eta * jnp.sum(row.coordinates**2)))
    return row._replace(size=jnp.minimum(row.size, size))
