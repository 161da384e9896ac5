"""A randomised baseline: the principal components of the rows so far, plus noise."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from oapca_jax.core.count import advance, first_count
from oapca_jax.core.info import Info
from oapca_jax.core.ranges import Range
from oapca_jax.geometry import factor
from oapca_jax.geometry.bases import scaled, squared_distance
from oapca_jax.learners.parts.common import StepSize
from oapca_jax.learners.parts.subspace import SubspaceLearner, with_fixed_signs
from oapca_jax.learners.parts.warm import warm_rows

# Folded into the key, so that a stream made from the same seed does not share the noise.
NOISE_TAG = 0x4E6F6973


class PerturbedLeaderState(NamedTuple):
    covariance: Float[Array, "n n"]
    """S/unit²."""
    unit: Array
    """The largest entry so far, or 1 if that is larger. It keeps the squares in range."""
    noise: Float[Array, "n n"]
    count: Array  # type: ignore[assignment]


class PerturbedLeader(SubspaceLearner[PerturbedLeaderState]):
    """Follow the perturbed leader (Kotłowski & Warmuth, 2015).

    Round t = 1, 2, … projects its row, of shape (n,), onto the top k eigenvectors of S + σ·√t·N,
    where S sums x·xᵀ over the earlier rows. N = (G + Gᵀ)/2 is drawn once, with standard normal
    entries in G. A start turns N so that its top eigenvectors are the start. A round takes O(n³)
    time and O(n²) memory.

    The loss is that of this one draw, so sweep `seed` for its expectation. The scale of N has not
    been checked against the source, whose σ may differ from `sigma` by a constant factor.

    Args:
        k: The number of components.
        sigma: The size of the noise, in the units of x·xᵀ: a positive number, or a schedule.
        seed: Decides N, which is the same in float32 and float64.

    >>> learner = oa.PerturbedLeader(k=1, sigma=0.01)
    >>> state, trace = oa.run(learner, np.array([[0.6, 0.8, 0.0]] * 50))
    >>> print(abs(learner.components(state)).round(1))
    [[0.6 0.8 0. ]]
    """

    sigma: StepSize
    seed: Annotated[int, Range(at_least=0, below=2**32)] = 0

    def components(self, state: PerturbedLeaderState) -> Float[Array, "k n"]:
        """The k principal directions as orthonormal rows, strongest first, in shape (k, n)."""
        t = state.count.astype(state.unit.dtype) + 1
        spread = self.setting("sigma", state) / state.unit * jnp.sqrt(t) / state.unit
        vectors = factor.eigh(state.covariance + spread * state.noise)[1]
        return with_fixed_signs(vectors[::-1][: self.k])

    def update(self, state: PerturbedLeaderState, x: Array) -> tuple[PerturbedLeaderState, Info]:
        loss = squared_distance(self.components(state), x)
        unit = jnp.maximum(state.unit, scaled(x)[1])
        covariance = state.covariance * (state.unit / unit) ** 2 + jnp.outer(x / unit, x / unit)
        updated = PerturbedLeaderState(covariance, unit, state.noise, advance(state.count))
        return updated, Info(loss, components_loss=loss)

    def initial_state(self, n: int, dtype: np.dtype) -> PerturbedLeaderState:
        key = jax.random.fold_in(jax.random.key(np.uint32(self.seed)), NOISE_TAG)
        entries = jax.random.normal(key, (n, n), np.float32).astype(dtype)
        noise = (entries + entries.T) / 2
        return PerturbedLeaderState(
            jnp.zeros_like(noise), jnp.ones((), dtype), noise, first_count()
        )

    def state_from(self, start: Any, n: int, dtype: np.dtype) -> PerturbedLeaderState:
        """Turn the noise, so that its top eigenvectors are the start."""
        state, vectors = self.initial_state(n, dtype), warm_rows(start, self.k, n, dtype, n)
        values = factor.eigh(state.noise)[0][::-1]
        return state._replace(
            noise=jnp.matmul(vectors.T * values[None], vectors, precision="highest")
        )

    def layout(self, state: PerturbedLeaderState) -> tuple[int, np.dtype]:
        return state.noise.shape[-1], state.noise.dtype
