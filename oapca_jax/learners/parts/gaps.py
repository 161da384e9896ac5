"""What the learners that take gaps share."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from oapca_jax.core import checks
from oapca_jax.core.compiling import compiled
from oapca_jax.core.learner import State, layout_of
from oapca_jax.core.upgrade import upgraded
from oapca_jax.learners.parts.common import CountingLearner


class GapLearner(CountingLearner[State]):
    """A learner of rows in which NaN marks a gap. Its `deviation` fills them."""

    def is_valid(self, x: Array) -> Array:
        return ~jnp.isinf(x).any() & ~jnp.isnan(x).all()

    def impute(self, state: State, x: ArrayLike) -> Float[Array, " n"]:
        """Return the row `x`, of shape (n,), with each NaN replaced by the learner's estimate.

        The other entries are unchanged, even outliers. A row of nothing but gaps is filled too. It
        works under `jit`, and under `vmap` for many rows.
        """
        return _impute(self, state, checks.as_array("x", x))

    def _expected(self, state: State, x: Array) -> Float[Array, " n"]:
        """A row whose entries are the best guesses at the gaps of `x`."""
        return self.deviation(state, x)


@compiled
def _impute(learner: GapLearner[State], state: State, x: Array) -> Array:
    state = upgraded(state)
    dtype = layout_of(learner, state, x)[1]
    row, info = x.astype(dtype), jnp.finfo(dtype)
    expected = learner._cast(dtype)._expected(state, jnp.where(jnp.isinf(row), jnp.nan, row))
    # The entries that are kept must not be rounded to the dtype of the state.
    wide = jnp.promote_types(checks.working_dtype(x.dtype), dtype)
    filled = jnp.clip(expected, info.min, info.max).astype(wide)
    return jnp.where(jnp.isnan(x), filled, x.astype(wide))
