"""A baseline for gaps and wild entries: descent on the Grassmannian, on the absolute residual."""

from typing import Annotated, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range, Setting
from oapca_jax.core.tracing import select
from oapca_jax.geometry import bases
from oapca_jax.geometry.least_squares import fitter
from oapca_jax.geometry.spectrum import NEGLIGIBLE_ROUNDINGS, split
from oapca_jax.learners.parts.gaps import GapLearner
from oapca_jax.learners.parts.subspace import SubspaceLearner
from oapca_jax.learners.parts.warm import warm_rows

# The defaults of its authors' code.
FIRST_PENALTY, PENALTY_GROWTH, TOLERANCE = 1.25, 1.8, 1e-6
LEAST_MU, LOW_MU, HIGH_MU, MOST_MU, SIGMOID_WIDTH = 1, 3, 7, 15, 0.1
ITERATIONS_BY_LEVEL = np.repeat(np.array([5, 10, 20, 40, 60], np.int32), [4, 3, 3, 4, 7])
LARGEST_ANGLE = np.pi / 3
# At level 0 the first step is the largest angle, which would throw a warm start away.
WARM_LEVEL = 6


class Pace(NamedTuple):
    """The adaptive step. `mu` rises while gradients disagree, and each `level` halves the step."""

    mu: Float[Array, ""]
    level: Array
    first_slope: Float[Array, ""]
    """The length of the first gradient that was not zero."""
    mix: Float[Array, " k"]
    direction: Float[Array, " n"]
    """The last gradient was a multiple of mix·directionᵀ."""

    def stepped(self, mix: Array, direction: Array, slope: Array) -> tuple["Pace", Array]:
        """The next pace, and the angle to turn by."""
        agreement = (self.mix @ mix) * (self.direction @ direction)
        mu = jnp.maximum(self.mu - jnp.tanh(agreement / (2 * SIGMOID_WIDTH)), LEAST_MU)
        first = jnp.where(self.first_slope > 0, self.first_slope, slope)
        angle = np.pi / 2 * (1 + LEAST_MU) / (1 + mu) * jnp.ldexp(slope / first, -self.level)

        is_low, is_high = mu <= LEAST_MU, mu > MOST_MU
        rises = is_high & (self.level < len(ITERATIONS_BY_LEVEL) - 1)
        level = self.level + rises.astype(np.int32) - (is_low & (self.level > 1)).astype(np.int32)
        mu = jnp.where(is_low, LOW_MU, jnp.where(rises, HIGH_MU, jnp.minimum(mu, MOST_MU)))
        return Pace(mu, level, first, mix, direction), jnp.minimum(angle, LARGEST_ANGLE)


class GrastaState(NamedTuple):
    basis: Float[Array, "k n"]
    pace: Pace
    count: Array  # type: ignore[assignment]


class Grasta(GapLearner[GrastaState], SubspaceLearner[GrastaState]):
    """Grassmannian robust adaptive subspace tracking (He, Balzano & Szlam, 2012).

    A row has shape (n,), and NaN marks a gap. A round finds the point of the subspace with the
    least sum of absolute residuals on the entries seen, and fills the gaps from it. It pays the
    squared distance of that row, outliers included. Then it turns the point's direction down the
    gradient of the sum. That takes O(n·k²) time, and O(n·k) for each of 5 to 60 steps of ADMM. A
    start is the first subspace, and makes the adaptive step begin 64 times smaller. The components
    are in no order.

    It follows copies of its authors' MATLAB code of 2012, except that the tolerance of ADMM is
    relative to the row; the paper was not consulted. Long steps amplify rounding, so runs in
    float32 and float64 soon differ.

    Args:
        k: The number of components.
        angle: The turn in each round, in radians up to π/2, or a schedule. None is its authors'
            adaptive step.

    >>> learner = oa.Grasta(k=1)
    >>> state = learner.init(np.zeros(9), start=np.full((1, 9), 1 / 3))
    >>> row = [np.nan, 2, 2, 2, 2, 2, 2, 2, 9]  # The outlier hardly moves the estimate.
    >>> print(learner.impute(state, row)[0].round())
    2.0
    """

    angle: Annotated[Setting, Range(above=0, at_most=np.pi / 2)] | None = None

    def components(self, state: GrastaState) -> Float[Array, "k n"]:
        return state.basis

    def deviation(self, state: GrastaState, x: Array) -> Float[Array, " n"]:
        """The row with its gaps filled from the subspace."""
        weights, size, _ = _least_absolute(state, x)
        return bases.filled(x, weights @ state.basis, size)

    def update(self, state: GrastaState, x: Array) -> tuple[GrastaState, Info]:
        weights, size, signs = _least_absolute(state, x)
        loss = bases.squared_distance(state.basis, bases.filled(x, weights @ state.basis, size))

        (mix, length), descent = bases.polar(weights), split(bases.as_spectrum(state.basis), signs)
        slope = length * descent.coordinates[-1] * descent.size * size
        slope = jnp.minimum(slope, jnp.finfo(x.dtype).max)
        if self.angle is None:
            pace, angle = state.pace.stepped(mix, descent.direction, slope)
        else:
            pace, angle = state.pace, self.setting("angle", state)
        pace, angle = select(slope > 0, (pace, angle), (state.pace, jnp.zeros_like(angle)))
        basis = bases.turned(state.basis, mix, descent.direction, angle, state.count)
        return GrastaState(basis, pace, advance(state.count)), Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> GrastaState:
        return _first_state(bases.chirps(self.k, n, dtype), 0)

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> GrastaState:
        return _first_state(warm_rows(start, self.k, n, dtype), WARM_LEVEL)

    def layout(self, state: GrastaState) -> tuple[int, np.dtype]:
        return state.basis.shape[-1], state.basis.dtype


def _first_state(basis: Float[Array, "k n"], level: int) -> GrastaState:
    zeros = jnp.zeros_like(basis)
    pace = Pace(zeros[0, 0] + LEAST_MU, jnp.int32(level), zeros[0, 0], zeros[:, 0], zeros[0])
    return GrastaState(basis, pace, first_count())


def _least_absolute(state: GrastaState, x: Array) -> tuple[Array, Array, Array]:
    """Minimise ‖s‖₁ subject to weights·basis + s = x/size on the known entries, by ADMM.

    Return the weights, the size, and minus the dual vector, which tends to the signs of s.
    """
    info, is_known = jnp.finfo(x.dtype), ~jnp.isnan(x)
    row, size = bases.scaled(jnp.where(is_known, x, 0))
    fit, length = fitter(state.basis, is_known), jnp.maximum(jnp.linalg.norm(row), info.eps)
    tolerance = max(TOLERANCE, NEGLIGIBLE_ROUNDINGS * float(info.eps)) * length
    most = jnp.asarray(ITERATIONS_BY_LEVEL)[state.pace.level]

    def improve(carry: Any) -> Any:
        count, _, penalty, _, sparse, signs = carry
        weights = fit(row - sparse + signs / penalty)
        wanted = jnp.where(is_known, row - weights @ state.basis, 0) + signs / penalty
        # The dual step is what the soft threshold takes off, which cannot leave [−1, 1].
        clipped = jnp.clip(penalty * wanted, -1, 1)
        is_settled = jnp.linalg.norm(clipped - signs) / penalty < tolerance
        sparse = wanted - clipped / penalty
        return count + 1, is_settled, PENALTY_GROWTH * penalty, weights, sparse, clipped

    zeros = jnp.zeros_like(row)
    first = jnp.int32(0), jnp.bool_(False), FIRST_PENALTY / length, zeros[: len(state.basis)]
    *_, weights, _, signs = lax.while_loop(
        lambda carry: (carry[0] < most) & ~carry[1], improve, (*first, zeros, zeros)
    )
    # A row that lies in the subspace leaves only rounding, which points nowhere.
    is_noise = jnp.linalg.norm(signs) <= NEGLIGIBLE_ROUNDINGS * info.eps * len(row) ** 0.5
    return weights, size, jnp.where(is_noise, 0, signs)
