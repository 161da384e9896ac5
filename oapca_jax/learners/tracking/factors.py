"""Rows as a few Gaussian factors and noise, which lets some entries predict the others."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from oapca_jax.geometry import factor
from oapca_jax.learners.baselines.follow_the_leader import FollowTheLeader, FollowTheLeaderState
from oapca_jax.learners.tracking.moments import left_out


class Factors(NamedTuple):
    """For rows of about unit size."""

    follower: FollowTheLeaderState
    sums: Float[Array, " 3"]
    """Fading sums: of 1 for each row, of the squared errors of entries, and of 1 for each error."""

    @classmethod
    def blank(cls, rank: int, n: int, dtype: np.dtype) -> "Factors":
        # A subspace learner needs two columns.
        follower = FollowTheLeader(1, rank=min(rank, max(n, 2)))
        return cls(follower.initial_state(max(n, 2), dtype), jnp.zeros(3, dtype))

    @property
    def noise(self) -> Float[Array, ""]:
        """Filled entries have no residual, so this cannot be the variance that factors leave."""
        return self.sums[1] / jnp.maximum(self.sums[2], 1)

    def fitted(self, row: Array, weights: Float[Array, " n"]) -> tuple[Array, Array]:
        """The row's expected factors, and each entry's error had it been left out of the fit.

        An entry's noise has the variance `noise`/weight², so a weight of 0 ignores it.
        """
        eps, spectrum = jnp.finfo(row.dtype).eps, self.follower.spectrum
        variances = jnp.maximum(spectrum.values[-1] - spectrum.values[:-1], 0)
        variances *= self.follower.unit**2 / jnp.maximum(self.sums[0], 1)
        loadings = jnp.sqrt(variances)[:, None] * spectrum.basis[:, : len(row)]
        ridge, seen = self.noise + 16 * eps * variances.sum() + eps**2, loadings * weights[None, :]
        gram = seen @ seen.T + ridge * np.eye(len(seen), dtype=row.dtype)
        white = factor.cholesky(gram)[1] @ loadings
        fit = (white @ (weights * weights * row)) @ white
        return fit, left_out(row - fit, weights * weights * jnp.sum(white * white, axis=0))

    def added(
        self, row: Array, errors: Array, is_tried: Bool[Array, " n"], memory: int
    ) -> "Factors":
        """Learn a row, and the noise from those of its errors that mean something."""
        spectrum, kept = self.follower.spectrum, 1 - 1 / memory
        follower, _ = FollowTheLeader(1, kept, spectrum.rank + 1).play(
            self.follower, jnp.pad(row, (0, spectrum.n - len(row)))
        )
        squares = jnp.sum(jnp.where(is_tried, errors * errors, 0))
        terms = jnp.stack([1, squares, is_tried.sum(dtype=row.dtype)])
        return Factors(follower, kept * self.sums + terms)
