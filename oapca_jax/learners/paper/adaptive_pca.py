"""Algorithm 4: online adaptive PCA."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.claims import Claims, Evidence
from oapca_jax.core.compiling import compiled
from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.struct import values_of
from oapca_jax.geometry import spectrum as sp
from oapca_jax.geometry.lowering import exponential, pay_and_lower
from oapca_jax.geometry.native.library import Rule, play_natively
from oapca_jax.geometry.tangents import leading
from oapca_jax.geometry.weights import at_least, share_and_cap, share_and_cap_slopes
from oapca_jax.learners.parts import bounds, starts, warm
from oapca_jax.learners.parts.bounds import BoundedLearner
from oapca_jax.learners.parts.common import Fraction, Size, StepSize
from oapca_jax.learners.parts.native import NativeLearner
from oapca_jax.learners.parts.potential_bound import PotentialBound, least_lift, lift_rounding
from oapca_jax.learners.parts.subspace import SpectralLearner, with_fixed_signs

# Tied eigenvalues come apart by up to this many roundings, which is no loss of weight.
TIE_ROUNDINGS = 16


class AdaptivePCAState(NamedTuple):
    spectrum: sp.Spectrum
    """ln M, where M = (n − k)·W is the mean projector onto what is left out."""
    certificate: PotentialBound
    count: Array  # type: ignore[assignment]


class AdaptivePCA(
    NativeLearner[AdaptivePCAState],
    SpectralLearner[AdaptivePCAState],
    BoundedLearner[AdaptivePCAState],
):
    """Online PCA with low regret on every interval (Yuan & Lamperski, 2019, Algorithm 4).

    The learner draws its subspace at random. M is the mean projector onto what it leaves out, and
    the paper's W is M/(n − k). For a row x of shape (n,), a round pays xᵀMx, then sets
    M ← cap(share(exp(ln M − η·x·xᵀ))). It stores only `rank` eigenvectors, and one eigenvalue for
    all the rest, so a round takes O(n·rank²) time and O(n·rank) memory.

    W starts uniform. `init(x, start)` also takes any of these, with no weight above 1/(n − k):

    - a density matrix W of shape (n, n), as `density` gives it;
    - a pair `(directions, weights)` of shapes (m, n) and (m,), which are orthonormal rows and their
      eigenvalues in W. The remaining weight is spread evenly;
    - k orthonormal rows of shape (k, n), which then get a hundredth of their uniform weight.

    Args:
        k: The number of components.
        eta: The step size: a positive number, or a schedule.
        alpha: The fixed share, in [0, 1), or a schedule. Zero gives the static learner of Warmuth &
            Kuzmin (2008).
        rank: The working rank, from k + 1 to n. A round is exact if `info.discarded` is 0, and
            always at rank n. None means n up to n = 32, and min(n, 2k + 8) above.
        floor: A least eigenvalue for M. The paper has none; its authors' code uses 1e-10.

    >>> learner = oa.AdaptivePCA(k=1, eta=1.0, alpha=0.01)
    >>> state, trace = oa.run(learner, np.array([[1.0, 0.0, 0.0, 0.0]] * 2))
    >>> print(trace.loss.round(2), learner.components(state).shape)
    [0.75 0.33] (1, 4)
    """

    eta: StepSize
    alpha: Fraction
    rank: Size | None = None
    floor: Fraction = 0.0

    @compiled
    def sample(self, state: AdaptivePCAState, key: Array) -> Float[Array, "k n"]:
        """Draw a subspace as orthonormal rows, in shape (k, n). Its mean projector is I − M."""
        return sp.draw_directions(key, state.spectrum, -jnp.expm1(state.spectrum.values), self.k)

    def components(self, state: AdaptivePCAState) -> Float[Array, "k n"]:
        held = state.spectrum
        return with_fixed_signs(leading((held.basis, held.values), self.k, held.n))

    def density(self, state: AdaptivePCAState) -> Float[Array, "n n"]:
        """The paper's W, of shape (n, n), so that a row x costs (n − k)·xᵀWx."""
        return exponential(state.spectrum) / (state.spectrum.n - self.k)

    def update(self, state: AdaptivePCAState, x: Array) -> tuple[AdaptivePCAState, Info]:
        eta, alpha, floor = (self.setting(name, state) for name in ("eta", "alpha", "floor"))
        n, d = state.spectrum.n, state.spectrum.n - self.k

        slopes = share_and_cap_slopes(alpha, floor, n, d)
        loss, beyond, basis, lowered = pay_and_lower(self.k, state.spectrum, x, eta, slopes)
        values = at_least(share_and_cap(lowered, alpha, n, d, ascending=True), floor)
        spectrum, discarded = merge_weight(basis, values, n, d)

        potential = -state.spectrum.trace
        lift = least_lift(lowered, spectrum.values, n, self.k)
        excess = loss - (lift - lift_rounding(lowered, potential, n)) / eta
        certificate = state.certificate
        if not callable(self.eta):
            certificate = certificate.extend(potential / eta, excess)

        spectrum = sp.polish_periodically(spectrum, state.count)
        return AdaptivePCAState(spectrum, certificate, advance(state.count)), Info(
            loss,
            components_loss=beyond,
            discarded=discarded,
            certificate=None if callable(self.eta) else certificate.overall,
            potential=potential,
        )

    def _natively(self, state: AdaptivePCAState, xs: Array) -> tuple[AdaptivePCAState, Info]:
        settings = [self.setting(name, state) for name in ("eta", "alpha", "floor")]
        n, dtype = self.layout(state)
        played, (valid, loss, *reported) = play_natively(
            Rule.ADAPTIVE_PCA, (n, self.k), state, (xs, settings), [bool, *[dtype] * 5]
        )
        info = Info(loss, valid, None, *reported)
        if callable(self.eta):
            return played._replace(certificate=state.certificate), info._replace(certificate=None)
        return played, info

    def proved(self, run: bounds.Run) -> dict[str, float]:
        trace: Any = run.trace
        if not (discarded := _discarded(trace)):
            return bounds.capped_bounds(run)
        sharing = bounds.sharing_cost(run.alpha, run.d, run.rounds)
        return {"sharp_bound": run.by_loss(float(trace.potential.max()) + sharing + discarded)}

    def claims_from(self, evidence: Evidence) -> Claims:
        claimed, notes = super().claims_from(evidence)
        trace: Any = evidence.trace
        if trace is None or any(map(callable, values_of(self).values())):
            return Claims(claimed, notes)
        if claimed and (discarded := _discarded(trace)):
            notes += (
                f"the working rank discarded {discarded:.3g}, so this is not the paper's "
                "algorithm. The sharp bound and the certificate allow for that: raise rank to "
                "check the paper's bound",
            )
        return Claims({**claimed, "certificate": float(trace.certificate[-1])}, notes)

    def restarted(self, state: AdaptivePCAState) -> AdaptivePCAState:
        return state._replace(certificate=PotentialBound.blank(self.layout(state)[1]))

    def log_spectrum(self, state: AdaptivePCAState) -> np.ndarray:
        values = np.asarray(state.spectrum.values)
        return np.pad(values, (0, state.spectrum.n - len(values)), "edge")

    def drawn_loss(self, state: AdaptivePCAState, x: Array, key: Array) -> Array:
        kept = self.sample(state, key)
        return jnp.sum((x - (kept @ x) @ kept) ** 2)

    def skipped(self, state: AdaptivePCAState, info: Info) -> Info:
        certificate = None if info.certificate is None else state.certificate.overall
        skipped = super().skipped(state, info)
        return skipped._replace(certificate=certificate, potential=info.potential)

    def initial_state(self, n: int, dtype: np.dtype) -> AdaptivePCAState:
        return _first_state(sp.flat(n, self.working_rank(n), math.log1p(-self.k / n), dtype))

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> AdaptivePCAState:
        d, floor = n - self.k, values_of(self)["floor"]
        # A floor raises weights after the cap, so the learner's own W can have a trace above 1.
        surplus = (1 if callable(floor) else floor) * n / d
        start = warm.as_density(start, self.k, n, dtype)
        return _first_state(starts.spectrum_from(start, n, d, self.working_rank(n), dtype, surplus))


def _first_state(spectrum: sp.Spectrum) -> AdaptivePCAState:
    return AdaptivePCAState(spectrum, PotentialBound.blank(spectrum.values.dtype), first_count())


def _discarded(trace: Any) -> float:
    return 0.0 if trace is None else float(np.sum(trace.discarded, dtype=float))


def merge_weight(basis: Array, log_weights: Array, n: int, d: int) -> tuple[sp.Spectrum, Array]:
    """Return to the working rank, and say how much weight that added to M."""
    spectrum, merged = sp.merge(basis, log_weights, n)
    tail = spectrum.values[-1]
    added = -jnp.exp(tail) * jnp.expm1(merged - tail)
    added = jnp.where(added <= TIE_ROUNDINGS * jnp.finfo(added.dtype).eps, 0, added)
    # Every weight is still under the cap, so capping again only restores the sum.
    return sp.Spectrum(basis, spectrum.values - jnp.log1p(added / d), n), added
